"""The reader's doubts about a covariate, which matter only once a formula uses it."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.description import named_like_arm
from ..data.events import Events
from ..errors import DataWarning, InputError, find_name, option
from .formulas import columns_declared_categorical, parse_formula

OUTCOME_NAME = re.compile(
    r"(is_?)?(died|dead|death|alive|drop_?(ped_?)?out|withdr[ae]wn?(al)?|discontinued|complete[dr]"
    r"|outcome|status)(_?(fl|flag|ind))?|dthfl|eo[st]stt|compl?fl",
    re.IGNORECASE,
)
BY_PLAN = re.compile("a?(period|phase|visit)[nc]?|epoch", re.IGNORECASE)
# In fewer subjects, a covariate could match an outcome by chance.
FEWEST_TO_MATCH = 20


def cautioned(events: Events, formulas: Iterable[str], arm: str | None = None) -> Events:
    """Warn of each, and return events that say so wherever they are shown."""
    doubts = []
    for formula, columns in map(parse_formula, formulas):
        declared = columns_declared_categorical(formula)
        for column in columns:
            if column not in declared and (name := find_name(column, events.unusable)):
                raise InputError(events.unusable[name])
        for column in columns:
            if column not in declared and (name := find_name(column, events.cautions)):
                doubts.append(events.cautions[name])
        for timed in events.course.timed(columns):
            if _is_measured(timed, arm):
                doubts.append(_late_doubt(timed))
        for column in columns:
            if (name := find_name(column, events.subjects)) and _is_like_outcome(events, name):
                doubts.append(_outcome_doubt(name))
    doubts = [doubt for doubt in dict.fromkeys(doubts) if doubt not in events.warnings]
    if not doubts:
        return events
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    return replace(events, notes=[*events.notes, *doubts], warnings=[*events.warnings, *doubts])


def _is_measured(name: str, arm: str | None) -> bool:
    """The protocol sets the arm and the periods."""
    return not (named_like_arm([name]) or find_name(arm or "", [name]) or BY_PLAN.fullmatch(name))


def _late_doubt(name: str) -> str:
    return (
        f"Column {name!r} changes after entry, so it can itself be an effect of the treatment. To "
        "adjust for it can then hide or distort the treatment's effect. Compare the arms without "
        "it too."
    )


def _is_like_outcome(events: Events, name: str) -> bool:
    values = pd.to_numeric(events.subjects[name], errors="coerce").to_numpy(float, na_value=np.nan)
    outcomes = (events.counts(), events.counts() > 0, events.follow_up(), *events.leaving.values())
    equals_outcome = len(values) >= FEWEST_TO_MATCH and any(
        np.allclose(values, outcome) for outcome in outcomes
    )
    return equals_outcome or bool(OUTCOME_NAME.fullmatch(name))


def _outcome_doubt(name: str) -> str:
    return (
        f"Column {name!r} looks like an outcome. A covariate must be known at entry, or it biases "
        f"the comparison of arms. If it says who died or left, read it with "
        f"{option('death', name)} or {option('dropout', name)}."
    )
