"""Each subject's outcomes over a period: those that were seen, and those once it is completed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.course import SLACK
from ...data.events import Events
from ...data.wear import Wear
from ...definition.paths import Histories
from ..prediction.unobserved import unobserved_stretches

# The places on an axis of outcomes: the number of events, whether there was any, and the days
# alive. The last is there only if death competes.
COUNT, RISK, DAYS_ALIVE = range(3)
# A last block of wear may be short by this share and still be finished, as visits vary by hours.
SHORTFALL = 0.05


class Records:
    """What was seen of each subject over a period, and which of the period's time was not.

    The period is the wear in so many `days` from the origin. The days up to `since` do not count.
    """

    def __init__(self, events: Events, wear: Wear, days: float, since: float = 0) -> None:
        period = wear.over(days, since)
        self.events = events
        self.is_in_blocks = wear.is_in_blocks
        self.period = period
        self.days = period.days
        # As (subject, block of wear).
        self.starts, self.stops = period.planned
        # An event on the day that parts two periods belongs to the earlier one.
        is_cut = (period.starts == events.origin + since) & (since > 0)
        self._counted_after = self.starts + np.where(is_cut, SLACK, -SLACK)

        end = self.stops.max(initial=events.origin)
        if events.unit:
            end = np.ceil(end / events.unit - SLACK) * events.unit
        self.stretches = unobserved_stretches(events, end)
        # The share of each subject's time.
        self.unobserved = self._unobserved_shares()

        # As (outcome, subject).
        self.seen = self.outcomes(Histories.of(events))
        if "death" in events.causes:
            death_days = np.where(events.has_left("death"), events.spans()[1], np.inf)
            days_alive = self.days_within(np.arange(len(death_days)), 0, death_days)
            self.seen = np.vstack([self.seen, days_alive])

    def _unobserved_shares(self) -> np.ndarray:
        if not self.days:
            return np.ones(len(self.events.subjects))
        return (self._days_missed(self.stretches) / self.days).round(9)

    def _days_missed(self, stretches: pd.DataFrame) -> np.ndarray:
        subject, start = stretches["subject"].to_numpy(), stretches["start"].to_numpy()
        stop = start + stretches["length"].to_numpy()
        return self.by_subject(subject, self.days_within(subject, start, stop))

    def ended_early(self) -> np.ndarray:
        """Marks the subjects whose follow-up ended before the period did, other than by death."""
        missed = self._days_missed(self.stretches[self.stretches["is_last"]])
        if self.is_in_blocks:
            return missed > SHORTFALL * (self.period.stops[-1] - self.period.starts[-1])
        return missed > SLACK

    def days_within(
        self, subject: np.ndarray, first: np.ndarray | float, last: np.ndarray
    ) -> np.ndarray:
        """The days that count, between two of a subject's. All three arguments broadcast."""
        starts, stops = self.starts[subject], self.stops[subject]
        first = np.clip(np.expand_dims(first, -1), starts, stops)
        last = np.clip(np.expand_dims(last, -1), starts, stops)
        return np.maximum(last - first, 0).sum(axis=-1)

    def outcomes(self, events: Histories) -> np.ndarray:
        """Each subject's count of these events in the period, and whether it had any.

        If the period ends within a recording unit, that unit's events count in proportion.
        """
        unit, time = self.events.unit, events.time[:, None]
        # As (event, block of wear).
        days_left = self.stops[events.subject] - time + SLACK
        if unit:
            share = np.clip(1 + days_left / unit, 0, 1).round(6)
        else:
            share = (days_left >= 0).astype(float)
        has_begun = time > self._counted_after[events.subject]
        counted = (share * has_begun).max(axis=1, initial=0)
        any_event = np.zeros(len(self.events.subjects))
        np.maximum.at(any_event, events.subject, counted)
        return np.array([self.by_subject(events.subject, counted), any_event])

    def by_subject(self, subject: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The sum of each subject's values."""
        return np.bincount(subject, values, len(self.events.subjects)).astype(float)


class Summands(NamedTuple):
    """What an imputer gives: each subject's part in the three means of the anchored estimate.

    Each is (outcome, arm, group, subject).
    """

    # Over the arm's subjects in the group: the outcomes that were seen, plus those imputed.
    completed: np.ndarray
    # The outcomes predicted under the arm: over the same subjects, and over all of the group's.
    predicted_in_arm: np.ndarray
    predicted_in_all: np.ndarray

    def totals(self, weights: np.ndarray) -> "Summands":
        """With the sum for each column of the subjects' weights, in place of the subjects."""
        return Summands(*((np.ascontiguousarray(part) @ weights).clip(0) for part in self))
