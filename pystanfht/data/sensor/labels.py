"""What a trace's other columns say: which rows are the sensor's readings, and of which device."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, listed, option
from ..description import named_like_arm
from ..reading.notes import Notes
from .codes import by_row

# A column with more values than this sorts no rows into kinds.
MOST_KINDS = 50
KIND = re.compile(
    r"(event|record|entry|reading|data|measurement|sub)?[ _.]?type|kind|analyte"
    r"|test([ _.]?(name|code))?|..(TEST(CD)?|METHOD|SPEC)|PARAM(CD)?",
    re.IGNORECASE,
)
TEST = re.compile(r"analyte|test.*|..TEST(CD)?|PARAM(CD)?", re.IGNORECASE)
DEVICE = re.compile(
    r"(source[ _.]?)?(device|sensor|transmitter|serial|source|SPDEV|ger\u00e4t|serien)[ _.-]?"
    r"(id|no|sn|number|nummer|serial([ _.]?number)?|name|model)?",
    re.IGNORECASE,
)
OF_A_SENSOR = re.compile("EGV|CGM|sgv|cbg|sensor", re.IGNORECASE)
OF_GLUCOSE = re.compile("glu", re.IGNORECASE)
CALIBRATION = re.compile("[ck]alibr.*", re.IGNORECASE)
OF_A_METER = re.compile(r"[ck]alibr.*|cal|smbg|mbg|bgm?|finger.*|.*meter|strip", re.IGNORECASE)


def finger_sticks(
    labels: pd.DataFrame, subjects: pd.Categorical, among: np.ndarray, notes: Notes
) -> np.ndarray:
    """Those of the rows that a column of kinds gives to a blood glucose meter."""
    is_meter = np.zeros(len(labels), bool)
    for name, column in _kinds(labels, subjects).items():
        words = [word for word in column.categories if OF_A_METER.fullmatch(word)]
        rows = among & by_row(column, column.categories.isin(words), False)
        if 0 < rows.sum() < among.sum():
            is_meter |= rows
            notes.add(
                f"{rows.sum()} row(s) with {listed(map(repr, words))} in column {name!r} are not "
                "the sensor's readings, and were skipped."
            )
    return is_meter


def refuse_mixed_kinds(labels: pd.DataFrame, subjects: pd.Categorical) -> None:
    for name, column in _kinds(labels, subjects).items():
        counts = column.value_counts().sort_values(ascending=False, kind="stable")
        kinds = counts.index[counts > 0]
        if len(kinds) > 1 and (TEST.fullmatch(name) or _varies(column, subjects)):
            likely = [kind for kind in kinds if OF_A_SENSOR.search(kind) or OF_GLUCOSE.search(kind)]
            raise InputError(
                f"Column {name!r} holds {listed(map(repr, kinds), 6)}, so not every row may be the "
                f"sensor's glucose. To read one kind, give {choice(name, [*likely, *kinds][0])}. "
                "If several kinds are its readings, name each of them."
            )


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


def _kinds(labels: pd.DataFrame, subjects: pd.Categorical) -> dict[str, pd.Categorical]:
    """In a translated export, such a column is still known by its word for a sensor's reading.

    But a trial may compare a sensor with a meter, and its arms are then named by the same words.
    """
    kinds = {}
    for name, column in labels.items():
        words = column.cat.categories
        has_word = any(OF_A_SENSOR.fullmatch(word) or CALIBRATION.fullmatch(word) for word in words)
        if KIND.fullmatch(str(name)) or (
            has_word and not named_like_arm([str(name)]) and _varies(column.array, subjects)
        ):
            kinds[str(name)] = column.array
    return kinds


def _varies(column: pd.Categorical, subjects: pd.Categorical) -> bool:
    """Whether it does so within a subject."""
    by_subject = pd.Series(column.codes).groupby(subjects.codes)
    return bool((by_subject.min() < by_subject.max()).any())
