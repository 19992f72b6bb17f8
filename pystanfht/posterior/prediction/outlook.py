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
        self.predictor = predictor
        self.owner = stretches["subject"].to_numpy()
        self.stretches = stretches.assign(subject=np.arange(len(stretches)))
        subjects, patient_of = np.unique(self.owner, return_inverse=True)
        if known:
            patients = [known[i] for i in subjects]
        else:
            their_events = events.select(events.subjects.index[subjects])
            patients = list(draw_patients(predictor, their_events, rng))
        levels = np.transpose([patient.levels for patient in patients], (1, 2, 0))
        # As (draw, stretch).
        self.levels = Levels(*levels[..., patient_of])
        self.terms = predictor.matrices(events.course).rows(self.owner)
        draws = predictor.draws
        component = np.array([patient.component for patient in patients])[patient_of]
        in_component = (np.arange(len(stretches)), np.arange(len(draws))[:, None], component.T)
        # The wait so far was on the clock that the subject then had.
        clock = predictor.model.clock(draws, self.terms).at(in_component)
        days_waited = self.stretches["waited"].to_numpy()
        waited = clock.elapsed(self._now() - days_waited, days_waited)
        if what_if:
            self._change(what_if, component)
            clock = predictor.model.clock(draws, self.terms).at(in_component)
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
        stretches, start = self.stretches, self._now()
        # Before its last spell, a subject is known to have been alive.
        spans = np.array(
            [start, start + np.minimum(stretches["length"], days) * stretches["is_last"]]
        )
        events = np.append(new.subject, stretches["subject"]), np.append(new.time, self.last_event)
        levels = Levels(*(values[d] for values in self.levels))
        return Cohort(self.predictor.draws[d], self.terms, levels, events, spans)

    def _change(self, what_if: WhatIf, component: np.ndarray) -> None:
        """They keep their frailties and their component. `component` is (stretch, draw)."""
        rows = np.flatnonzero(what_if.subjects[self.owner] & self.stretches["is_last"])
        # A rate goes as the square of the volatility.
        self.levels.s[:, rows] += np.log(what_if.factor) / 2
        if what_if.covariates is None:
            return
        draws, new_terms = self.predictor.draws, self.predictor.matrices(what_if.covariates)
        in_component = (np.arange(len(rows))[:, None], np.arange(len(draws)), component[rows])
        was = draws.locate(self.terms.rows(rows)).at(in_component)
        now = draws.locate(new_terms.rows(self.owner[rows])).at(in_component)
        self.levels.s[:, rows] += (now.s - was.s).T
        self.levels.h[:, rows] += (now.h - was.h).T
        for array, new_array in zip(self.terms.arrays(), new_terms.arrays(), strict=True):
            array[rows] = new_array[self.owner[rows]]

    def _first_gaps(self, waited: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The path's time from the start of each stretch to its first event."""
        scale = np.exp(self.paths.log_scale)
        waited = waited / scale
        is_stationary = self.predictor.model.observation.is_stationary
        from_any_moment = ~self.stretches["follows_event"].to_numpy() & is_stationary
        gaps = np.empty(self.paths.height.shape)
        for kind in np.unique(from_any_moment):
            is_of_kind = from_any_moment == kind
            height = self.paths.height[:, is_of_kind]
            uniform = rng.uniform(1e-12, 1, height.shape)
            gaps[:, is_of_kind] = rest_of_gap(height, waited[:, is_of_kind], kind, uniform)
        return gaps * scale
