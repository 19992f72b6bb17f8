"""A table with a row a subject and a column an event, as an event table and a subject table."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase

import pandas as pd

from ...errors import InputError, listed, option
from .notes import Notes
from .options import ReadingOptions
from .table import Table


def split_wide(
    table: Table, options: ReadingOptions, notes: Notes
) -> tuple[Table, Table, ReadingOptions]:
    """The events, the rest of the table, and the options by which those two are read."""
    frame = table.frame
    id_column = table.require(options.id, "id")
    times = _matching(table, list(options.event_times), "event_times")
    flags = _matching(table, (options.event or "").split(","), "event") if options.event else []
    if flags and len(flags) != len(times):
        raise InputError(
            f"Each column of times ({listed(times)}) needs its own flag, but "
            f"{option('event')} names {listed(flags)}."
        )
    if id_column in times or table.find_all([options.entry, options.exit, *flags]) & set(times):
        raise InputError(
            f"{option('event_times')} matches a column with another role: {listed(times)}."
        )
    check_other_numbered(table, times, options, notes)
    if not flags:
        _check_fillers(table, times, notes)
    time, event = _joint_name(times), _joint_name(flags)
    pieces = []
    for position, name in enumerate(times):
        piece = pd.DataFrame({id_column: frame[id_column], time: frame[name]})
        if flags:
            piece[event] = frame[flags[position]]
        piece = piece.dropna(how="all", subset=piece.columns[1:])
        pieces.append(piece.set_axis([f"{row} ({name})" for row in piece.index]))
    long = pd.concat([piece for piece in pieces if len(piece)] or pieces[:1])
    cautions = {time: table.cautions[times[0]]} if times[0] in table.cautions else {}
    events = Table(long, table.name, table.row_word, cautions=cautions)
    rest = replace(table, frame=frame.drop(columns=[*times, *flags]))
    options = replace(options, event_times=(), was_wide=True, time=time, event=event or None)
    return events, rest, options


def _joint_name(names: list[str]) -> str:
    return ", ".join(names) if len(names) < 3 else f"{names[0]} to {names[-1]}"


def note_unread(rest: Table, roster: Table, used: list[str], notes: Notes) -> None:
    """A subject table takes the place of the wide table's other columns."""
    taken = rest.find_all([*used, *roster.frame])
    if unread := [name for name in rest.frame if name not in taken]:
        notes.add(
            f"The columns {listed(unread)} of {rest.name} were not read. Covariates come from "
            f"{roster.name} alone."
        )


def check_other_numbered(
    table: Table, used: list[str], options: ReadingOptions, notes: Notes
) -> None:
    stems = {_stem(name) for name in used if re.search(r"\d", name)}
    taken = table.find_all([*used, options.entry, options.exit])
    others = [name for name in table.frame if _stem(name) in stems and name not in taken]
    if table.frame[others].notna().any(axis=None):
        notes.refuse(
            "columns",
            f"The columns {listed(others)} are not read as events.",
            f"If each holds one, name them all, as in {option('event_times', _stem(others[0]))}.",
        )


def _stem(name: str) -> str:
    return re.sub(r"\d+", "*", name)


def _matching(table: Table, patterns: list[str], role: str) -> list[str]:
    """In the order of their numbers. A star stands for any text."""
    names: list[str] = []
    for pattern in map(str.strip, patterns):
        alike = [name for name in table.frame if fnmatchcase(name.casefold(), pattern.casefold())]
        alike.sort(key=lambda name: [int(digits) for digits in re.findall("[0-9]+", name)])
        names += alike if "*" in pattern and alike else [table.require(pattern, role)]
    return list(dict.fromkeys(names))


def _check_fillers(table: Table, times: list[str], notes: Notes) -> None:
    """Every cell counts as an event, but such tables often pad their rows, or hold gaps."""
    numbers = table.frame[times].select_dtypes("number", exclude="timedelta").astype(float)
    steps = numbers.diff(axis=1)
    if (falls := (steps < 0).any(axis=1)).any():
        notes.refuse(
            "times",
            f"In {table.places(falls)}, the times fall from one column to the next.",
            "Each is an event at that time since entry, so gaps must be added up first, and a "
            "cell without an event must be empty.",
        )
    elif numbers.shape[1] > 1:
        repeats = steps.iloc[:, -1] == 0
        if repeats.sum() <= max(1, len(steps) / 4):
            return
        notes.refuse(
            "times",
            f"In {table.places(repeats)}, the last times repeat, and each would be an event.",
            f"If they only pad the row, empty them, or name their flags with {option('event')}.",
        )
