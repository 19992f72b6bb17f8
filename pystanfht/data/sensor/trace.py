"""A trace as three arrays. It is read in pieces, as it can hold a hundred times a trial's rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype

from ...errors import InputError, listed, option, subjects_named
from ..reading.dates import read_times
from ..reading.notes import Notes
from ..reading.options import Options, as_days
from ..reading.sources import Source
from ..reading.table import MISSING, Table, as_text, tidy
from .pieces import pieces_of

WORDS = {"low": -np.inf, "lo": -np.inf, "high": np.inf, "hi": np.inf}
# A timestamp's date, and its time of day.
STAMP = r"^(.*?)(?:T|:|,? +)(\d\d?:\d\d(?:[:\s+\-ZzAaPp].*)?)$"
NO_DATE, DAY_SECONDS = "1970-01-01", 86400


@dataclass(frozen=True)
class Trace:
    ids: pd.Index
    subject: np.ndarray  # a position in `ids`
    seconds: np.ndarray
    glucose: np.ndarray  # infinite for Low and High
    glucose_column: str

    def named(self, rows: np.ndarray) -> str:
        return subjects_named(self.ids[np.unique(self.subject[rows])])

    def by_subject(self, notes: Notes) -> Iterator[tuple[str, tuple[np.ndarray, np.ndarray]]]:
        """Each one's times in order, and readings. Those at one time are averaged."""
        order, repeats = np.argsort(self.subject, kind="stable"), 0
        for rows in np.split(order, np.flatnonzero(np.diff(self.subject[order])) + 1):
            times, which = np.unique(self.seconds[rows], return_inverse=True)
            repeats += len(rows) - len(times)
            means = np.bincount(which, self.glucose[rows]) / np.bincount(which)
            yield self.ids[self.subject[rows[0]]], (times, means)
        if repeats:
            notes.add(f"{repeats} reading(s) share their time with another, and were averaged.")


class Codes:
    """A column's distinct values over all the pieces, and each row's position among them."""

    def __init__(self) -> None:
        self._positions: dict[object, int] = {}
        self._parts: list[np.ndarray] = []

    def add(self, column: pd.Series) -> None:
        codes, values = pd.factorize(np.where(column.isna(), "", column.to_numpy(object)))
        known = [self._positions.setdefault(value, len(self._positions)) for value in values]
        self._parts.append(np.array(known, np.int32)[codes])

    @property
    def values(self) -> pd.Series:
        return pd.Series(list(self._positions), dtype=object)

    def spread(self, by_value: pd.Series | np.ndarray) -> np.ndarray:
        return np.asarray(by_value)[np.concatenate(self._parts)]


def read_trace(
    source: Source,
    notes: Notes,
    *,
    id: str | None,
    time: str,
    glucose: str,
    time_unit: float | str | None,
    date_order: str | None,
    encoding: str | None,
) -> Trace:
    options = Options(id=id or "id", unit=0, date_order=date_order, encoding=encoding)
    roles = {"time": time, "glucose": glucose} | ({"id": id} if id else {})
    if len(set(roles.values())) < len(roles):
        raise InputError(
            f"The id, time and glucose need different columns; got {listed(roles.values())}."
        )
    ids, levels, dates, clocks, ready = Codes(), Codes(), Codes(), Codes(), []
    for piece in pieces_of(source, roles, options, notes):
        ids.add(piece["id"] if id else pd.Series("1", piece.index))
        levels.add(piece["glucose"])
        if time_unit is not None or is_datetime64_any_dtype(piece["time"]):
            ready.append(_days(piece["time"], time_unit, options, notes))
        else:
            parts = piece["time"].astype(str).str.strip().str.extract(STAMP)
            dates.add(parts[0])
            clocks.add(parts[1])
    days = np.concatenate(ready) if ready else _stamps(dates, clocks, options, notes)
    texts = as_text(ids.values)
    positions, names = pd.factorize(texts.mask(texts.isin(MISSING)))
    subject, values = (
        ids.spread(positions.astype(np.int32)),
        levels.spread(_levels(levels.values, glucose)),
    )
    has_reading = ~np.isnan(values)
    if not has_reading.any():
        raise InputError(f"Column {glucose!r} holds no readings.")
    _refuse(has_reading & (subject < 0), f"Column {id!r} has no value")
    is_undated = ~np.isfinite(days)
    _refuse(
        has_reading & is_undated,
        f"Column {time!r} has no date with a time of day, as in 2024-01-31 14:30,",
        f" If the times are numbers, give {option('time_unit')}." if is_undated.all() else "",
    )
    if not has_reading.all():
        notes.add(f"{(~has_reading).sum()} row(s) without a reading were skipped.")
    seconds = (days[has_reading] * DAY_SECONDS).round()
    return Trace(pd.Index(names), subject[has_reading], seconds, values[has_reading], glucose)


def _refuse(bad: np.ndarray, fault: str, advice: str = "") -> None:
    if bad.any():
        where = f"{bad.sum()} reading(s) of the trace, the first being number {bad.argmax() + 1}"
        raise InputError(f"{fault} for {where}.{advice}")


def _days(
    column: pd.Series, time_unit: float | str | None, options: Options, notes: Notes
) -> np.ndarray:
    if is_datetime64_any_dtype(column):
        table = Table(column.to_frame("time"), "the trace")
        return read_times(table, ["time"], options, notes)["time"].days.to_numpy()
    numbers = (
        column
        if is_numeric_dtype(column)
        else pd.to_numeric(column.str.replace(",", "."), "coerce")
    )
    if numbers.isna().all():
        raise InputError(f"{option('time_unit')} is for times that are numbers. Leave it out.")
    return numbers.to_numpy(float) * as_days(time_unit, "time_unit")


def _stamps(dates: Codes, clocks: Codes, options: Options, notes: Notes) -> np.ndarray:
    """Dates and times of day are read apart, because each has few distinct values."""
    days = []
    for codes, texts in [(dates, dates.values + " 00:00"), (clocks, f"{NO_DATE} " + clocks.values)]:
        table = Table(texts.to_frame("time"), "the trace")
        read = read_times(table, ["time"], options, notes)["time"].days
        days.append(codes.spread(read.mask(codes.values == "")))
    return days[0] + days[1]


def _levels(values: pd.Series, column: str) -> pd.Series:
    texts = values.map(tidy)
    numbers = pd.to_numeric(texts.str.replace(",", "."), "coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers)).fillna(texts.str.lower().map(WORDS))
    if len(unknown := texts[numbers.isna() & ~texts.isin(MISSING)]):
        raise InputError(
            f"Column {column!r} holds {listed(map(repr, unknown), 3)}, but a reading is a number, "
            f"Low or High. Check {option('glucose')}, or blank those cells."
        )
    return numbers
