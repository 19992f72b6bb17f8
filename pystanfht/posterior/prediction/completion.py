"""Complete each subject's record to some day. What was seen stands; the model draws the rest."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from ...data.events import Events
from .frailty_grid import capped_counts, expected_counts
from .outlook import Outlook, WhatIf, unobserved_stretches
from .predictor import Predictor
from .replicates import Histories, Paths

SLACK = 1e-7


class Completion:
    """The records over so many days from entry, or from the start of a window.

    The first days, up to `since`, are completed too, but do not count.
    """

    def __init__(self, events: Events, days: float, since: float = 0) -> None:
        self.events, self.days, unit = events, days - since, events.unit
        self.start, self.end = events.origin + since, events.origin + days
        last_unit = np.ceil(self.end / unit - SLACK) * unit if unit else self.end
        self.stretches = unobserved_stretches(events, last_unit)
        self.seen = self._outcomes(Histories.of(events))
        self.unobserved = unobserved_shares(events, days, since)
        if "death" in events.causes:
            ends = np.where(events.has_left("death"), events.spans()[1], np.inf)
            self.seen = np.vstack([self.seen, np.clip(ends - self.start, 0, self.days)])

    def draws(
        self, predictor: Predictor, rng: np.random.Generator, what_if: WhatIf | None = None
    ) -> Iterator[np.ndarray]:
        """For each draw: every subject's events, whether it had any, and perhaps its days alive."""
        if self.stretches.empty:
            yield from [self.seen] * len(predictor.draws)
            return
        subject, outlook = (
            self.stretches["subject"].to_numpy(),
            Outlook(self.events, self.stretches, predictor, rng, what_if),
        )
        unseen_days = self.unobserved * self.days
        for d in range(len(predictor.draws)):
            new, deaths = outlook.draw(d, rng), np.full(len(subject), np.inf)
            completed = self.seen.copy()
            if predictor.has_deaths:
                new = new.until(deaths := outlook.deaths(d, new, rng))
                np.minimum.at(completed[2], subject, np.maximum(deaths - self.start, 0))
            counts, any_event = self._outcomes(new._replace(subject=subject[new.subject]))
            if new.capped:
                counts += self._beyond_cap(new, outlook.paths.at(d), deaths, predictor)
            completed[0] += capped_counts(predictor, counts, unseen_days)
            completed[1] = np.maximum(completed[1], any_event)
            yield completed

    def _beyond_cap(
        self, new: Histories, paths: Paths, deaths: np.ndarray, predictor: Predictor
    ) -> np.ndarray:
        capped = np.array(new.capped)
        own, (height, log_scale, clock) = self.stretches.iloc[capped], paths.at(capped)
        reached = pd.Series(new.time).groupby(new.subject).max()[capped].to_numpy()
        reached = np.maximum(reached, self.start)
        stops = np.minimum(own["start"] + own["length"], self.end).to_numpy()
        left = np.minimum(stops, deaths[capped]) - reached
        speed = np.exp(clock.mean_log_speed(reached, left) - log_scale)
        counts = expected_counts(predictor, left, speed, expit(-height))
        return self._by_subject(own["subject"], counts)

    def _outcomes(self, events: Histories) -> np.ndarray:
        """If the period ends within a recording unit, that unit's events count in proportion."""
        unit, left = self.events.unit, self.end - events.time + SLACK
        share = np.clip(1 + left / unit, 0, 1).round(6) if unit else 1.0 * (left >= 0)
        if self.start > self.events.origin:
            share = share * (events.time > self.start + SLACK)
        any_event = np.zeros(len(self.events.subjects))
        np.maximum.at(any_event, events.subject, share)
        return np.array([self._by_subject(events.subject, share), any_event])

    def _by_subject(self, subject: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(subject, values, len(self.events.subjects)).astype(float)


def unobserved_shares(events: Events, days: float, since: float = 0) -> np.ndarray:
    """The share of so many days, less the first few, in which each subject was not observed."""
    own = unobserved_stretches(events, events.origin + days)
    counted = (own["length"] - (events.origin + since - own["start"]).clip(lower=0)).clip(lower=0)
    return np.bincount(own["subject"], counted, len(events.subjects)) / (days - since)
