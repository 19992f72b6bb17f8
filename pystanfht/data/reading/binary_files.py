"""Excel, Parquet, SAS, Stata and SPSS files, each through its library."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from ...errors import InputError, listed, option
from ...limits import MOST_ROWS, check_limit
from .notes import Notes
from .table import Table, find_header, header_score, named_columns, typed

EXCEL, PARQUET = (".xlsx", ".xlsm"), (".parquet", ".pq")
READSTAT = {".xpt": "xport", ".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}


def read_excel(
    path: Path, wanted: Sequence[str], sheet: str | None, role: str, notes: Notes
) -> Table:
    """The named sheet, or the only one with the wanted columns. `role` is the option to name it."""
    with _explained(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        sheets = pd.read_excel(
            path, sheet_name=None, header=None, dtype=object, na_filter=False, engine="openpyxl"
        )
    cells = {name: frame.to_numpy().tolist() for name, frame in sheets.items() if frame.size}
    if not cells:
        raise InputError(f"{path} is empty.")
    tops = {name: find_header(rows, wanted) for name, rows in cells.items()}
    scores = {name: header_score(cells[name][top], wanted) for name, top in tops.items()}
    fitting = [name for name, score in scores.items() if score == max(scores.values())]
    if (sheet is None and len(fitting) > 1) or (sheet is not None and sheet not in cells):
        raise InputError(f"Choose a sheet of {path} with {option(role)}: {listed(cells, 40)}.")
    sheet = sheet or fitting[0]
    if len(cells) > 1 or tops[sheet]:
        notes.add(f"Sheet {sheet!r} of {path.name} was read from row {tops[sheet] + 1}.")
    body = sheets[sheet].iloc[tops[sheet] + 1 :]
    body = body.mask(body == "").set_axis(body.index + 1)
    return Table(named_columns(body, cells[sheet][tops[sheet]]), path.name)


def read_parquet(path: Path) -> Table:
    try:
        from pyarrow import parquet
    except ImportError as error:
        raise InputError(f"Reading {path} needs pyarrow: pip install pyarrow") from error
    with _explained(path, "Parquet"):
        check_limit(path, parquet.read_metadata(path).num_rows, MOST_ROWS, "rows")
        frame = pd.read_parquet(path)
    frame = frame.reset_index(drop=frame.index.names == [None])
    return Table(frame.set_axis(frame.index + 1), path.name)


def read_statistical(path: Path, encoding: str | None, notes: Notes) -> Table:
    """SAS, Stata or SPSS. ReadStat knows their epochs, and reads a transport file's zeros as 0."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{READSTAT[path.suffix.lower()]}")
    with _explained(path, f"a {path.suffix} file"):
        try:
            frame, about = read(str(path), encoding=encoding, row_limit=MOST_ROWS + 1)
        except UnicodeDecodeError:
            frame, about = read(str(path), encoding="WINDOWS-1252", row_limit=MOST_ROWS + 1)
            notes.doubt(
                f"{path.name} names no encoding, so it was read as Windows-1252. If that is "
                f"wrong, give {option('encoding')}."
            )
    frame, codes = frame.set_axis(frame.index + 1), {}
    for name, labels in about.variable_value_labels.items():
        is_labelled = frame[name].dropna().isin(labels)
        if is_labelled.any() and not is_labelled.all():
            special = [
                f"{typed(code)} ({labels[code]})" for code in labels if (frame[name] == code).any()
            ]
            notes.doubt(
                f"In column {name!r}, only {listed(special)} has a label, and it was read as an "
                "ordinary value. If it means missing, declare it so."
            )
        elif is_labelled.any():
            codes[name] = frame[name]
            levels = list(dict.fromkeys(labels[code] for code in sorted(labels)))
            frame[name] = pd.Categorical(frame[name].map(labels), levels)
    return Table(frame, path.name, codes=codes)


@contextmanager
def _explained(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own classes for a damaged file
        raise InputError(f"Cannot read {path} as {kind}: {error}") from error
