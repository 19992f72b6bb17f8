"""A synthetic sensor trial with a run-in and three blocks of wear. No real patient is in it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import check_count
from .levels import MG_IN_MMOL

# Times count readings, which are 15 minutes apart, from the start of the day of randomisation.
A_DAY, AN_HOUR = 96, 4
# The days on which the wears are due to start, and how many days early or late they may.
VISITS = {-21: 3, 0: 0, 84: 5, 168: 5}
WEAR_DAYS = 14
# Episodes a day on control, and the rate ratio of treatment.
CONTROL_RATE, TRUE_RATIO = 0.3, 0.7
# The shapes of the gamma factors by which the rate differs between patients and between wears.
PATIENT_SHAPE, WEAR_SHAPE = 2, 10
# The chances, at each wear, that it is missed, that it is cut short, and that the patient leaves.
MISSED, CUT_SHORT, LEAVES = 0.06, 0.2, 0.04
# A stretch of four hours holds at most one episode, of so many readings and a recovery.
STRETCH, LOW_READINGS = 4 * AN_HOUR, (2, 2, 2, 3, 3, 4, 4, 5, 6, 10)
# Each site's exports have their own unit and their own way to write the time.
SITES = {"north": ("mg/dL", "%m-%d-%Y", "%I:%M %p"), "south": ("mmol/L", "%d-%m-%Y", "%H:%M")}


class SensorTrial(NamedTuple):
    # Indexed by id: `arm`, `site` and the date `randomised`.
    subjects: pd.DataFrame
    # Each has an `id`, and the `first` and the `last` reading of an unbroken wear or an episode.
    spells: pd.DataFrame
    episodes: pd.DataFrame


def sensor_trial(n: int, rng: np.random.Generator) -> SensorTrial:
    check_count("n", n, 4)
    subjects = pd.DataFrame(
        {
            "arm": rng.permutation(np.resize(["control", "treated"], n)),
            "site": rng.choice(list(SITES), n),
            "randomised": np.datetime64("2025-02-03") + rng.integers(120, size=n),
        },
        pd.Index([f"SYN-{number:03d}" for number in range(1, n + 1)], name="id"),
    )
    spells, episodes = [], []
    for id, arm in subjects["arm"].items():
        usual_rate = CONTROL_RATE * rng.gamma(PATIENT_SHAPE, 1 / PATIENT_SHAPE)
        for day, window in VISITS.items():
            if day > 0 and rng.random() < LEAVES:
                break
            if rng.random() < MISSED:
                continue
            rate = usual_rate * rng.gamma(WEAR_SHAPE, 1 / WEAR_SHAPE)
            if day >= 0 and arm == "treated":
                rate *= TRUE_RATIO
            for first, last in _wear(day + int(rng.integers(-window, window + 1)), rng):
                spells.append((id, first, last))
                episodes += [(id, *span) for span in _episodes(first, last, rate, rng)]
    columns = ["id", "first", "last"]
    return SensorTrial(
        subjects, pd.DataFrame(spells, columns=columns), pd.DataFrame(episodes, columns=columns)
    )


def _wear(day: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """It starts at a visit by day, and loses the signal once for a few hours."""
    first = day * A_DAY + int(rng.integers(9 * AN_HOUR, 16 * AN_HOUR))
    days = int(rng.integers(3, WEAR_DAYS)) if rng.random() < CUT_SHORT else WEAR_DAYS
    lost = first + STRETCH * int(rng.integers(1, (days - 1) * A_DAY // STRETCH))
    return [(first, lost - 1), (lost + STRETCH, first + days * A_DAY - 1)]


def _episodes(first: int, last: int, rate: float, rng: np.random.Generator) -> np.ndarray:
    stretches = np.arange(first, last, STRETCH)
    stretches = stretches[rng.random(len(stretches)) < rate * STRETCH / A_DAY]
    lengths = rng.choice(LOW_READINGS, len(stretches))
    onsets = stretches + rng.integers(1, STRETCH - lengths)
    return np.column_stack([onsets, onsets + lengths - 1])


def exports(trial: SensorTrial, rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    """Each patient's id and its file's text, laid out as a LibreView export is."""
    for id, spells in trial.spells.groupby("id"):
        readings = np.concatenate(
            [np.arange(first, last + 1) for first, last in spells[["first", "last"]].to_numpy()]
        )
        glucose = 150 + 55 * np.sin(rng.normal(0, 0.25, len(readings)).cumsum())
        lows = trial.episodes.loc[trial.episodes["id"] == id, ["first", "last"]].to_numpy()
        for first, last in readings.searchsorted(lows):
            glucose[first : last + 1] = 64 - rng.exponential(7) + rng.random(last + 1 - first) * 3
        site, randomised = trial.subjects.loc[str(id), ["site", "randomised"]]
        unit, date_form, clock_form = SITES[site]
        glucose = glucose.clip(40)
        levels = glucose.astype(int) if unit == "mg/dL" else (glucose / MG_IN_MMOL).round(1)
        days = readings // A_DAY
        dates = pd.date_range(randomised + pd.Timedelta(days=days[0]), periods=np.ptp(days) + 1)
        clocks = pd.date_range(randomised, periods=A_DAY, freq="15min")
        rows = zip(
            dates.strftime(date_form)[days - days[0]].tolist(),
            clocks.strftime(clock_form)[readings % A_DAY].tolist(),
            levels.tolist(),
            strict=True,
        )
        lines = [
            "Glucose Data,Synthetic",
            f"Device,Serial Number,Device Timestamp,Record Type,Historic Glucose {unit}",
            *(f"Synthetic sensor,{id},{date} {clock},0,{level}" for date, clock, level in rows),
        ]
        yield str(id), "\n".join(lines) + "\n"
