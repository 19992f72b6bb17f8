"""Complete each subject's record to some day. What was seen stands; the model draws the rest."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from ...data.events import Events
from ...distribution.gap_table import rest_of_gap
from .frailty_grid import capped_counts, expected_counts
from .patient_draws import draw_patients
from .predictor import Predictor
from .replicates import Histories, Paths, simulate_spells

# After so many events in one stretch, chance matters little, and the expected number serves.
MOST_DRAWN = 200
SLACK = 1e-7


class Completion:
    """The records over so many days from entry, or from the start of a window."""

    def __init__(self, events: Events, days: float) -> None:
        self.events, self.days, unit = events, days, events.unit
        self.end = events.origin + days
        last_unit = np.ceil(self.end / unit - SLACK) * unit if unit else self.end
        self.stretches = unobserved_stretches(events, last_unit)
        self.seen = self._outcomes(Histories.of(events))
        self.unobserved = unobserved_shares(events, days)

    def draws(self, predictor: Predictor, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """For each draw: every subject's number of events, and whether it had any."""
        if self.stretches.empty:
            yield from [self.seen] * len(predictor.draws)
            return
        subject = self.stretches["subject"].to_numpy()
        paths = self._paths(predictor, rng)
        first_gaps = self._first_gaps(paths, predictor.model.observation.is_stationary, rng)
        # Each stretch is simulated as a subject of its own, to tell which were cut off.
        apart = self.stretches.assign(subject=np.arange(len(subject)))
        unseen_days = self.unobserved * self.days
        for d, first in enumerate(first_gaps):
            new = simulate_spells(paths.at(d), apart, predictor, MOST_DRAWN, rng, first)
            counts, any_event = self._outcomes(new._replace(subject=subject[new.subject]))
            if new.capped:
                counts += self._beyond_cap(new, paths.at(d), predictor)
            counts = capped_counts(predictor, counts, unseen_days)
            yield np.array([self.seen[0] + counts, np.maximum(self.seen[1], any_event)])

    def _paths(self, predictor: Predictor, rng: np.random.Generator) -> Paths:
        """As (draw, stretch), given each subject's whole record."""
        subjects, own = np.unique(self.stretches["subject"], return_inverse=True)
        some = self.events.select(self.events.subjects.index[subjects])
        drop = predictor.model.law.drop
        each = [Paths.of(patient.levels, drop) for patient in draw_patients(predictor, some, rng)]
        return Paths(*np.transpose(each, (1, 2, 0))[..., own])

    def _first_gaps(
        self, paths: Paths, is_stationary: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """The days from the start of each stretch to its first event."""
        scale, gaps = np.exp(paths.log_scale), np.empty(paths.height.shape)
        waited = self.stretches["waited"].to_numpy() / scale
        from_any_moment = ~self.stretches["follows_event"].to_numpy() & is_stationary
        for kind in np.unique(from_any_moment):
            height, so_far = (own[:, from_any_moment == kind] for own in (paths.height, waited))
            uniform = rng.uniform(1e-12, 1, height.shape)
            gaps[:, from_any_moment == kind] = rest_of_gap(height, so_far, kind, uniform)
        return gaps * scale

    def _beyond_cap(self, new: Histories, paths: Paths, predictor: Predictor) -> np.ndarray:
        capped = np.array(new.capped)
        own, (height, log_scale) = self.stretches.iloc[capped], paths.at(capped)
        reached = pd.Series(new.time).groupby(new.subject).max()[capped].to_numpy()
        left = np.minimum(own["start"] + own["length"], self.end).to_numpy() - reached
        counts = expected_counts(predictor, left, np.exp(-log_scale), expit(-height))
        return self._by_subject(own["subject"], counts)

    def _outcomes(self, events: Histories) -> np.ndarray:
        """If the period ends within a recording unit, that unit's events count in proportion."""
        unit, left = self.events.unit, self.end - events.time + SLACK
        share = np.clip(1 + left / unit, 0, 1).round(6) if unit else 1.0 * (left >= 0)
        any_event = np.zeros(len(self.events.subjects))
        np.maximum.at(any_event, events.subject, share)
        return np.array([self._by_subject(events.subject, share), any_event])

    def _by_subject(self, subject: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(subject, values, len(self.events.subjects)).astype(float)


def unobserved_shares(events: Events, days: float) -> np.ndarray:
    """The share of so many days in which each subject was not observed."""
    stretches = unobserved_stretches(events, events.origin + days)
    return np.bincount(stretches["subject"], stretches["length"], len(events.subjects)) / days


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
    entries = spells.drop_duplicates("subject")
    before = entries.assign(
        start=events.origin, stop=entries["start"], waited=0.0, follows_event=False
    )
    table = pd.concat([before, after], ignore_index=True)
    # Whatever was recorded at a stretch's start was seen, so it opens half a unit later.
    table = table.assign(
        length=table.pop("stop").clip(upper=end) - table["start"], head_start=events.unit / 2
    )
    return table[table["length"] > SLACK]
