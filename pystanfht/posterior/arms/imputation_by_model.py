"""Impute unobserved time from the model itself: it draws frailties, and then events and deaths."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from ...definition.paths import Histories
from ..prediction.frailty_grid import capped_counts, expected_counts
from ..prediction.outlook import Outlook
from ..prediction.predictor import Predictor, random_stream
from ..prediction.replicates import Paths
from ..prediction.unobserved import WhatIf
from .records import Records


class ModelImputer(NamedTuple):
    predictor: Predictor
    records: Records
    what_if: WhatIf | None = None

    def summands(
        self, cells: np.ndarray, groups: np.ndarray, predictions: Callable[[int], np.ndarray]
    ) -> Iterator[np.ndarray]:
        """For each draw, three arrays of (outcome, arm, group, subject), to sum over subjects.

        They are the completed outcomes in each cell, the predicted ones in it, and those predicted
        under the cell's arm in its whole group.
        """
        for d, completed in enumerate(self.completions(random_stream(2))):
            predicted = predictions(d)[:, :, None]
            yield np.array(
                [cells * completed[:, None, None], cells * predicted, groups * predicted]
            )

    def completions(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """For each draw: every subject's events, whether it had any, and perhaps its days alive."""
        predictor, records, what_if = self
        if records.stretches.empty:
            yield from [records.seen] * len(predictor.draws)
            return
        subject = records.stretches["subject"].to_numpy()
        outlook = Outlook(records.events, records.stretches, predictor, rng, what_if)
        for d in range(len(predictor.draws)):
            new, deaths = outlook.draw(d, rng), np.full(len(subject), np.inf)
            completed = records.seen.copy()
            if predictor.has_deaths:
                new = new.until(deaths := outlook.deaths(d, new, rng))
                np.minimum.at(completed[2], subject, records.days_within(subject, 0, deaths))
            counts, any_event = records.outcomes(new._replace(subject=subject[new.subject]))
            if new.capped:
                counts += self._beyond_cap(new, outlook.paths.at(d), deaths)
            completed[0] += capped_counts(predictor, counts, records.unobserved * records.days)
            completed[1] = np.maximum(completed[1], any_event)
            yield completed

    def _beyond_cap(self, new: Histories, paths: Paths, deaths: np.ndarray) -> np.ndarray:
        """The expected number serves for the rest of a stretch that had very many events."""
        capped, records = np.array(new.capped), self.records
        stretches, (height, log_scale, clock) = records.stretches.iloc[capped], paths.at(capped)
        subject = stretches["subject"].to_numpy()
        reached = pd.Series(new.time).groupby(new.subject).max()[capped].to_numpy()
        reached = np.maximum(reached, records.starts[subject, 0])
        stops = np.minimum((stretches["start"] + stretches["length"]).to_numpy(), deaths[capped])
        left = records.days_within(subject, reached, stops)
        speed = np.exp(clock.mean_log_speed(reached, left) - log_scale)
        counts = expected_counts(self.predictor, left, speed, expit(-height))
        return records.by_subject(subject, counts)
