"""The groups that a trial compares, and the terms that describe its subjects apart from those."""

from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..data.course import PERIOD
from ..data.description import named_like_arm
from ..data.events import Events
from ..data.reading.table import typed
from ..data.split import Split
from ..errors import InputError, find_name, listed, option
from .columns import baseline_covariate, known_levels, level_named
from .controls import likely_controls
from .design import Designs
from .formulas import quoted

MOST_ARMS, MOST_EVIDENT_ARMS = 20, 6


class Arms(NamedTuple):
    name: str
    # The reference comes first.
    levels: list[object]
    # Each subject's position in the levels.
    codes: np.ndarray
    # Each level's place in the column's own order, which no choice of reference changes.
    places: list[int]
    # If the arm changes, the codes are of these rows, and not of the subjects.
    split: Split | None = None
    # Whether the reference is only a guess, as none was named and no control is evident.
    is_assumed: bool = False
    # The column of a cross-over's periods, if the analyses allow for them.
    period: str | None = None

    @classmethod
    def of(cls, column: pd.Series, reference: object = None) -> Self:
        levels = in_order = levels_of(column)
        if not 1 < len(levels) <= MOST_ARMS:
            raise InputError(
                f"Column {column.name!r} has {len(levels)} distinct value(s), but a comparison "
                f"needs from 2 to {MOST_ARMS} groups."
            )
        if reference is not None:
            if (first := level_named(reference, levels)) is None:
                raise InputError(
                    f"The reference {reference!r} is not a level of {column.name!r}. Its levels "
                    f"are {listed(levels, MOST_ARMS)}."
                )
            levels = [first, *(level for level in levels if level != first)]
        codes = column.astype(object).map({level: i for i, level in enumerate(levels)})
        places = [in_order.index(level) for level in levels]
        return cls(str(column.name), levels, codes.to_numpy(int), places)

    @classmethod
    def in_events(cls, events: Events, name: str, reference: object = None) -> Self:
        if not (timed := events.course.timed([name])):
            return cls.of(baseline_covariate(name, events.subjects, events.changing), reference)
        baseline_covariate(name, events.subjects, None)  # it refuses missing values
        split = Split(events, timed)
        return cls.of(split.events.subjects[timed[0]], reference)._replace(split=split)

    def against_control(self) -> Self:
        """With the evident control as the reference, or else the likeliest level."""
        controls = likely_controls(self.name, self.levels)
        first = self.levels.index(controls[0]) if controls else 0
        order = [first, *(position for position in range(len(self.levels)) if position != first)]
        return self._replace(
            levels=[self.levels[position] for position in order],
            codes=np.argsort(order)[self.codes],
            places=[self.places[position] for position in order],
            is_assumed=len(controls) != 1,
        )

    def reference_note(self) -> str:
        return (
            f"No arm is evidently the control, so {self.label(0)} was taken as the reference. "
            f"Name another with {option('reference')}."
        )

    def require_control(self, purpose: str) -> None:
        """For an analysis that treats the control unlike the other arms."""
        if self.is_assumed:
            raise InputError(
                f"{purpose} depends on which arm is the control, and that is not evident. Name it "
                f"with {option('reference')}: {listed(map(typed, self.in_order), MOST_ARMS)}."
            )

    def rows_of(self, events: Events) -> Events:
        """The events whose subjects the codes describe."""
        return self.split.events if self.split else events

    def over(self, split: Split) -> Self:
        """The same arms, for the rows of another split."""
        column = known_levels(split.events.subjects[self.name], pd.Index(self.levels, object))
        return self._replace(codes=column.map(self.levels.index).to_numpy(int), split=split)

    @property
    def in_order(self) -> list[object]:
        """The levels in the column's own order."""
        return [self.levels[position] for position in np.argsort(self.places)]

    def label(self, position: int) -> str:
        """A bare number or a yes says nothing without its column."""
        text = typed(self.levels[position])
        is_bare = not isinstance(self.levels[position], str) or text.isdecimal()
        is_bare |= text.casefold() in ("y", "n", "yes", "no", "true", "false")
        return f"{self.name} = {text}" if is_bare else text


def with_levels(table: pd.DataFrame, arms: Arms) -> pd.DataFrame:
    """With the arm as a category, whose first level is the reference."""
    levels = pd.Index(arms.levels)
    column = pd.Categorical(known_levels(table[arms.name], levels), levels)
    return table.assign(**{arms.name: column})


def levels_of(column: pd.Series) -> list[object]:
    """Those that occur, in their order."""
    levels = column.astype("category").cat.remove_unused_categories().cat.categories.tolist()
    return [
        int(level) if isinstance(level, float) and level.is_integer() else level for level in levels
    ]


def natural_levels(column: pd.Series) -> list[object]:
    """A category's levels in their order, or the two values of an indicator. Otherwise none."""
    if column.dtype == "category":
        return column.cat.categories.tolist()
    values = sorted(column.unique().tolist()) if column.nunique() == 2 else []
    return [int(value) if value % 1 == 0 else value for value in values]


def evident_arm(columns: dict[str, pd.Series], changing: Collection[str] = ()) -> str | None:
    """A covariate with few levels that is named like an arm, or is the model's only one."""
    if len(columns) > 1:
        period = find_name(PERIOD, changing)
        columns = {name: column for name, column in columns.items() if name != period}
    candidates = [
        name for name in columns if 1 < len(natural_levels(columns[name])) <= MOST_EVIDENT_ARMS
    ]
    if name := named_like_arm(candidates):
        return name
    return candidates[0] if len(candidates) == len(columns) == 1 else None


def arm_term(columns: dict[str, pd.Series], named: str | None) -> str | None:
    """The named or evident arm as a formula writes it, if it is one of these covariates."""
    name = find_name(named, columns) if named else evident_arm(columns)
    if name is None or not (levels := natural_levels(columns[name])):
        return None
    term = quoted(name)
    # Numerals that the model takes as categories must stay so.
    are_numerals = pd.to_numeric(pd.Series(levels), errors="coerce").notna().all()
    return f"C({term})" if are_numerals and columns[name].dtype == "category" else term


def baseline_arm_term(designs: Designs, events: Events, named: str | None) -> str | None:
    """The same, unless the arm changes within subjects."""
    columns = designs.covariates
    name = find_name(named, columns) if named else evident_arm(columns, events.changing)
    return arm_term(columns, name) if name and name not in events.changing else None


def terms_without(designs: Designs, subjects: pd.DataFrame, arms: Arms) -> np.ndarray:
    """The designs' columns that do not depend on the arm, on a common scale."""
    columns = []
    for design in designs.values():
        if design.groups:
            continue
        by_arm = [design.on(subjects.assign(**{arms.name: level})).matrix for level in arms.levels]
        is_same = np.all([terms == by_arm[0] for terms in by_arm], axis=(0, 1))
        columns.append(by_arm[0].loc[:, is_same])
    matrix = np.hstack(columns)
    matrix = matrix[:, np.ptp(matrix, axis=0) > 0]
    return independent_columns((matrix - matrix.mean(axis=0)) / matrix.std(axis=0))


def independent_columns(matrix: np.ndarray) -> np.ndarray:
    """Without those that the earlier ones determine."""
    basis = np.empty((len(matrix), 0))
    kept = []
    for position, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(position)
    return matrix[:, kept]
