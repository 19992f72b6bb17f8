"""How often the anchored intervals hold the true ratios, on trials from other processes.

    python benchmarks/anchored.py FOLDER [TRIALS]

Every trial is synthetic. Its fit and scores are kept in FOLDER, so the same command resumes a run.
Delete the files that end in .json to score the same fits again.
"""

import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from other_processes import DAYS, SCENARIOS
from threadpoolctl import threadpool_limits

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.fitting.answer import Inquiry
from pystanfht.fitting.question import Question
from pystanfht.model import run_fit
from pystanfht.posterior.prediction.misfit import missed_checks, missed_in_arms
from pystanfht.sampling.settings import Settings

SUBJECTS = 120


def fit_of(folder: Path, name: str, number: int) -> fht.Fit:
    if not (path := folder / f"{name}-{number:03d}.nc").exists():
        rng = np.random.default_rng([list(SCENARIOS).index(name), number])
        events = fht.read_events(SCENARIOS[name].trial(SUBJECTS, rng))
        settings = Settings(seed=number, chains=1, draws=400, cores=1, engine="embedded")
        # With no spread by arm, the model is wrong where the arms differ in that too.
        model = fht.Model.practical("arm + score", spread="1")
        run_fit(Problem(model, events), settings, False).save(path)
    return fht.load(path)


def scores(folder: Path, name: str, number: int) -> dict:
    if (path := folder / f"{name}-{number:03d}.json").exists():
        return json.loads(path.read_text())
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        fit = fit_of(folder, name, number)
        ours = fit.effects("arm", DAYS, anchored=True, draws=400).set_index("quantity")
        ends = ["median", "hdi_low", "hdi_high"]
        standard = fht.rates(fit.events, "arm", "score").loc[1, ["rate_ratio", "ci_low", "ci_high"]]
        result = {
            "rate_ratio: anchored": ours.loc["rate_ratio", ends].tolist(),
            "rate_ratio: model": ours.loc["rate_ratio", [f"model_{e}" for e in ends]].tolist(),
            "rate_ratio: nb": standard.tolist(),
            "risk_ratio: anchored": ours.loc["risk_ratio", ends].tolist(),
            "risk_ratio: model": ours.loc["risk_ratio", [f"model_{e}" for e in ends]].tolist(),
        }
        if name == "own_model":  # where any miss is a false alarm
            inquiry = Inquiry(fit.posterior, Question())
            (replicates,) = fit.posterior.worked_out(inquiry.replicates_task(inquiry.arms))
            in_arms = [f"{own} by arm" for own in missed_in_arms(replicates.checks)]
            result["missed"] = [*missed_checks(fit.posterior.checks), *in_arms]
    path.write_text(json.dumps(result))
    return result


def summary(name: str, results: list[dict]) -> pd.DataFrame:
    """`width` is the geometric mean, on the log scale, against the negative binomial's."""
    truth, rows = SCENARIOS[name].truth(), {}
    logs = {key: np.log([own[key] for own in results]) for key in results[0] if key != "missed"}
    widths = {key: np.log(own[:, 2] - own[:, 1]).mean() for key, own in logs.items()}
    for key, own in logs.items():
        true = truth[key.partition(":")[0]]
        rows[key] = {
            "truth": true,
            "estimate": np.exp(own[:, 0].mean()),
            "sd_of_log": own[:, 0].std(),
            "coverage": ((own[:, 1] <= np.log(true)) & (np.log(true) <= own[:, 2])).mean(),
            "width": np.exp(widths[key] - widths["rate_ratio: nb"]) if "rate" in key else np.nan,
        }
    return pd.DataFrame(rows).T.round(3)


def main(folder: Path, trials: int) -> None:
    folder.mkdir(exist_ok=True)
    with ProcessPoolExecutor(2) as pool:
        for name in SCENARIOS:
            results = list(pool.map(partial(scores, folder, name), range(1, trials + 1)))
            print(f"\n{name}, {trials} trials\n{summary(name, results).to_string()}", flush=True)
            if "missed" in results[0]:
                print("False alarms:", [own["missed"] for own in results if own["missed"]])


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 100)
