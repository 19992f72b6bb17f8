"""Risk that changes with time, on synthetic trials from other processes.

python benchmarks/changing.py cross-overs [TRIALS]   our ratio beside the paired analysis's
python benchmarks/changing.py screen [TRIALS]        how often a trend is taken needlessly
python benchmarks/changing.py cost FILE FORMULA      a fit with a trend, and the same without
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from other_processes import SCENARIOS
from quick_fit import quick_predictor
from speed import measure
from threadpoolctl import threadpool_limits

import pystanfht as fht
from pystanfht.definition.arms import Arms
from pystanfht.definition.parts.trend import Trend
from pystanfht.definition.problem import Problem
from pystanfht.posterior.arms.anchoring import anchored_effects
from pystanfht.posterior.arms.effects import SPREAD, Comparison, effects, subgroups_of
from pystanfht.sampling import screening
from pystanfht.sampling.engines import open_engine

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import clocks

SUBJECTS, RATIO = 120, 0.75


def one_cross_over(seed: int) -> dict[str, np.ndarray]:
    """Of 80 patients. Three in ten of the frailer half leave after the first period."""
    events = clocks.read(clocks.cross_over(80, np.random.default_rng(seed), leaving=0.3))
    predictor = quick_predictor(events, seed, "arm + period")
    everyone = subgroups_of(events, (), "arm")
    asked = Comparison(
        Arms.in_events(events, "arm"), np.array([28.0]), everyone, 1, 0.95, events.unbroken_wear()
    )
    tables = {"anchored": anchored_effects(predictor, asked), "model": effects(predictor, asked)}
    rows = {name: table.query("quantity == 'rate_ratio'")[SPREAD] for name, table in tables.items()}
    paired = fht.rates(events, "arm", "period", method="paired")
    rows["paired"] = paired.loc[1:, ["rate_ratio", "ci_low", "ci_high"]]
    return {name: np.log(row.to_numpy(float)[0]) for name, row in rows.items()}


def cross_overs(trials: str = "40") -> None:
    results = [one_cross_over(seed) for seed in range(int(trials))]
    logs = {name: np.array([result[name] for result in results]).T for name in results[0]}
    paired_estimate, paired_low, paired_high = logs["paired"]
    rows = {
        name: {
            "estimate": np.exp(estimate.mean()),
            "sd_of_log": estimate.std(),
            "from_paired": np.sqrt(np.mean((estimate - paired_estimate) ** 2)),
            "width": np.mean((high - low) / (paired_high - paired_low)),
            "covered": np.sum((low < np.log(RATIO)) & (np.log(RATIO) < high)),
        }
        for name, (estimate, low, high) in logs.items()
    }
    print(pd.DataFrame(rows).T.round(3).to_string())


def screen(trials: str = "50") -> None:
    model, engine = fht.Model("arm + score", spread="1"), open_engine("embedded")
    for name in ("one_event", "twenty_events", "regular", "dropout", "own_model"):
        taken = 0
        for seed in range(int(trials)):
            table = SCENARIOS[name].trial(SUBJECTS, np.random.default_rng(seed))
            problem = Problem(model, fht.read_events(table))
            offer = Trend(model).proposal(problem.designs, problem.events)
            if offer and offer.most_gain:  # or else the screen does not search
                proposals = screening.screen(problem, engine).choice["proposals"]
                if any(proposal["is_taken"] for proposal in proposals):
                    taken += 1
        print(f"{name}: a trend in {taken} of {trials}", flush=True)


def cost(file: str, formula: str) -> None:
    for trend in ("none", "1"):
        with tempfile.TemporaryDirectory() as out:
            options = ["--trend", trend, "--engine", "embedded", "--seed", "1"]
            command = ["fit", file, "--volatility", formula, *options, "--out", out]
            print(f"--trend {trend}", measure("-m", "pystanfht", *command), flush=True)


if __name__ == "__main__":
    jobs = {"cross-overs": cross_overs, "screen": screen, "cost": cost}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        jobs[sys.argv[1]](*sys.argv[2:])  # type: ignore[operator]
