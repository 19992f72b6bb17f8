"""What a model is: its formulas, constants and priors, and the parts that its options choose."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..data.course import Course
from ..data.events import Events
from ..errors import InputError, check_choice, is_finite, option
from .blocks import Block, Layout
from .clock import ChangingClock, Clock
from .design import ChangingDesign, Design, Designs
from .extra_data import as_plain_data
from .formulas import parse_formula, without_columns
from .frailties import FrailtyLaw
from .observation import FIRST_GAPS, ROUNDINGS, Observation
from .parameters import Matrices, Parameter, Parameters
from .parts import PARTS, Options
from .parts.base import Part, check_switch
from .parts.mixture import AUTO, ONE_COMPONENT, RICHEST
from .parts.trend import Trend
from .priors import Priors


class Counts(NamedTuple):
    """How many values a block takes: one for each component, 1 if shared, or 0 if absent."""

    beta_slopes: int
    theta1: int
    alpha: int
    alpha_slopes: int
    theta2: int
    gamma: int
    theta3: int


@dataclass(frozen=True)
class Specification(Options):
    """Its defaults are the paper's. `Model` lays the practical ones over them."""

    volatility: str = "1"
    barrier: str | None = None
    _: KW_ONLY
    x0: float = 10.0
    nu: float = 3.9
    priors: Priors = field(default_factory=Priors)
    tolerance: float = 1e-10
    stan_file: str | os.PathLike[str] | None = None
    extra_data: Mapping[str, Any] | None = field(default=None, hash=False)
    first_gap: str = "renewal"
    rounding: str = "gaps"
    # It sets how a fit's effects are given, and so makes no other model.
    anchored: bool = field(default=False, compare=False)
    # Parts that act by arm turn it into formulas of their own.
    arm: str | None = field(default=None, compare=False)
    reference: object = field(default=None, compare=False)
    # The term that a fit added to the volatility's formula, for a cross-over's periods.
    period_term: str | None = field(default=None, repr=False, compare=False)
    # Fits of formats 1 to 5 took their formulas and columns as they stood. So do their refits.
    as_written: bool = field(default=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        _check_own_options(self)
        for kind in PARTS:
            kind(self).check()
        for formula in self.formulas:
            parse_formula(formula)
        for part in self.parts:
            for conflict in part.conflicts():
                raise InputError(conflict)
        if self.hazards and "dropout" in self.hazards["cuts"]:
            object.__setattr__(self, "link_dropout", True)
        # These forms can be saved, and do not depend on the working folder.
        if self.stan_file is not None:
            path = os.path.abspath(os.path.expanduser(self.stan_file))
            object.__setattr__(self, "stan_file", path)
        if self.extra_data is not None:
            object.__setattr__(self, "extra_data", as_plain_data(self.extra_data))

    def with_structure(self, structure: str) -> Self:
        """The same model in another structure. CS-N leaves out what only a mixture has."""
        changes: dict[str, Any] = {"structure": structure}
        if structure == "CS-N":
            changes |= ONE_COMPONENT
        if structure != AUTO:
            for part in PARTS:
                changes |= part(self).unless_chosen()
        return replace(self, **changes)

    def with_components(self, count: int) -> Self:
        """A structure that was left to the data becomes the richest."""
        if count == 1:
            return self.with_structure("CS-N")
        model = self.with_structure(RICHEST) if self.structure == AUTO else self
        change: dict[str, Any] = {"components": count}
        return replace(model, **change)

    def for_events(self, events: Events) -> Self:
        """With the options that follow from the data."""
        model = self.for_course(events.course, events.spans()[1])
        return _with(model, (part(model).for_events(events) for part in PARTS))

    def for_course(self, course: Course, ends: np.ndarray) -> Self:
        """With those that follow from the covariates, and from each subject's last day."""
        model = self
        if self.period_term:  # events that end within the first period have no use for it
            pieces = course.pieces(parse_formula(self.period_term)[1])
            if pieces.is_first.all():
                model = self.without_period_term()
        return _with(model, (part(model).for_course(course, ends) for part in PARTS))

    def without_period_term(self) -> Self:
        """With the volatility's formula as its user wrote it."""
        if not self.period_term:
            return self
        written = self.volatility.removesuffix(f" + {self.period_term}")
        return replace(self, volatility=written, period_term=None)

    @cached_property
    def parts(self) -> list[Part]:
        """Those that its options call for."""
        parts = [kind(self) for kind in PARTS]
        return [part for part in parts if part.is_used]

    @property
    def sampled_parts(self) -> list[Part]:
        """Those whose blocks and Stan no other has replaced."""
        replaced = tuple(other for part in self.parts for other in part.replaces)
        return [part for part in self.parts if not isinstance(part, replaced)]

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """In the order of results. Those of unused parts stand at 0, unless they need a formula."""
        parts = [kind(self) for kind in PARTS]
        return {
            parameter.name: parameter
            for part in parts
            for parameter in part.parameters
            if part.is_used or not parameter.target
        }

    @property
    def parameter_names(self) -> list[str]:
        return [name for name in self.parameters if self.copies(name) or self.copies(name, True)]

    @cached_property
    def blocks(self) -> list[Block]:
        """Every block of the Stan program's parameters, in its order."""
        return [block for part in self.sampled_parts for block in part.blocks()]

    def layout(self, designs: Designs) -> Layout:
        terms = {name: len(names) for name, names in designs.terms.items()}
        return Layout(self.blocks, self.parameters, self.component_count, terms)

    def copies(self, parameter: str, slopes: bool = False) -> int:
        """How many values a parameter, or each of its slopes, takes among the components."""
        if parameter in ("rho", "delta"):
            return self.component_count if parameter == "rho" or self.has_weight_terms else 0
        return sum(
            block.copies
            for block in self.blocks
            if (block.parameter, block.is_slopes) == (parameter, slopes)
        )

    @cached_property
    def counts(self) -> Counts:
        return Counts(
            beta_slopes=self.copies("beta", slopes=True),
            theta1=self.copies("theta1"),
            alpha=self.copies("alpha"),
            alpha_slopes=self.copies("alpha", slopes=True),
            theta2=self.copies("theta2"),
            gamma=self.copies("gamma"),
            theta3=self.copies("theta3"),
        )

    @property
    def at_baseline(self) -> str:
        """The volatility's formula, less what changes with time. Others take it by default."""
        return without_columns(self.volatility, self.changing) if self.changing else self.volatility

    @property
    def barrier_formula(self) -> str:
        return self.at_baseline if self.barrier is None else self.barrier

    @property
    def formulas(self) -> tuple[str, ...]:
        """The volatility's, the barrier's, and those of the other parts."""
        by_parameter = {
            name: formula for part in self.parts for name, formula in part.formulas().items()
        }
        return by_parameter.pop("beta"), *by_parameter.values()

    def designs(self, subjects: Course | pd.DataFrame, coded: Designs | None = None) -> Designs:
        """The terms of these subjects. A formula that is among `coded` keeps that design."""
        made = {(type(design), design.formula): design for design in (coded or {}).values()}
        course = Course.of(subjects)
        # The volatility's comes first, and it alone may change with time.
        asked: dict[str, tuple[type[Design], str]] = {"beta": (Design, self.volatility)}
        for part in self.parts:
            asked |= part.designs()
        if self.changing:
            asked["beta"] = (ChangingDesign, self.volatility)
        designs = Designs()
        for name, (kind, formula) in asked.items():
            if (kind, formula) not in made:
                made[kind, formula] = (
                    ChangingDesign(formula, course)
                    if kind is ChangingDesign
                    else kind(formula, course.subjects, course.changing)
                )
            designs[name] = made[kind, formula]
        return designs

    @property
    def has_clock(self) -> bool:
        """Whether the volatility changes with time."""
        return bool(self.changing) or Trend(self).is_used

    @property
    def steady(self) -> Self:
        """The same model, without what changes with time."""
        change: dict[str, Any] = {"volatility": self.at_baseline, "changing": None, "trend": None}
        return replace(self, **change)

    @property
    def clock_count(self) -> int:
        """Components with their own slopes for covariates that change have their own clocks."""
        return self.counts.beta_slopes if self.changing else 1

    def clock(self, point: Parameters, terms: Matrices) -> Clock:
        return ChangingClock.of(point, terms, self.trend_days) if self.has_clock else Clock()

    def gap_terms(self, events: Events) -> pd.DataFrame:
        return self.observation.gap_terms(events, with_times=self.has_clock)

    def has_left(self, events: Events) -> np.ndarray:
        """Who left by a cause that has a hazard. Any other end of follow-up is taken as given."""
        if not self.hazards:
            return np.zeros(len(events.subjects), bool)
        return events.has_left(*self.hazards["cuts"])

    @property
    def is_from_paper(self) -> bool:
        """Whether it is one of the paper's four, with any number of components."""
        return not any(part.departures() for part in self.parts)

    @property
    def marginal_relative(self) -> Self:
        """Itself, unless its frailty is shared. That has no quick marginal density."""
        change: dict[str, Any] = {"frailty": "correlated"}
        return replace(self, **change) if self.frailty == "shared" else self

    @property
    def observation(self) -> Observation:
        """A first gap that is still to be chosen counts as stationary."""
        first_gap = "stationary" if self.first_gap == AUTO else self.first_gap
        return Observation(first_gap, self.rounding)

    @cached_property
    def law(self) -> FrailtyLaw:
        return reduce(lambda law, part: part.law(law), self.parts, FrailtyLaw(self.x0 - self.nu))


def _with(model: Any, options: Iterable[dict[str, Any]]) -> Any:
    changes = {
        name: value
        for of_part in options
        for name, value in of_part.items()
        if value != getattr(model, name)
    }
    return replace(model, **changes) if changes else model


def check_levels(x0: float, nu: float) -> None:
    if not (is_finite(x0) and is_finite(nu)):
        raise InputError(f"x0 and nu must be finite numbers; got x0 = {x0!r}, nu = {nu!r}.")
    if x0 <= nu:
        raise InputError(f"x0 must be above the boundary nu; got x0 = {x0}, nu = {nu}.")


def _check_own_options(model: Specification) -> None:
    check_levels(model.x0, model.nu)
    if not isinstance(model.priors, Priors):
        raise InputError(f"priors must be a pystanfht.Priors; got {model.priors!r}.")
    if not is_finite(model.tolerance) or not 0 <= model.tolerance <= 1e-4:
        raise InputError(f"tolerance must lie between 0 and 1e-4; got {model.tolerance!r}.")
    check_choice("first_gap", model.first_gap, [*FIRST_GAPS, AUTO])
    check_choice("rounding", model.rounding, ROUNDINGS)
    check_switch("anchored", model.anchored)
    if not isinstance(model.arm, str | None):
        raise InputError(f"arm must be the name of a column; got {model.arm!r}.")
    if not (model.reference is None or np.isscalar(model.reference)):
        raise InputError(f"reference must be one level of the arm; got {model.reference!r}.")
    if not isinstance(model.stan_file, str | os.PathLike | None):
        raise InputError(f"stan_file must be a path; got {model.stan_file!r}.")
    if model.extra_data is not None and model.stan_file is None:
        raise InputError(
            f"{option('extra_data')} is for an edited program; give {option('stan_file')} too."
        )
