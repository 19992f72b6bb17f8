"""Turn covariates into a formula's terms: in the trial's data, and alike in new data."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from ..data.reading.table import spelling, typed
from ..errors import InputError, find_name, listed, option, subjects_named
from ..limits import MOST_TERMS, check_limit
from .formulas import CONTEXT, columns_declared_categorical, count_terms, parse_formula

Changing = dict[str, list] | None


class Coding:
    """`matrix` has a row per subject and a column per term, the intercept first."""

    def __init__(self, formula: str, subjects: pd.DataFrame, changing: Changing = None) -> None:
        self.formula = formula
        parsed, names = parse_formula(formula)
        declared = columns_declared_categorical(parsed)
        self._data = {}
        for name in names:
            column = baseline_covariate(name, subjects, changing)
            if column.nunique() == 1 and len(column) > 1:
                raise InputError(f"Column {name!r} is the same for every subject. Remove it.")
            self._data[name] = _as_factor(column, name in declared)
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
        built, self.matrix = self._evaluate(parsed.get_model_matrix, self._data, subjects.index)
        check_limit(owner, built.shape[1], MOST_TERMS, "terms", advice)
        # It remembers levels, centres and knots.
        self._specification = built.model_spec

    @property
    def covariates(self) -> dict[str, pd.Series]:
        """The columns used, under the data's names, as categories where they count as such."""
        return {
            str(column.name): column.astype("category") if name in self._levels else column
            for name, column in self._data.items()
        }

    def apply(self, subjects: pd.DataFrame, changing: Changing = None) -> pd.DataFrame:
        """The same terms for other subjects, who need not have every level."""
        data = {}
        for name, trained in self._data.items():
            column = baseline_covariate(str(trained.name), subjects, changing)
            is_category = name in self._levels
            values = _known_levels(column, self._levels[name]) if is_category else _numbers(column)
            data[name] = values.astype(trained.dtype) if is_category else values
        return self._evaluate(self._specification.get_model_matrix, data, subjects.index)[1]

    def _evaluate(
        self, build: Callable[..., pd.DataFrame], data: dict[str, pd.Series], ids: pd.Index
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """formulaic's own matrix, and its numbers by id."""
        frame = pd.DataFrame(data, ids).reset_index(drop=True)
        try:
            with (
                np.errstate(all="ignore"),
                warnings.catch_warnings(action="error", category=DataMismatchWarning),
            ):
                built = build(frame, context=CONTEXT, na_action="ignore")
        except (FormulaicError, ValueError, DataMismatchWarning) as error:
            raise InputError(f"Cannot evaluate the formula {self.formula!r}: {error}") from error
        matrix = pd.DataFrame(built.to_numpy(dtype=float), ids, built.columns)
        for term, values in matrix.items():
            if len(bad := ids[~np.isfinite(values)]):
                raise InputError(
                    f"The term {term!r} is not a finite number for {subjects_named(bad)}."
                )
        return built, matrix


def baseline_covariate(
    written: str, subjects: pd.DataFrame, changing: Changing, allow_missing: bool = False
) -> pd.Series:
    if (name := find_name(written, subjects.columns)) is None:
        spaced = any(" " in str(column) for column in subjects.columns)
        raise InputError(
            f"There is no covariate column {written!r}. "
            f"The covariates are: {listed(subjects.columns, 40) or 'none'}."
            + (" Put `backticks` around a name with spaces." if spaced else "")
        )
    use_earliest = option("baseline", name)
    if changing and name in changing:
        raise InputError(
            f"Column {name!r} changes within {subjects_named(changing[name])}. The model takes "
            f"baseline covariates only: to use the earliest value, read with {use_earliest}."
        )
    column = subjects[name]
    if column.isna().any() and not allow_missing:
        lacking = subjects_named(column.index[column.isna()])
        raise InputError(
            f"Column {name!r} has missing values for {lacking}. "
            f"To leave them out, read with {option('complete', name)}. If only some of a "
            f"subject's rows lack it, use {use_earliest}."
        )
    return column


def _as_factor(column: pd.Series, declared_categorical: bool) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if pd.api.types.is_numeric_dtype(column):
        # Small integers would overflow in a term's arithmetic.
        return column if declared_categorical else column.astype(float)
    text = column.astype(str)
    if not declared_categorical:
        numbers = pd.to_numeric(text, errors="coerce")
        if numbers.notna().all():
            return numbers.astype(float)
        _check_text_is_not_numbers(text, unreadable=numbers.isna())
    return text.astype("category")


def _check_text_is_not_numbers(text: pd.Series, unreadable: pd.Series) -> None:
    """A typo, "<0.5" or a decimal comma would otherwise turn a measurement into categories."""
    values = text.drop_duplicates()
    if values.str.fullmatch(r"[-+]?[0-9]+(?:,[0-9]+)?").all():
        raise InputError(
            f"Column {text.name!r} has numerals such as {text[unreadable].iloc[0]}. Say what the "
            f"comma means: read the file with {option('decimal', ',')} or {option('decimal', '.')}."
        )
    if values.str.fullmatch(r"[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?").mean() > 0.5:
        raise InputError(
            f"Column {text.name!r} mostly holds numbers, but has "
            f"{listed(map(repr, text[unreadable].unique()), 3)} for "
            f"{subjects_named(text.index[unreadable])}. Make those plain numbers or, if its "
            f"values are categories, write C({text.name})."
        )


def _known_levels(column: pd.Series, levels: pd.Index) -> pd.Series:
    """Each value's level in the fit. Case, and whether a numeral is text, count only in a tie."""
    found = {}
    for value in column.unique():
        same = [level for level in levels if typed(level) == typed(value)]
        alike = [level for level in levels if spelling(level) == spelling(value)]
        if len(same or alike) != 1:
            raise InputError(
                f"Column {column.name!r} has the level {typed(value)!r}, which the fit never saw. "
                f"Its levels are {listed(levels, 40)}."
            )
        found[value] = (same or alike)[0]
    return column.astype(object).map(found)


def _numbers(column: pd.Series) -> pd.Series:
    text = column.astype(str).str.lower().replace({"true": "1", "false": "0"})
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    if numbers.isna().any():
        raise InputError(
            f"Column {column.name!r} held numbers in the fit, but has "
            f"{listed(map(repr, column[numbers.isna()].unique()), 3)} here."
        )
    return numbers
