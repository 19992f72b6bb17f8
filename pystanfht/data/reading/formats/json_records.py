"""JSON with an object for each row, as web services and databases export it."""

from typing import Any

import pandas as pd


def record_tables(content: Any, later: list[Any]) -> dict[str, tuple[Any, Any, None]]:
    """By name, the columns and rows of each list of objects, in the form of Dataset-JSON's.

    The objects may be the whole file, its lines, or members of its one object. A field of a
    nested object is named as in date.value.
    """
    lists = {"records": [content, *later] if later else content}
    if isinstance(content, dict) and not later:
        lists = content
    tables = {}
    for name, records in lists.items():
        if (
            isinstance(records, list)
            and records
            and all(isinstance(record, dict) for record in records)
        ):
            # As objects, whole numbers stay whole beside a missing one.
            frame = pd.DataFrame([_flat(record) for record in records], dtype=object)
            tables[name] = [{"name": column} for column in frame], frame.to_numpy().tolist(), None
    return tables


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            cells |= _flat(value, f"{prefix}{name}.")
        else:
            cells[prefix + name] = str(value) if isinstance(value, list) else value
    return cells
