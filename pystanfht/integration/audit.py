"""Measure a rule's integration error over a fit's draws, against a larger, independent rule."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..definition.parameters import Parameters
from ..definition.priors import VARIANCES
from . import thresholds

TYPICAL_DRAWS, EXTREME_DRAWS = 100, 6
# Each subject's log-likelihood by some rule, at the mean of each set of draws.
Evaluate = Callable[[list[np.ndarray]], np.ndarray]


@dataclass(frozen=True)
class Audit:
    error_sd: float
    worst_error: float
    # What each subject's log-likelihood lacks, on average over the posterior.
    correction: np.ndarray
    log_lik_at_mean: np.ndarray
    # Standard errors of the total log-likelihood, from the reference's own sampling
    # and from the Monte Carlo error of the posterior mean.
    integration_se: float
    at_mean_mcse: float
    # The probability that the errors in the failing tails misplace, if they were measured.
    tail_move: float = math.inf

    @property
    def passed(self) -> bool:
        is_slight = self.tail_move <= thresholds.TOLERATED_MOVE
        tails_hold = self.worst_error <= thresholds.TOLERATED_WORST or is_slight
        return self.error_sd <= thresholds.TOLERATED_SD and tails_hold


def audit(draws: Parameters, by_rule: Evaluate, by_reference: Evaluate, size_ratio: float) -> Audit:
    """The reference has `size_ratio` times as many values, and errs at least that much less.

    A subject's shortfall at a draw is its log-likelihood by the reference less that by the rule.
    Its correction is its mean shortfall. A draw's error is the sum over the subjects of shortfall
    less correction, since a constant leaves the posterior alone.
    """
    everything = np.arange(len(draws))
    tails = _tails(draws)
    rows = np.append(np.linspace(0, len(draws) - 1, TYPICAL_DRAWS).astype(int), tails[:, 0])
    reference = by_reference([everything, *np.array_split(everything, 4), *rows[:, None]])
    at_mean, *at_quarters = reference[:5]
    shortfalls = reference[5:] - by_rule(list(rows[:, None]))
    correction = shortfalls[:TYPICAL_DRAWS].mean(axis=0)
    errors, extreme = np.split((shortfalls - correction).sum(axis=1), [TYPICAL_DRAWS])
    # Subjects' samples are independent, so their squared errors add.
    reference_se = np.linalg.norm(correction) / size_ratio
    checked = Audit(
        error_sd=float(errors.std(ddof=1)),
        worst_error=float(abs(np.append(errors, extreme)).max()),
        correction=correction,
        log_lik_at_mean=at_mean,
        integration_se=float(np.hypot(reference_se, errors.std(ddof=1) / TYPICAL_DRAWS**0.5)),
        at_mean_mcse=float(np.sum(at_quarters, axis=1).std(ddof=1) / 2),
    )
    failing = np.unique(tails[abs(extreme) > thresholds.TOLERATED_WORST])
    if checked.error_sd > thresholds.TOLERATED_SD or not len(failing):
        return checked
    # No rule resolves the rare draw whose frailty is narrower than its step. Each such draw should
    # have had the weight exp(error), and it had 1.
    shortfalls = by_reference(list(failing[:, None])) - by_rule(list(failing[:, None]))
    moved = abs(np.expm1((shortfalls - correction).sum(axis=1)))
    return replace(checked, tail_move=float(moved.sum() / len(draws)))


def _tails(draws: Parameters) -> np.ndarray:
    """For the parameters that stray furthest, the 1% of draws on that side, the furthest first."""
    columns = [
        np.log(values + 1e-300) if name in VARIANCES else values
        for name, values in draws.values.items()
        if name != "delta"
    ]
    values = np.unique(np.hstack([column.reshape(len(draws), -1) for column in columns]), axis=1)
    z = ((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)).T
    z = z[np.argsort(-abs(z).max(axis=1))[:EXTREME_DRAWS]]
    z *= np.where(z.max(axis=1) >= -z.min(axis=1), 1, -1)[:, None]
    return np.argsort(-z, axis=1, kind="stable")[:, : math.ceil(len(draws) / 100)]
