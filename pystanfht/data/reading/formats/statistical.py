"""SAS, Stata and SPSS files, through ReadStat."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ....errors import listed
from ....limits import MOST_ROWS
from ..decoding import encoding_of, undecodable
from ..table import Table, typed
from .date_formats import read_dates
from .request import Request, explained

ENDINGS = {".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}
# ReadStat hands out only text. This encoding has a character for each byte, so none is changed.
AS_BYTES = "ISO-8859-1"
# Other labels on only some values, such as the two ends of a scale, leave them ordinary.
UNKNOWN = re.compile(
    r"miss|unk|know|refus|declin|\bn/?[ad]\b|\bnot? (app|av|an|as|d|meas|rec|rep|resp|st)|ongoing",
    re.IGNORECASE,
)
UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(?!117)")


def read_statistical(path: Path, request: Request, kind: str | None = None) -> Table:
    kind = kind or ENDINGS[path.suffix.lower()]
    lacks_encoding = not request.encoding and _leaves_encoding_open(path, kind)
    frame, about = load(path, kind, AS_BYTES if lacks_encoding else request.encoding)
    if lacks_encoding and not (raw := _all_text(frame, about).encode(AS_BYTES)).isascii():
        frame, about = load(path, kind, encoding_of(raw, path.name, None, request.notes))
    table = Table(frame.set_axis(frame.index + 1), path.name, declared=set(frame))
    read_dates(table, about.original_variable_types, kind)
    for name, labels in about.variable_value_labels.items():
        _apply_labels(table, name, labels)
    return table


def load(
    path: Path, kind: str, encoding: str | None, metadataonly: bool = False
) -> tuple[pd.DataFrame, Any]:
    """The values as they are stored, and what the file says about them."""
    import pyreadstat

    with explained(path, f"a {path.suffix} file"):
        try:
            return getattr(pyreadstat, f"read_{kind}")(
                str(path),
                encoding=encoding,
                disable_datetime_conversion=True,
                metadataonly=metadataonly,
                row_limit=MOST_ROWS + 1,
            )
        except UnicodeDecodeError as error:
            raise undecodable(path.name, encoding or "UTF-8") from error


def _leaves_encoding_open(path: Path, kind: str) -> bool:
    """A transport file names none, and Stata 14 and later save older text as they found it."""
    with path.open("rb") as file:
        return kind == "xport" or bool(UNICODE_STATA.match(file.read(40)))


def _all_text(frame: pd.DataFrame, about: Any) -> str:
    cells = [
        cell
        for _, column in frame.select_dtypes(exclude="number").items()
        for cell in column.unique()
    ]
    labels = [label for label_set in about.value_labels.values() for label in label_set.values()]
    texts = [*frame, *cells, *labels, *about.column_labels, *about.notes, about.file_label]
    return "\n".join(text for text in texts if isinstance(text, str)).replace("\0", "")


def _apply_labels(table: Table, name: str, labels: dict[Any, str]) -> None:
    column = table.frame[name]
    if column.dtype.kind in "mM":
        return
    if column.dtype.kind in "iuf":  # the others label special missing values, such as .a
        labels = {code: label for code, label in labels.items() if not isinstance(code, str)}
    is_labelled = column.dropna().isin(labels)
    if is_labelled.any() and not is_labelled.all():
        unknown = [
            f"{typed(code)} ({label})"
            for code, label in labels.items()
            if UNKNOWN.search(label) and (column == code).any()
        ]
        if unknown:
            table.missing_codes[name] = (
                f"Column {name!r} holds {listed(unknown)} among its numbers."
            )
    elif is_labelled.any():
        table.codes[name] = column
        codes = sorted(labels, key=lambda code: (isinstance(code, str), code))
        levels = list(dict.fromkeys(labels[code] for code in codes))
        table.frame[name] = pd.Categorical(column.map(labels), levels)
