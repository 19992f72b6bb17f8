"""Design matrices, and the standardised scale on which the priors and the ordering apply."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.events import Events
from ..errors import InputError, listed
from .coding import Coding


@dataclass(frozen=True)
class Design:
    terms: list[str]
    standardised: np.ndarray
    # Coefficients on the user's scale are to_user @ those on the standardised one.
    to_user: np.ndarray


def build_design(formula: str, events: Events) -> Design:
    matrix = Coding(formula, events.subjects, events.changing).matrix
    _check_rank(matrix)
    to_user = standardising(matrix)
    return Design(list(matrix.columns), matrix.to_numpy() @ to_user, to_user)


def standardising(matrix: pd.DataFrame) -> np.ndarray:
    """The map that standardises a matrix of terms when it multiplies it from the right."""
    return _rescale_interactions(matrix, _column_scaling(matrix.to_numpy()))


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
