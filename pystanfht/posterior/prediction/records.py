"""What was seen of each subject over a period, and which of the period's time was not."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.at_risk import marked_spells
from ...data.course import SLACK, Course
from ...data.events import Events
from ...data.wear import Wear
from ...definition.paths import Histories


class WhatIf(NamedTuple):
    """Another course for some subjects, once their follow-up has ended."""

    subjects: np.ndarray
    # What their event rates are multiplied by, and the covariates that they then have.
    factor: float = 1
    covariates: Course | None = None


class Records:
    """Over the wear in so many days from the origin. The days up to `since` do not count."""

    def __init__(self, events: Events, wear: Wear, days: float, since: float = 0) -> None:
        self.events, period, unit = events, wear.over(days, since), events.unit
        self.days, (self.starts, self.stops) = period.days, period.planned
        self.is_in_blocks = wear.is_in_blocks
        # An event on the day that parts two periods belongs to the earlier one.
        is_cut = (period.starts == events.origin + since) & (since > 0)
        self._opens = self.starts + np.where(is_cut, SLACK, -SLACK)
        end = self.stops.max(initial=events.origin)
        self.stretches = unobserved_stretches(
            events, np.ceil(end / unit - SLACK) * unit if unit else end
        )
        subject, start, length = (
            self.stretches[name].to_numpy() for name in ("subject", "start", "length")
        )
        missed = self.by_subject(subject, self.days_within(subject, start, start + length))
        # The share of each subject's time.
        self.unobserved = (missed / self.days).round(9) if self.days else missed + 1
        # Each subject's events, whether it had any, and with deaths its days alive.
        self.seen = self.outcomes(Histories.of(events))
        if "death" in events.causes:
            deaths = np.where(events.has_left("death"), events.spans()[1], np.inf)
            self.seen = np.vstack([self.seen, self.days_within(np.arange(len(deaths)), 0, deaths)])

    def days_within(
        self, subject: np.ndarray, first: np.ndarray | float, last: np.ndarray
    ) -> np.ndarray:
        """The days that count, between two of a subject's. All three arguments broadcast."""
        starts, stops = self.starts[subject], self.stops[subject]
        first, last = (np.clip(np.expand_dims(day, -1), starts, stops) for day in (first, last))
        return np.maximum(last - first, 0).sum(axis=-1)

    def outcomes(self, events: Histories) -> np.ndarray:
        """If the period ends within a recording unit, that unit's events count in proportion."""
        unit, time = self.events.unit, events.time[:, None]
        left = self.stops[events.subject] - time + SLACK
        share = np.clip(1 + left / unit, 0, 1).round(6) if unit else 1.0 * (left >= 0)
        share = (share * (time > self._opens[events.subject])).max(axis=1, initial=0)
        any_event = np.zeros(len(self.events.subjects))
        np.maximum.at(any_event, events.subject, share)
        return np.array([self.by_subject(events.subject, share), any_event])

    def by_subject(self, subject: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(subject, values, len(self.events.subjects)).astype(float)


def unobserved_stretches(events: Events, end: float) -> pd.DataFrame:
    """The time up to `end` before, between and after the spells at risk, in their columns.

    A stretch opens when its subject has `waited` so long, since an event or a spell's start.
    """
    spells, gaps, is_first = events.spells(), events.gaps, events.starts_spell()
    is_last = np.append(is_first[1:], True)
    last_gap, is_event = (gaps[name].to_numpy()[is_last] for name in ("length", "event"))
    censored = events.bounds(last_gap - events.head_start()[is_last], event=False)[0]
    after = spells.assign(
        start=spells["start"] + spells["length"],
        stop=spells.groupby("subject")["start"].shift(-1, fill_value=end),
        waited=censored * (~is_event & events.has_history()[spells["subject"]]),
        follows_event=is_event | ~is_first[is_last],
    )
    after = after.assign(is_last=~spells["subject"].duplicated(keep="last"))
    after = after[~marked_spells(events)["died"]]  # nothing after a death is missing
    entries = spells.drop_duplicates("subject")
    before = entries.assign(
        start=events.origin, stop=entries["start"], waited=0.0, follows_event=False, is_last=False
    )
    table = pd.concat([before, after], ignore_index=True)
    # Whatever was recorded at a stretch's start was seen, so it opens half a unit later.
    table = table.assign(
        length=table.pop("stop").clip(upper=end) - table["start"], head_start=events.unit / 2
    )
    return table[table["length"] > 1e-7]
