"""Choose a few weighted subjects whose log-likelihoods add up to the whole trial's.

This is a Bayesian coreset (Campbell and Broderick, JMLR 2019), fitted by least squares at points
that span the posterior. Only the total's variation over those points matters.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from ..integration import thresholds


class Subset(NamedTuple):
    rows: np.ndarray  # rising
    weights: np.ndarray


def choose_subset(log_lik: np.ndarray) -> Subset | None:
    """From each subject's log-likelihood as (point, subject). None if it would spare too few.

    The weights w >= 0 minimise |total - columns w|^2 + ridge |w|^2, where a column is one
    subject's centred log-likelihood and the total is the sum of every column.
    """
    points, count = log_lik.shape
    columns = _centred(log_lik)
    total = columns.sum(axis=1)
    rows = np.empty(0, int)
    largest_size = int(min(thresholds.MOST_CHOSEN * count, points / 2))
    # A heavy subject magnifies its own integration error, so large weights are penalised. Even
    # weights cost as much as an error of a quarter of the tolerated SD.
    ridge = (thresholds.SUBSET_SD / 4 / count) ** 2 * thresholds.FEWEST_CHOSEN
    size = thresholds.FEWEST_CHOSEN
    while True:
        rows = _greedy(columns, total, ridge, rows, min(size + size // 10, largest_size))
        factor = cholesky(columns[:, rows].T @ columns[:, rows] + ridge * np.eye(len(rows)))
        weights = nnls(factor, solve_triangular(factor, total @ columns[:, rows], trans="T"))[0]
        rows, weights = rows[weights > 0], weights[weights > 0]
        # A fit to n of p points understates its error elsewhere by about this factor.
        error = np.linalg.norm(total - columns[:, rows] @ weights) / (1 - len(rows) / points)
        has_enough = len(rows) >= min(thresholds.FEWEST_CHOSEN, 0.9 * largest_size)
        if error <= thresholds.SUBSET_SD and has_enough:
            return Subset(np.sort(rows), weights[np.argsort(rows)])
        if size >= 2 * largest_size:
            return None
        size += size // 5


def _centred(log_lik: np.ndarray) -> np.ndarray:
    """Scaled so that a column's norm is its SD. Points far below the usual total count less."""
    totals = log_lik.sum(axis=1)
    spread = np.quantile(totals, 0.9) - np.median(totals)
    shares = 1 / np.maximum((np.median(totals) - totals) / spread, 1) ** 2
    shares /= shares.sum()
    return (log_lik - shares @ log_lik) * np.sqrt(shares)[:, None]


def _greedy(
    columns: np.ndarray, total: np.ndarray, ridge: float, first: np.ndarray, size: int
) -> np.ndarray:
    """After the `first`, each subject is the one whose positive weight would reduce the error most.

    This is forward selection, by a Cholesky factor that grows a row at a time.
    """
    factor = np.zeros((size, columns.shape[1]))
    chosen = list(first)
    # With the chosen columns projected out: each column's product with the total, and with itself.
    with_total = total @ columns
    squares = (columns**2).sum(axis=0) + ridge
    if chosen:
        products = columns[:, first].T @ columns
        lower = cholesky(products[:, first] + ridge * np.eye(len(first)), lower=True)
        first_rows = solve_triangular(lower, products, lower=True)
        factor[: len(first)] = first_rows
        with_total -= solve_triangular(lower, with_total[first], lower=True) @ first_rows
        squares -= (first_rows**2).sum(axis=0)
    for step in range(len(first), size):
        gains = with_total / np.sqrt(np.maximum(squares, ridge))
        gains[chosen] = -np.inf
        best = gains.argmax()
        chosen.append(best)
        factor[step] = columns[:, best] @ columns - factor[:step, best] @ factor[:step]
        factor[step] /= np.sqrt(squares[best])
        with_total -= factor[step] * with_total[best] / np.sqrt(squares[best])
        squares -= factor[step] ** 2
    return np.array(chosen)
