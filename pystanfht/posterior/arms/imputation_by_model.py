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
from .records import COUNT, DAYS_ALIVE, RISK, Records, Summands


class ModelImputer(NamedTuple):
    predictor: Predictor
    records: Records
    what_if: WhatIf | None = None

    def summands(
        self, cells: np.ndarray, groups: np.ndarray, predictions: Callable[[int], np.ndarray]
    ) -> Iterator[Summands]:
        """For each draw. `cells` marks subjects by arm and group, and `groups` by group alone.

        `predictions` gives a draw's outcomes by the covariates alone, as (outcome, arm, subject).
        """
        for d, completed in enumerate(self.completions(random_stream(2))):
            predicted = predictions(d)[:, :, None]
            yield Summands(
                completed=cells * completed[:, None, None],
                predicted_in_arm=cells * predicted,
                predicted_in_all=groups * predicted,
            )

    def completions(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """For each draw: what was seen plus what is drawn, as (outcome, subject)."""
        predictor, records = self.predictor, self.records
        if records.stretches.empty:
            yield from [records.seen] * len(predictor.draws)
            return
        subject = records.stretches["subject"].to_numpy()
        outlook = Outlook(records.events, records.stretches, predictor, rng, self.what_if)
        for d in range(len(predictor.draws)):
            completed = records.seen.copy()
            new = outlook.draw(d, rng)
            deaths = np.full(len(subject), np.inf)
            if predictor.has_deaths:
                deaths = outlook.deaths(d, new, rng)
                new = new.until(deaths)
                days_alive = records.days_within(subject, 0, deaths)
                np.minimum.at(completed[DAYS_ALIVE], subject, days_alive)
            counts, any_event = records.outcomes(new._replace(subject=subject[new.subject]))
            if new.capped:
                counts += self._beyond_cap(new, outlook.paths.at(d), deaths)
            completed[COUNT] += capped_counts(predictor, counts, records.unobserved * records.days)
            completed[RISK] = np.maximum(completed[RISK], any_event)
            yield completed

    def _beyond_cap(self, new: Histories, paths: Paths, deaths: np.ndarray) -> np.ndarray:
        """The expected number serves for the rest of a stretch that had very many events."""
        capped, records = np.array(new.capped), self.records
        height, log_scale, clock = paths.at(capped)
        stretches = records.stretches.iloc[capped]
        subject = stretches["subject"].to_numpy()
        reached = pd.Series(new.time).groupby(new.subject).max()[capped].to_numpy()
        reached = np.maximum(reached, records.starts[subject, 0])
        stops = np.minimum((stretches["start"] + stretches["length"]).to_numpy(), deaths[capped])
        days_left = records.days_within(subject, reached, stops)
        speed = np.exp(clock.mean_log_speed(reached, days_left) - log_scale)
        counts = expected_counts(self.predictor, days_left, speed, expit(-height))
        return records.by_subject(subject, counts)
