"""Fit real trials with the plain command, and set the answers beside the standard analyses'.

    python benchmarks/real_trials.py DATA_FOLDER [JOB ...]

The files are not part of the project; benchmarks/README.md says where they come from. Run it on an
idle Linux machine. The job `example` times the full example trial, for scale.
"""

import os
import shlex
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import pandas as pd
from speed import EXAMPLE, measure

import pystanfht as fht
from pystanfht.cli import app, outputs
from pystanfht.synthetic_trial import FORMULA

CDISC = (
    "adae.csv --id USUBJID --time ASTDT --subjects adsl.csv --entry TRTSDT --exit TRTEDT "
    "--drop missing,early,late --volatility TRT01P"
)
TRIALS = {
    "uci_level2": "uci_level2.csv --volatility ultralente",
    "uci_hypoglycemia": "uci_hypoglycemia.csv --volatility ultralente",
    "hfaction_admissions": "hfaction_admissions.csv --volatility arm+age60",
    "hfaction_cpx12": "hfaction_cpx12.csv --volatility arm",
    "readmission": "readmission.csv --start t.start --stop t.stop --volatility chemo+sex+dukes "
    "--arm chemo",
    "readmission_charlson": "readmission.csv --start t.start --stop t.stop "
    "--volatility chemo+sex+dukes+charlson --arm chemo",
    "cgd": "cgd.csv --start tstart --stop tstop --event status --volatility treat+age+sex",
    "cgm_episodes": "cgm_episodes.csv --unit exact --volatility sex+age --arm sex",
    "cdisc_pilot": CDISC,
    "cdisc_once_a_day": f"{CDISC} --once-a-day",
    "bladder1": "bladder1.csv --start start --stop stop --event status --event-codes 1 "
    "--censor-codes 2,3 --time-unit month --volatility treatment+number+size",
    "valve_seats": "valve_long.csv",
    "asthma": "asthma.csv --volatility arm",
    "colorectal": "colorectal.csv --volatility arm",
    "skin_tumours": "skin_tumours.csv --volatility dfmo",
    "migraine": "migraine.csv --volatility medication",
    "rats": "rats2.csv --volatility arm",
}
# The same trials, with who died or dropped out.
LEAVING = {
    "uci_level2": "--dropout all --link-dropout",
    "uci_hypoglycemia": "--dropout all --link-dropout",
    "hfaction_admissions": "--death died",
    "hfaction_cpx12": "--death died --days 1095.75",
    "readmission": "--death death",
    "bladder1": "--death status=2,3",
    "colorectal": "--death died",
}
TRIALS |= {f"{name}@leaving": f"{TRIALS[name]} {flags}" for name, flags in LEAVING.items()}
JOBS = (*TRIALS, "example", "components")


def command_for(name: str, out: str) -> list[str]:
    if name == "example":
        return ["fit", str(EXAMPLE), "--volatility", FORMULA, "--paper"]
    if name == "components":
        fht.simulate_trial(240, seed=1).to_csv(events := f"{out}/events.csv", index=False)
        return ["components", events, "--volatility", FORMULA, "--up-to", "3"]
    return ["fit", *shlex.split(TRIALS[name])]


def fit_by_command(arguments: str) -> fht.Fit:
    """On one core, and with nothing written, since the report would take a third of the time."""
    with (
        tempfile.TemporaryDirectory() as out,
        mock.patch.object(outputs, "write_results") as write,
        warnings.catch_warnings(action="ignore"),
        redirect_stdout(None),
    ):
        app(["fit", *shlex.split(arguments), "--cores", "1", "--out", out], standalone_mode=False)
    return write.call_args.args[0]


def findings(fit: fht.Fit) -> dict[str, object]:
    summary = fit.summary()
    counts = fit.checks().query("check == 'mean_count'").iloc[0]
    years = fit.events.follow_up().mean() / 365.25
    return {
        "subjects": len(fit.events.subjects),
        "structure": fit.model.structure,
        "first_gap": fit.model.first_gap,
        "trend": fit.model.trend,
        "spread": fit.model.spread,
        "chosen": fit.info["subset"]["subjects"],
        "rounds": fit.info["subset"]["rounds"],
        "r_hat": summary["r_hat"].max(),
        "ess": summary[["ess_bulk", "ess_tail"]].min(axis=None),
        "divergences": int(fit.to_arviz().sample_stats["diverging"].sum()),
        "lpml": fit.criteria()["lpml"],
        "observed_a_year": counts["observed"] / years,
        "predicted_a_year": counts["median"] / years,
    }


def run_job(name: str, folder: Path) -> dict[str, object]:
    os.chdir(folder)
    with tempfile.TemporaryDirectory() as out:
        options = ["--engine", "embedded", "--seed", "1", "--out", out]
        cost = measure("-m", "pystanfht", *command_for(name, out), *options)
        fit = fht.load(max(Path(out).glob("*.nc")))
    if name in TRIALS:
        # The print-out holds both rate ratios, the verdict and the warnings.
        rivals = "" if fit.model.hazards else fit.rivals().round(1)
        print(f"\n=== {name}\n{fit}\n\n{rivals}", flush=True)
    return cost | findings(fit)


def main(data: Path, jobs: list[str]) -> None:
    results = {}
    for name in jobs:
        # A child's peak memory starts from its parent's, so each job gets a fresh parent.
        with ProcessPoolExecutor(1) as pool:
            results[name] = pool.submit(run_job, name, data).result()
        print(name, results[name], file=sys.stderr, flush=True)
    print(pd.DataFrame.from_dict(results, orient="index").round(3).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or list(JOBS))
