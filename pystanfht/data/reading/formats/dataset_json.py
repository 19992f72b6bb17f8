"""CDISC Dataset-JSON: version 1.1, whole, a row a line or compressed, and version 1.0."""

import json
import zlib
from pathlib import Path
from typing import Any

import pandas as pd

from ....errors import InputError, listed
from ....limits import MOST_BYTES, check_limit
from ..decoding import encoding_of
from ..table import Table
from .json_records import record_tables
from .request import Request, explained


def read_dataset_json(path: Path, request: Request) -> Table:
    with explained(path, "Dataset-JSON"):
        datasets = _datasets(path, request)
        headers = {
            name: [str(column["name"]) for column in columns]
            for name, (columns, _, _) in datasets.items()
        }
        name = request.choose(path, headers, "dataset")
        header = headers[name]
        columns, rows, promised = datasets[name]
        ragged = [
            number
            for number, row in enumerate(rows, start=1)
            if not isinstance(row, list) or len(row) != len(header)
        ]
        if ragged:
            raise ValueError(f"row(s) {listed(ragged)} do not have a value for each column.")
        if promised not in (None, len(rows)):
            raise ValueError(f"it holds {len(rows)} of its {promised} records. Is it cut short?")
        frame = pd.DataFrame(rows, range(1, len(rows) + 1), header, dtype=object)
    # A decimal is written as a string too, but is declared as a number.
    text = {
        str(column["name"])
        for column in columns
        if column.get("dataType", column.get("type")) == "string"
    }
    return Table(frame.drop(columns="ITEMGROUPDATASEQ", errors="ignore"), path.name, declared=text)


def _inflated(path: Path) -> bytes:
    """A .dsjc file is a zlib stream. Some writers use gzip, which has been unpacked by now."""
    raw = path.read_bytes()
    if path.suffix.lower() != ".dsjc" or raw.startswith(b"{"):
        return raw
    stream = zlib.decompressobj()
    raw = stream.decompress(raw, MOST_BYTES + 1)
    check_limit(path.name, len(raw), MOST_BYTES, "bytes once unpacked")
    if not stream.eof:
        raise ValueError("it is cut short.")
    return raw


def _datasets(path: Path, request: Request) -> dict[str, tuple[Any, Any, Any]]:
    """By name: the columns, the rows, and how many rows the file says it has."""
    raw = _inflated(path)
    encoding = encoding_of(raw, path.name, request.encoding, request.notes)
    text = raw.decode(encoding).lstrip("\ufeff").lstrip()
    content, end = json.JSONDecoder().raw_decode(text)
    later = [json.loads(line) for line in text[end:].split("\n") if line.strip()]
    match content:
        case {"columns": list(columns), "rows": list(rows)} if not later:
            return {str(content.get("name")): (columns, rows, content.get("records"))}
        case {"columns": list(columns), "records": promised} if "rows" not in content:
            return {str(content.get("name")): (columns, later, promised)}
        case {"clinicalData": data} | {"referenceData": data} if not later:
            return {
                str(group.get("name", key)): (
                    group["items"],
                    group["itemData"],
                    group.get("records"),
                )
                for key, group in data["itemGroupData"].items()
            }
    if tables := record_tables(content, later):
        return tables
    raise InputError(
        f"{path.name} is JSON, but not CDISC Dataset-JSON, which has 'columns' and 'rows', nor a "
        "list with an object for each row. Save the table as CSV."
    )
