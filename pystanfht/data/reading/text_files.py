"""Delimited text: its encoding, its delimiter and where its header is."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ...errors import InputError, listed, option
from ...limits import MOST_ROWS, check_limit
from .notes import Notes
from .table import HEADER_WITHIN, Table, clean_text, find_header, header_score, named_columns, tidy

DELIMITERS, START_BYTES = ",;\t|", 100_000
# UTF-32's mark starts with UTF-16's, so it comes first.
MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}


def read_text(
    path: Path, wanted: Sequence[str], encoding: str | None, notes: Notes
) -> tuple[Table, str]:
    """A table of text, indexed by line number, and its delimiter."""
    # DOS programs end a file with Ctrl-Z.
    text = _decode(path, encoding, notes).lstrip("\ufeff").rstrip("\x1a")
    check_limit(path, max(text.count("\n"), text.count("\r")) - 1, MOST_ROWS, "rows")
    delimiter = max(DELIMITERS, key=lambda delimiter: _fitness(text, delimiter, wanted))
    lines, rows = _split(path, text, delimiter)
    if not rows:
        raise InputError(f"{path} is empty.")
    top = find_header(rows, wanted)
    if top:
        notes.add(f"The header of {path.name} is on line {lines[top]}; what is above was skipped.")
    header, lines, rows = rows[top], lines[top + 1 :], rows[top + 1 :]

    # A delimiter may trail the header or any row.
    width = max(i + 1 for i, name in enumerate(header) if name.strip())
    if ragged := [
        line
        for line, row in zip(lines, rows, strict=True)
        if len(row) < width or "".join(row[len(header) :]).strip()
    ]:
        raise InputError(
            f"{path}: the header names {width} column(s) ({listed(header[:width])}), but line(s) "
            f"{listed(ragged)} have another number of fields. Remove any notes below the table, "
            f"and put quotes around values that hold {delimiter!r}."
        )
    if '"' in text and (swallowing := _rows_within_rows(lines, rows, delimiter, width)):
        notes.doubt(
            f"In {path.name}, quoted text that ends on line(s) {listed(swallowing)} holds what "
            "looks like whole rows. They were not read: look there for a stray quotation mark."
        )
    body = pd.DataFrame(rows, lines, dtype=object).reindex(columns=range(len(header)))
    body = pd.DataFrame({i: clean_text(column) for i, column in body.items()})
    return Table(named_columns(body, header), path.name, row_word="line"), delimiter


class TextLayout(NamedTuple):
    encoding: str
    delimiter: str
    header: list[str]
    header_line: int


def text_layout(path: Path, wanted: Sequence[str], encoding: str | None) -> TextLayout:
    """From the start of a file that is too large to hold as text."""
    with path.open("rb") as file:
        raw = file.read(START_BYTES)
    encoding = _known_encoding(path, raw, encoding)
    if encoding is None:
        is_utf8 = "\ufffd" not in raw.decode(errors="replace")[:-1]
        encoding = "utf-8" if is_utf8 else "cp1252"
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff")
    delimiter = max(DELIMITERS, key=lambda delimiter: _fitness(text, delimiter, wanted))
    lines, rows = _split(path, "".join(text.splitlines(keepends=True)[:HEADER_WITHIN]), delimiter)
    if not rows:
        raise InputError(f"{path} is empty.")
    top = find_header(rows, wanted)
    return TextLayout(encoding, delimiter, list(map(tidy, rows[top])), lines[top])


def _rows_within_rows(
    lines: list[int], rows: list[list[str]], delimiter: str, width: int
) -> list[int]:
    return [
        line
        for line, row in zip(lines, rows, strict=True)
        if any(
            ("\n" in cell or "\r" in cell) and cell.count(delimiter) >= width - 1 for cell in row
        )
    ]


def _fitness(text: str, delimiter: str, wanted: Sequence[str]) -> tuple[int, int]:
    """The wanted columns that this delimiter finds; then, the fields in a typical line."""
    start = io.StringIO(text[:START_BYTES], newline="")
    rows = list(
        islice(csv.reader(start, delimiter=delimiter, skipinitialspace=True), HEADER_WITHIN)
    )
    widths = sorted(len(row) for row in rows if row) or [0]
    found = max((header_score(row, wanted) for row in rows if len(row) > 1), default=0)
    return found, widths[len(widths) // 2]


def _split(path: Path, text: str, delimiter: str) -> tuple[list[int], list[list[str]]]:
    """The rows that hold anything, and the line on which each ends."""

    def read(strict: bool) -> tuple[list[int], list[list[str]], bool]:
        stream = io.StringIO(text, newline="")
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=strict)
        lines, rows, count = [], [], 0
        try:
            for row in reader:
                count += 1
                if "".join(row).strip():
                    lines.append(reader.line_num)
                    rows.append(row)
        except csv.Error as error:
            raise InputError(
                f"{path} cannot be split into fields after line {lines[-1] if lines else 0} "
                f"({error}). Look there for a quotation mark that is not closed."
            ) from error
        return lines, rows, count < reader.line_num

    lines, rows, spans_lines = read(strict=False)
    if spans_lines:  # an unclosed quote would swallow the rows below it
        read(strict=True)
    return lines, rows


def _known_encoding(path: Path, raw: bytes, encoding: str | None) -> str | None:
    marked = next((name for marks, name in MARKS.items() if raw.startswith(marks)), None)
    known = marked or encoding or _unmarked_utf16(raw[:1000])
    if not known and b"\0" in raw:
        raise InputError(
            f"{path} is not text. Other formats are known by their ending: .xlsx, .parquet, "
            ".xpt, .sas7bdat, .dta or .sav."
        )
    return known


def _decode(path: Path, encoding: str | None, notes: Notes) -> str:
    raw = path.read_bytes()
    known = _known_encoding(path, raw, encoding)
    for attempt in [known] if known else ["utf-8", "cp1252"]:
        try:
            text = raw.decode(attempt)
        except (UnicodeError, LookupError):
            continue
        if attempt == "cp1252" and not known:
            word = re.findall(r"[^\s,;|]{0,20}[^\0-\x7f][^\s,;|]{0,20}", text)[0]
            notes.doubt(
                f"{path.name} is not UTF-8, so it was read as Windows-1252. If {word!r} is "
                f"misspelt, name the code page with {option('encoding')}."
            )
        return text
    raise InputError(
        f"{path} is not {known or 'UTF-8 or Windows-1252'} text. Name its code page, as in "
        f"{option('encoding', 'cp1250')}, or save it as UTF-8."
    )


def _unmarked_utf16(start: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.3 * len(start) > 30 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
