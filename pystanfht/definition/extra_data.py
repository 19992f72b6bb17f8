"""Data that an edited Stan program asks for, beyond the package's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ..data.events import Events
from ..errors import InputError
from .columns import baseline_covariate, known_levels


def as_plain_data(given: object) -> dict[str, Any]:
    """Numbers and nested lists of them, or the names of columns."""
    if not isinstance(given, Mapping):
        raise InputError(f"extra_data holds values by name, as in {{'scale': 2}}; got {given!r}.")
    return {str(name): _plain(name, value) for name, value in given.items()}


def stan_values(
    extra: Mapping[str, Any], events: Events, subjects: pd.DataFrame | None = None
) -> dict[str, Any]:
    """The same, with each column's values in the order of the program's subjects.

    Give `subjects` for other values of their covariates, which are coded as the trial's were.
    """
    subjects = events.subjects if subjects is None else subjects
    return {
        name: _column(name, value, events, subjects) if isinstance(value, str) else value
        for name, value in extra.items()
    }


def columns_named(extra: Mapping[str, Any] | None, events: Events) -> dict[str, pd.Series]:
    """The covariates that reach the program as extra data, under the data's names."""
    names = [value for value in (extra or {}).values() if isinstance(value, str)]
    columns = [baseline_covariate(name, events.subjects, events.changing) for name in names]
    return {
        str(column.name): column if is_numeric_dtype(column) else column.astype("category")
        for column in columns
    }


def _plain(name: str, value: object) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, pd.Series | pd.DataFrame):
        raise InputError(
            f"The extra data {name!r} is a pandas object, whose rows may not be in the program's "
            "order of subjects. Put it among the covariates, and give its column's name."
        )
    try:
        array = np.asarray(value)
    except ValueError:  # rows of different lengths
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError(
            f"The extra data {name!r} must be finite numbers in rows of equal length, or the name "
            "of a covariate column."
        )
    return (array.astype(int) if array.dtype.kind == "b" else array).tolist()


def _column(name: str, written: str, events: Events, subjects: pd.DataFrame) -> np.ndarray:
    fitted = baseline_covariate(written, events.subjects, events.changing)
    column = subjects[fitted.name]
    if not is_numeric_dtype(fitted):
        # Stan has no text, so levels become 1, 2, ... in their order.
        levels = fitted.astype("category").cat.categories
        return levels.get_indexer(pd.Index(known_levels(column, levels))) + 1
    values = column.to_numpy(dtype=float)
    if not np.isfinite(values).all():
        raise InputError(f"Column {written!r}, the extra data {name!r}, is not all finite.")
    return values if (values % 1).any() or abs(values).max() >= 2**31 else values.astype(int)
