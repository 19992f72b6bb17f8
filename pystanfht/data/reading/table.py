"""A table as a file or a DataFrame gave it, with columns found whatever their case."""

import re
import string
import unicodedata
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...errors import InputError, find_name, listed, option

# SAS and Stata write a missing value as a full stop, and its reason as a letter after that.
BLANKS = {"", ".", *(f".{letter}" for letter in string.ascii_letters + "_")}
MISSING = BLANKS | {"NA", "N/A", "#N/A", "NaN", "nan", "NULL", "na", "n/a", "null", "NaT", "<NA>"}
# A header is looked for this far below a title.
HEADER_WITHIN = 50


@dataclass(eq=False)
class Table:
    # Indexed by line or row number, for messages.
    frame: pd.DataFrame
    name: str
    row_word: str = "row"
    # The numbers behind the value labels of Stata and SPSS.
    codes: dict[str, pd.Series] = field(default_factory=dict)
    # By column, a doubt that matters only if the column is used.
    cautions: dict[str, str] = field(default_factory=dict)
    # By column, the sign that some of its numbers stand for missing values.
    missing_codes: dict[str, str] = field(default_factory=dict)
    # What split the fields, if the file was text.
    delimiter: str | None = None
    # The columns whose type the file declares, so that text in them is meant as text.
    declared: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        columns = self.frame.columns
        if columns.has_duplicates:
            repeated = listed(map(repr, columns[columns.duplicated()].unique()))
            raise InputError(f"More than one column is named {repeated} in {self.name}.")

    def find(self, name: str) -> str | None:
        return find_name(name, self.frame.columns)

    def find_all(self, names: Iterable[str | None]) -> set[str]:
        return {column for name in names if name and (column := self.find(name))}

    def require(self, name: str, role: str, advice: str = "") -> str:
        if (column := self.find(name)) is None:
            raise InputError(self.lack(name, role) + advice)
        return column

    def lack(self, name: str, role: str) -> str:
        return (
            f"There is no column {name!r} in {self.name}. The columns are "
            f"{listed(self.frame.columns, 40)}. Check {option(role)}."
        )

    def places(self, bad: pd.Series) -> str:
        return f"{self.row_word}(s) {listed(bad.index[bad])} of {self.name}"


def header_score(cells: Iterable[object], wanted: Sequence[str]) -> int:
    """How many of the wanted columns this row would name."""
    names = [tidy(cell) for cell in cells]
    return sum(find_name(name, names) is not None for name in wanted)


def find_header(rows: Sequence[Sequence[object]], wanted: Sequence[str]) -> int:
    """The first row that names most wanted columns or, failing any, the first full one."""
    filled = [sum(str(cell).strip() != "" for cell in row) for row in rows[:HEADER_WITHIN]]
    scores = [
        header_score(row, wanted) if count > 1 else 0
        for row, count in zip(rows, filled, strict=False)
    ]
    if any(scores):
        return int(np.argmax(scores))
    return int(np.argmax(np.array(filled) >= max(filled) - 1))


def named_columns(body: pd.DataFrame, header: Sequence[object]) -> pd.DataFrame:
    """Give the columns their names. One without a name is kept only if it holds something."""
    names = [tidy(cell) for cell in header]
    kept = [i for i, name in enumerate(names) if name or body.iloc[:, i].notna().any()]
    return body.iloc[:, kept].set_axis([names[i] or f"column {i + 1}" for i in kept], axis=1)


def tidy(value: object) -> str:
    """Text without the differences that cannot be seen."""
    return unicodedata.normalize("NFC", str(value).replace("\u00a0", " ")).strip()


def lookalikes(texts: Iterable[str]) -> list[str]:
    return [text for group in lookalike_groups(texts) for text in group]


def lookalike_groups(texts: Iterable[str]) -> list[list[str]]:
    """Those that differ from each other only in case, spaces, leading zeros or a full stop."""
    groups = defaultdict(list)
    for text in sorted(texts):
        letters = "".join(unicodedata.normalize("NFKC", text).casefold().split())
        groups[spelling(letters).lstrip("0").rstrip(".")].append(text)
    return [group for group in groups.values() if len(group) > 1]


def clean_text(column: pd.Series, missing: Container[str] = MISSING) -> pd.Series:
    """Text without stray spaces, and NaN for the marks of a missing value."""
    codes, values = pd.factorize(column)
    stripped = [tidy(value) for value in values]
    cleaned = np.array(
        [*(np.nan if text in missing else text for text in stripped), np.nan], object
    )
    return pd.Series(cleaned[codes], column.index, name=column.name).infer_objects()


def as_text(column: pd.Series) -> pd.Series:
    """Values as they would be typed, so that 1, 1.0 and '1' are equal. NaN stays."""
    codes, values = pd.factorize(column)
    texts = np.array([*map(typed, values), np.nan], dtype=object)
    return pd.Series(texts[codes], column.index, dtype=object, name=column.name)


def typed(value: object) -> str:
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value)) if is_whole else tidy(value)  # type: ignore[call-overload]


def spelling(value: object) -> str:
    """The form in which codes and filters are matched: case and idle zeros do not count."""
    text = typed(value).casefold()
    if numeral := re.fullmatch(r"0*([0-9]+)(?:\.([0-9]*?)0*)?", text):
        return ".".join(filter(None, numeral.groups()))
    return text


def spellings(column: pd.Series) -> pd.Series:
    text = as_text(column)
    return text.map({value: spelling(value) for value in text.dropna().unique()})
