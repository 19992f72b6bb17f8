"""Draw what happened to subjects, or will, in stretches of time that were not observed."""

import numpy as np
import pandas as pd

from ...data.events import Events
from ...definition.frailties import Levels
from ...definition.hazards import Cohort
from ...definition.paths import Histories
from ...distribution.gap_table import rest_of_gap
from .patient_draws import PatientDraws, draw_patients
from .predictor import Predictor
from .replicates import Paths, simulate_spells
from .unobserved import WhatIf

# After so many events in one stretch, chance matters little, and the expected number serves.
MOST_DRAWN = 200


class Outlook:
    """Each stretch counts as a subject of its own, with frailties given its owner's record."""

    def __init__(
        self,
        events: Events,
        stretches: pd.DataFrame,
        predictor: Predictor,
        rng: np.random.Generator,
        what_if: WhatIf | None = None,
        known: list[PatientDraws] | None = None,
    ) -> None:
        """`known` holds every subject's frailties, if they are already drawn."""
        self.predictor, self.owner = predictor, stretches["subject"].to_numpy()
        self.stretches = stretches.assign(subject=np.arange(len(stretches)))
        subjects, own = np.unique(self.owner, return_inverse=True)
        some = events.select(events.subjects.index[subjects])
        patients = [known[i] for i in subjects] if known else [*draw_patients(predictor, some, rng)]
        # As (draw, stretch).
        self.levels = Levels(*np.transpose([one.levels for one in patients], (1, 2, 0))[..., own])
        self.terms = predictor.matrices(events.course).rows(self.owner)
        component, draws = np.array([one.component for one in patients])[own], predictor.draws
        each = (np.arange(len(own)), np.arange(len(draws))[:, None], component.T)
        now, waited = self._now(), self.stretches["waited"].to_numpy()
        # The wait so far was on the clock that the subject then had.
        waited = predictor.model.clock(draws, self.terms).at(each).elapsed(now - waited, waited)
        if what_if:
            self._change(what_if, component)
        clock = predictor.model.clock(draws, self.terms).at(each)
        self.paths = Paths.of(self.levels, predictor.model.law.drop, clock)
        self.first_gaps = self._first_gaps(waited, rng)
        last_seen = events.event_times().groupby("subject")["time"].max()
        self.last_event = last_seen.reindex(self.owner, fill_value=-np.inf).to_numpy()

    def draw(self, d: int, rng: np.random.Generator, cap: int = MOST_DRAWN) -> Histories:
        paths, first = self.paths.at(d), self.first_gaps[d]
        return simulate_spells(paths, self.stretches, self.predictor, cap, rng, first)

    def deaths(self, d: int, new: Histories, rng: np.random.Generator) -> np.ndarray:
        """The day of death in each stretch, or infinity."""
        return self.predictor.leaving.draw(self._cohort(d, new, np.inf), rng, ["death"])[0]

    def risks(self, d: int, new: Histories, cause: str, days: float) -> np.ndarray:
        """The chance to leave by this cause in the first days of each stretch."""
        return self.predictor.leaving.risks(self._cohort(d, new, days), cause)

    def _now(self) -> np.ndarray:
        return (self.stretches["start"] + self.stretches["head_start"]).to_numpy()

    def _cohort(self, d: int, new: Histories, days: float) -> Cohort:
        own, start = self.stretches, self._now()
        # Before its last spell, a subject is known to have been alive.
        spans = np.array([start, start + np.minimum(own["length"], days) * own["is_last"]])
        events = np.append(new.subject, own["subject"]), np.append(new.time, self.last_event)
        levels = Levels(*(values[d] for values in self.levels))
        return Cohort(self.predictor.draws[d], self.terms, levels, events, spans)

    def _change(self, what_if: WhatIf, component: np.ndarray) -> None:
        """They keep their frailties and their component. `component` is (stretch, draw)."""
        rows = np.flatnonzero(what_if.subjects[self.owner] & self.stretches["is_last"])
        self.levels.s[:, rows] += np.log(what_if.factor) / 2
        if what_if.covariates is None:
            return
        draws, other = self.predictor.draws, self.predictor.matrices(what_if.covariates)
        own = (np.arange(len(rows))[:, None], np.arange(len(draws)), component[rows])
        was, now = (
            draws.locate(terms).at(own)
            for terms in (self.terms.rows(rows), other.rows(self.owner[rows]))
        )
        self.levels.s[:, rows] += (now.s - was.s).T
        self.levels.h[:, rows] += (now.h - was.h).T
        for ours, theirs in zip(self.terms.arrays(), other.arrays(), strict=True):
            ours[rows] = theirs[self.owner[rows]]

    def _first_gaps(self, waited: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The path's time from the start of each stretch to its first event."""
        scale, gaps = np.exp(self.paths.log_scale), np.empty(self.paths.height.shape)
        waited = waited / scale
        is_stationary = self.predictor.model.observation.is_stationary
        from_any_moment = ~self.stretches["follows_event"].to_numpy() & is_stationary
        for kind in np.unique(from_any_moment):
            height, so_far = (
                own[:, from_any_moment == kind] for own in (self.paths.height, waited)
            )
            uniform = rng.uniform(1e-12, 1, height.shape)
            gaps[:, from_any_moment == kind] = rest_of_gap(height, so_far, kind, uniform)
        return gaps * scale
