"""Open a path or a DataFrame as a table whose cells are clean, whatever stored them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd
from pandas.api.types import infer_dtype, is_float_dtype, is_string_dtype

from ...errors import InputError, find_name
from ...limits import MOST_BYTES, MOST_ROWS, check_limit
from . import binary_files
from .notes import Notes
from .numerals import read_numerals
from .options import Options
from .table import MISSING, Table, clean_text, tidy, typed
from .text_files import read_text

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
# What pandas.read_sas makes of a zero in a transport file.
XPT_ZERO = 16.0**-65


def open_table(
    source: Source,
    role: str,
    wanted: Sequence[str],
    sheet: str | None,
    options: Options,
    notes: Notes,
) -> Table:
    """`role` names the table in messages. `wanted` names the columns by which a header is known."""
    delimiter = None
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, f"the {role} table", options.id)
    elif isinstance(source, str | os.PathLike):
        sheet_option = "sheet" if role == "event" else "subjects_sheet"
        table, delimiter = _from_file(Path(source), wanted, sheet, sheet_option, options, notes)
    else:
        kind = type(source).__name__
        raise InputError(f"The {role} table comes from a path or a DataFrame; got {kind}.")
    check_limit(table.name, len(table.frame), MOST_ROWS, "rows")
    is_frame = isinstance(source, pd.DataFrame)
    # A workbook's true numbers must not be read again as numerals, where 1.125 could be 1125.
    settled = {table.find(options.id)}
    if delimiter is None:
        settled |= {name for name, column in table.frame.items() if _has_fractions(column)}
        # In a DataFrame, NA is a word: its maker has already said what is missing.
        missing = ["", "."] if is_frame else MISSING
        columns = {name: _clean(column, missing) for name, column in table.frame.items()}
        table = replace(table, frame=pd.DataFrame(columns, table.frame.index))
    frame = table.frame.dropna(how="all")
    if frame.empty and not (role == "event" and options.exit and options.allow_no_events):
        raise InputError(f"There are no rows in {table.name}.")
    if not is_frame:
        text = [name for name in frame if name not in settled and _is_text(frame[name])]
        numbers = read_numerals(frame[text], options.decimal, delimiter == ";", notes)
        frame = pd.DataFrame({name: numbers.get(name, frame[name]) for name in frame})
    return replace(table, frame=frame)


def _from_frame(frame: pd.DataFrame, name: str, id_column: str) -> Table:
    if find_name(id_column, frame.index.names) and not find_name(id_column, frame.columns):
        frame = frame.reset_index()
    if frame.index.has_duplicates or frame.index.nlevels > 1:
        frame = frame.reset_index(drop=True)
    return Table(frame.rename(columns=lambda column: str(column).strip()).rename_axis(None), name)


def _from_file(
    path: Path,
    wanted: Sequence[str],
    sheet: str | None,
    sheet_option: str,
    options: Options,
    notes: Notes,
) -> tuple[Table, str | None]:
    path = path.expanduser()
    ending = path.suffix.lower()
    try:
        check_limit(path, path.stat().st_size, MOST_BYTES, "bytes")
        if ending in binary_files.EXCEL:
            return binary_files.read_excel(path, wanted, sheet, sheet_option, notes), None
        if sheet is not None:
            raise InputError(f"{path} is not an .xlsx workbook, so it has no sheet {sheet!r}.")
        if ending in binary_files.PARQUET:
            return binary_files.read_parquet(path), None
        if ending in binary_files.READSTAT:
            return binary_files.read_statistical(path, options.encoding, notes), None
        return read_text(path, wanted, options.encoding, notes)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def _clean(column: pd.Series, missing: Sequence[str]) -> pd.Series:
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
