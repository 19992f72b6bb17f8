"""How events were observed, and the terms that their gaps therefore add to the likelihood."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.events import Events
from ..distribution import areas, series

FIRST_GAPS, ROUNDINGS = ("renewal", "stationary"), ("gaps", "times")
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
        subject, length, event = (events.gaps[n].to_numpy() for n in ("subject", "length", "event"))
        is_first = events.starts_spell()
        form, lower, upper = self._of_gaps(events, length - events.head_start(), event, is_first)
        parts = [_table(subject, form, lower, upper, 1)]
        if self.is_stationary:  # over the mean gap
            parts.append(_table(subject[is_first], Form.AREA, 0.0, np.inf, -1))
        if events.once_a_day:  # over the chance that a gap is not recorded as 0
            parts.append(_table(subject[~is_first], *self._not_zero(events), -1))
        keys, sums = ["subject", "is_ended", "lower", "upper", "form"], ["count"]
        if with_times:
            own, at_start = _gap_times(events), _around(events.gap_ends() - length, events.unit)
            divisors = [own[is_first]] * self.is_stationary
            divisors += [at_start[~is_first]] * events.once_a_day
            times = [own, *(table.assign(events=0) for table in divisors)]
            parts = [a.join(b.reset_index(drop=True)) for a, b in zip(parts, times, strict=True)]
            keys, sums = [*keys, "start", "stop"], [*sums, "events"]
        table = pd.concat(parts).assign(is_ended=lambda own: np.isfinite(own["upper"]))
        return table.groupby(keys, as_index=False)[sums].sum().drop(columns="is_ended")

    def _of_gaps(
        self, events: Events, length: np.ndarray, event: np.ndarray, is_first: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        unit, (lower, upper) = events.unit, events.bounds(length, event)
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
        """The events that are counted in the long run, for each one that occurs in that time."""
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
        form, lower, upper = self._of_gaps(events, np.zeros(1), *np.zeros((2, 1), bool))
        return form[0], lower[0], upper[0]

    def advance(self, gaps: np.ndarray, unit: float) -> np.ndarray:
        """How far true gaps move the clock whose rounded readings are recorded."""
        return rounded(gaps, unit) if self.rounding == "gaps" else gaps

    def departures(self) -> list[str]:
        named = {
            "stationary first gap": self.is_stationary,
            "rounded times": self.rounding == "times",
        }
        return [name for name, holds in named.items() if holds]

    def __str__(self) -> str:
        entry = "at any moment between events" if self.is_stationary else "as if at an event"
        what = "each event's time" if self.rounding == "times" else "each gap"
        return f"Time at risk starts {entry}, and rounding applies to {what}"


def log_term(
    form: int, lower: np.ndarray, upper: np.ndarray, speed: np.ndarray, r: np.ndarray
) -> np.ndarray:
    """The log of terms that are all of one form, and all open-ended or none."""
    if form >= Form.TRIANGLE:
        return areas.log_triangle((lower + upper) / 2 * speed, (upper - lower) / 2 * speed, r)
    start, end = (np.maximum(bound, 1e-100) * speed for bound in (lower, upper))
    if form == Form.DENSITY:
        return series.log_density(start, r) + np.log(speed)
    if form == Form.INTERVAL:
        return (
            series.log_sf(start, r) if np.isinf(upper).all() else series.log_interval(start, end, r)
        )
    return areas.log_area(start, end, r) - np.log(speed if form == Form.AREA else end - start)


def alike_terms(terms: pd.DataFrame, values_each: int) -> Iterator[tuple[int, pd.DataFrame]]:
    """Batches for `log_term`, each with its form, if every term is needed at so many values."""
    batch = np.arange(len(terms)) * values_each // VALUES_AT_ONCE
    for (form, *_), rows in terms.groupby(["form", np.isinf(terms["upper"]), batch]):
        yield form, rows


def rounded(times: np.ndarray, unit: float) -> np.ndarray:
    return (times / unit).round() * unit if unit else times


def _gap_times(events: Events) -> pd.DataFrame:
    """A gap that is recorded as 0 takes the moments around it, and no speed of its own event."""
    ends, is_event = events.gap_ends(), events.gaps["event"]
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
