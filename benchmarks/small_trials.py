"""How often structure="auto" takes two components, and how often misfit is wrongly warned of.

    python benchmarks/small_trials.py FOLDER

Every trial is synthetic and comes from the model itself. The same command resumes a run.
"""

import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.posterior.checks.misfit import OPENING
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.screening import screen
from pystanfht.studies.scenarios import BUILT_IN, read_scenario
from pystanfht.studies.trials import simulate_scenario

AS_A_DIARY = {"volatility": "x1 + x2", "first_gap": "stationary", "rounding": "times"}
MIXTURE = BUILT_IN["CS-C-FV"] | {"model": AS_A_DIARY}


def one_component(beta: list[float], theta1: float) -> dict:
    parameters = {"alpha": MIXTURE["parameters"]["alpha"], "theta2": 0.3}
    return MIXTURE | {
        "model": AS_A_DIARY | {"structure": "CS-N"},
        "parameters": parameters | {"beta": beta, "theta1": theta1},
    }


TRUTHS = {
    # The mixture's high-risk group alone.
    "one-narrow": one_component([1.4, -0.05, -0.05], 0.1),
    # One group with the whole mixture's mean and variance, which is the harder case.
    "one-wide": one_component([0.76, -0.15, -0.07], 0.87),
    "two": MIXTURE,
}
# A truth, its subjects, its number of trials, and in how many of those the winner is sampled.
CASES = [
    ("one-wide", 200, 100, 40),
    ("one-narrow", 60, 20, 20),
    ("two", 200, 30, 0),
    ("two", 1000, 10, 0),
]


def simulate(truth: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """A trial is drawn again if the simulator refuses a subject's endless events."""
    for _ in range(9):
        with suppress(fht.InputError):
            return simulate_scenario(read_scenario(TRUTHS[truth]), n, rng)
    return simulate_scenario(read_scenario(TRUTHS[truth]), n, rng)


def run_trial(path: Path, truth: str, n: int, is_sampled: bool, seed: int) -> dict:
    if path.exists():
        return json.loads(path.read_text())
    table = simulate(truth, n, np.random.default_rng([n, seed]))
    model, result = fht.Model("x1 + x2"), {"truth": truth, "n": n}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        events = fht.read_events(table)
        if is_sampled:
            short = {"chains": 2, "draws": 250, "cores": 1, "engine": "embedded"}
            fit = model.fit(events, seed=seed, progress=False, **short)
            choice = fit.info["structure_choice"]
            result["misfit"] = " ".join(text for text in fit.warnings if text.startswith(OPENING))
        else:
            choice = screen(Problem(model, events), open_engine("embedded")).choice
    path.write_text(json.dumps(result := result | {"chosen": choice["chosen"]}))
    return result


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor() as pool:
        runs = [
            pool.submit(
                run_trial, folder / f"{truth}-{n}-{seed}.json", truth, n, seed <= sampled, seed
            )
            for truth, n, trials, sampled in CASES
            for seed in range(1, trials + 1)
        ]
        table = pd.DataFrame([run.result() for run in runs])
    table["two_components"] = table["chosen"] != "CS-N"
    table["misfit_warnings"] = table["misfit"].map(bool, na_action="ignore").astype(float)
    groups = table.groupby(["truth", "n"])
    counts = groups[["two_components", "misfit_warnings"]].sum(min_count=1)
    print(
        counts.assign(trials=groups.size(), sampled=groups["misfit"].count()).to_string(
            na_rep="", float_format="{:.0f}".format
        )
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
