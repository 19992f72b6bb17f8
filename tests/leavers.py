"""Synthetic trials with deaths and drop-outs, and their hazards written out plainly."""

import numpy as np
import pandas as pd

import pystanfht as fht

HAZARDS = {"cuts": {"death": [40], "dropout": []}, "by": "arm", "after_days": 6, "usual_rate": 0.05}
OPTIONS = {"structure": "CS-N", "priors": fht.Priors.weak(), "hazards": HAZARDS}
MODEL = fht.Model.paper("arm", "1", **OPTIONS)
OF_EVENTS = {"alpha": [2.5], "beta": [1.0, -0.15], "theta1": 0.12, "theta2": 0.15}
OF_LEAVING = {
    "death": [-0.6, -0.3],
    "death_period": [0.5],
    "death_link": [0.8, 0],
    "death_after": [1.2, 0],
    "dropout": [-0.3, 0.3],
    "dropout_link": [0.2, 0.9],
    "dropout_after": [0, 0.4],
}
TRUTH, DAYS = OF_EVENTS | OF_LEAVING, 90


def table(n, seed, model=MODEL, **changes):
    subjects = pd.DataFrame({"arm": np.arange(n) % 2, "centre": np.arange(n) // 2 % 2})
    return model.simulate(subjects, follow_up=DAYS, seed=seed, **TRUTH | changes)


def events(n, seed):
    return fht.read_events(table(n, seed), death="death", dropout="dropout")


def hazard(cause, time, event_days, arm, rate):
    """A day, at these moments. The last axis of the result is theirs, and the others the rate's."""
    level, link, after = (
        np.dot(OF_LEAVING[cause + ending], [1, arm]) for ending in ("", "_link", "_after")
    )
    since = time[:, None] - (np.asarray(event_days) - 0.5)
    is_raised = ((since > 0) & (since < 6)).any(axis=1)
    in_time = level + after * is_raised + 0.5 * (cause == "death") * (time > 40.5)
    return np.multiply.outer((rate / 0.05) ** link, np.exp(in_time)) / 365.25


def ending_likelihood(rows, rate):
    """Of how one subject's follow-up ended, by small steps in time. Its density is a year."""
    last, seen, result = rows.iloc[-1], rows["time"][rows["event"] == 1], 1
    end = last["time"] + 0.5 * (not last["death"] and not last["dropout"])
    for cause in ("death", "dropout"):
        at_rate_one = hazard(cause, np.arange(0.25, end, 0.5), seen, last["arm"], 1).sum() * 0.5
        link = np.dot(OF_LEAVING[f"{cause}_link"], [1, last["arm"]])
        result = result * np.exp(-at_rate_one * rate**link)
        if last[cause]:
            result = (
                result * 365.25 * hazard(cause, np.array([end]), seen, last["arm"], rate)[..., 0]
            )
    return result
