"""Open a path or a DataFrame as a table whose cells are clean, whatever stored them."""

import os
import re
from collections.abc import Container, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd
from pandas.api.types import infer_dtype, is_float_dtype, is_string_dtype

from ...errors import InputError, find_name, listed
from ...limits import MOST_ROWS, check_limit
from .formats import read_file
from .formats.request import Request
from .ids import with_compound_id
from .notes import Notes
from .numerals import read_numerals
from .options import Options
from .table import BLANKS, MISSING, Table, clean_text, tidy, typed

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
# What pandas.read_sas makes of a zero in a transport file.
XPT_ZERO = 16.0**-65
PADDED = re.compile("0[0-9]+")


def open_table(
    source: Source,
    role: str,
    wanted: Sequence[str],
    sheet: str | None,
    options: Options,
    notes: Notes,
) -> Table:
    """`role` names the table in messages. `wanted` names the columns by which a header is known."""
    is_frame = isinstance(source, pd.DataFrame)
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, f"the {role} table", options.id_parts or [options.id])
    elif isinstance(source, str | os.PathLike):
        sheet_option = "sheet" if role in ("event", "trace") else "subjects_sheet"
        request = Request(wanted, notes, options.encoding, sheet, sheet_option)
        table = _without_later_headers(read_file(Path(source), request), notes)
    else:
        kind = type(source).__name__
        raise InputError(f"The {role} table comes from a path or a DataFrame; got {kind}.")
    check_limit(table.name, len(table.frame), MOST_ROWS, "rows")
    # A workbook's true numbers must not be read again as numerals, where 1.125 could be 1125.
    settled = set()
    if table.delimiter is None:
        settled = {name for name, column in table.frame.items() if _has_fractions(column)}
        # In a DataFrame, NA is a word: its maker has already said what is missing.
        missing = BLANKS if is_frame else MISSING
        columns = {name: _clean(column, missing) for name, column in table.frame.items()}
        table = replace(table, frame=pd.DataFrame(columns, table.frame.index))
    table = replace(table, frame=table.frame.dropna(how="all"))
    if table.frame.empty and not (role == "event" and options.exit and options.allow_no_events):
        raise InputError(f"There are no rows in {table.name}.")
    table = with_compound_id(table, options)
    if is_frame:
        return table
    frame, settled = table.frame, {*settled, table.find(options.id)}
    text = [name for name in frame if name not in settled and _is_text(frame[name])]
    numbers = read_numerals(frame[text], options.decimal, table.delimiter == ";", notes)
    for name in numbers:
        if padded := next(
            (own for own in frame[name].dropna().unique() if PADDED.fullmatch(own)), ""
        ):
            table.cautions[name] = (
                f"Column {name!r} was read as numbers, but {padded} looks like a code. If its "
                f"values are categories, write C({name}) in the formula."
            )
    return replace(
        table, frame=pd.DataFrame({name: numbers.get(name, frame[name]) for name in frame})
    )


def _without_later_headers(table: Table, notes: Notes) -> Table:
    """Files that were joined end to end each bring their own."""
    frame = table.frame
    rows = frame.index
    for name, column in frame.items():
        if len(rows) and not str(name).startswith("column "):
            rows = rows[column.loc[rows].isin([name])]
    if len(rows) in (0, len(frame)):
        return table
    notes.add(f"The header stands again in {table.row_word}(s) {listed(rows)} of {table.name}.")
    return replace(table, frame=frame.drop(rows))


def _from_frame(frame: pd.DataFrame, name: str, ids: Sequence[str]) -> Table:
    if any(find_name(own, frame.index.names) and not find_name(own, frame.columns) for own in ids):
        frame = frame.reset_index()
    if frame.index.has_duplicates or frame.index.nlevels > 1:
        frame = frame.reset_index(drop=True)
    return Table(frame.rename(columns=lambda column: str(column).strip()).rename_axis(None), name)


def _clean(column: pd.Series, missing: Container[str]) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        cleaned = _clean(levels.to_series(), missing)
        values = column.astype(object).map(cleaned.to_dict())
        return values.astype(pd.CategoricalDtype(cleaned.dropna().unique(), column.cat.ordered))
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.astype(object).where(column.notna(), None).infer_objects()
    if column.dtype == object:
        column = column.mask(
            column.map(lambda cell: isinstance(cell, str) and tidy(cell) in missing).astype(bool)
        )
        kind = infer_dtype(column)
        if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
            column = pd.to_numeric(column)
        elif kind == "timedelta":
            column = pd.to_timedelta(column)
        elif kind == "bytes":
            column = column.map(_decoded, na_action="ignore")
        elif kind != "boolean":
            column = column.map(typed, na_action="ignore").astype(object)
    if column.dtype == "float32":  # by way of text, so that 0.1 stays 0.1
        return column.astype(str).astype(float)
    if is_float_dtype(column):
        return column.mask((column == XPT_ZERO).fillna(False), 0.0)
    return clean_text(column, missing) if _is_text(column) else column


def _has_fractions(column: pd.Series) -> bool:
    return column.dtype == object and any(
        isinstance(cell, float) and cell % 1 > 0 for cell in column
    )


def _decoded(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _is_text(column: pd.Series) -> bool:
    return not isinstance(column.dtype, pd.CategoricalDtype) and is_string_dtype(column.dropna())
