"""Poisson regression given each subject's total, which compares subjects only with themselves.

statsmodels has this likelihood, but no robust errors for it.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from ..data.events import Events
from ..definition.arms import independent_columns
from .negative_binomial import Regression

MOST_STEPS, SETTLED = 50, 1e-9
# Robust errors say nothing with fewer subjects than this who have events and change arms.
FEWEST_MOVERS = 5
# If more than this share of those who change arms begin on the same one, time is confounded.
LARGEST_SEQUENCE = 0.9


def is_cross_over(rows: Events, arm: np.ndarray) -> bool:
    """Whether most subjects change arms, and not all in one direction."""
    if rows.owners is None:
        return False
    arms = pd.Series(arm, rows.owners).iloc[rows.spans()[0].argsort()]
    by_subject = arms.groupby(level=0)
    moves = by_subject.nunique() > 1
    firsts = by_subject.first()[moves].value_counts(normalize=True)
    return bool(moves.mean() >= 0.5 and firsts.max() <= LARGEST_SEQUENCE)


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
    informative = int(np.count_nonzero(totals))
    movers = np.count_nonzero(totals * (sums @ abs(centred[:, -1]) > 1e-9))
    covariance = of_all.T @ of_all * informative / max(informative - len(used), 1)
    errors = np.sqrt(covariance.diagonal())
    is_sound = has_converged and movers >= max(FEWEST_MOVERS, len(used) + 1)
    is_sound = is_sound and terms.shape[1] - 1 in used
    return Regression(coefficients, errors, covariance, np.nan, bool(is_sound))
