"""The trace's other columns, such as the arm and the period, which go on into its episodes."""

import numpy as np
import pandas as pd

from ...errors import find_name, listed
from ..reading.covariates import is_personal
from ..reading.episode_file import AT_RISK, EPISODE_DETAILS, ORIGIN, WARNINGS
from ..reading.notes import Notes
from .labels import DEVICE, KIND
from .options import TraceOptions
from .readings import Readings

TAKEN = ("id", "time", "event", *AT_RISK, *EPISODE_DETAILS, ORIGIN, WARNINGS)
# A covariate changes no more often than this within a subject, and holds for so many readings.
MOST_CHANGES, SHORTEST_HOLD = 60, 12
# A column that is filled in less often than this holds notes.
LEAST_FILLED = 0.1


def carried_columns(
    labels: pd.DataFrame, subjects: pd.Categorical, readings: list[Readings], options: TraceOptions
) -> list[str]:
    """Those that describe subjects or periods, and not single readings, devices or persons."""
    filtered = {rule.column for rule in options.table.filters if len(rule.values) == 1}
    carried = []
    for name, column in labels.items():
        name = str(name)
        codes = column.array.codes
        is_technical = DEVICE.fullmatch(name) or name in filtered
        if is_technical or (KIND.fullmatch(name) and column.nunique() < 2):
            continue
        if find_name(name, TAKEN) or is_personal(name) or (codes >= 0).mean() < LEAST_FILLED:
            continue
        changes = [np.count_nonzero(np.diff(codes[series.rows])) for series in readings]
        if max(changes) <= MOST_CHANGES and sum(changes) * SHORTEST_HOLD <= len(subjects):
            carried.append(name)
    return carried


def note_columns(carried: list[str], left_out: list[str], notes: Notes) -> None:
    if carried:
        notes.add(f"The trace's column(s) {listed(carried, 40)} are kept as covariates.")
    if left_out:
        notes.add(
            f"The trace's column(s) {listed(left_out, 40)} were left out, as they describe single "
            "readings, devices or persons, or have a name that the episodes need."
        )


def changes_in(labels: pd.DataFrame, readings: Readings) -> tuple[np.ndarray, pd.DataFrame]:
    """The seconds at which these columns take new values, from the first reading on; and those."""
    is_new = np.arange(len(readings.rows)) == 0
    for _, column in labels.items():
        is_new[1:] |= np.diff(column.array.codes[readings.rows]) != 0
    return readings.seconds[is_new], labels.iloc[readings.rows[is_new]].astype(object)
