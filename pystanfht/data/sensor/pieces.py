"""A trace's columns, a limited number of rows at a time."""

import os
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ...errors import InputError
from ..reading.formats import reader_of
from ..reading.formats.archives import opened
from ..reading.formats.parquet import read_parquet
from ..reading.formats.request import Request
from ..reading.formats.text import read_text, text_layout
from ..reading.notes import Notes
from ..reading.options import Options
from ..reading.sources import Source, open_table
from ..reading.table import Table

ROWS_AT_ONCE = 250_000
# Text is never held whole, so it may be larger than a table of events.
MOST_TRACE_BYTES = 50_000_000_000


def pieces_of(
    source: Source, roles: dict[str, str], options: Options, notes: Notes
) -> Iterator[pd.DataFrame]:
    """Each has a column for each role. `roles` gives their names in the source."""
    request = Request(list(roles.values()), notes, options.encoding)
    if isinstance(source, pd.DataFrame):
        table = Table(source, "the trace")
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"A trace comes from a path or a DataFrame; got {type(source).__name__}.")
    else:
        with opened(Path(source), request, MOST_TRACE_BYTES) as path:
            if reader_of(path) is read_text:
                yield from _of_text(path, roles, request)
                return
            if reader_of(path) is read_parquet:
                table = read_parquet(path, request)
            else:
                table = open_table(path, "trace", request.wanted, None, options, notes)
    frame = table.frame[_found(table, roles)].set_axis(list(roles), axis=1)
    if frame.empty:
        raise InputError(f"There are no rows in {table.name}.")
    for start in range(0, len(frame), ROWS_AT_ONCE):
        yield frame.iloc[start : start + ROWS_AT_ONCE]


def _of_text(path: Path, roles: dict[str, str], request: Request) -> Iterator[pd.DataFrame]:
    layout = text_layout(path, request)
    header = [""] * layout.has_row_names + layout.header
    named = [name or f"column {i + 1}" for i, name in enumerate(header)]
    wanted = _found(Table(pd.DataFrame(columns=named), path.name), roles)
    count = 0
    try:
        with path.open(encoding=layout.encoding, newline="") as file:
            for _ in range(layout.header_line):
                file.readline()
            # The spare column catches a row with too many fields, such as a decimal comma gives.
            for piece in pd.read_csv(
                file,
                sep=layout.delimiter,
                names=range(len(named) + 1),
                index_col=False,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
                chunksize=ROWS_AT_ONCE,
            ):
                if len(long := piece.index[piece[len(named)].fillna("") != ""]):
                    raise ValueError(f"reading {long[0] + 1} has more fields than the header")
                count += len(piece)
                yield piece[map(named.index, wanted)].set_axis(list(roles), axis=1)
    except ValueError as error:
        raise InputError(f"{path} cannot be read as a table: {str(error).strip()}.") from error
    if not count:
        raise InputError(f"There are no rows in {path.name}.")


def _found(table: Table, roles: dict[str, str]) -> list[str]:
    alone = " If the trace is one person's, give id=None (--one-subject)."
    return [table.require(name, role, alone * (role == "id")) for role, name in roles.items()]
