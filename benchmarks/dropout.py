"""What the link for drop-out does on synthetic gamma-Poisson trials, whose true rate ratio is 1.

    python benchmarks/dropout.py FOLDER [TRIALS]

Each trial's scores are kept in FOLDER, so the same command resumes a run.
"""

import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.model import run_fit
from pystanfht.sampling.settings import Settings

SUBJECTS, DAYS, MEAN_COUNT, VARIANCE = 400, 168, 3, 0.8
# The hazard over the whole trial: of everyone, and of the treated times their squared frailty.
AT_RANDOM, BY_FRAILTY = 0.1, 0.6
# The chance that a treated subject leaves on the day of an event.
AFTER_EVENT = 0.15
SCENARIOS = ("frail_leave", "leave_after_event")


def trial(name: str, rng: np.random.Generator) -> pd.DataFrame:
    arm, frailty = np.arange(SUBJECTS) % 2, rng.gamma(1 / VARIANCE, VARIANCE, SUBJECTS)
    subject = np.repeat(np.arange(SUBJECTS), rng.poisson(MEAN_COUNT * frailty))
    time = np.ceil(rng.uniform(0, DAYS, len(subject)))
    hazard = np.full(SUBJECTS, AT_RANDOM)
    if name == "frail_leave":
        hazard += BY_FRAILTY * frailty**2 * arm
    leaves = np.ceil(rng.exponential(DAYS / hazard))
    if name == "leave_after_event":
        is_last = rng.random(len(time)) < AFTER_EVENT * arm[subject]
        np.minimum.at(leaves, subject[is_last], time[is_last])
    last = np.minimum(leaves, DAYS)
    seen = pd.DataFrame({"id": subject, "time": time, "event": 1})[time <= last[subject]]
    rows = pd.concat([seen, pd.DataFrame({"id": range(SUBJECTS), "time": last, "event": 0})])
    return rows.assign(arm=arm[rows["id"]], left=(leaves < DAYS)[rows["id"]])


def scores(folder: Path, name: str, number: int) -> dict:
    if not (path := folder / f"{name}-{number:03d}.json").exists():
        rng = np.random.default_rng([SCENARIOS.index(name), number])
        events = fht.read_events(trial(name, rng), dropout="left")
        settings = Settings(seed=number, chains=1, draws=400, cores=1, engine="embedded")
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            standard = fht.rates(events, "arm").loc[1, ["rate_ratio", "ci_low", "ci_high"]]
            result = {"negative binomial": standard.tolist()}
            for method, link in {"without the link": False, "with the link": True}.items():
                options = {"structure": "CS-N", "first_gap": "stationary", "link_dropout": link}
                fit = run_fit(Problem(fht.Model("arm", **options), events), settings, False)
                ratio = fit.effects(days=DAYS, draws=200).set_index("quantity").loc["rate_ratio"]
                result[method] = ratio[["median", "hdi_low", "hdi_high"]].tolist()
        path.write_text(json.dumps(result))
    return json.loads(path.read_text())


def main(folder: Path, trials: int) -> None:
    folder.mkdir(exist_ok=True)
    with ProcessPoolExecutor(2) as pool:
        for name in SCENARIOS:
            results, rows = list(pool.map(partial(scores, folder, name), range(1, trials + 1))), {}
            for method in results[0]:
                middle, low, high = np.log([result[method] for result in results]).T
                rows[method] = {
                    "geometric_mean": np.exp(middle.mean()),
                    "se_of_log": middle.std(ddof=1) / np.sqrt(trials),
                    "coverage": ((low <= 0) & (high >= 0)).mean(),
                    "log_width": (high - low).mean(),
                }
            print(f"\n{name}, {trials} trials\n{pd.DataFrame(rows).T.round(3)}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 40)
