"""What a column's bare numbers count, and the values that only stand in for a time."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, listed, option
from .dates import Times
from .notes import Notes
from .options import Options

STUDY_DAY = re.compile(r"(?:A|[A-Z]{2}|\w*(?:ST|EN))DY|study[ _.]?day", re.IGNORECASE)
UNIT_NAMES = {
    "week": "weeks?|wks?",
    "month": "months?|mos|mths?",
    "year": "years?|yrs?",
    "hour": "hours?|hrs?",
    "minute": "minutes?|mins?",
}
NUMBER_SENTINELS = (999, 9998, 9999, 99999, 888, 8888)
# A date this many days from every other, ten years, is not one of the trial's.
LONGEST_SILENCE = 3652


def in_days(
    times: dict[str, Times], names: dict[str, str], options: Options, notes: Notes
) -> dict[str, Times]:
    """Apply `time_unit` and `study_days`. Both dictionaries go by role."""
    bare = {role: own.days for role, own in times.items() if own.is_bare}
    _doubt_sentinels(times, names, notes)
    if options.time_unit != 1 and not bare:
        raise InputError(
            f"{option('time_unit')} says what numbers count, but these times are dates or "
            f"durations. Give {option('time_unit', 'day')}. For how finely they were "
            f"recorded, there is {option('unit')}."
        )
    if options.study_days:
        bare = _from_study_days(bare, names, notes)
    elif options.time_unit != 1:
        bare = {role: days * options.time_unit for role, days in bare.items()}
        notes.add(f"The times were multiplied by {options.time_unit:.6g}, to give days.")
    elif not options.is_time_unit_given:
        for role in bare:
            _doubt_name(names[role], "entry" in bare, notes)
        if "entry" not in bare:
            _doubt_adam_days({names[role]: days for role, days in bare.items()}, options, notes)
    return times | {role: times[role]._replace(days=days) for role, days in bare.items()}


def _from_study_days(
    bare: dict[str, pd.Series], names: dict[str, str], notes: Notes
) -> dict[str, pd.Series]:
    if not bare:
        raise InputError(f"{option('study_days', True)} is for numbers, but these times are not.")
    if with_zero := [names[role] for role, days in bare.items() if (days == 0).any()]:
        raise InputError(
            f"Column {with_zero[0]!r} has a day 0, which study days do not. If entry is day 0, "
            f"leave out {option('study_days', True)}."
        )
    notes.add(f"{listed(names[role] for role in bare)} holds study days, so its day 1 is entry.")
    return {role: days - (days > 0) for role, days in bare.items()}


def _doubt_name(name: str, has_own_entry: bool, notes: Notes) -> None:
    if STUDY_DAY.fullmatch(name) and not has_own_entry:
        notes.doubt(
            f"Column {name!r} is named like a study day, but was read with entry as day 0. If "
            f"entry is day 1, give {option('study_days', True)}; if not, "
            f"{option('time_unit', 'day')}."
        )
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
    for unit, words in UNIT_NAMES.items():
        if re.search(f"(?<![a-z])(?:fu?)?(?:{words})(?![a-z])", spaced, re.IGNORECASE):
            notes.doubt(
                f"Despite its name, column {name!r} was read as days. If it counts {unit}s, give "
                f"{option('time_unit', unit)}; if not, {option('time_unit', 'day')}."
            )


def _doubt_adam_days(bare: dict[str, pd.Series], options: Options, notes: Notes) -> None:
    for name, days in bare.items():
        is_adtte = (name.upper(), str(options.event).upper()) == ("AVAL", "CNSR")
        if is_adtte and not options.gap and not (days == 0).any():
            notes.doubt(
                f"Column {name!r} was read with entry as day 0, but ADaM counts entry as day 1. "
                f"If this file does, give {option('study_days', True)}; if not, name its unit, as "
                f"in {option('time_unit', 'day')}."
            )


def _doubt_sentinels(times: dict[str, Times], names: dict[str, str], notes: Notes) -> None:
    """Such values often stand for "unknown" or "still going on"."""
    dated = {role: own.days.dropna() for role, own in times.items() if own.kind != "number"}
    bare = {role: own.days.dropna() for role, own in times.items() if own.is_bare}
    odd: dict[str, list[str]] = {}
    if dated and len(every := np.sort(np.floor(np.concatenate(list(dated.values()))))):
        era = np.cumsum(np.diff(every, prepend=every[0]) > LONGEST_SILENCE)
        strays = every[era != np.bincount(era).argmax()]
        for role, days in dated.items():
            own = np.intersect1d(np.floor(days), strays)
            odd[role] = list(map(str, own.astype(np.int64).astype("datetime64[D]")))
    for role, days in bare.items():
        usual = max(
            (own[~own.isin(NUMBER_SENTINELS)].max() for own in bare.values()), key=np.nan_to_num
        )
        odd[role] = [str(own) for own in NUMBER_SENTINELS if own > 2 * usual and own in days.values]
    for role, values in odd.items():
        if values:
            notes.doubt(
                f"Column {names[role]!r} holds {listed(values, 3)}, far from every other time, "
                "and it was read as it stands. If it is mistyped, or means unknown or still "
                "going on, put the true time in its place."
            )
