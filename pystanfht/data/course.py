"""Subjects' covariates over time."""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..errors import find_name

PERIOD = "period"
# Sums of recorded times carry less rounding noise than this.
SLACK = 1e-7


class Pieces(NamedTuple):
    """Stretches of time in which some covariates stay the same, by subject and in time order."""

    subject: np.ndarray
    # The moment from which each holds. A subject's first holds from entry, and its last for ever.
    edge: np.ndarray
    # Every covariate, indexed by id.
    table: pd.DataFrame

    @property
    def is_first(self) -> np.ndarray:
        return np.diff(self.subject, prepend=-1) > 0

    def padded(self, values: np.ndarray, filler: float) -> np.ndarray:
        """A value for each piece, as (subject, piece, ...)."""
        place = np.arange(len(self.subject)) - np.searchsorted(self.subject, self.subject)
        result = np.full((self.subject[-1] + 1, place.max() + 1, *values.shape[1:]), filler)
        result[self.subject, place] = values
        return result


class Course(NamedTuple):
    # A row for each subject. A column that changes has its earliest value.
    subjects: pd.DataFrame
    # Those columns, with the ids within which each changes.
    changing: Mapping[str, list] = MappingProxyType({})
    # The values of those whose times are known, indexed by `subject` and `edge`.
    changes: pd.DataFrame | None = None

    @classmethod
    def of(cls, given: "Course | pd.DataFrame") -> "Course":
        return given if isinstance(given, Course) else cls(given)

    def timed(self, names: Iterable[str]) -> list[str]:
        """Those of these columns that change at known times, under the data's names."""
        known = () if self.changes is None else self.changes.columns
        matched = dict.fromkeys(find_name(name, self.subjects) for name in names)
        return [name for name in matched if name and name in known]

    def held(self, values: Mapping[str, object]) -> Self:
        """Had every subject kept these values throughout."""
        changes = self.changes
        if changes is not None:
            changes = changes.assign(
                **{name: value for name, value in values.items() if name in changes}
            )
        return self._replace(subjects=self.subjects.assign(**values), changes=changes)

    def pieces(self, names: Iterable[str]) -> Pieces:
        """Cut wherever one of these columns changes."""
        if self.changes is None or not (timed := self.timed(names)):
            count = len(self.subjects)
            return Pieces(np.arange(count), np.zeros(count), self.subjects)
        rows = self.changes[timed]
        subject, edge = (
            rows.index.get_level_values(level).to_numpy() for level in ("subject", "edge")
        )
        codes = np.array([subject, *(pd.factorize(rows[name])[0] for name in timed)])
        is_new = np.diff(codes, prepend=-1).any(axis=0)
        values = {name: rows[name].array[is_new] for name in timed}
        return Pieces(
            subject[is_new], edge[is_new], self.subjects.iloc[subject[is_new]].assign(**values)
        )


def period_spans(
    cuts: Sequence[float], window: tuple[float, float] | None = None
) -> dict[str, tuple[float, float]]:
    """The days (a, b] of each period that reaches into the window, by its name."""
    first, last = window or (0, np.inf)
    spans: dict[str, tuple[float, float]] = {}
    if not len(cuts):
        return spans
    for start, stop in zip([0, *cuts], [*cuts, np.inf], strict=True):
        if start == 0:
            name = f"up to day {stop:g}"
        elif stop == np.inf:
            name = f"after day {start:g}"
        else:
            name = f"day {start:g} to {stop:g}"
        if start < last and stop > first:
            spans[name] = (max(start, first), min(stop, last))
    return spans


def changes_from(
    rows: pd.DataFrame,
    periods: Mapping[str, tuple[float, float]],
    unit: float,
    openings: pd.MultiIndex | None = None,
) -> pd.DataFrame:
    """The `changes` of a `Course`, with the column of periods if there are any.

    `rows` holds the values that apply after each recorded day, indexed by subject and that day,
    in order. `openings` names the same two for each spell at risk that follows a break.
    """
    subject, day = (rows.index.get_level_values(level).to_numpy() for level in (0, 1))
    cuts = np.array([start for start, _ in periods.values()])[1:]
    everyone = np.unique(subject)
    # A subject's first values hold from entry.
    day = np.where(np.diff(subject, prepend=-1), 0, day)
    # Each subject gets one more row at each cut, which then takes the values of the row before.
    table = pd.DataFrame(
        {
            "subject": np.append(subject, everyone.repeat(len(cuts))),
            "day": np.append(day, np.tile(cuts, len(everyone))).round(9),
            "row": np.append(np.arange(len(rows)), np.zeros(len(cuts) * len(everyone), int)),
        }
    ).sort_values(["subject", "day"], kind="stable")
    table = table.assign(row=table["row"].cummax()).drop_duplicates(["subject", "day"], keep="last")
    subject, day = table["subject"].to_numpy(), table["day"].to_numpy()
    # What is recorded on a day happened within half a unit of it.
    opens = pd.MultiIndex.from_arrays([subject, day]).isin([] if openings is None else openings)
    edge = np.where(opens, day - max(unit / 3, SLACK), day + max(unit / 2, SLACK)) * (day > 0)
    index = pd.MultiIndex.from_arrays([subject, edge], names=["subject", "edge"])
    changes = rows.iloc[table["row"]].set_axis(index)
    if periods:
        number = np.searchsorted(cuts, day + SLACK)
        changes[PERIOD] = pd.Categorical.from_codes(number, list(periods))
    return changes


def with_periods(
    subjects: pd.DataFrame, periods: Mapping[str, tuple[float, float]], unit: float
) -> Course:
    """Subjects who pass through these periods, unless their rows name one to stay in."""
    if not periods or find_name(PERIOD, subjects):
        return Course(subjects)
    entries = pd.MultiIndex.from_product([range(len(subjects)), [0.0]])
    changes = changes_from(pd.DataFrame(index=entries), periods, unit)
    first = subjects.assign(**{PERIOD: changes[PERIOD].array[:: len(periods)]})
    return Course(first, {PERIOD: subjects.index.tolist()}, changes)
