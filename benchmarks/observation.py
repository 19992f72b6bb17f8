"""Give back known parameters from synthetic trials that were observed as real ones are.

    python benchmarks/observation.py [SUBJECTS]

The trials come from simulated paths, by code that shares no formula with the likelihood.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pystanfht as fht

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from walks import TRUTH, diary, event_times, with_breaks

DAYS, RUN_IN = 168, 400
BUSY = TRUTH | {"beta": [2.3, -0.3]}


def trials(n: int):
    """Each one's name, truth, events and first gap."""
    x, events = event_times(n, DAYS + 4, seed=1, run_in=RUN_IN)
    yield "weekly", TRUTH, fht.read_events(diary(x, events, DAYS, 7), unit="week"), "stationary"
    x, events = event_times(n, DAYS + 1, seed=2, run_in=RUN_IN)
    rows = with_breaks(x, events, [(0, 40), (70, 100), (130, DAYS)])
    yield (
        "breaks",
        TRUTH,
        fht.read_events(rows, start="start", stop="stop", allow_breaks=True),
        "stationary",
    )
    x, events = event_times(n, 2 * DAYS + 1, seed=3)
    yield (
        "window",
        TRUTH,
        fht.read_events(diary(x, events, 2 * DAYS), window=(DAYS, 300)),
        "stationary",
    )
    x, events = event_times(n, DAYS + 1, seed=4, steps_a_day=500, truth=BUSY)
    yield "once a day", BUSY, fht.read_events(diary(x, events, DAYS), once_a_day=True), "renewal"


if __name__ == "__main__":
    warnings.simplefilter("ignore", fht.FitWarning)
    rows = {}
    for name, truth, events, first_gap in trials(int(sys.argv[1]) if sys.argv[1:] else 1500):
        model = fht.Model("x", structure="CS-N", first_gap=first_gap)
        fit = model.fit(events, seed=1, progress=False)
        summary = fit.summary()
        errors = (summary["mean"] - np.hstack(list(truth.values()))) / summary["sd"]
        rows[name] = errors.set_axis(summary["parameter"] + " " + summary["term"].fillna(""))
        print(name, summary["mean"].round(3).tolist(), *fit.warnings, file=sys.stderr, flush=True)
    print("Errors, in posterior SDs:", pd.DataFrame(rows).T.round(1).to_string(), sep="\n")
