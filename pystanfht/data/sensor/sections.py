"""A long text file, a piece at a time. Each section of it goes by its own header."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TextIO

import pandas as pd

from ...errors import InputError, find_name
from ..reading.formats.request import Request
from ..reading.formats.text import text_layout
from ..reading.table import header_score, tidy

CHARACTERS_AT_ONCE = 8_000_000
# In lines.
LONGEST_QUOTE = 100


def text_pieces(path: Path, request: Request, marks: Sequence[str]) -> Iterator[pd.DataFrame]:
    """A line is a further header if one of its cells is among `marks`."""
    layout = text_layout(path, request)
    marks = [find_name(name, layout.header) or name for name in marks]
    count = 0
    try:
        with path.open(encoding=layout.encoding) as file:
            for _ in range(layout.header_line):
                file.readline()
            for block in _blocks(file):
                for text, following in _sections(block, marks, layout.delimiter):
                    piece = _parsed(text, layout.fields, layout.delimiter)
                    if len(long := piece.index[piece.iloc[:, -1] != ""]):
                        number = count + long[0] + 1
                        raise ValueError(f"reading {number} has more fields than the header")
                    count += len(piece)
                    yield piece.iloc[:, :-1]
                    if following:
                        layout = layout._replace(header=following)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path.name} cannot be read as a table: {str(error).strip()}.") from error


def _blocks(file: TextIO) -> Iterator[str]:
    """Whole lines, which do not end within a quoted note. There is always at least one block."""
    block = file.read(CHARACTERS_AT_ONCE)
    while True:
        block += file.readline()
        quotes = block.count('"')
        if quotes % 2:
            for line in islice(file, LONGEST_QUOTE):
                block += line
                quotes += line.count('"')
                if not quotes % 2:
                    break
        yield block.rstrip("\x1a")
        if not (block := file.read(CHARACTERS_AT_ONCE)):
            return


def _sections(block: str, marks: Sequence[str], delimiter: str) -> Iterator[tuple[str, list[str]]]:
    """The text up to each header, with that header; and then the rest."""
    hits = (hit.start() for mark in marks for hit in re.finditer(re.escape(mark), block))
    done = 0
    for start in sorted({block.rfind("\n", 0, hit) + 1 for hit in hits}):
        end = block.find("\n", start) + 1 or len(block)
        line = block[start:end].lstrip("\ufeff")
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        # A lone word in a row of data, such as a note, makes no header.
        if header_score(cells, marks) and not any(cell[:1].isdigit() for cell in cells):
            yield _without_rule(block[done:start]), list(map(tidy, cells))
            done = end
    yield _without_rule(block[done:]), []


def _without_rule(text: str) -> str:
    """A line of dashes may name the next section, and have more fields than this one."""
    rest, _, last = text.rstrip().rpartition("\n")
    return rest if last.lstrip('"').startswith("---") else text


def _parsed(text: str, header: list[str], delimiter: str) -> pd.DataFrame:
    """A spare last column catches a row with too many fields, such as a decimal comma gives."""
    names = [name or f"column {i + 1}" for i, name in enumerate([*header, ""])]
    piece = pd.read_csv(
        io.BytesIO(text.encode()),
        sep=delimiter,
        names=range(len(names)),
        index_col=False,
        dtype=object,
        na_filter=False,
        skipinitialspace=True,
    )
    return piece.set_axis(names, axis=1)
