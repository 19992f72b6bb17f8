"""A model joined to its data."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.course import Course
from ..data.events import Events
from ..errors import InputError
from .design import Designs
from .extra_data import stan_values
from .observation import Form
from .parameters import Matrices
from .scaled_priors import ScaledPriors
from .specification import Specification


class Problem:
    """Give `designs` for these subjects if the terms must keep a coding made on others."""

    # Whether structure="auto" chose the model, which advice must then not suggest.
    is_screened = False
    # The screen's `WarmStart`, from which the search for the mode can start.
    warm_start: Any = None

    def __init__(
        self, model: Specification, events: Events, designs: Designs | None = None
    ) -> None:
        if not events.gaps["event"].any():
            raise InputError("There are no events at all, so there is nothing to fit.")
        model = model.for_events(events)
        self.model = model
        self.events = events
        self.subject_count = len(events.subjects)
        self.designs = model.designs(events.course, designs)
        self.matrices = self.designs.standardised
        self.to_user = self.designs.to_user
        self.layout = model.layout(self.designs)
        self.priors = ScaledPriors.of(model, events)
        self.extra_data = stan_values(model.extra_data or {}, events)
        self.gap_terms = model.gap_terms(events)
        self.subject_weights = np.ones(self.subject_count)

    @property
    def event_data(self) -> dict[str, Any]:
        """What the parts' Stan code needs to know of the events and their terms."""
        by_part = (part.event_data(self.events) for part in self.model.parts)
        of_events = {name: value for data in by_part for name, value in data.items()}
        return of_events | self.term_data(self.gap_terms)

    def of_subjects(self, rows: np.ndarray, weights: np.ndarray) -> "Problem":
        """For a few subjects, in rising order, who stand for all. Scales and priors stay."""
        terms = self.gap_terms[self.gap_terms["subject"].isin(rows)]
        subset = copy.copy(self)
        subset.events = self.events.select(self.events.subjects.index[rows])
        subset.subject_count = len(rows)
        subset.subject_weights = weights
        subset.matrices = self.matrices.rows(rows)
        subset.gap_terms = terms.assign(subject=rows.searchsorted(terms["subject"]))
        subset.gap_terms.index = pd.RangeIndex(len(terms))
        return subset

    def under(self, course: Course) -> "Problem":
        """Had its subjects had these covariates. The terms keep their coding and their scale."""
        other = copy.copy(self)
        terms = self.designs.on(course).matrices
        if schedule := terms.schedule:
            schedule = schedule._replace(steps=schedule.steps @ self.to_user.volatility)
        scaled = {name: matrix @ self.to_user[name] for name, matrix in terms.items()}
        other.matrices = Matrices(scaled, schedule)
        other.extra_data = stan_values(self.model.extra_data or {}, self.events, course.subjects)
        return other

    def with_terms(self, gap_terms: pd.DataFrame, events: Events | None = None) -> "Problem":
        """With other terms of the likelihood, which may be those of other events."""
        other = copy.copy(self)
        other.gap_terms = gap_terms
        other.events = events or self.events
        return other

    def term_data(self, gap_terms: pd.DataFrame) -> dict[str, Any]:
        """What the parts' Stan code needs to know of these terms."""
        by_part = (part.term_data(gap_terms, self.matrices) for part in self.model.parts)
        return {name: value for data in by_part for name, value in data.items()}

    @property
    def has_blurred_terms(self) -> bool:
        """Whether some gap's start is not known exactly, unlike any in the paper."""
        return bool((self.gap_terms["form"] > Form.DENSITY).any())

    def with_model(self, model: Specification) -> "Problem":
        """For a relative of its model. The formulas that they share keep their coding."""
        return Problem(model, self.events, self.designs)

    def without(self, *causes: str) -> "Problem":
        """As if follow-up that ended by these causes were unrelated to risk."""
        kept = {
            cause: has_left & (cause not in causes)
            for cause, has_left in self.events.leaving.items()
        }
        return Problem(self.model, replace(self.events, leaving=kept), self.designs)
