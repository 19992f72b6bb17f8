"""Excel workbooks. openpyxl knows their date formats, and both of their epochs."""

import warnings
from pathlib import Path

import pandas as pd

from ..table import HEADER_WITHIN, Table, find_header, named_columns
from .request import Request, explained


def read_excel(path: Path, request: Request) -> Table:
    with explained(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        sheets = pd.read_excel(
            path, sheet_name=None, header=None, dtype=object, na_filter=False, engine="openpyxl"
        )
    starts = {name: cells[:HEADER_WITHIN].to_numpy().tolist() for name, cells in sheets.items()}
    tops = {name: find_header(rows, request.wanted) for name, rows in starts.items() if rows}
    sheet = request.choose(path, {name: starts[name][top] for name, top in tops.items()}, "sheet")
    if top := tops[sheet]:
        request.notes.add(f"Sheet {sheet!r} of {path.name} was read from row {top + 1}.")
    body = sheets[sheet].iloc[top + 1 :]
    body = body.mask(body == "").set_axis(body.index + 1)
    return Table(named_columns(body, starts[sheet][top]), path.name)
