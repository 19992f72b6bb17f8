"""Turn a delimited text file into a table of text, and text columns into numbers."""

import codecs
import csv
import io
from pathlib import Path

import pandas as pd

from .errors import InputError, listed

MISSING = ["", ".", "NA", "N/A", "#N/A", "NaN", "nan", "NULL"]


def read_table(path: Path) -> pd.DataFrame:
    """Read a file as text, indexed by line number."""
    text = _decode(path)
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        numbered = [(reader.line_num, row) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from error
    rows = {line: row for line, row in numbered if "".join(row).strip()}
    if not rows:
        raise InputError(f"{path} is empty.")
    header = [name.strip() for name in rows.pop(min(rows))]
    if ragged := [line for line, row in rows.items() if len(row) != len(header)]:
        raise InputError(
            f"{path}: the first line names {len(header)} column(s) ({listed(header)}), "
            f"but line(s) {listed(ragged)} have another number of fields."
        )
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=str)
    table = table.apply(lambda column: column.str.strip())
    return table.mask(table.isin(MISSING))


def numbers_if_possible(column: pd.Series) -> pd.Series:
    try:
        return pd.to_numeric(column)
    except ValueError:
        return column


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it as a UTF-8 CSV file.") from error
