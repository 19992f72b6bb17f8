"""A long column as its distinct values, which are all that need to be understood."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..reading.table import as_text, clean_text


class Codes:
    """A column's distinct values over all the pieces, and each row's position among them.

    The first value is the blank, which also stands for the rows of a piece without the column.
    """

    def __init__(self) -> None:
        self._positions: dict[tuple[str, object], int] = {("", ""): 0}
        self._parts: dict[int, np.ndarray] = {}

    def add(self, first_row: int, column: pd.Series | Sequence[str], group: str = "") -> None:
        """Values of different groups, such as files, stay apart."""
        codes, values = pd.factorize(
            column if isinstance(column, pd.Series) else np.array(column, object)
        )
        known = [self._positions.setdefault((group, value), len(self)) for value in values]
        self._parts[first_row] = np.array([*known, 0], np.min_scalar_type(len(self)))[codes]

    def __len__(self) -> int:
        return len(self._positions)

    def column(self, rows: int) -> pd.Categorical:
        """As text, with NaN for the marks of a missing value."""
        positions, texts = pd.factorize(clean_text(as_text(self.values)))
        return pd.Categorical.from_codes(self.spread(positions.astype(np.int32), rows), texts)

    @property
    def values(self) -> pd.Series:
        return pd.Series([value for _, value in self._positions], dtype=object)

    @property
    def groups(self) -> pd.Series:
        return pd.Series([group for group, _ in self._positions], dtype=object)

    def spread(self, by_value: pd.Series | np.ndarray, rows: int) -> np.ndarray:
        by_value = np.asarray(by_value)
        whole = np.full(rows, by_value[0], by_value.dtype)
        for first, codes in self._parts.items():
            whole[first : first + len(codes)] = by_value[codes]
        return whole


def by_row(column: pd.Categorical, by_value: object, blank: object = np.nan) -> np.ndarray:
    """For each row, what `by_value` holds for its category."""
    return np.append(np.asarray(by_value), np.asarray(blank))[column.codes]
