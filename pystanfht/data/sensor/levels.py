"""A trace's readings as numbers: their unit, the words and codes among them, and thresholds."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, is_finite, listed, option, subjects_named
from ..reading.notes import Notes
from ..reading.table import spelling
from .codes import by_row
from .options import TraceOptions

MG, MMOL = "mg/dL", "mmol/L"
MG_IN_MMOL = 18.016
# Those with which programs turn whole mg/dL into mmol/L.
FACTORS = (MG_IN_MMOL, 18, 18.0182, 18.02)
# Where a person's median can lie, where any reading can, and where a threshold can.
MEDIANS = {MG: (50, 450), MMOL: (2.8, 25)}
READINGS = {MG: (20, 900), MMOL: (1.1, 50)}
THRESHOLDS = {MG: (40, 150), MMOL: (2.2, 8.4)}
# Most sensors write a word outside 40 to 400 mg/dL. These stand in for the words.
LOW, HIGH = 39.0, 401.0
# The consensus thresholds of hypoglycemia, in mg/dL.
LEVEL_1, LEVEL_2 = 70, 54
WORDS = {"low": -1, "lo": -1, "below range": -1, "high": 1, "hi": 1, "above range": 1}
NUMBER = re.compile(
    r"(?:(?P<under>[<\u2264])|(?P<over>[>\u2265]))?=? *"
    r"(?P<number>[-+]?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?) *(?:mg/dl|mmol/l)?",
    re.IGNORECASE,
)
# More impossible values than this are no codes, but another quantity or unit.
MOST_CODES = 12


class GlucoseScale(NamedTuple):
    """One subject's readings in mg/dL, and the thresholds on that scale."""

    glucose: np.ndarray
    below: float
    level_1: float
    level_2: float
    # The mg/dL in one of the file's unit.
    factor: float


def in_other_unit(name: str) -> tuple[str, str] | None:
    """If a column is named for a unit: its name in an export in the other one, and that unit."""
    for unit, other in ((MG, MMOL), (MMOL, MG)):
        if (renamed := re.sub(unit, other, name, flags=re.IGNORECASE)) != name:
            return renamed, other
    return None


def parse_levels(texts: pd.Index, options: TraceOptions) -> pd.DataFrame:
    """For each text its `number`, and the `side` of it, or of the sensor's range, that is meant.

    The side is NaN for what is not understood.
    """
    named = {spelling(word): -1 for word in options.low}
    if both := [word for word in options.high if spelling(word) in named]:
        raise InputError(f"{listed(both)} cannot mean both low and high.")
    words = WORDS | named | {spelling(word): 1 for word in options.high}

    def parse(text: str) -> tuple[float, float]:
        if spelling(text) in words:
            return np.nan, words[spelling(text)]
        if match := NUMBER.fullmatch(text):
            side = bool(match["over"]) - bool(match["under"])
            return float(match["number"].replace(",", ".")), side
        return np.nan, np.nan if text.strip("-\u2013\u2014?") else 0

    return pd.DataFrame(map(parse, texts), texts, ["number", "side"], dtype=float)


def read_levels(
    column: pd.Categorical, subjects: pd.Categorical, options: TraceOptions, notes: Notes
) -> tuple[np.ndarray, str]:
    """The readings, with NaN for error codes, and their unit."""
    column = column.remove_unused_categories()
    levels = parse_levels(column.categories, options)
    name = f"Column {options.glucose!r}"
    number, side = levels["number"], levels["side"]
    if len(unknown := levels.index[side.isna()]):
        raise InputError(
            f"{name} holds {listed(map(repr, unknown), 4)}, but a reading is a number, Low or "
            f"High. Name a word for readings under the sensor's range with {option('low')}, and "
            f"one for those over it with {option('high')}. Otherwise check {option('glucose')}, "
            "or blank the cells that are no readings."
        )
    unit = _unit(by_row(column, number.where(number > 0)), subjects, options)
    is_odd = (side == 0) & ~number.between(*READINGS[unit])
    if (odd_rows := by_row(column, is_odd, False)).any():
        finding = (
            f"{name} has {odd_rows.sum()} reading(s) such as {listed(levels.index[is_odd], 4)}, "
            f"which cannot be glucose in {unit}, for {subjects_named(subjects[odd_rows].unique())}."
        )
        if is_odd.sum() > MOST_CODES or odd_rows.mean() > 0.5:
            raise InputError(f"{finding} Check the column and its unit.")
        notes.doubt(
            f"{finding} They were skipped as error codes. If one means under or over the sensor's "
            f"range, name it with {option('low')} or {option('high')}."
        )
    factor = 1 if unit == MG else MG_IN_MMOL
    values = (number + side / factor).fillna(side.map({-1: LOW, 1: HIGH}) / factor)
    if beyond := by_row(column, side != 0, False).sum():
        shown = [
            f"{value * factor:.0f} {MG} for {text}" for text, value in values[side != 0].items()
        ]
        notes.add(
            f"{beyond} reading(s) lie beyond the sensor's range, and count as {listed(shown)}."
        )
    return by_row(column, values.mask(is_odd)), unit


def _unit(numbers: np.ndarray, subjects: pd.Categorical, options: TraceOptions) -> str:
    if (given := options.glucose_unit) is not None:
        for unit in MEDIANS:
            if str(given).lower() == unit.lower():
                return unit
        raise InputError(f"glucose_unit must be {MG} or {MMOL}; got {given!r}.")
    medians = pd.Series(numbers).groupby(subjects, observed=True).median().dropna()
    fitting = {unit: medians.between(*span) for unit, span in MEDIANS.items()}
    units = [unit for unit, fits in fitting.items() if fits.any()]
    column = f"Column {options.glucose!r}"
    if len(units) > 1:
        ids = [subjects_named(medians.index[fitting[unit]]) for unit in (MG, MMOL)]
        raise InputError(
            f"{column} seems to be in {MG} for {ids[0]}, and in {MMOL} for {ids[1]}. Convert them "
            "to one unit."
        )
    if not units or fitting[units[0]].mean() < 0.9:
        raise InputError(
            f"{column} has a typical value of {medians.median():g}, which is usual neither in {MG} "
            f"nor in {MMOL}. Check {option('glucose')}, or give {option('glucose_unit')}."
        )
    return units[0]


def thresholds(below: float) -> dict[str, float]:
    """In each unit, rounded as guidelines do, so that 70 is 3.9 and 3.0 is 54."""
    if is_finite(below) and THRESHOLDS[MG][0] <= below <= THRESHOLDS[MG][1]:
        return {MG: float(below), MMOL: round(below / MG_IN_MMOL, 1)}
    if is_finite(below) and THRESHOLDS[MMOL][0] <= below <= THRESHOLDS[MMOL][1]:
        return {MG: round(below * MG_IN_MMOL), MMOL: float(below)}
    raise InputError(
        f"below must be a threshold of 40 to 150 {MG}, or 2.2 to 8.4 {MMOL}; got {below!r}."
    )


def scale_of(readings: np.ndarray, unit: str, below: float) -> tuple[GlucoseScale, bool]:
    """Also whether they were converted from whole mg/dL, and so were turned back.

    Left as it is, such a reading of exactly 70 would lie under 3.9.
    """
    limits = [thresholds(limit) for limit in (below, LEVEL_1, LEVEL_2)]
    in_mg = [limit[MG] for limit in limits]
    if unit == MG:
        return GlucoseScale._make([readings, *in_mg, 1]), False
    if factor := _converted_by(readings):
        return GlucoseScale._make([(readings * factor).round(), *in_mg, factor]), True
    converted = [limit[MMOL] * MG_IN_MMOL for limit in limits]
    return GlucoseScale._make([readings * MG_IN_MMOL, *converted, MG_IN_MMOL]), False


def _converted_by(readings: np.ndarray) -> float | None:
    def is_whole(numbers: np.ndarray, within: float = 1e-4) -> np.ndarray:
        return abs(numbers - numbers.round()) < within

    values = np.unique(readings)
    values = values[~is_whole(values * 10) & ~np.isin(values, np.array([LOW, HIGH]) / MG_IN_MMOL)]
    # Two decimals leave 0.09 mg/dL of doubt, so one such value in five fits by chance.
    if len(values) < 5 and is_whole(values * 100).all():
        return None
    shares = {factor: is_whole(values * factor, 0.1).mean() for factor in FACTORS}
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] >= 0.8 else None
