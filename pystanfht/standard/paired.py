"""Poisson regression given each subject's total, which compares subjects only with themselves.

statsmodels has this likelihood, but no robust errors for it.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from ..data.events import Events
from ..definition.arms import independent_columns
from .negative_binomial import Regression

MOST_STEPS = 50
SETTLED = 1e-9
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
    changes_arm = by_subject.nunique() > 1
    first_arm_shares = by_subject.first()[changes_arm].value_counts(normalize=True)
    return bool(changes_arm.mean() >= 0.5 and first_arm_shares.max() <= LARGEST_SEQUENCE)


def within_subjects(owners: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The columns of `terms` that these comparisons can tell apart, from the last one back."""
    _, first, subject = np.unique(owners, return_index=True, return_inverse=True)
    changes = terms - terms[first][subject]
    kept: list[int] = []
    for j in reversed(range(terms.shape[1])):
        if independent_columns(changes[:, [*kept, j]]).shape[1] > len(kept):
            kept.append(j)
    return np.array(kept[::-1], int)


def regress_within(events: Events, rows: np.ndarray, terms: np.ndarray) -> Regression:
    """Newton's method for the conditional likelihood, with sandwich errors by subject.

    Given a subject's total, its rows' counts are multinomial, with shares in proportion to days at
    risk * exp(terms . slopes). `terms` has the intercept first. A term that never changes within a
    subject gets 0.
    """
    assert events.owners is not None
    counts, days = events.counts()[rows], events.follow_up()[rows]
    subject = np.unique(events.owners[rows], return_inverse=True)[1]
    by_subject = sparse.csr_array((np.ones(len(subject)), (subject, np.arange(len(subject)))))
    totals = by_subject @ counts
    informs = totals[subject] > 0
    used = within_subjects(subject[informs], terms[informs])
    used_terms = terms[:, used]
    slopes = np.zeros(len(used))
    for _ in range(MOST_STEPS):
        risk = days * np.exp(used_terms @ slopes)
        share = risk / (by_subject @ risk)[subject]
        centred = used_terms - (by_subject @ (share[:, None] * used_terms))[subject]
        scores = by_subject @ (counts[:, None] * centred)
        information = centred.T @ ((totals[subject] * share)[:, None] * centred)
        influence = np.linalg.solve(information, scores.T).T
        step = influence.sum(axis=0)
        has_converged = abs(step).max() < SETTLED
        if has_converged:
            break
        slopes = slopes + step / np.maximum(1, abs(step).max())
    # The intercept makes the total come out right.
    level = counts.sum() / risk.sum()
    level_influence = (totals - level * (by_subject @ risk)) / counts.sum()
    level_influence -= influence @ (risk @ used_terms) / risk.sum()
    coefficients = np.zeros(terms.shape[1])
    coefficients[0], coefficients[used] = np.log(level), slopes
    all_influence = np.zeros((len(totals), terms.shape[1]))
    all_influence[:, 0], all_influence[:, used] = level_influence, influence
    informative = int(np.count_nonzero(totals))
    movers = np.count_nonzero(totals * (by_subject @ abs(centred[:, -1]) > 1e-9))
    covariance = all_influence.T @ all_influence * informative / max(informative - len(used), 1)
    errors = np.sqrt(covariance.diagonal())
    is_sound = has_converged and movers >= max(FEWEST_MOVERS, len(used) + 1)
    is_sound = is_sound and terms.shape[1] - 1 in used
    return Regression(coefficients, errors, covariance, np.nan, bool(is_sound))
