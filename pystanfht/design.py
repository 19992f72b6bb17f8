"""Design matrices, and the standardised scale on which the priors and the ordering apply."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from .errors import InputError, find_name, listed, option, subjects_named
from .events import Events
from .formulas import CONTEXT, columns_declared_categorical, count_terms, parse_formula
from .limits import MOST_TERMS, check_limit


@dataclass(frozen=True)
class Design:
    terms: list[str]
    standardised: np.ndarray
    # Coefficients on the user's scale are to_user @ those on the standardised one.
    to_user: np.ndarray


def build_design(formula: str, events: Events) -> Design:
    matrix = design_matrix(formula, events.subjects, events.changing)
    _check_rank(matrix)
    to_user = _column_scaling(matrix.to_numpy())
    to_user = _rescale_interactions(matrix, to_user)
    return Design(list(matrix.columns), matrix.to_numpy() @ to_user, to_user)


def design_matrix(
    formula: str, subjects: pd.DataFrame, changing: dict[str, list] | None = None
) -> pd.DataFrame:
    """A row per subject and a column per term, on the user's scale, with the intercept first."""
    parsed, columns = parse_formula(formula)
    found = {name: _covariate(name, subjects, changing or {}) for name in columns}
    declared = columns_declared_categorical(parsed)
    data = pd.DataFrame(
        {name: _as_factor(found[name], name in declared) for name in columns}, subjects.index
    )
    # Counted first: a category for each subject would need gigabytes.
    levels = {
        name: column.nunique()
        for name, column in data.items()
        if name in declared or isinstance(column.dtype, pd.CategoricalDtype)
    }
    many = [name for name, count in levels.items() if count > 20]
    advice = f"Many categories come from {listed(many)}." if many else ""
    check_limit(
        f"The formula {formula!r}", count_terms(parsed, levels), MOST_TERMS, "terms", advice
    )
    try:
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="error", category=DataMismatchWarning),
        ):
            built = parsed.get_model_matrix(
                data.reset_index(drop=True), context=CONTEXT, na_action="ignore"
            )
    except (FormulaicError, ValueError, DataMismatchWarning) as error:
        raise InputError(f"Cannot evaluate the formula {formula!r}: {error}") from error
    check_limit(f"The formula {formula!r}", built.shape[1], MOST_TERMS, "terms", advice)
    matrix = pd.DataFrame(built.to_numpy(dtype=float), subjects.index, built.columns)
    for term, values in matrix.items():
        if len(bad := subjects.index[~np.isfinite(values)]):
            raise InputError(f"The term {term!r} is not a finite number for {subjects_named(bad)}.")
    return matrix


def _covariate(written: str, subjects: pd.DataFrame, changing: dict[str, list]) -> pd.Series:
    if (name := find_name(written, subjects.columns)) is None:
        spaced = any(" " in str(column) for column in subjects.columns)
        raise InputError(
            f"The formula uses {written!r}, which is not a covariate column. "
            f"The covariates are: {listed(subjects.columns, 40) or 'none'}."
            + (" Put `backticks` around a name with spaces." if spaced else "")
        )
    use_earliest = option("baseline", name)
    if name in changing:
        raise InputError(
            f"Column {name!r} changes within {subjects_named(changing[name])}. The model takes "
            f"baseline covariates only: to use the earliest value, read with {use_earliest}."
        )
    column = subjects[name]
    if column.isna().any():
        lacking = subjects_named(column.index[column.isna()])
        raise InputError(
            f"Column {name!r} has missing values for {lacking}. "
            f"To leave them out, read with {option('complete', name)}. If only some of a "
            f"subject's rows lack it, use {use_earliest}."
        )
    if column.nunique() == 1 and len(column) > 1:
        raise InputError(f"Column {name!r} is the same for every subject. Remove it.")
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


def _check_rank(matrix: pd.DataFrame) -> None:
    subjects, terms = matrix.shape
    if terms > subjects:
        raise InputError(f"The formula makes {terms} terms, but there are {subjects} subjects.")
    if constant := [term for term in matrix.columns[1:] if matrix[term].nunique() == 1]:
        raise InputError(f"The term(s) {listed(constant)} are the same for every subject.")
    scaled = matrix.to_numpy() @ _column_scaling(matrix.to_numpy())
    unexplained = abs(np.diag(np.linalg.qr(scaled, mode="r"))) / np.sqrt(subjects)
    if (unexplained < 1e-7).any():
        raise InputError(
            f"The term {matrix.columns[np.argmax(unexplained < 1e-7)]!r} is collinear with the "
            "terms before it. Remove one of them."
        )


def _column_scaling(matrix: np.ndarray) -> np.ndarray:
    """The map that takes two-valued columns to 0 and 1, and the others to z-scores."""
    scaling = np.eye(matrix.shape[1])
    for j, column in enumerate(matrix.T[1:], start=1):
        if len(np.unique(column)) == 2:
            centre, spread = column.min(), np.ptp(column)
        else:
            centre, spread = column.mean(), column.std(ddof=1)
        scaling[0, j], scaling[j, j] = -centre / spread, 1 / spread
    return scaling


def _rescale_interactions(matrix: pd.DataFrame, scaling: np.ndarray) -> np.ndarray:
    """Make interactions products of standardised terms, where that is the same model.

    Standardising arm:bmi as one column would let the origin of bmi move the intercept.
    """
    scaled = pd.DataFrame(matrix.to_numpy() @ scaling, columns=matrix.columns)
    result = scaling.copy()
    for j, term in enumerate(matrix.columns):
        parts = term.split(":")
        if len(parts) > 1 and all(part in scaled for part in parts):
            product = scaled[parts].prod(axis=1).to_numpy()
            combination = np.linalg.lstsq(scaled.to_numpy(), product)[0]
            if np.allclose(scaled.to_numpy() @ combination, product, atol=1e-7):
                result[:, j] = scaling @ combination
    return result
