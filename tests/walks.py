"""Synthetic trials in continuous time, from paths. No formula of the likelihood is used.

Brownian motion reflected at kappa is a free path folded there. So an event comes when a free path
leaves the band from nu to 2 kappa - nu. A step that ends inside the band may still have crossed an
edge, with the chance that a Brownian bridge has.
"""

import numpy as np
import pandas as pd

X0, NU = 10.0, 3.9
TRUTH = {"alpha": [2.6, 0.2], "beta": [1.3, -0.3], "theta1": 0.15, "theta2": 0.3}


def event_times(n, days, seed, run_in=0, steps_a_day=50, truth=TRUTH):
    """Each subject's x, and a table of the events from day 0 on."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    sigma = np.exp(np.polyval(truth["beta"][::-1], x) + rng.normal(0, truth["theta1"] ** 0.5, n))
    height = np.exp(np.polyval(truth["alpha"][::-1], x) + rng.normal(0, truth["theta2"] ** 0.5, n))
    top, spread = 2 * (X0 + height) - NU, sigma / steps_a_day**0.5
    level, hits = np.full(n, X0), []
    for step in range(-run_in * steps_a_day, days * steps_a_day):
        moved = level + spread * rng.standard_normal(n)
        nearest = np.minimum((level - NU) * (moved - NU), (top - level) * (top - moved))
        (hit,) = np.nonzero(2 * nearest < spread**2 * rng.standard_exponential(n))
        moved[hit] = X0
        if step >= 0:
            hits.append(np.column_stack([hit, (step + rng.random(len(hit))) / steps_a_day]))
        level = moved
    subject, time = np.concatenate(hits).T
    return x, pd.DataFrame({"id": subject.astype(int), "time": time})


def diary(x, events, days, unit=1):
    """The plain layout, with times rounded to the unit."""
    seen = events.assign(time=(events["time"] / unit).round() * unit, event=1)
    ends = pd.DataFrame({"id": range(len(x)), "time": days, "event": 0})
    table = pd.concat([seen[seen["time"] <= days], ends], ignore_index=True)
    return table.assign(x=x[table["id"]])


def with_breaks(x, events, spells):
    """Start-stop rows in whole days. Only events in a spell, or its last half day, are seen."""
    rows, by_id = [], dict(list(events.groupby("id")["time"]))
    for id, value in enumerate(x):
        times = np.array(by_id.get(id, []))
        for start, stop in spells:
            seen = times[(times > start) & (times < stop + 0.5)].round()
            ends = [start, *seen, stop]
            rows += [
                (id, ends[i], ends[i + 1], int(i < len(seen)), value) for i in range(len(seen) + 1)
            ]
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event", "x"])
