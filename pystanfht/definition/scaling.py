"""The standardised scale of a formula's terms, on which the priors and the ordering apply."""

import numpy as np
import pandas as pd

from ..errors import InputError, listed


def check_rank(matrix: pd.DataFrame) -> None:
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
            "terms before it. Remove one of them or, for a high power, centre its column."
        )


def standardising(matrix: pd.DataFrame, moves: list[np.ndarray]) -> np.ndarray:
    """The map that standardises a matrix of terms when it multiplies it from the right.

    Each of `moves` holds the matrix as (move, subject, term) after some changes of one kind to the
    measurements' origin or unit. The standardised matrix does not depend on such changes.
    """
    raw = matrix.to_numpy()
    scaling = _column_scaling(raw)
    scaled = raw @ scaling
    columns = dict(zip(matrix.columns, scaled.T, strict=True))
    result = scaling.copy()
    for j, term in enumerate(matrix.columns[1:], start=1):
        parts = term.split(":")
        candidates = [_without_lower_terms(raw[:, j], moved[..., j].T, scaled) for moved in moves]
        if len(parts) > 1 and all(part in columns for part in parts):
            # Standardising arm:bmi as one column would let the origin of bmi move the intercept.
            candidates.insert(0, np.prod([columns[part] for part in parts], axis=0))
        for column in candidates:
            if column is not None and (weights := _combination(scaled, column)) is not None:
                columns[term] = column
                result[:, j] = scaling @ weights
                break
    return result


def _column_scaling(matrix: np.ndarray) -> np.ndarray:
    """The map that takes two-valued columns to 0 and 1, and the others to z-scores."""
    scaling = np.eye(matrix.shape[1])
    for j, column in enumerate(matrix.T[1:], start=1):
        if len(np.unique(column)) == 2:
            centre, spread = column.min(), np.ptp(column)
        else:
            centre, spread = column.mean(), column.std(ddof=1)
        scaling[0, j] = -centre / spread
        scaling[j, j] = 1 / spread
    return scaling


def _without_lower_terms(
    column: np.ndarray, moved: np.ndarray, scaled: np.ndarray
) -> np.ndarray | None:
    """The z-score of what the moves leave alone: a new origin adds a multiple of x to x**2."""
    if not np.isfinite(moved).all():
        return None
    changes = moved - column[:, None]
    basis, sizes, _ = np.linalg.svd(changes - changes.mean(axis=0), full_matrices=False)
    lower = basis[:, sizes > 1e-12 * np.linalg.norm(moved)]
    rest = column - column.mean()
    rest = rest - lower @ (lower.T @ rest)
    # No shift leaves exp(x) or x > 3 in the same model, so they are standardised as they are.
    is_same_model = lower.size and _combination(scaled, lower) is not None
    return rest / rest.std(ddof=1) if is_same_model and rest.std() > 1e-9 * column.std() else None


def _combination(scaled: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """The weights by which the columns of `scaled` add up to `wanted`, if there are any."""
    weights = np.linalg.lstsq(scaled, wanted)[0]
    return weights if abs(scaled @ weights - wanted).max() <= 1e-6 * abs(wanted).max() else None
