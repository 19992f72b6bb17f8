"""A trace as a few arrays. It is read in pieces, as it can hold a hundred times a trial's rows."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, option, subjects_named
from ..reading.ids import read_ids
from ..reading.notes import Notes
from ..reading.selection import rows_left_out
from ..reading.sources import Source
from ..reading.table import Table
from .codes import Codes, by_row
from .labels import DEVICE, KIND, MOST_KINDS, are_settings, finger_sticks, refuse_mixed_kinds
from .levels import MG, MG_IN_MMOL, MMOL, in_other_unit, parse_levels, read_levels
from .options import TraceOptions
from .parts import with_parts_joined
from .pieces import pieces_of
from .stamps import StampReader, Stamps

MOST_VISITS = 4


@dataclass(frozen=True)
class Trace:
    """A row for each of the sensor's readings, in the file's order."""

    subjects: pd.Categorical
    stamps: Stamps
    # NaN for an error code.
    glucose: np.ndarray
    unit: str
    # The readings of the exports whose column is named for the other unit.
    is_in_other_unit: np.ndarray
    # The other columns that have few values, and the names of those that have many.
    labels: pd.DataFrame
    varied: list[str]

    def levels(self, rows: np.ndarray) -> tuple[np.ndarray, str]:
        """One subject's readings in one unit, and that unit."""
        glucose, is_other = self.glucose[rows], self.is_in_other_unit[rows]
        if not is_other.any():
            return glucose, self.unit
        is_mg = is_other ^ (self.unit == MG)
        if is_mg.all():
            return glucose, MG
        if not is_mg.any():
            return glucose, MMOL
        return np.where(is_mg, glucose, (glucose * MG_IN_MMOL).round()), MG

    def by_subject(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each one's rows."""
        codes = self.subjects.codes
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            yield self.subjects[rows[0]], rows[~np.isnan(self.glucose[rows])]


class _Columns(NamedTuple):
    subjects: pd.Categorical
    stamps: Stamps
    levels: pd.Categorical
    labels: pd.DataFrame
    varied: list[str]
    is_in_other_unit: np.ndarray
    # For each id that is a file's name, the file's title.
    titles: dict[str, str]


def read_trace(source: Source, options: TraceOptions, notes: Notes) -> Trace:
    subjects, stamps, levels, labels, varied, is_other, titles = _columns(source, options, notes)
    table = Table(labels, "the trace")
    is_chosen = np.ones(len(labels), bool)
    for rule in options.table.filters:
        left_out = rows_left_out(table, rule.column, rule, notes)[1].to_numpy()
        notes.add(f"The filter on {rule.column!r} left out {(is_chosen & left_out).sum()} row(s).")
        is_chosen &= ~left_out
    kept = _readings(levels, stamps, labels, is_chosen, options, notes)
    _refuse(kept & subjects.isna(), f"Column {options.table.id!r} has no value")
    unfiltered = labels.drop(columns=[rule.column for rule in options.table.filters])
    kept &= ~finger_sticks(unfiltered, subjects, kept, notes)
    refuse_mixed_kinds(unfiltered[kept], subjects[kept])
    stamps = stamps._replace(clock=stamps.clock[kept], ahead=stamps.ahead[kept])
    subjects = with_parts_joined(subjects[kept], stamps.clock, titles, options, notes)
    glucose, unit, is_other = _levels(levels[kept], subjects, is_other[kept], options, notes)
    return Trace(subjects, stamps, glucose, unit, is_other, labels[kept], varied)


def _levels(
    levels: pd.Categorical,
    subjects: pd.Categorical,
    is_other: np.ndarray,
    options: TraceOptions,
    notes: Notes,
) -> tuple[np.ndarray, str, np.ndarray]:
    """The readings, their usual unit, and which of them are in the other."""
    if not (is_other.any() and (other := in_other_unit(options.glucose))):
        return *read_levels(levels, subjects, options, notes), is_other
    other_name, other_unit = other
    notes.add(f"Column {other_name!r} was read for {subjects_named(subjects[is_other].unique())}.")
    renamed = replace(options, glucose=other_name, glucose_unit=other_unit)
    glucose = np.empty(len(levels))
    glucose[is_other], unit = read_levels(levels[is_other], subjects[is_other], renamed, notes)
    if not is_other.all():
        glucose[~is_other], unit = read_levels(
            levels[~is_other], subjects[~is_other], options, notes
        )
    return glucose, unit, is_other & (unit != other_unit)


def _columns(source: Source, options: TraceOptions, notes: Notes) -> _Columns:
    ids, levels = Codes(), Codes()
    stamps = StampReader(options, notes)
    rows = 0
    others: dict[str, Codes] = defaultdict(Codes)
    filtered = {rule.column for rule in options.table.filters}
    varied: set[str] = set()
    titles, in_other = {}, []
    with closing(pieces_of(source, options, notes)) as pieces:
        for piece in pieces:
            ids.add(rows, piece.ids)
            levels.add(rows, piece.glucose)
            stamps.add(rows, piece.times, piece.file)
            in_other.append(np.full(len(piece.ids), piece.is_in_other_unit))
            if piece.file and piece.ids.name is None:
                titles[piece.ids.iloc[0]] = piece.title
            for name in piece.others.columns.difference(list(varied), sort=False):
                with suppress(TypeError):  # a column of lists marks nothing
                    others[name].add(rows, piece.others[name])
                is_needed = name in filtered or DEVICE.fullmatch(name) or KIND.fullmatch(name)
                # A covariate may have a value for each subject and visit.
                if len(others[name]) > MOST_KINDS + MOST_VISITS * len(ids) and not is_needed:
                    varied.add(name)
                    del others[name]
            rows += len(piece.ids)
    labels = pd.DataFrame({name: codes.column(rows) for name, codes in others.items()}, range(rows))
    return _Columns(
        _subjects(ids.column(rows), options, notes),
        stamps.read(rows),
        levels.column(rows),
        labels,
        sorted(varied),
        np.concatenate(in_other),
        titles,
    )


def _subjects(ids: pd.Categorical, options: TraceOptions, notes: Notes) -> pd.Categorical:
    name = options.table.id
    table = Table(pd.DataFrame({name: ids.categories}, dtype=object), "the trace")
    positions, names = pd.factorize(read_ids(table, name, notes))
    return pd.Categorical.from_codes(by_row(ids, positions.astype(np.int32), np.int32(-1)), names)


def _readings(
    levels: pd.Categorical,
    stamps: Stamps,
    labels: pd.DataFrame,
    is_chosen: np.ndarray,
    options: TraceOptions,
    notes: Notes,
) -> np.ndarray:
    """The chosen rows with a time and a reading. Titles, notes and settings lack one of them."""
    parsed = parse_levels(levels.categories, options)
    is_dated = np.isfinite(stamps.clock)
    is_level = by_row(levels, parsed["number"].notna() | (parsed["side"].abs() == 1), False)
    is_unknown = by_row(levels, parsed["side"].isna(), False)
    rows = is_chosen & (is_level | (is_unknown & is_dated))
    if not rows.any():
        raise InputError(f"Column {options.glucose!r} holds no readings.")
    if skipped := (is_chosen & ~rows).sum():
        notes.add(f"{skipped} row(s) without a reading were skipped.")
    blank = rows & stamps.is_blank
    if blank.any() and is_dated.any():
        is_above = blank[:MOST_KINDS][: is_dated.argmax()].sum() == blank.sum()
        if is_above or are_settings(labels[rows], blank[rows]):
            notes.add(f"{blank.sum()} row(s) without a time, such as alert settings, were skipped.")
            rows &= ~blank
    advice = (
        f" If the day and the time of day stand apart, name both, as in "
        f"{option('time', 'Date,Time')}. If the times are numbers, give {option('time_unit')}."
    )
    _refuse(
        rows & ~is_dated,
        f"Column {options.time!r} has no date with a time of day, as in 2024-01-31 14:30,",
        "" if is_dated.any() else advice,
    )
    return rows


def _refuse(bad: np.ndarray, fault: str, advice: str = "") -> None:
    if bad.any():
        where = f"{bad.sum()} reading(s) of the trace, the first being number {bad.argmax() + 1}"
        raise InputError(f"{fault} for {where}.{advice}")
