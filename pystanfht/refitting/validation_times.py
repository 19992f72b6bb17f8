"""When a validation's forecasts begin, for whom, and what then happened."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.events import Events
from ..data.landmark import events_until
from ..data.reading.clock import SAME_TIME
from ..errors import InputError, is_finite, option
from ..standard.scores import Outcomes

FEWEST_SUBJECTS = 10


class Landmark(NamedTuple):
    day: float
    # How long the forecasts run.
    days: float
    known: Events
    # For each of its subjects, the day on which the forecast begins, or NaN if it has none.
    opens: np.ndarray
    # The usual first day of the next block of wear, if the forecasts are for that block.
    next_block: float | None = None

    @property
    def is_at_risk(self) -> np.ndarray:
        return ~np.isnan(self.opens)

    @property
    def last_day(self) -> float:
        return float(np.nanmax(self.opens, initial=self.day)) + self.days

    def resumed(self) -> Events:
        """What was known, with each subject's last spell ending where its forecast begins."""
        if self.next_block is None:
            return self.known
        subject = np.flatnonzero(self.is_at_risk)
        pause = (self.opens - self.known.spans()[1])[subject].clip(SAME_TIME)
        fresh = pd.DataFrame({"subject": subject, "length": 0.0, "event": False, "pause": pause})
        gaps = pd.concat([self.known.gaps, fresh]).fillna({"pause": 0.0})
        gaps = gaps.sort_values("subject", kind="stable", ignore_index=True)
        return replace(self.known, gaps=gaps)

    def outcomes(self, events: Events, severity: np.ndarray) -> tuple[Outcomes, int]:
        """Of those at risk, with the number whom death censored. A break censors too."""
        opens = self.opens[self.is_at_risk]
        spells, seen = events.spells(), events.event_times()
        latest = opens + (-SAME_TIME if self.next_block is None else SAME_TIME)
        spells = spells[spells["start"] < latest[spells["subject"]]]
        stop = (spells["start"] + spells["length"]).groupby(spells["subject"]).max().to_numpy()
        later = seen[seen["time"] > opens[seen["subject"]] + SAME_TIME].groupby("subject")["time"]
        first = later.min().reindex(range(len(stop)), fill_value=np.inf).to_numpy()
        end = np.minimum(stop, opens + self.days)
        has_event = first < end + SAME_TIME
        is_censored = ~has_event & (end < opens + self.days - SAME_TIME)
        died = is_censored & events.has_left("death") & (stop > events.spans()[1] - SAME_TIME)
        time = (np.minimum(first, end) - opens).round(7)
        return Outcomes(time, has_event, is_censored, severity), int(died.sum())


def landmark_in(events: Events, day: float, days: float) -> Landmark:
    """From between two blocks of wear, the forecasts are for the first days of the next."""
    day, days = _checked_times(events, day, days)
    wear = events.wear()
    block = int(np.searchsorted(wear.stops, day + SAME_TIME))
    if block == len(wear.stops):
        raise InputError(
            f"The wear is on {wear}, so none follows day {day:g}. Give an earlier "
            f"{option('landmark')}."
        )
    start, stop = wear.starts[block], wear.stops[block]
    room = stop - max(start, day)
    if days > room + SAME_TIME:
        raise InputError(
            f"A forecast must lie within one block of the wear, which is on {wear}. From day "
            f"{max(start, day):.4g}, give at most {np.floor(100 * room + 1e-6) / 100:g} with "
            f"{option('days')}. A {option('landmark')} between two blocks forecasts the next one."
        )
    if day > start + SAME_TIME:
        known = events_until(events, day)
        is_at_risk = (known.spans()[1] > day - SAME_TIME) & ~known.has_left()
        return Landmark(day, days, known, np.where(is_at_risk, day, np.nan))
    planned_starts, planned_stops = wear.planned
    starts, stops = planned_starts[:, block], planned_stops[:, block]
    spells = events.spells()
    spells["stop"] = spells["start"] + spells["length"]
    spells = spells[spells["stop"] > starts[spells["subject"]] + SAME_TIME]
    first = spells.groupby("subject")["start"].min().reindex(range(len(starts))).to_numpy()
    opens = pd.Series(np.maximum(first, starts), events.subjects.index).where(first < stops)
    # No part of that block may be known, even of a subject who began it early.
    day = min(day, opens.min())
    known = events_until(events, day)
    return Landmark(day, days, known, opens[known.subjects.index].to_numpy(), float(start))


def _checked_times(events: Events, landmark: float, days: float) -> tuple[float, float]:
    for name, value in {"landmark": landmark, "days": days}.items():
        if not (is_finite(value) and value > 0):
            raise InputError(f"{option(name)} must be one number of days above 0; got {value!r}.")
    landmark, days = events.in_whole_units(landmark), events.in_whole_units(days)
    starts, ends = events.spans()
    followed = (starts < landmark - SAME_TIME) & (ends > landmark + SAME_TIME)
    if followed.sum() < FEWEST_SUBJECTS:
        raise InputError(
            f"{followed.sum()} subject(s) were followed both before and after day {landmark:g}, "
            f"and scores need {FEWEST_SUBJECTS}. Follow-up runs from day {starts.min():g}, and "
            f"half end it by day {np.median(ends):g}. Give another {option('landmark')}."
        )
    if landmark + days > ends.max() + SAME_TIME:
        raise InputError(
            f"The forecasts would run to day {landmark + days:g}, but nobody was followed after "
            f"day {ends.max():g}. Give fewer {option('days')}, or an earlier {option('landmark')}."
        )
    return landmark, days
