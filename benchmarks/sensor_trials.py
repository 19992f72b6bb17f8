"""How often the intervals hold the true ratio in synthetic sensor trials with missed wear.

    python benchmarks/sensor_trials.py FOLDER [TRIALS]

The trials are those of `pystanfht traces`, read from their episodes without the exports. Each one's
intervals are kept in FOLDER, so the same command resumes a run. With wear in blocks, a regression
imputes and adjusts the anchored ratio, and the model's draws have no part in it. So none is fitted.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import pystanfht as fht
from pystanfht.data.reading import AT_RISK
from pystanfht.data.sensor.synthetic import A_DAY, TRUE_RATIO, SensorTrial, sensor_trial
from pystanfht.definition.arms import Arms
from pystanfht.posterior.arms.anchoring import anchored_effects
from pystanfht.posterior.arms.effects import Comparison, subgroups_of
from pystanfht.posterior.prediction.predictor import Predictor

SUBJECTS, DRAWS = 200, 100


def events_of(trial: SensorTrial) -> fht.Events:
    """From the rows that `episodes --entry` would write, whose run-in has negative times."""
    spells = trial.spells.assign(time=trial.spells["last"] + 1, event=0)
    onsets = trial.episodes[["id"]].assign(time=trial.episodes["first"], event=1)
    rows = pd.concat([spells, onsets], ignore_index=True).sort_values(["id", "time"])
    spell_starts = rows["first"].bfill()
    starts = np.fmax(spell_starts, rows.groupby("id")["time"].shift())
    table = rows[["id", "event"]].assign(
        **{AT_RISK[0]: starts / A_DAY, AT_RISK[1]: rows["time"] / A_DAY}
    )
    subjects = trial.subjects[["arm"]].reset_index()
    return fht.read_events(table, subjects=subjects, fill="baseline_rate")


def intervals(folder: Path, number: int) -> dict[str, list[float]]:
    if (path := folder / f"{number:03d}.json").exists():
        return json.loads(path.read_text())
    rng = np.random.default_rng(number)
    events = events_of(sensor_trial(SUBJECTS, rng))
    wear, arms = events.wear(), Arms.of(events.subjects["arm"])
    asked = Comparison(arms, wear.stops[-1:], subgroups_of(events, (), "arm"), 1, 0.95, wear)
    result = {}
    for adjust, formula in {None: "arm", "baseline_rate": "arm + baseline_rate"}.items():
        model = fht.Model(formula, structure="CS-N", first_gap="stationary")
        ours = anchored_effects(Predictor.from_priors(model, events, DRAWS, rng), asked)
        ours = ours.set_index("quantity").loc["rate_ratio", ["median", "hdi_low", "hdi_high"]]
        standard = fht.rates(events, "arm", adjust).loc[1, ["rate_ratio", "ci_low", "ci_high"]]
        result[f"anchored: {formula}"] = ours.tolist()
        result[f"negative binomial: {formula}"] = standard.tolist()
    path.write_text(json.dumps(result))
    return result


def summary(results: list[dict[str, list[float]]]) -> pd.DataFrame:
    """`width` is on the log scale, and `narrower` is against the same method with only the arm."""
    rows, truth = {}, np.log(TRUE_RATIO)
    for name in sorted(results[0]):
        estimate, low, high = np.log([result[name] for result in results]).T
        rows[name] = {
            "estimate": np.exp(estimate.mean()),
            "sd_of_log": estimate.std(ddof=1),
            "coverage": ((low <= truth) & (truth <= high)).mean(),
            "width": (high - low).mean(),
        }
        rows[name]["narrower"] = 1 - rows[name]["width"] / rows[name.split(" +")[0]]["width"]
    return pd.DataFrame(rows).T.round(3)


if __name__ == "__main__":
    folder, trials = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 100
    folder.mkdir(exist_ok=True)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        results = [intervals(folder, number) for number in range(1, trials + 1)]
    print(f"{trials} trials, with a true ratio of {TRUE_RATIO}\n{summary(results).to_string()}")
