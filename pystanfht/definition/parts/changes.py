"""Covariates of the volatility that change within a subject, such as the period or the arm."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...data.course import Course
from ...errors import InputError, listed, option
from ..formulas import parse_formula
from ..parameters import Matrices
from .base import Part
from .clock import slices_of


class Changes(Part):
    @dataclass(frozen=True, kw_only=True)
    class Options:
        # Their names. A fit takes them from its events.
        changing: Sequence[str] | None = field(default=None, hash=False, repr=False)

    stan_file = "changes.stan"

    @property
    def is_used(self) -> bool:
        return bool(self.model.changing)

    def check(self) -> None:
        if not isinstance(self.model.changing, list | tuple | None):
            raise InputError(f"A fit takes changing from its events; got {self.model.changing!r}.")

    def for_course(self, course: Course, ends: np.ndarray) -> dict[str, Any]:
        if timed := course.timed(parse_formula(self.model.barrier or "1")[1]):
            raise InputError(
                f"{listed(timed)} changes with time, so it cannot stand in the barrier's formula. "
                "The model is exact for a changing volatility, which only speeds the path up or "
                "slows it down, but it has no formula for a barrier that moves. Put it in "
                f"{option('volatility')} alone."
            )
        return {"changing": course.timed(parse_formula(self.model.volatility)[1]) or None}

    def term_data(self, gap_terms: pd.DataFrame, terms: Matrices) -> dict[str, Any]:
        assert terms.schedule
        slices = slices_of(gap_terms, terms)
        steps = terms.schedule.steps
        slice_steps = steps[gap_terms["subject"].to_numpy()[slices.term], slices.piece]
        distinct, position = np.unique(slice_steps, axis=0, return_inverse=True)
        return {"n_steps": len(distinct), "X_step": distinct, "slice_step": position.ravel() + 1}

    def departures(self) -> list[str]:
        return [f"changing {listed(self.model.changing)}"]

    def facts(self) -> dict[str, str]:
        return {"Covariates that change": f"{listed(self.model.changing)}, in the volatility"}
