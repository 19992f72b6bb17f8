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
    """From each subject's log-likelihood as (point, subject). None if it would spare too few."""
    columns, (points, count) = _centred(log_lik), log_lik.shape
    total, rows = columns.sum(axis=1), np.empty(0, int)
    most = int(min(thresholds.MOST_CHOSEN * count, points / 2))
    # A heavy subject magnifies its own integration error, so large weights are penalised. Even
    # weights cost as much as an error of a quarter of the tolerated SD.
    ridge = (thresholds.SUBSET_SD / 4 / count) ** 2 * thresholds.FEWEST_CHOSEN
    size = thresholds.FEWEST_CHOSEN
    while True:
        rows = _greedy(columns, total, ridge, rows, min(size + size // 10, most))
        factor = cholesky(columns[:, rows].T @ columns[:, rows] + ridge * np.eye(len(rows)))
        weights = nnls(factor, solve_triangular(factor, total @ columns[:, rows], trans="T"))[0]
        rows, weights = rows[weights > 0], weights[weights > 0]
        # A fit to n of p points understates its error elsewhere by about this factor.
        error = np.linalg.norm(total - columns[:, rows] @ weights) / (1 - len(rows) / points)
        if error <= thresholds.SUBSET_SD and len(rows) >= min(thresholds.FEWEST_CHOSEN, 0.9 * most):
            return Subset(np.sort(rows), weights[np.argsort(rows)])
        if size >= 2 * most:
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
    factor, chosen = np.zeros((size, columns.shape[1])), list(first)
    pull, left = total @ columns, (columns**2).sum(axis=0) + ridge
    if chosen:
        products = columns[:, first].T @ columns
        lower = cholesky(products[:, first] + ridge * np.eye(len(first)), lower=True)
        factor[: len(first)] = known = solve_triangular(lower, products, lower=True)
        pull -= solve_triangular(lower, pull[first], lower=True) @ known
        left -= (known**2).sum(axis=0)
    for step in range(len(first), size):
        gains = pull / np.sqrt(np.maximum(left, ridge))
        gains[chosen] = -np.inf
        chosen.append(best := gains.argmax())
        factor[step] = columns[:, best] @ columns - factor[:step, best] @ factor[:step]
        factor[step] /= np.sqrt(left[best])
        pull -= factor[step] * pull[best] / np.sqrt(left[best])
        left -= factor[step] ** 2
    return np.array(chosen)
