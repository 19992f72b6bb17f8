"""Synthetic trials whose risk changes with time. No formula of the package is used."""

import numpy as np
import pandas as pd
from walks import NU, X0

import pystanfht as fht


def walk(log_sigma, height, days, rng, run_in=20, steps_a_day=40):
    """Each event's subject and time, from paths whose log volatility is a function of the day.

    As in walks.py. Before entry, the volatility is that of day 0.
    """
    top, level, hits = 2 * (X0 + height) - NU, np.full(len(height), X0), []
    for step in range(-run_in * steps_a_day, (days + 1) * steps_a_day):
        spread = np.exp(log_sigma(max(step + 0.5, 0) / steps_a_day)) / steps_a_day**0.5
        moved = level + spread * rng.standard_normal(len(level))
        nearest = np.minimum((level - NU) * (moved - NU), (top - level) * (top - moved))
        (hit,) = np.nonzero(2 * nearest < spread**2 * rng.standard_exponential(len(level)))
        moved[hit] = X0
        if step >= 0:
            hits.append(np.column_stack([hit, (step + rng.random(len(hit))) / steps_a_day]))
        level = moved
    subject, time = np.concatenate(hits).T
    return subject.astype(int), time


def start_stop(subject, time, spells):
    """`spells` has a row for each of a subject's stretches (start, stop], with its covariates."""
    rows, by_id = [], dict(list(pd.Series(time).groupby(subject)))
    for spell in spells.to_dict("records"):
        event_times = np.sort(by_id.get(spell["id"], []))
        event_times = event_times[
            ((event_times > spell["start"]) | (spell["start"] == 0))
            & (event_times <= spell["stop"])
        ]
        ends = [spell["start"], *event_times, spell["stop"]]
        rows += [
            spell | {"start": ends[i], "stop": ends[i + 1], "event": int(i < len(event_times))}
            for i in range(len(event_times) + 1)
        ]
    return pd.DataFrame(rows)


DAYS, CUT = 60, 40
FORMULA = "arm + dose + period"
TRUTH = {
    "alpha": [2.4, 0.0],
    "beta": [1.3, -0.2, 0.25, -0.15],
    "theta1": 0.1,
    "theta2": 0.2,
    "trend": [-0.35, 0.3],
}


def changing_trial(n, seed):
    """Half the subjects take a dose from some day on. There is a trend by arm, and a period."""
    rng = np.random.default_rng(seed)
    arm, switch = np.arange(n) % 2, np.where(rng.random(n) < 0.5, rng.integers(5, 55, n), DAYS)
    intercept, of_arm, of_dose, of_period = TRUTH["beta"]
    at_entry = intercept + of_arm * arm + rng.normal(0, TRUTH["theta1"] ** 0.5, n)
    slope = TRUTH["trend"][0] + TRUTH["trend"][1] * arm

    def log_sigma(day):
        steps = of_dose * (day > switch + 0.5) + of_period * (day > CUT + 0.5)
        return at_entry + steps + slope / 2 * np.log((day + DAYS / 20) / (DAYS / 3 + DAYS / 20))

    height = np.exp(rng.normal(TRUTH["alpha"][0], TRUTH["theta2"] ** 0.5, n))
    subject, time = walk(log_sigma, height, DAYS, rng)
    before = pd.DataFrame({"id": range(n), "start": 0, "stop": switch, "arm": arm, "dose": 0})
    after = before.assign(start=switch, stop=DAYS, dose=1)[switch < DAYS]
    return start_stop(subject, time.round(), pd.concat([before, after]))


def cross_over(n, rng, mean=4, ratio=0.75, later=0.85, washout=7, days=28, leaving=0):
    """Gamma-Poisson, two by two. A share of the frailer half leave after the first period."""
    frailty, each = rng.gamma(1.25, 0.8, n), np.arange(n)
    stays = ~((frailty > np.median(frailty)) & (rng.random(n) < leaving))
    first = pd.DataFrame({"id": each, "start": 0, "stop": days, "arm": each % 2, "period": 1})
    second = first.assign(start=days + washout, stop=2 * days + washout, period=2)[stays]
    spells = pd.concat([first, second.assign(arm=1 - second["arm"])], ignore_index=True)
    rates = mean * frailty[spells["id"]] * ratio ** spells["arm"] * later ** (spells["period"] - 1)
    seen = spells.loc[spells.index.repeat(rng.poisson(rates))]
    time = seen["start"].to_numpy() + rng.integers(1, days + 1, len(seen))
    spells = spells.assign(arm=np.array(["A", "B"])[spells["arm"]])
    return start_stop(seen["id"].to_numpy(), time, spells)


def read(table, **options):
    return fht.read_events(table, start="start", stop="stop", allow_breaks=True, **options)
