"""A trace's rows, a limited number at a time, from a table or from a file for each patient."""

import os
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import pandas as pd

from ...errors import InputError, listed, option
from ..reading.flags import labels_or_codes
from ..reading.formats import reader_of
from ..reading.formats.archives import ENDINGS, member_names, opened, opened_members
from ..reading.formats.parquet import read_parquet
from ..reading.formats.request import Request
from ..reading.formats.text import read_text
from ..reading.ids import with_compound_id
from ..reading.notes import Notes
from ..reading.sources import Source, open_table
from ..reading.table import Table, spelling
from .levels import in_other_unit
from .options import TraceOptions
from .sections import text_pieces

ROWS_AT_ONCE = 250_000
# Text is never held whole, so it may be larger than a table of events.
MOST_TRACE_BYTES = 50_000_000_000
NO_TABLES = (".pdf", ".md", ".doc", ".docx", ".html", ".png", ".jpg", ".jpeg", ".ini", ".db")
NAMES_A_PATIENT = re.compile(rb"\W*(?:patient )?name *: *([^,;\t\r\n]+)", re.IGNORECASE)
# A date, or a long number, where a column's name should be.
NO_NAME = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d{9}")


class Piece(NamedTuple):
    # These have no name if they come from no column.
    ids: pd.Series
    # One column of timestamps, or one of days and one of clock times.
    times: list[pd.Series]
    glucose: pd.Series
    # The remaining columns, and any that a filter names.
    others: pd.DataFrame
    # Whether the column of readings is named for the other unit than the user's is.
    is_in_other_unit: bool = False
    # Among several files: this one's name, and any line above its header that names the patient.
    file: str = ""
    title: str = ""


class NoTraceError(InputError):
    """A file holds no readings. Among many, it can be passed over."""


def pieces_of(source: Source, options: TraceOptions, notes: Notes) -> Generator[Piece, None, None]:
    lone_id = None if options.has_ids else "1"
    if isinstance(source, pd.DataFrame):
        has_index = any(name is not None for name in source.index.names)
        frame = source.reset_index(drop=not has_index or source.index.name in source.columns)
        tables = _in_pieces(
            Table(frame.rename(columns=lambda name: str(name).strip()), "the trace")
        )
        yield from _by_role(tables, options, lone_id)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"A trace comes from a path or a DataFrame; got {type(source).__name__}.")
    elif names := member_names(path := Path(source).expanduser(), options.sheet):
        yield from _of_many(path, names, options, notes)
    else:
        yield from _by_role(_tables(path, options, notes), options, lone_id)


def _of_many(path: Path, names: list[str], options: TraceOptions, notes: Notes) -> Iterator[Piece]:
    """A file without a column of ids is one subject's."""
    names = [name for name in names if not name.lower().endswith(NO_TABLES)]
    # A column that the user named must be there.
    ids = _ids_from(names) if options.table.id == "id" or options.has_subjects else {}
    passed = {}
    named = set()
    of_files = Notes()
    with closing(opened_members(path, names, MOST_TRACE_BYTES)) as files:
        for name, file in files:
            title = _title(file)
            try:
                for piece in _by_role(_tables(file, options, of_files), options, ids.get(name)):
                    if piece.ids.name is None:
                        named.add(name)
                    yield piece._replace(file=name, title=title)
            except NoTraceError as error:
                passed[name] = str(error)
    if len(passed) == len(names):
        raise InputError(f"No file in {path} holds a trace. {listed(passed.values(), 1)}".strip())
    notes.add(f"{len(names) - len(passed)} file(s) of {path.resolve().name} were read.")
    if named:
        examples = listed(sorted(ids[name] for name in named), 3)
        finding = f"Each file is one subject, named as in {examples}."
        if 1 < len({PurePosixPath(name).parent for name in named}) < len(named):
            notes.doubt(f"{finding} If a folder is one subject's, join its files, or add ids.")
        else:
            notes.add(finding)
    if passed:
        notes.doubt(f"No readings came from {listed(passed)}. {next(iter(passed.values()))}")
    for doubt in of_files.doubts:
        notes.doubt(doubt)


def _title(path: Path) -> str:
    with path.open("rb") as file:
        match = NAMES_A_PATIENT.match(file.readline(200))
    return match[1].decode("latin-1") if match else ""


def _ids_from(names: list[str]) -> dict[str, str]:
    """The files' names if they differ, or else their folders', or else both."""
    paths = [PurePosixPath(name) for name in names]
    paths = [path.with_suffix("") if path.suffix.lower() in ENDINGS else path for path in paths]
    paths = [path.with_suffix("") for path in paths]
    for ids in ([path.name for path in paths], [path.parent.name for path in paths]):
        if len(set(ids)) == len(set(paths)) and all(ids):
            return dict(zip(names, ids, strict=True))
    return dict(zip(names, map(str, paths), strict=True))


def _tables(path: Path, options: TraceOptions, notes: Notes) -> Generator[Table, None, None]:
    times = [options.time, *_time_parts(options)]
    ids = [options.table.id, *options.table.id_parts] if options.has_ids else []
    wanted = list(dict.fromkeys([*times, *_glucose_names(options), *ids]))
    request = Request(wanted, notes, options.table.encoding, options.sheet)
    with opened(path, request, MOST_TRACE_BYTES) as plain:
        if reader_of(plain) in (read_text, read_parquet):
            request.check_part_was_used(path)
        if reader_of(plain) is read_text:
            frames = text_pieces(plain, request, times)
            yield from (Table(frame, plain.name) for frame in frames)
        elif reader_of(plain) is read_parquet:
            yield from _in_pieces(read_parquet(plain, request))
        else:
            # Whether a compound id is there is asked later, as of any piece.
            plainly = replace(options.table, id_parts=())
            yield from _in_pieces(open_table(plain, "trace", wanted, request.part, plainly, notes))


def _in_pieces(table: Table) -> Generator[Table, None, None]:
    for start in range(0, len(table.frame) or 1, ROWS_AT_ONCE):
        yield replace(table, frame=table.frame.iloc[start : start + ROWS_AT_ONCE])


def _by_role(
    tables: Generator[Table, None, None], options: TraceOptions, id: str | None
) -> Iterator[Piece]:
    """`id` stands in for a column of ids. Sections without the readings' column are left out."""
    refusal, rows = "", 0
    with closing(tables):  # a refusal must not leave an unpacked copy behind
        for table in tables:
            if not table.find_all(_glucose_names(options)):
                refusal = refusal or _without_readings(table, options)
            elif table.frame.empty:
                refusal = f"There are no rows in {table.name}."
            else:
                rows += len(table.frame)
                yield _piece(table, options, id)
    if not rows:
        raise NoTraceError(refusal)


def _glucose_names(options: TraceOptions) -> list[str]:
    other = in_other_unit(options.glucose)
    return [options.glucose, other[0]] if other else [options.glucose]


def _without_readings(table: Table, options: TraceOptions) -> str:
    names = list(map(str, table.frame.columns))
    if sum(name[:1].isdigit() for name in names) > 1 and any(map(NO_NAME.match, names)):
        return (
            f"The header of {table.name} is missing: its first line holds a reading. Add a line "
            f"above it that names every column, with {options.time} for the times and "
            f"{options.glucose} for the readings."
        )
    return table.lack(options.glucose, "glucose")


def _piece(table: Table, options: TraceOptions, id: str | None) -> Piece:
    stamp_column = table.find(options.time)
    times = [
        table.require(name, "time")
        for name in ([stamp_column] if stamp_column else _time_parts(options))
    ]
    if len(times) > 2:
        raise InputError(f"{option('time')} takes one column, or a day's and a clock's.")
    chosen = {}
    for rule in options.table.filters:
        name = table.require(rule.column, rule.option)
        asked = list(map(spelling, rule.values))
        is_labelled = name in table.codes
        chosen[rule.column] = (
            labels_or_codes(table, name, asked) if is_labelled else table.frame[name]
        )
    glucose = next(filter(None, map(table.find, _glucose_names(options))))
    roles = [*times, glucose, *table.find_all(chosen)]
    if options.has_ids and (id is None or table.find(options.table.id)):
        table = with_compound_id(table, options.table)
        alone = " If the trace is one person's, give id=None (--one-subject)."
        roles.append(table.require(options.table.id, "id", alone))
        ids = table.frame[roles[-1]]
    else:
        ids = pd.Series(id, table.frame.index, dtype=object)
    frame = table.frame
    others = frame.drop(columns=roles).assign(**chosen)
    is_in_other_unit = not table.find(options.glucose)
    return Piece(ids, [frame[name] for name in times], frame[glucose], others, is_in_other_unit)


def _time_parts(options: TraceOptions) -> list[str]:
    return [part.strip() for part in options.time.split(",")]
