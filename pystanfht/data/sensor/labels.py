"""What a trace's other columns say: which rows are the sensor's readings, and of which device."""

import re

import numpy as np
import pandas as pd

from ...errors import listed, option
from ..reading.notes import Notes
from .codes import each

# A column with more values than this sorts no rows into kinds.
MOST_KINDS = 50
KIND = re.compile(
    r"(event|record|entry|reading|data|measurement)?[ _.]?type|kind|analyte"
    r"|test([ _.]?(name|code))?|..(TEST(CD)?|METHOD|SPEC)|PARAM(CD)?",
    re.IGNORECASE,
)
DEVICE = re.compile(
    r"(source[ _.]?)?(device|sensor|transmitter|serial|source|SPDEV|ger\u00e4t|serien)[ _.-]?"
    r"(id|no|sn|number|nummer|serial([ _.]?number)?|name|model)?",
    re.IGNORECASE,
)
OF_A_SENSOR = re.compile("EGV|CGM|sgv|cbg|sensor", re.IGNORECASE)
OF_A_METER = re.compile(r"[ck]alibr.*|cal|smbg|mbg|bgm?|finger.*|.*meter|strip", re.IGNORECASE)


def finger_sticks(labels: pd.DataFrame, among: np.ndarray, notes: Notes) -> np.ndarray:
    """Those of the rows that a column of kinds gives to a blood glucose meter."""
    found = np.zeros(len(labels), bool)
    for name, column in _kinds(labels).items():
        words = [own for own in column.categories if OF_A_METER.fullmatch(own)]
        rows = among & each(column, column.categories.isin(words), False)
        if 0 < rows.sum() < among.sum():
            found |= rows
            notes.add(
                f"{rows.sum()} row(s) with {listed(map(repr, words))} in column {name!r} are not "
                "the sensor's readings, and were skipped."
            )
    return found


def doubt_mixed_kinds(labels: pd.DataFrame, subjects: pd.Categorical, notes: Notes) -> None:
    for name, column in _kinds(labels).items():
        if pd.Series(column.codes).groupby(subjects.codes).nunique().max() > 1:
            counts = column.value_counts().sort_values(ascending=False, kind="stable")
            if len(kinds := counts.index[counts > 0]) > 1:
                notes.doubt(
                    f"Column {name!r} holds {listed(map(repr, kinds), 6)}, and all were taken as "
                    f"the sensor's glucose. To read one kind of row, give {choice(name, kinds[0])}."
                )
                return


def are_settings(labels: pd.DataFrame, rows: np.ndarray) -> bool:
    """Whether a column marks these rows with words that no other row has, such as Alert."""
    for _, column in labels.items():
        codes = column.array.codes
        if (codes[rows] >= 0).all() and not np.isin(codes[~rows], np.unique(codes[rows])).any():
            return True
    return False


def choice(name: object, value: object) -> str:
    """A filter as it is typed in Python and in a shell."""
    flag = option("rows_where", f"{name}={value}").partition(" (--")[2]
    return f"rows_where={ ({name: value})!r} (--{flag}"


def _kinds(labels: pd.DataFrame) -> dict[str, pd.Categorical]:
    """In a translated export, such a column is still known by its word for a sensor's reading."""
    return {
        str(name): column.array
        for name, column in labels.items()
        if KIND.fullmatch(str(name)) or any(map(OF_A_SENSOR.fullmatch, column.cat.categories))
    }
