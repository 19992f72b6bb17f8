"""Suit a model and its events to the trial, before a fit.

All that changes a term is written into the model or the events, which a saved fit keeps.
"""

import re
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..data.course import Course
from ..data.events import Events
from ..data.reading.table import typed
from ..definition.arms import MOST_EVIDENT_ARMS, Arms, evident_arm, independent_columns, with_levels
from ..definition.cautions import cautioned
from ..definition.design import Design
from ..definition.extra_data import columns_named
from ..definition.formulas import columns_in_arithmetic, parse_formula, quoted
from ..definition.specification import Specification
from ..errors import find_name
from ..standard.periods import with_period
from .question import Question

AnyModel = TypeVar("AnyModel", bound=Specification)
# Stricter than the names of an evident arm, as treatment_years is a measurement.
ARM_CODE = re.compile(
    r"((study|trial|act(ual)?|planned|rand\w*|dose)[_. ]?)?(arm|treat(ment)?|trt\d*[pa]?|group)"
    r"([_. ]?(arm|group|gr?p|code|cd|id|n|no|num|number))?",
    re.IGNORECASE,
)


def prepared(model: AnyModel, events: Events, warn: bool = False) -> tuple[AnyModel, Events]:
    """With the reference as the arm's first level, and with a term for a cross-over's periods.

    With `warn`, it gives the doubts about the covariates that the user chose.
    """
    model = model.without_period_term()  # these events may have other periods
    whole = model.for_events(events)
    designs = whole.designs(events.course)
    arm = _arm_name(whole, designs.covariates, events.course)
    arms = Question(arm or model.arm, model.reference).arms(designs, events, whole)
    if arms and arms.is_assumed:  # a guess changes no term
        arms = Question(arms.name, arms.in_order[0]).arms(designs, events, whole)
    # An edited program gets a column as it stands, so the reference must not change its codes.
    is_extra_data = arms and arms.name in columns_named(model.extra_data, events)
    may_code = not (is_extra_data or model.as_written)
    if arms and may_code and _needs_coding(whole, designs.covariates[arms.name], arms):
        events = _with_coded_arm(events, arms)
        if arms.levels != arms.in_order:  # for `Model.simulate`
            model = replace(model, reference=typed(arms.levels[0]))
    if warn:
        events = cautioned(events, whole.formulas, arm)
    if model.as_written:
        return model, events
    centred: dict[str, Any] = {"spread_centred": True}
    model = replace(model, **centred)
    return _with_period_term(model, events, arms) if arms else (model, events)


def with_reference_first(
    model: Specification, subjects: pd.DataFrame, course: Course
) -> pd.DataFrame:
    """Subjects to simulate, with the arm coded as a fit against the model's reference codes it."""
    whole = model.for_course(course, np.ones(1))
    columns = whole.designs(course).covariates
    question = Question(_arm_name(whole, columns, course) or model.arm, model.reference)
    name = question.arm_name(columns, course.changing)
    assert name
    arms = Arms.of(columns[name], model.reference)
    return with_levels(subjects, arms) if _needs_coding(whole, columns[name], arms) else subjects


def _arm_name(model: Specification, columns: dict[str, pd.Series], course: Course) -> str | None:
    """The named or evident arm, which may be coded in numbers."""
    if model.arm:
        return find_name(model.arm, columns)
    coded = {
        name: column.astype("category")
        for name, column in columns.items()
        if ARM_CODE.fullmatch(name) and column.nunique() <= MOST_EVIDENT_ARMS
        if not (model.as_written or _is_measurement(model, name))
    }
    return evident_arm(columns | coded, course.changing)


def _is_measurement(model: Specification, name: str) -> bool:
    """Whether a formula does arithmetic with it, as in log(dose) or I(dose)."""
    return any(find_name(name, columns_in_arithmetic(formula)) for formula in model.formulas)


def _needs_coding(model: Specification, column: pd.Series, arms: Arms) -> bool:
    is_reordered = arms.levels != arms.in_order
    if not pd.api.types.is_numeric_dtype(pd.Index(arms.levels)):
        return is_reordered
    is_slope = column.dtype != "category" and len(arms.levels) > 2
    return (is_reordered or is_slope) and not _is_measurement(model, arms.name)


def _with_coded_arm(events: Events, arms: Arms) -> Events:
    changes = events.changes
    if changes is not None and arms.name in changes:
        changes = with_levels(changes, arms)
    cautions = {name: text for name, text in events.cautions.items() if name != arms.name}
    subjects = with_levels(events.subjects, arms)
    return replace(events, subjects=subjects, changes=changes, cautions=cautions)


def _with_period_term(model: AnyModel, events: Events, arms: Arms) -> tuple[AnyModel, Events]:
    used = parse_formula(model.volatility)[1]
    extended, period = with_period(events, arms, used)
    if period is None or find_name(period, used):
        return model, events
    pieces = extended.course.pieces([*used, period]).table
    term = quoted(period)
    if pieces[period].dtype != "category" and pieces[period].nunique() > 2:
        term = f"C({term})"
    volatility = f"{model.volatility} + {term}"
    terms = Design(volatility, pieces).matrix.to_numpy()
    if independent_columns(terms).shape != terms.shape:  # other terms stand for the periods
        return model, events
    return replace(model, volatility=volatility, period_term=term, arm=arms.name), extended
