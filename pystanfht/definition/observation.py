"""How events were observed, and the terms that their gaps therefore add to the likelihood.

Given its component and frailties, a subject's likelihood is the product of its terms, each to the
power of its count. `Observation.gap_terms` lists them, and `log_term` works one out. Below, f and
S = 1 - F are the paper's density and survival function, and t is a gap recorded in whole days.

    The gap                       Ends in an event                    Is censored
    with rounded gaps (paper)     S(t - 1/2) - S(t + 1/2)             S(t + 1/2)
    with rounded times            int f(v) max(1 - |v - t|, 0) dv     int S over (t, t + 1)
    first, if stationary          int S over (t - 1/2, t + 1/2) / m   int S over (t + 1/2, inf) / m
    with exact times              f(t)                                S(t)
    first, stationary and exact   S(t) / m                            int S over (t, inf) / m

Here m is the mean gap. A first gap that is a renewal starts at a known moment, so it takes the
paper's row under either rounding. If at most one event counts each day, every later gap is also
divided by its chance of not being recorded as 0. A lower limit stops at 0, and a first gap's t is
less its `Events.head_start`.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.events import Events
from ..distribution import areas, series

FIRST_GAPS = ("renewal", "stationary")
ROUNDINGS = ("gaps", "times")
# A rounded gap's mean is summed over so many units. An integral gives the rest, to 0.1%.
UNITS_SUMMED = 8
VALUES_AT_ONCE = 100_000


class Form(IntEnum):
    """A term's formula, with S the gap's survival function. stan/observed has the same six."""

    INTERVAL = 0  # S(lower) - S(upper)
    DENSITY = 1  # at lower
    AREA = 2  # the integral of S from lower to upper
    AVERAGE = 3  # the mean of S there
    TRIANGLE = 4  # the density's integral against a triangle of height 1 on that base
    NARROW_TRIANGLE = 5  # the same, far from 0


class Observation(NamedTuple):
    first_gap: str = "renewal"
    rounding: str = "gaps"

    @property
    def is_stationary(self) -> bool:
        return self.first_gap == "stationary"

    def gap_terms(self, events: Events, with_times: bool = False) -> pd.DataFrame:
        """Each subject's distinct terms: form, lower, upper, and count. A divisor's is negative.

        With times, each also has the `start` and `stop` of its gap, and the `events` at that stop.
        """
        subject = events.gaps["subject"].to_numpy()
        length = events.gaps["length"].to_numpy()
        event = events.gaps["event"].to_numpy()
        is_first = events.starts_spell()
        form, lower, upper = self._of_gaps(events, length - events.head_start(), event, is_first)
        parts = [_table(subject, form, lower, upper, 1)]
        if self.is_stationary:  # over the mean gap
            parts.append(_table(subject[is_first], Form.AREA, 0.0, np.inf, -1))
        if events.once_a_day:  # over the chance that a gap is not recorded as 0
            parts.append(_table(subject[~is_first], *self._not_zero(events), -1))
        keys = ["subject", "is_ended", "lower", "upper", "form"]
        sums = ["count"]
        if with_times:
            parts = [
                part.join(times.reset_index(drop=True))
                for part, times in zip(parts, self._term_times(events, is_first), strict=True)
            ]
            keys += ["start", "stop"]
            sums.append("events")
        table = pd.concat(parts)
        table["is_ended"] = np.isfinite(table["upper"])
        return table.groupby(keys, as_index=False)[sums].sum().drop(columns="is_ended")

    def _term_times(self, events: Events, is_first: np.ndarray) -> list[pd.DataFrame]:
        """A table for the gaps, and one for each kind of divisor, in the order of `gap_terms`."""
        gap_times = _gap_times(events)
        tables = [gap_times]
        if self.is_stationary:
            tables.append(gap_times[is_first].assign(events=0))
        if events.once_a_day:
            at_start = _around(events.gap_ends() - events.gaps["length"].to_numpy(), events.unit)
            tables.append(at_start[~is_first].assign(events=0))
        return tables

    def _of_gaps(
        self, events: Events, length: np.ndarray, event: np.ndarray, is_first: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each gap's form, lower and upper bound, by the table at the top of this file."""
        unit = events.unit
        lower, upper = events.bounds(length, event)
        is_exact = event & (unit == 0)
        form = np.where(is_exact, Form.DENSITY, Form.INTERVAL)
        if self.is_stationary:  # its density is the survival function, over the mean
            form = np.where(is_first, np.where(is_exact, Form.INTERVAL, Form.AREA), form)
            upper = np.where(is_first & is_exact, np.inf, upper)
        if self.rounding == "times" and unit:
            triangle = np.where(length > areas.NARROW * unit, Form.NARROW_TRIANGLE, Form.TRIANGLE)
            form = np.where(is_first, form, np.where(event, triangle, Form.AVERAGE))
            lower = np.where(is_first, lower, length - unit * event)
            upper = np.where(is_first, upper, length + unit)
        return form, lower, upper

    def log_chance_seen(self, events: Events, speed: np.ndarray, r: np.ndarray) -> np.ndarray:
        """That an event which follows another is counted. `speed` is standard time a day."""
        if not events.once_a_day:
            return np.zeros(np.broadcast(speed, r).shape)
        form, lower, upper = self._not_zero(events)
        return log_term(form, np.array(lower), np.array(upper), speed, r)

    def share_counted(self, events: Events, speed: np.ndarray, r: np.ndarray) -> np.ndarray:
        """The events that are counted in the long run, for each one that occurs in that time.

        That is Pr(a gap is not recorded as 0). If gaps are rounded, it is also multiplied by the
        mean gap over the mean recorded gap, which in days is sum_j S(j + 1/2), for j = 0, 1, ...
        """
        log_seen = self.log_chance_seen(events, speed, r)
        if not (events.once_a_day and self.rounding == "gaps"):
            return np.exp(log_seen)
        # Rounded gaps move the clock by other than their length, and those of 0 not at all.
        step = events.unit * speed
        logs = [series.log_sf((j + 0.5) * step, r) for j in range(UNITS_SUMMED)]
        logs.append(areas.log_area(UNITS_SUMMED * step, np.inf, r) - np.log(step))
        return areas.mean(r) / (step * np.exp(np.array(logs) - log_seen).sum(axis=0))

    def _not_zero(self, events: Events) -> tuple[int, float, float]:
        """The term for a gap that is not recorded as 0, which is that of a censored gap of 0."""
        no = np.zeros(1, bool)
        form, lower, upper = self._of_gaps(events, length=np.zeros(1), event=no, is_first=no)
        return form[0], lower[0], upper[0]

    def advance(self, gaps: np.ndarray, unit: float) -> np.ndarray:
        """How far true gaps move the clock whose rounded readings are recorded."""
        return rounded(gaps, unit) if self.rounding == "gaps" else gaps

    def departures(self) -> list[str]:
        departures = []
        if self.is_stationary:
            departures.append("stationary first gap")
        if self.rounding == "times":
            departures.append("rounded times")
        return departures

    def __str__(self) -> str:
        entry = "at any moment between events" if self.is_stationary else "as if at an event"
        what = "each event's time" if self.rounding == "times" else "each gap"
        return f"Time at risk starts {entry}, and rounding applies to {what}"


def log_term(
    form: int, lower: np.ndarray, upper: np.ndarray, speed: np.ndarray, r: np.ndarray
) -> np.ndarray:
    """The log-likelihood of gaps that are all of one `Form`, and all open-ended or none.

    The bounds are in days. With sigma = exp(s) and kappa = x0 + exp(h), `speed` is
    (sigma / (kappa - nu))^2 and `r` is (x0 - nu) / (kappa - nu), as in `distribution.series`.
    The paper's F*(t) is the INTERVAL from t - 1/2 to t + 1/2. This is the twin of Stan's
    `term_log_lik`.
    """
    if form >= Form.TRIANGLE:
        return areas.log_triangle((lower + upper) / 2 * speed, (upper - lower) / 2 * speed, r)
    start = np.maximum(lower, 1e-100) * speed
    end = np.maximum(upper, 1e-100) * speed
    if form == Form.DENSITY:
        return series.log_density(start, r) + np.log(speed)
    if form == Form.INTERVAL:
        if np.isinf(upper).all():
            return series.log_sf(start, r)
        return series.log_interval(start, end, r)
    if form == Form.AREA:
        return areas.log_area(start, end, r) - np.log(speed)
    return areas.log_area(start, end, r) - np.log(end - start)  # AVERAGE


def alike_terms(terms: pd.DataFrame, values_each: int) -> Iterator[tuple[int, pd.DataFrame]]:
    """Batches for `log_term`, each with its form, if every term is needed at so many values."""
    batch = np.arange(len(terms)) * values_each // VALUES_AT_ONCE
    for (form, *_), rows in terms.groupby(["form", np.isinf(terms["upper"]), batch]):
        yield form, rows


def rounded(times: np.ndarray, unit: float) -> np.ndarray:
    return (times / unit).round() * unit if unit else times


def _gap_times(events: Events) -> pd.DataFrame:
    """A gap that is recorded as 0 takes the moments around it, and no speed of its own event."""
    ends = events.gap_ends()
    is_event = events.gaps["event"]
    start = ends - events.gaps["length"] + events.head_start()
    times = pd.DataFrame({"start": start, "stop": ends + events.unit / 2 * ~is_event})
    has_length = times["stop"] > times["start"] + 1e-9
    times = times.where(has_length, _around(ends, events.unit))
    return times.assign(events=(is_event & has_length).astype(int))


def _around(days: pd.Series, unit: float) -> pd.DataFrame:
    half = unit / 4 or 1e-4
    return pd.DataFrame({"start": (days - half).clip(lower=0), "stop": days + half})


def _table(
    subject: np.ndarray, form: object, lower: object, upper: object, count: int
) -> pd.DataFrame:
    columns = {"subject": subject, "form": form, "lower": lower, "upper": upper, "count": count}
    return pd.DataFrame(columns).astype({"form": int})
