"""Poisson regression given each subject's total, which compares subjects only with themselves.

statsmodels has this likelihood, but no robust errors for it.
"""

import numpy as np
from scipy import sparse

from ..data.events import Events
from ..definition.arms import independent_columns
from .negative_binomial import Regression

MOST_STEPS, SETTLED = 50, 1e-9


def within_subjects(owners: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The columns of `terms` that these comparisons can tell apart, from the last one back."""
    _, first, own = np.unique(owners, return_index=True, return_inverse=True)
    moves = terms - terms[first][own]
    kept: list[int] = []
    for j in reversed(range(terms.shape[1])):
        if independent_columns(moves[:, [*kept, j]]).shape[1] > len(kept):
            kept.append(j)
    return np.array(kept[::-1], int)


def regress_within(events: Events, rows: np.ndarray, terms: np.ndarray) -> Regression:
    """`terms` has the intercept first. Those that never change within a subject get 0."""
    assert events.owners is not None
    counts, days = events.counts()[rows], events.follow_up()[rows]
    own = np.unique(events.owners[rows], return_inverse=True)[1]
    sums = sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))))
    totals = sums @ counts
    used = within_subjects(own[totals[own] > 0], terms[totals[own] > 0])
    x, slopes = terms[:, used], np.zeros(len(used))
    for _ in range(MOST_STEPS):
        risk = days * np.exp(x @ slopes)
        share = risk / (sums @ risk)[own]
        centred = x - (sums @ (share[:, None] * x))[own]
        scores = sums @ (counts[:, None] * centred)
        information = centred.T @ ((totals[own] * share)[:, None] * centred)
        influence = np.linalg.solve(information, scores.T).T
        if has_converged := abs(step := influence.sum(axis=0)).max() < SETTLED:
            break
        slopes = slopes + step / np.maximum(1, abs(step).max())
    # The intercept makes the total come out right.
    level = counts.sum() / risk.sum()
    of_level = (totals - level * (sums @ risk)) / counts.sum() - influence @ (risk @ x) / risk.sum()
    coefficients, of_all = np.zeros(terms.shape[1]), np.zeros((len(totals), terms.shape[1]))
    coefficients[0], coefficients[used] = np.log(level), slopes
    of_all[:, 0], of_all[:, used] = of_level, influence
    informative = np.count_nonzero(totals)
    covariance = of_all.T @ of_all * informative / max(informative - len(used), 1)
    errors = np.sqrt(covariance.diagonal())
    has_converged = has_converged and informative > len(used) and terms.shape[1] - 1 in used
    return Regression(coefficients, errors, covariance, np.nan, bool(has_converged))
