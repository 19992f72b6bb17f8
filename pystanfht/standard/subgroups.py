"""The subgroups that a column makes."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ..data.reading.table import typed
from ..definition.arms import MOST_ARMS, levels_of
from ..errors import InputError

EVERYONE = "All"
# A measurement with more values than this is split at its median.
MOST_VALUES = 4


def subgroups_in(column: pd.Series, arm: str) -> dict[str, np.ndarray]:
    """The members of each, by its label. A missing value is in no subgroup."""
    name, levels = column.name, levels_of(column)
    if name == arm:
        raise InputError(f"{name!r} is the arm, so it cannot also make subgroups.")
    if is_numeric_dtype(column) and len(levels) > MOST_VALUES:
        cut = min(column.quantile(0.5, interpolation="lower"), column[column < column.max()].max())
        masks = {f"{name} <= {cut:g}": column <= cut, f"{name} > {cut:g}": column > cut}
    elif 1 < len(levels) <= MOST_ARMS:
        masks = {f"{name} = {typed(level)}": column == level for level in levels}
    else:
        raise InputError(
            f"Column {name!r} has {len(levels)} distinct value(s), but subgroups need from "
            f"2 to {MOST_ARMS}."
        )
    return {label: mask.fillna(False).to_numpy(bool) for label, mask in masks.items()}
