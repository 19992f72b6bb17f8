"""What a column's bare numbers count, and the values that only stand in for a time."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, listed, option
from .dates import Times
from .notes import Notes
from .options import ReadingOptions

STUDY_DAY = re.compile(r"(?:A|[A-Z]{2}|\w*(?:ST|EN))DY|study[ _.]?day|TRTDURD", re.IGNORECASE)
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


def has_study_days(times: dict[str, Times], names: dict[str, str], options: ReadingOptions) -> bool:
    """As the option says, or as CDISC's names do. Both dictionaries go by role."""
    bare = {role: column.days for role, column in times.items() if column.is_bare}
    if options.study_days or options.is_time_unit_given or options.unit != 1:
        return options.study_days
    if "entry" in bare or "gap" in bare or any((days == 0).any() for days in bare.values()):
        return False
    is_adtte = str(options.event).upper() == "CNSR"
    return any(
        STUDY_DAY.fullmatch(names[role]) or (is_adtte and names[role].upper() == "AVAL")
        for role in bare
    )


def in_days(
    times: dict[str, Times], names: dict[str, str], options: ReadingOptions, notes: Notes
) -> dict[str, Times]:
    """Apply `time_unit` and study days."""
    bare = {role: column.days for role, column in times.items() if column.is_bare}
    if options.time_unit != 1 and not bare:
        raise InputError(
            f"{option('time_unit')} says what numbers count, but these times are dates or "
            f"durations. Give {option('time_unit', 'day')}. For how finely they were "
            f"recorded, there is {option('unit')}."
        )
    if not (options.is_time_unit_given or options.study_days):
        for role in bare:
            check_unit_words(f"Column {names[role]!r} is named for", names[role])
    if has_study_days(times, names, options):
        bare = _from_study_days(bare, names, notes)
    elif options.time_unit != 1:
        bare = {role: days * options.time_unit for role, days in bare.items()}
        notes.add(f"The times were multiplied by {options.time_unit:.6g}, to give days.")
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


def check_unit_words(opening: str, text: str) -> None:
    """Refuse to read as days what a column's name or its unit calls something else."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", text)

    def holds(words: str) -> bool:
        return bool(re.search(f"(?<![a-z])(?:fu?)?(?:{words})(?![a-z])", spaced, re.IGNORECASE))

    for unit, words in UNIT_NAMES.items():
        if holds(words) and not holds("days?"):
            raise InputError(
                f"{opening} {unit}s, but times are read as days. If they count {unit}s, give "
                f"{option('time_unit', unit)}; if not, {option('time_unit', 'day')}."
            )


def check_sentinels(times: dict[str, Times], names: dict[str, str], notes: Notes) -> None:
    """Such values often stand for "unknown" or "still going on"."""
    dated = {
        role: column.days.dropna() for role, column in times.items() if column.kind != "number"
    }
    bare = {role: column.days.dropna() for role, column in times.items() if column.is_bare}
    sentinels: dict[str, list[str]] = {}
    if dated and len(all_days := np.sort(np.floor(np.concatenate(list(dated.values()))))):
        era = np.cumsum(np.diff(all_days, prepend=all_days[0]) > LONGEST_SILENCE)
        strays = all_days[era != np.bincount(era).argmax()]
        for role, days in dated.items():
            stray_days = np.intersect1d(np.floor(days), strays)
            sentinels[role] = list(map(str, stray_days.astype(np.int64).astype("datetime64[D]")))
    ordinary = [days[~days.isin(NUMBER_SENTINELS)].max() for days in bare.values()]
    longest = max(ordinary, key=np.nan_to_num, default=np.nan)
    for role, days in bare.items():
        sentinels[role] = [
            str(code) for code in NUMBER_SENTINELS if code > 2 * longest and code in days.values
        ]
    # An event beyond a known entry or exit is refused, or dropped, as early or late.
    if "exit" in times:
        sentinels.pop("time", None)
    for role, values in sentinels.items():
        if values:
            notes.refuse(
                "times",
                f"Column {names[role]!r} holds {listed(values, 3)}, far from every other time.",
                "If it is mistyped, or means unknown or still going on, put the true time in its "
                "place.",
            )
