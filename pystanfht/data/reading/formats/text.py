"""Delimited text: its delimiter, where its header is, and its rows, a piece at a time."""

import csv
import io
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import dropwhile, islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ....errors import InputError, listed
from ....limits import MOST_ROWS, check_limit
from ..decoding import MOST_EXAMINED, encoding_of, not_text, undecodable
from ..table import HEADER_WITHIN, Table, clean_text, find_header, header_score, named_columns, tidy
from .request import Request

DELIMITERS = ",;\t|"
START_CHARACTERS = 100_000
CELLS_AT_ONCE = 500_000
# DOS programs end a file with Ctrl-Z.
END_OF_FILE = b"\x1a"
# The line on which a row ends, and its fields.
Row = tuple[int, list[str]]


class TextLayout(NamedTuple):
    encoding: str
    delimiter: str
    header: list[str]
    header_line: int
    # R's write.table starts each row with a name, for which the header has no field.
    has_row_names: bool

    @property
    def fields(self) -> list[str]:
        """A name for each field of a row. That of R's row names is blank."""
        return ["", *self.header] if self.has_row_names else self.header


def read_text(path: Path, request: Request) -> Table:
    """A table of text, indexed by line number."""
    layout = text_layout(path, request)
    header = layout.fields
    # A delimiter may trail the header or any row.
    width = max(i + 1 for i, name in enumerate(header) if name)
    all_rows = _rows(path, layout.encoding, layout.delimiter)
    below_header = dropwhile(lambda row: row[0] <= layout.header_line, all_rows)
    pieces, ragged, swallowing = [], [], []
    count = 0
    while rows := list(islice(below_header, CELLS_AT_ONCE // len(header) + 1)):
        count += len(rows)
        check_limit(path.name, count, MOST_ROWS, "rows")
        ragged += [
            line for line, row in rows if len(row) < width or "".join(row[len(header) :]).strip()
        ]
        swallowing += _rows_within_rows(rows, layout.delimiter, width)
        pieces.append(_as_frame(rows, len(header)))
    if ragged:
        raise InputError(
            f"{path.name}: the header names {width} column(s) ({listed(header[:width])}), but "
            f"line(s) {listed(ragged)} have another number of fields. Remove any notes below the "
            f"table, and put quotes around values that hold {layout.delimiter!r}."
        )
    if swallowing:
        request.notes.refuse(
            "quotes",
            f"In {path.name}, quoted text that ends on line(s) {listed(swallowing)} holds what "
            "looks like whole rows.",
            "Look there for a stray quotation mark.",
        )
    body = pd.concat(pieces or [_as_frame([], len(header))])
    if layout.has_row_names:
        body = body.iloc[:, 1:]
    frame = named_columns(body.infer_objects(), layout.header)
    return Table(frame, path.name, row_word="line", delimiter=layout.delimiter)


def text_layout(path: Path, request: Request) -> TextLayout:
    """What the start of the file shows."""
    with path.open("rb") as binary:
        # A little over, so that a cut character is not taken for damage.
        raw = binary.read(MOST_EXAMINED + 4).rstrip(END_OF_FILE)
    encoding = encoding_of(raw, path.name, request.encoding, request.notes)
    _check_is_text(path, encoding)
    with path.open(encoding=encoding, newline="") as file:
        start = file.read(START_CHARACTERS).lstrip("\ufeff")
    delimiter = _delimiter(start, request.wanted)
    numbered = list(islice(_rows(path, encoding, delimiter), 2 * HEADER_WITHIN))
    if not numbered:
        raise InputError(f"{path.name} is empty.")
    top = find_header([row for _, row in numbered], request.wanted)
    line, cells = numbered[top]
    header = list(map(tidy, cells))
    below = [row for _, row in numbered[top + 1 :]]
    if not any(header):
        raise InputError(f"{path.name} has no header that names its columns.")
    if top:
        request.notes.add(
            f"The header of {path.name} is on line {line}; what is above was skipped."
        )
    # A decimal comma also gives each row one more field, but R would have quoted the header.
    has_row_names = (delimiter != "," or start.startswith('"')) and _are_named(below, len(header))
    if has_row_names:
        request.notes.add(f"The first field of each row of {path.name} is R's name for the row.")
    return TextLayout(encoding, delimiter, header, line, has_row_names)


def _check_is_text(path: Path, encoding: str) -> None:
    try:
        with path.open(encoding=encoding, newline="") as file:
            while text := file.read(START_CHARACTERS):
                if "\0" in text:
                    raise not_text(path.name)
    except (UnicodeError, LookupError) as error:
        raise undecodable(path.name, encoding) from error


def _delimiter(start: str, wanted: Sequence[str]) -> str:
    """Spaces stand in most files, so they must find columns that no other delimiter does."""
    fitness = {delimiter: _fitness(start, delimiter, wanted) for delimiter in DELIMITERS}
    best = max(fitness, key=fitness.__getitem__)
    score, width = fitness[best]
    by_spaces = _fitness(start, " ", wanted)[0]
    return " " if by_spaces > score and (by_spaces > 1 or width == 1) else best


def _fitness(start: str, delimiter: str, wanted: Sequence[str]) -> tuple[int, int]:
    """The wanted columns that this delimiter finds; then, the fields in a typical line."""
    reader = csv.reader(io.StringIO(start, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = list(islice(reader, HEADER_WITHIN))
    widths = sorted(len(row) for row in rows if row) or [0]
    score = max((header_score(row, wanted) for row in rows if len(row) > 1), default=0)
    return score, widths[len(widths) // 2]


def _are_named(rows: list[list[str]], columns: int) -> bool:
    is_one_longer = all(len(row) == columns + 1 for row in rows)
    is_distinct = len({row[0] for row in rows}) == len(rows)
    return is_one_longer and is_distinct and any(row[-1].strip() for row in rows)


def _rows(path: Path, encoding: str, delimiter: str, strict: bool = False) -> Iterator[Row]:
    """The rows that hold anything."""
    line = count = 0
    with path.open(encoding=encoding, newline="") as file:
        lines = (text.lstrip("\ufeff").rstrip(END_OF_FILE.decode()) for text in file)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
        try:
            for row in reader:
                count += 1
                if "".join(row).strip():
                    line = reader.line_num
                    yield line, row
        except csv.Error as error:
            raise InputError(
                f"{path.name} cannot be split into fields after line {line} ({error}). Look "
                "there for a quotation mark that is not closed."
            ) from error
    if count < reader.line_num and not strict:  # an unclosed quote would swallow the rows below it
        deque(_rows(path, encoding, delimiter, strict=True), maxlen=0)


def _rows_within_rows(rows: list[Row], delimiter: str, width: int) -> list[int]:
    spanning = [(line, row) for line, row in rows if "\n" in (text := "".join(row)) or "\r" in text]
    return [
        line
        for line, row in spanning
        if any(
            ("\n" in cell or "\r" in cell) and cell.count(delimiter) >= width - 1 for cell in row
        )
    ]


def _as_frame(rows: list[Row], columns: int) -> pd.DataFrame:
    cells = [row if len(row) == columns else (row + [""] * columns)[:columns] for _, row in rows]
    body = pd.DataFrame(cells, [line for line, _ in rows], range(columns), dtype=object)
    return pd.DataFrame({i: clean_text(column) for i, column in body.items()})
