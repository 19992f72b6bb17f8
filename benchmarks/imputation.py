"""Bias, coverage and width of the anchored ratios, on synthetic trials in which many leave.

    python benchmarks/imputation.py FOLDER [TRIALS [SCENARIO ...]]

The regressions that impute use none of a fit's draws, so a trial needs no Stan. Where the events
come from the model, each trial is also fitted, and imputed by the model, to compare precision.
Each trial's scores are kept in FOLDER, so the same command resumes a run.
"""

import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import other_processes as other
import pandas as pd
from quick_fit import quick_predictor
from threadpoolctl import threadpool_limits

import pystanfht as fht
from pystanfht.definition.arms import Arms
from pystanfht.posterior.arms.anchoring import anchored_effects
from pystanfht.posterior.arms.effects import SPREAD, Comparison, subgroups_of
from pystanfht.posterior.prediction.predictor import Predictor

SUBJECTS = 200
PROCESSES = {"fading_pairs": other.fading_pairs, "bursts": other.bursty(4)}
PROCESSES |= {
    name: scenario.process for name, scenario in other.SCENARIOS.items() if name != "dropout"
}
SCENARIOS = {
    name: other.Scenario(process, other.by_arm_and_score) for name, process in PROCESSES.items()
}
SCENARIOS["poisson, leaving after events"] = other.Scenario(
    other.gamma_poisson(3), other.after_events
)
for process in ("fading_pairs", "bursts", "own_model"):
    SCENARIOS[f"{process}, leaving after events"] = other.Scenario(
        PROCESSES[process], other.after_events
    )


def without_a_fit(events: fht.Events, formula: str = "arm + score") -> Predictor:
    """It serves for an anchored answer in which some time is imputed, and for nothing else."""
    model = fht.Model(formula, structure="CS-N", first_gap="stationary", trend="none", spread="1")
    return Predictor.from_priors(model, events, 20, np.random.default_rng(1))


def anchored(predictor: Predictor, days: float = other.DAYS) -> pd.DataFrame:
    events = predictor.events
    arms, groups = Arms.of(events.subjects["arm"]), subgroups_of(events, (), "arm")
    asked = Comparison(arms, np.array([days]), groups, 1, 0.95, events.wear())
    return anchored_effects(predictor, asked).set_index("quantity")[SPREAD]


def scores(folder: Path, name: str, number: int) -> dict[str, list[float]]:
    if (path := folder / f"{name}-{number:03d}.json").exists():
        return json.loads(path.read_text())
    rng = np.random.default_rng([list(SCENARIOS).index(name), number])
    trial, whole = SCENARIOS[name].with_and_without_leaving(SUBJECTS, rng)
    counts = whole.groupby(["arm", "id"])["event"].sum()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        events = fht.read_events(trial)
        ours = anchored(without_a_fit(events))
        standard = fht.rates(events, "arm", "score").loc[1, ["rate_ratio", "ci_low", "ci_high"]]
        has_event = counts.gt(0)
        result = {
            "rate_ratio: anchored": ours.loc["rate_ratio"].tolist(),
            "rate_ratio: nb": standard.tolist(),
            "risk_ratio: anchored": ours.loc["risk_ratio"].tolist(),
            "rate_ratio: nobody left": [counts[1].mean() / counts[0].mean(), np.nan, np.nan],
            "risk_ratio: nobody left": [has_event[1].mean() / has_event[0].mean(), np.nan, np.nan],
        }
        if name == "own_model":  # a fit of an earlier release is imputed by the model
            fitted = quick_predictor(events, number)
            by_model = anchored(replace(fitted, model=replace(fitted.model, as_written=True)))
            result["rate_ratio: by the model"] = by_model.loc["rate_ratio"].tolist()
    path.write_text(json.dumps(result))
    return result


def summary(name: str, results: list[dict[str, list[float]]]) -> pd.DataFrame:
    """The bias and the error are in the log ratio, against the truth. The width is against nb's."""
    truth, rows = SCENARIOS[name].truth(), {}
    logs = {key: np.log([result[key] for result in results]).T for key in results[0]}
    widths = {key: np.log(high - low).mean() for key, (_, low, high) in logs.items()}
    for key, (middle, low, high) in logs.items():
        quantity, _, method = key.partition(": ")
        true = np.log(truth[quantity])
        if method != "nobody left":
            rows[name, key] = {
                "bias": middle.mean() - true,
                "se": middle.std(ddof=1) / np.sqrt(len(results)),
                "against_nobody_left": (middle - logs[f"{quantity}: nobody left"][0]).mean(),
                "error": np.sqrt(((middle - true) ** 2).mean()),
                "coverage": ((low <= true) & (true <= high)).mean(),
            }
            if quantity == "rate_ratio":
                rows[name, key]["width"] = np.exp(widths[key] - widths["rate_ratio: nb"])
    return pd.DataFrame(rows).T


def main(folder: Path, trials: int, names: list[str]) -> None:
    folder.mkdir(exist_ok=True)
    with ProcessPoolExecutor() as pool:
        tables = [
            summary(name, list(pool.map(partial(scores, folder, name), range(1, trials + 1))))
            for name in names
        ]
    print(pd.concat(tables).round(3).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 100, sys.argv[3:] or [*SCENARIOS])
