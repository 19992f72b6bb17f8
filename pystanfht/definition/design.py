"""A formula's terms for some subjects, with a coding that is frozen once it is made."""

import copy
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from ..data.course import Course
from ..errors import InputError, listed, subjects_named
from ..limits import MOST_TERMS, check_limit
from .columns import Changing, as_factor, as_numbers, baseline_covariate, known_levels
from .formulas import (
    CALL_MARK,
    CONTEXT,
    columns_declared_categorical,
    columns_with_higher_terms,
    count_terms,
    parse_formula,
    with_calls_apart,
)
from .parameters import Matrices, Schedule
from .scaling import check_rank, standardising

# As many random moves of the measurements as a term can have lower terms.
MOVES = 12


class Design:
    """`matrix` has a row per subject and a column per term, the intercept first."""

    # The columns whose levels are random effects, and so no covariates. A formula has none.
    groups: Mapping[str, pd.Series] = MappingProxyType({})
    # If some of its terms change with time, `matrix` holds their values at entry.
    schedule: Schedule | None = None

    def __init__(self, formula: str, subjects: pd.DataFrame, changing: Changing = None) -> None:
        self.formula = formula
        parsed, names = parse_formula(formula)
        declared = columns_declared_categorical(parsed)
        self._data = {}
        for name in names:
            column = baseline_covariate(name, subjects, changing)
            if column.nunique() == 1 and len(column) > 1:
                raise InputError(f"Column {name!r} is the same for every subject. Remove it.")
            self._data[name] = as_factor(column, name in declared)
        whole = columns_declared_categorical(parsed, alone=True)
        self._levels = {
            name: column.astype("category").cat.categories
            for name, column in self._data.items()
            if name in whole or column.dtype == "category"
        }
        # Counted first: a category for each subject would need gigabytes.
        sizes = {name: len(levels) for name, levels in self._levels.items()}
        many = [name for name, size in sizes.items() if size > 20]
        advice = f"Many categories come from {listed(many)}." if many else ""
        owner = f"The formula {formula!r}"
        check_limit(owner, count_terms(parsed, sizes), MOST_TERMS, "terms", advice)
        # After its first use, this remembers levels, centres, knots and polynomial bases.
        self._coding: Any = parse_formula(with_calls_apart(formula, names))[0]
        self._coding, self.matrix = self._code(subjects.index)
        check_limit(owner, self.matrix.shape[1], MOST_TERMS, "terms", advice)

    @property
    def terms(self) -> list[str]:
        return list(self.matrix.columns)

    @property
    def covariates(self) -> dict[str, pd.Series]:
        """The columns used, under the data's names, as categories where they count as such."""
        return {
            str(column.name): column.astype("category") if name in self._levels else column
            for name, column in self._data.items()
        }

    @cached_property
    def to_user(self) -> np.ndarray:
        """Coefficients on the user's scale are this @ those on the standardised one."""
        check_rank(self.matrix)
        return standardising(self.matrix, self._moves())

    @property
    def standardised(self) -> np.ndarray:
        return self.matrix.to_numpy() @ self.to_user

    def on(self, subjects: pd.DataFrame, changing: Changing = None) -> Self:
        """The same terms for other subjects, who need not have every level."""
        other: Self = copy.copy(self)
        vars(other).pop("to_user", None)
        other._data = {}
        for name, trained in self._data.items():
            column = baseline_covariate(str(trained.name), subjects, changing)
            if name in self._levels:
                other._data[name] = known_levels(column, self._levels[name]).astype(trained.dtype)
            else:
                other._data[name] = as_numbers(column)
        other.matrix = other._code(subjects.index)[1]
        return other

    def over(self, course: Course) -> "Design":
        """The same terms for other subjects, whose covariates may change."""
        return self.on(course.subjects, course.changing)

    def _code(self, ids: pd.Index) -> tuple[Any, pd.DataFrame]:
        built = self._evaluate(self._data, ids)
        terms = [term.replace(CALL_MARK, "") for term in built.columns]
        matrix = pd.DataFrame(built.to_numpy(dtype=float), ids, terms)
        for term, values in matrix.items():
            if len(bad := ids[~np.isfinite(values)]):
                raise InputError(
                    f"The term {term!r} is not a finite number for {subjects_named(bad)}."
                )
        return built.model_spec, matrix

    def _evaluate(self, data: dict[str, pd.Series], ids: pd.Index) -> Any:
        frame = pd.DataFrame(data, ids).reset_index(drop=True)
        try:
            with (
                np.errstate(all="ignore"),
                warnings.catch_warnings(action="error", category=DataMismatchWarning),
            ):
                return self._coding.get_model_matrix(frame, context=CONTEXT, na_action="ignore")
        except (FormulaicError, ValueError, DataMismatchWarning) as error:
            raise InputError(f"Cannot evaluate the formula {self.formula!r}: {error}") from error

    def _moves(self) -> list[np.ndarray]:
        """The matrix after random shifts, and after random rescalings, of some measurements."""
        movable = {
            name: self._data[name]
            for name in columns_with_higher_terms(parse_formula(self.formula)[0])
            if name not in self._levels and self._data[name].nunique() > 2
        }
        if not movable:
            return []
        rng = np.random.default_rng(0)

        def moved(move: Callable[[pd.Series], pd.Series]) -> np.ndarray:
            data = self._data | {name: move(column) for name, column in movable.items()}
            return self._evaluate(data, self.matrix.index).to_numpy(dtype=float)

        def shifted(column: pd.Series) -> pd.Series:
            return column + abs(column).max() * rng.normal()

        def rescaled(column: pd.Series) -> pd.Series:
            return column * rng.lognormal()

        return [np.array([moved(move) for _ in range(MOVES)]) for move in (shifted, rescaled)]


class CentredDesign(Design):
    """Its terms are 0 at average measurements and reference levels, and keep their names."""

    _centre: np.ndarray | float = 0.0

    def __init__(self, formula: str, subjects: pd.DataFrame, changing: Changing = None) -> None:
        super().__init__(formula, subjects, changing)
        self._centre = np.append(0, np.linalg.inv(self.to_user)[0, 1:].round(10))
        self.matrix = self.matrix - self._centre
        del self.to_user

    def _code(self, ids: pd.Index) -> tuple[Any, pd.DataFrame]:
        coding, matrix = super()._code(ids)
        return coding, matrix - self._centre


class ChangingDesign(Design):
    """The volatility's, if some covariates change. It is coded on all the pieces of time."""

    def __init__(self, formula: str, course: Course, coding: Design | None = None) -> None:
        names = parse_formula(formula)[1]
        self.formula = formula
        self._timed = course.timed(names)
        pieces = course.pieces(names)
        untimed = {name: ids for name, ids in course.changing.items() if name not in self._timed}
        self._by_piece = (
            coding.on(pieces.table, untimed) if coding else Design(formula, pieces.table, untimed)
        )
        self._is_first = pieces.is_first
        terms = self._by_piece.matrix
        self.matrix = terms[self._is_first]
        steps = terms.to_numpy() - self.matrix.to_numpy()[pieces.subject]
        self.schedule = Schedule(pieces.padded(pieces.edge, np.inf), pieces.padded(steps, 0.0))

    @property
    def covariates(self) -> dict[str, pd.Series]:
        """One that changes has a value for each piece."""
        columns = self._by_piece.covariates.items()
        return {
            name: column if name in self._timed else column[self._is_first]
            for name, column in columns
        }

    @property
    def to_user(self) -> np.ndarray:
        return self._by_piece.to_user

    def on(self, subjects: pd.DataFrame, changing: Changing = None) -> Self:
        return self.over(Course(subjects, changing or {}))

    def over(self, course: Course) -> Self:
        return type(self)(self.formula, course, self._by_piece)


class Designs(dict[str, Design]):
    """One for each parameter that has a formula."""

    @property
    def covariates(self) -> dict[str, pd.Series]:
        """The columns that the formulas use; categorical wherever one takes it so."""
        columns = [item for design in self.values() for item in design.covariates.items()]
        return dict(columns) | {
            name: column for name, column in columns if column.dtype == "category"
        }

    @property
    def groups(self) -> dict[str, pd.Series]:
        return {name: column for design in self.values() for name, column in design.groups.items()}

    @property
    def terms(self) -> dict[str, list[str]]:
        return {name: design.terms for name, design in self.items()}

    @property
    def matrices(self) -> Matrices:
        matrices = {name: design.matrix.to_numpy() for name, design in self.items()}
        return Matrices(matrices, self["beta"].schedule)

    @property
    def standardised(self) -> Matrices:
        if schedule := self["beta"].schedule:
            schedule = schedule._replace(steps=schedule.steps @ self["beta"].to_user)
        return Matrices({name: design.standardised for name, design in self.items()}, schedule)

    @property
    def to_user(self) -> Matrices:
        return Matrices({name: design.to_user for name, design in self.items()})

    def on(self, subjects: Course | pd.DataFrame) -> "Designs":
        return Designs({name: design.over(Course.of(subjects)) for name, design in self.items()})
