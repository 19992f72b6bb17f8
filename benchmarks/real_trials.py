"""Time `--practical` on real trials, beside the README's example in another version of the code.

    python benchmarks/real_trials.py DATA_FOLDER BASELINE_CHECKOUT [JOB ...]

The files are not part of the project; docs/performance.md says where they come from. Run it on
an idle Linux machine. The baseline runs first and last, and the ratios are to the quicker run.
"""

import os
import shlex
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
from speed import EXAMPLE, measure

import pystanfht as fht
from pystanfht.fitting.synthetic_trial import FORMULA
from pystanfht.posterior.prediction.misfit import OPENING

TRIALS = {
    "uci_level2": "uci_level2.csv --volatility ultralente",
    "uci_hypoglycemia": "uci_hypoglycemia.csv --volatility ultralente",
    "hfaction_admissions": "hfaction_admissions.csv --volatility arm+age60",
    "readmission": "readmission.csv --start t.start --stop t.stop --volatility chemo+sex+dukes",
    "cgd": "cgd.csv --start tstart --stop tstop --event status --volatility treat+age+sex",
    "cgm_episodes": "cgm_episodes.csv --unit exact --volatility age+sex",
    "cdisc_pilot": "adae.csv --id USUBJID --time ASTDT --subjects adsl.csv --entry TRTSDT "
    "--exit TRTEDT --drop missing,early,late --volatility TRT01P",
    "bladder1": "bladder1.csv --start start --stop stop --event status --event-codes 1 "
    "--censor-codes 2,3 --time-unit month --volatility treatment+number+size",
}
# These take the paper's first gap and rounding, and the rest of --practical.
AS_IN_PAPER = "@paper"
JOBS = (*TRIALS, "example", "components", *(name + AS_IN_PAPER for name in TRIALS))


def run_job(name: str, folder: Path) -> dict[str, object]:
    """It runs in `folder`, so a checkout there supplies the code."""
    os.chdir(folder)
    with tempfile.TemporaryDirectory() as out:
        command = ["fit", str(EXAMPLE), "--volatility", FORMULA]
        if (trial := name.removesuffix(AS_IN_PAPER)) in TRIALS:
            command = ["fit", *shlex.split(TRIALS[trial])]
        if trial != name or name == "example":
            command += ["--first-gap", "renewal", "--rounding", "gaps"]
        if name == "components":
            fht.simulate_trial(240, seed=1).to_csv(events := f"{out}/events.csv", index=False)
            command = ["components", events, "--volatility", FORMULA, "--up-to", "3"]
        command += {"baseline": [], "components": ["--priors", "weak"]}.get(name, ["--practical"])
        cost = measure(
            "-m", "pystanfht", *command, "--engine", "embedded", "--seed", "1", "--out", out
        )
        fits = [fht.load(path) for path in sorted(Path(out).glob("*.nc"))]
    summary, last = pd.concat([fit.summary() for fit in fits]), fits[-1]
    counts = last.checks().query("check == 'mean_count'").iloc[0]
    years = last.events.follow_up().mean() / 365.25
    return cost | {
        "subjects": len(last.events.subjects),
        "structure": last.model.structure,
        "r_hat": summary["r_hat"].max(),
        "ess_bulk": summary["ess_bulk"].min(),
        "ess_tail": summary["ess_tail"].min(),
        "divergences": sum(int(fit.to_arviz().sample_stats["diverging"].sum()) for fit in fits),
        "lpml": last.criteria()["lpml"],
        "observed_a_year": counts["observed"] / years,
        "predicted_a_year": counts["median"] / years,
        "first_gap": any("first gap fits" in text for text in last.warnings),
        "misfit": any(text.startswith(OPENING) for text in last.warnings),
    }


def main(data: Path, baseline: Path, jobs: list[str]) -> None:
    results = []
    for name in (names := ["baseline", *jobs, "baseline"]):
        # A child's peak memory starts from its parent's, so each job gets a fresh parent.
        with ProcessPoolExecutor(1) as pool:
            folder = baseline if name == "baseline" else data
            results.append(pool.submit(run_job, name, folder).result())
        print(name, results[-1], file=sys.stderr, flush=True)
    table = pd.DataFrame(results, index=names)
    for position, cost in enumerate(["wall_s", "peak_mb"]):
        table.insert(position, f"{cost}_ratio", table[cost] / table[cost]["baseline"].min())
    print(table.round(3).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), sys.argv[3:] or list(JOBS))
