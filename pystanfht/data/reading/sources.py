"""Open a path or a DataFrame as a table whose cells are clean, whatever stored them."""

import os
import re
from collections.abc import Container, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd
from pandas.api.types import infer_dtype, is_float_dtype, is_numeric_dtype, is_string_dtype

from ...errors import InputError, find_name, listed
from ...limits import MOST_ROWS, check_limit
from .decoding import encoding_of, undecodable
from .formats import read_file
from .formats.request import Request
from .ids import with_compound_id
from .notes import Notes
from .numerals import read_numerals
from .options import ReadingOptions
from .table import BLANKS, MISSING, Table, clean_text, tidy, typed

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
# What pandas.read_sas makes of a zero in a transport file.
XPT_ZERO = 16.0**-65
PADDED = re.compile("0[0-9]+")
WHOLE = re.compile("[-+]?[0-9]+")
NUMERAL = re.compile("[-+.<>]?[0-9]")
# With more levels than this, a column of numerals may well be a measurement.
MANY_CODES = 20


def open_table(
    source: Source,
    role: str,
    wanted: Sequence[str],
    sheet: str | None,
    options: ReadingOptions,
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
        table = _with_bytes_as_text(table, options, notes)
        settled = {name for name, column in table.frame.items() if _has_fractions(column)}
        columns = {
            name: _clean(column, BLANKS if is_frame or _holds_words(table, str(name)) else MISSING)
            for name, column in table.frame.items()
        }
        table = replace(table, frame=pd.DataFrame(columns, table.frame.index))
    table = replace(table, frame=table.frame.dropna(how="all"))
    if table.frame.empty and not (role == "event" and options.exit and options.allow_no_events):
        raise InputError(f"There are no rows in {table.name}.")
    table = with_compound_id(table, options)
    return table if is_frame else _with_numbers(table, settled, wanted, options, notes)


def _with_numbers(
    table: Table, settled: set, wanted: Sequence[str], options: ReadingOptions, notes: Notes
) -> Table:
    """Turn a file's columns of numerals into numbers, except for the id and the `settled` ones."""
    frame = table.frame
    settled = {*settled, table.find(options.id)}
    text = [name for name in frame if name not in settled and _is_text(frame[name])]
    numbers = read_numerals(frame[text], options.decimal, table.delimiter == ";", notes)
    roles = table.find_all([*wanted, options.entry, options.exit]) - table.find_all(
        options.id_parts
    )
    for name in numbers:
        if name in table.declared - roles:
            numbers[name] = _as_declared(table, name, numbers[name])
        elif padded := next(filter(PADDED.fullmatch, frame[name].dropna().unique()), ""):
            table.cautions[name] = _may_be_codes(name, f"{padded} looks like a code")
    return replace(
        table, frame=pd.DataFrame({name: numbers.get(name, frame[name]) for name in frame})
    )


def _holds_words(table: Table, name: str) -> bool:
    """A file that declares its types has its own mark for missing, so its NA is a word.

    The same goes for a DataFrame. Among numerals or dates, though, NA can only mean missing.
    """
    if name not in table.declared or is_numeric_dtype(table.frame[name]):
        return False
    values = set(map(tidy, table.frame[name].dropna().unique())) - MISSING
    return not values or not all(NUMERAL.match(value) for value in values)


def _as_declared(table: Table, name: str, numbers: pd.Series) -> pd.Series:
    """Numerals that the file calls text are codes, unless they have decimals, as lab results do."""
    text = table.frame[name]
    levels = text[numbers.dropna().sort_values(kind="stable").index].unique()
    if not len(levels):
        return numbers
    if not all(map(WHOLE.fullmatch, levels)):
        table.cautions[name] = _may_be_codes(name, f"{table.name} declares it as text")
        return numbers
    if len(levels) > MANY_CODES:
        table.cautions[name] = (
            f"{table.name} declares column {name!r} as text, so each of its {len(levels)} numerals "
            f"is a category. If they are amounts, save them as numbers; if not, write C({name})."
        )
    return text.astype(pd.CategoricalDtype(list(levels)))


def _may_be_codes(name: str, sign: str) -> str:
    return (
        f"Column {name!r} was read as numbers, but {sign}. If its values are categories, write "
        f"C({name}) in the formula."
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
    if any(find_name(id, frame.index.names) and not find_name(id, frame.columns) for id in ids):
        frame = frame.reset_index()
    if frame.attrs:  # pandas would copy them at every step
        frame = frame.copy(deep=False)
        frame.attrs = {}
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


def _with_bytes_as_text(table: Table, options: ReadingOptions, notes: Notes) -> Table:
    """pandas.read_sas leaves text as bytes."""
    decoded = {}
    for name, column in table.frame.select_dtypes(exclude=["number", "bool"]).items():
        is_factor = isinstance(column.dtype, pd.CategoricalDtype)
        cells = column.cat.categories if is_factor else column.dropna().astype(object)
        if infer_dtype(cells) != "bytes":
            continue
        source = f"Column {name!r} of {table.name}"
        raw = b"\n".join(cells.unique())
        try:
            encoding = encoding_of(raw, source, options.encoding, notes)
        except InputError:  # a column that is no text at all, such as a digest, stops nothing
            continue
        try:
            decoded[str(name)] = column.map(
                {cell: cell.decode(encoding) for cell in cells.unique()}
            )
        except UnicodeDecodeError as error:
            raise undecodable(source, encoding) from error
    return replace(table, frame=table.frame.assign(**decoded)) if decoded else table


def _is_text(column: pd.Series) -> bool:
    return not isinstance(column.dtype, pd.CategoricalDtype) and is_string_dtype(column.dropna())
