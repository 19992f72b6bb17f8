"""Score the forecasts at a landmark, on a synthetic trial from the model or on real trials.

    python benchmarks/forecasts.py [DATA_FOLDER]

The real files are not part of the project; benchmarks/README.md says where they come from.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pystanfht as fht
from pystanfht.data.landmark import events_until

# validate uses none of the first fit's estimates, so that fit can be as short as it may be.
SHORTEST = {"chains": 1, "draws": 20, "warmup": 20, "engine": "embedded", "progress": False}
REFIT = {"chains": 2, "draws": 500, "warmup": None, "progress": False}
# The file, how it is read, the formula, the landmark and the days ahead.
REAL = [
    ("uci_hypoglycemia.csv", {}, "ultralente", 21, 3),
    ("uci_level2.csv", {}, "ultralente", 21, 7),
    ("cgm_episodes.csv", {"unit": "exact"}, "sex + age", 14, 2),
]
TRUTH = {"alpha": [2.9], "beta": [[0.2, -0.3], [1.4, -0.1]], "theta1": [0.3, 0.1], "theta2": 0.3}


def show(name: str, fit: fht.Fit, landmark: float, days: float) -> fht.Validation:
    result = fht.validate(fit, landmark, days, **REFIT)
    known, later = (events_until(fit.events, day) for day in (landmark, landmark + days))
    is_seen = fit.events.spans()[1] >= landmark + days
    counts = (later.counts() - known.counts())[is_seen]
    table = result.fit.predict_patients(days=days, ids=known.subjects.index[is_seen], draws=400)
    table = table.query("quantity == 'expected_events'")
    inside = ((table["hdi_low"] <= counts) & (counts <= table["hdi_high"])).mean()
    print(f"\n=== {name}\n{result}", *result.warnings, sep="\n")
    print(
        f"Events a subject: {table['mean'].mean():.2f} expected, and {counts.mean():.2f} observed. "
        f"The 95% prediction intervals hold {inside:.1%} of {len(counts)} counts.",
        flush=True,
    )
    return result


def main(data: Path | None) -> None:
    if data is None:
        return synthetic()
    for name, reading, formula, landmark, days in REAL:
        events = fht.read_events(data / name, **reading)
        show(name, fht.Model(formula).fit(events, seed=1, **SHORTEST), landmark, days)


def synthetic() -> None:
    rng, model = np.random.default_rng(1), fht.Model.paper("x", "1", priors=fht.Priors.weak())
    subjects = pd.DataFrame({"x": rng.normal(size=2000)})
    follow_up = np.minimum(rng.geometric(0.005, len(subjects)), 120)
    trial = model.simulate(subjects, follow_up=follow_up, seed=1, **TRUTH)
    result = show("synthetic", model.fit(trial, seed=1, **SHORTEST), 56, 14)
    print(result.calibration().query("forecaster == 'This model'").round(3).to_string(index=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fht.FitWarning)
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
