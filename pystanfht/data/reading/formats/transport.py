"""SAS transport files. ReadStat reads on into a second member, and stops quietly at a cut."""

import re
import tempfile
from itertools import pairwise
from pathlib import Path

from ....errors import InputError
from ..table import Table
from .request import Request
from .statistical import AS_BYTES, load, read_statistical

# The file is a series of records of this length, of which the first three describe the library.
RECORD, LIBRARY = 80, 240
HEADER = b"HEADER RECORD*******"
MEMBER = re.compile(re.escape(HEADER) + rb"MEMB(?:ER|V8)  HEADER RECORD!{7}")
ROWS = re.compile(re.escape(HEADER) + rb"OBS(?:  |V8)   HEADER RECORD!{7}")

STATED_ROWS = re.compile(re.escape(HEADER) + rb"OBSV8   HEADER RECORD!{7}([ \d]{15})")


def read_transport(path: Path, request: Request) -> Table:
    raw = path.read_bytes()
    if raw.startswith((b"**COMPRESSED**", b"LIB CONTROL")):
        raise InputError(
            f"{path.name} was written by PROC CPORT, which only SAS can read. Write it with "
            "the XPORT engine, or as a .sas7bdat file."
        )
    starts = [match.start() for match in MEMBER.finditer(raw) if match.start() % RECORD == 0]
    if not raw.startswith(HEADER + b"LIB") or not starts:
        raise InputError(f"Cannot read {path.name}: it is not a whole SAS transport file.")
    if len(raw) % RECORD:
        raise _cut_short(path)
    with tempfile.TemporaryDirectory() as folder:
        single = Path(folder, path.name)
        headers = {}
        members: dict[str, slice] = {}
        for start, end in pairwise([*starts, len(raw)]):
            if not (rows := ROWS.search(raw, start, end)):
                raise _cut_short(path)
            first = rows.start() + RECORD
            single.write_bytes(raw[:LIBRARY] + raw[start:first])
            about = load(single, "xport", AS_BYTES, metadataonly=True)[1]
            width = sum(about.variable_storage_width.values()) or 1
            # Only blanks may pad the last record.
            spare = (end - first) % width
            if spare >= RECORD or raw[end - spare : end].strip(b" \0"):
                raise _cut_short(path)
            _check_row_count(path, raw[rows.start() : first], (end - first) // width)
            name = about.table_name or ""
            if name in members:
                name += f" {len(members) + 1}"
            members[name] = slice(start, end)
            headers[name] = about.column_names
        single.write_bytes(raw[:LIBRARY] + raw[members[request.choose(path, headers, "member")]])
        del raw
        return read_statistical(single, request, "xport")


def _check_row_count(path: Path, header: bytes, held: int) -> None:
    """Version 8 states its number of rows. Version 5 does not."""
    field = match[1].strip() if (match := STATED_ROWS.match(header)) else b""
    if field.isdigit() and held < int(field):
        raise _cut_short(path, f"it holds {held} of its {int(field)} rows")


def _cut_short(
    path: Path, sign: str = "it ends within a record, so rows are missing"
) -> InputError:
    return InputError(
        f"{path.name} is cut short: {sign}. Copy or download it again, as a binary file."
    )
