"""The unit of a trace's readings, and the threshold in that unit."""

import numpy as np
import pandas as pd

from ...errors import InputError, is_finite, option, subjects_named
from ..reading.notes import Notes
from .trace import Trace

MG, MMOL, MG_IN_MMOL = "mg/dL", "mmol/L", 18.016
# Where a person's median can lie, where any reading can, and where a threshold can.
MEDIANS = {MG: (50, 450), MMOL: (2.8, 25)}
READINGS = {MG: (10, 1000), MMOL: (0.5, 55)}
THRESHOLDS = {MG: (40, 150), MMOL: (2.2, 8.4)}
# Most sensors write a word outside 40 to 400 mg/dL. These stand in for the words.
LOW, HIGH = 39.0, 401.0


def threshold_for(trace: Trace, below: object, unit: str | None, notes: Notes) -> float:
    """Also checks the readings against their unit, and puts numbers in place of Low and High."""
    known = {name.lower(): name for name in MEDIANS}
    if unit is not None and str(unit).lower() not in known:
        raise InputError(f"glucose_unit must be {MG} or {MMOL}; got {unit!r}.")
    own = [name for name, (a, b) in THRESHOLDS.items() if is_finite(below) and a <= below <= b]  # type: ignore[operator]
    if not own:
        raise InputError(
            f"below must be a threshold of 40 to 150 {MG}, or 2.2 to 8.4 {MMOL}; got {below!r}."
        )
    is_number = np.isfinite(trace.glucose)
    unit = known[unit.lower()] if unit else _evident_unit(trace, is_number)
    least, most = READINGS[unit]
    if (is_odd := is_number & ((trace.glucose < least) | (trace.glucose > most))).any():
        raise InputError(
            f"Column {trace.glucose_column!r} has {is_odd.sum()} reading(s) such as "
            f"{trace.glucose[is_odd][0]:g}, which cannot be glucose in {unit}, for "
            f"{trace.named(is_odd)}. Check the column and its unit, or blank any error codes."
        )
    scale, threshold = 1 if unit == MG else MG_IN_MMOL, float(below)  # type: ignore[arg-type]
    if own != [unit]:  # rounded as guidelines do, so that 70 is 3.9 and 3.0 is 54
        threshold = (
            round(threshold * MG_IN_MMOL) if unit == MG else round(threshold / MG_IN_MMOL, 1)
        )
    notes.add(f"The readings are in {unit}, and an episode is 15 minutes under {threshold:g}.")
    if words := (~is_number).sum():
        np.nan_to_num(trace.glucose, copy=False, neginf=LOW / scale, posinf=HIGH / scale)
        notes.add(f"{words} reading(s) of Low or High count as {LOW:g} or {HIGH:g} {MG}.")
    return threshold


def _evident_unit(trace: Trace, is_number: np.ndarray) -> str:
    medians = pd.Series(trace.glucose[is_number]).groupby(trace.subject[is_number]).median()
    fitting = {unit: medians.between(*span) for unit, span in MEDIANS.items()}
    found = [unit for unit, fits in fitting.items() if fits.any()]
    column = f"Column {trace.glucose_column!r}"
    if len(found) > 1:
        ids = [subjects_named(trace.ids[medians.index[fitting[unit]]]) for unit in (MG, MMOL)]
        raise InputError(
            f"{column} seems to be in {MG} for {ids[0]}, and in {MMOL} for {ids[1]}. Convert them "
            "to one unit."
        )
    if not found or fitting[found[0]].mean() < 0.9:
        raise InputError(
            f"{column} has a typical value of {medians.median():g}, which is usual neither in {MG} "
            f"nor in {MMOL}. Check {option('glucose')}, or give {option('glucose_unit')}."
        )
    return found[0]
