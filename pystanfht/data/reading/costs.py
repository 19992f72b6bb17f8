"""What it costs to leave out rows or subjects, judged before any fault has been settled."""

from typing import NamedTuple

import pandas as pd

from ..description import loss_text


class Cost(NamedTuple):
    subjects: int
    events: int
    # None if a fault hides some of it.
    days: float | None

    def __str__(self) -> str:
        return loss_text(*self)


class Costs(NamedTuple):
    """Events and days by row, and days by id. Days are NaN where they cannot be read."""

    row_events: pd.Series
    row_days: pd.Series
    subject_days: pd.Series

    def of_rows(self, rows: pd.Index) -> Cost:
        return Cost(0, int(self.row_events.loc[rows].sum()), _total(self.row_days.loc[rows]))

    def of_subjects(self, ids: pd.Index, rows: pd.Index) -> Cost:
        return Cost(len(ids), self.of_rows(rows).events, _total(self.subject_days.reindex(ids)))


def _total(days: pd.Series) -> float | None:
    return None if days.isna().any() else float(days.clip(lower=0).sum())
