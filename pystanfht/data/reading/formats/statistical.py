"""SAS, Stata and SPSS files, through ReadStat."""

from pathlib import Path
from typing import Any

import pandas as pd

from ....errors import listed, option
from ....limits import MOST_ROWS
from ..notes import Notes
from ..table import Table, typed
from .date_formats import read_dates
from .request import Request, explained

ENDINGS = {".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}


def read_statistical(path: Path, request: Request, kind: str | None = None) -> Table:
    kind = kind or ENDINGS[path.suffix.lower()]
    frame, about = load(path, kind, request, row_limit=MOST_ROWS + 1)
    table = Table(frame.set_axis(frame.index + 1), path.name)
    read_dates(table, about.original_variable_types, kind)
    for name, labels in about.variable_value_labels.items():
        _apply_labels(table, name, labels, request.notes)
    return table


def load(path: Path, kind: str, request: Request, **extent: Any) -> tuple[pd.DataFrame, Any]:
    """The values as they are stored, and what the file says about them."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    with explained(path, f"a {path.suffix} file"):
        try:
            return read(
                str(path), encoding=request.encoding, disable_datetime_conversion=True, **extent
            )
        except UnicodeDecodeError:
            request.notes.doubt(
                f"{path.name} names no encoding, so it was read as Windows-1252. If that is "
                f"wrong, give {option('encoding')}."
            )
            return read(
                str(path), encoding="WINDOWS-1252", disable_datetime_conversion=True, **extent
            )


def _apply_labels(table: Table, name: str, labels: dict[Any, str], notes: Notes) -> None:
    column = table.frame[name]
    if column.dtype.kind in "mM":
        return
    if column.dtype.kind in "iuf":  # the others label special missing values, such as .a
        labels = {code: label for code, label in labels.items() if not isinstance(code, str)}
    is_labelled = column.dropna().isin(labels)
    if is_labelled.any() and not is_labelled.all():
        special = [f"{typed(code)} ({labels[code]})" for code in labels if (column == code).any()]
        notes.doubt(
            f"In column {name!r}, only {listed(special)} has a label, and it was read as an "
            "ordinary value. If it means missing, declare it so."
        )
    elif is_labelled.any():
        table.codes[name] = column
        codes = sorted(labels, key=lambda code: (isinstance(code, str), code))
        levels = list(dict.fromkeys(labels[code] for code in codes))
        table.frame[name] = pd.Categorical(column.map(labels), levels)
