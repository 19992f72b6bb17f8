"""The reader's doubts about a covariate, which matter only once a formula uses it."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

from ..data.events import Events
from ..errors import DataWarning, find_name
from .formulas import columns_declared_categorical, parse_formula


def cautioned(events: Events, formulas: Iterable[str]) -> Events:
    """Warn of each, and return events that say so wherever they are shown."""
    doubts = []
    for formula, columns in map(parse_formula, formulas):
        declared = columns_declared_categorical(formula)
        names = [find_name(own, events.cautions) for own in columns if own not in declared]
        doubts += [events.cautions[name] for name in names if name]
    if not (doubts := [own for own in dict.fromkeys(doubts) if own not in events.warnings]):
        return events
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    return replace(events, notes=[*events.notes, *doubts], warnings=[*events.warnings, *doubts])
