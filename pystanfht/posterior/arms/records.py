"""What was seen of each subject over a period, and which of the period's time was not."""

import numpy as np

from ...data.course import SLACK
from ...data.events import Events
from ...data.wear import Wear
from ...definition.paths import Histories
from ..prediction.unobserved import unobserved_stretches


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
