"""Measure a fit's integration error against larger, independent rules."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..definition.parameters import Parameters
from ..definition.priors import VARIANCES

TYPICAL_DRAWS, EXTREME_DRAWS = 20, 6
# A constant error leaves the posterior alone. One that varies with this SD over
# the posterior moves no mean by more than about this many posterior SDs.
TOLERATED_SD = 0.15
# Points that miss part of the posterior show first at its most extreme draws.
TOLERATED_WORST = 1.0
# A narrow grid cannot resolve the rare draw whose frailty is narrower than its step. So where one
# fails, this share of the draws around it is measured. Mending them may move this much probability.
TAIL_SHARE, TOLERATED_MOVE = 0.01, 0.01
# Each subject's log-likelihood by each reference rule, at the mean of each set of draws.
EvaluateReferences = Callable[[list[np.ndarray]], list[np.ndarray]]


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
        tails_hold = self.worst_error <= TOLERATED_WORST or self.tail_move <= TOLERATED_MOVE
        return self.error_sd <= TOLERATED_SD and tails_hold

    @property
    def nearly_passed(self) -> bool:
        return self.error_sd <= 2 * TOLERATED_SD and self.worst_error <= 2 * TOLERATED_WORST


def audit(draws: Parameters, log_lik: np.ndarray, evaluate: EvaluateReferences) -> Audit:
    """Compare `log_lik`, a row per pooled draw, with the mean of one or two reference rules."""
    everything = np.arange(len(log_lik))
    typical = np.linspace(0, len(log_lik) - 1, TYPICAL_DRAWS).astype(int)
    chosen = np.concatenate([typical, _tails(draws)[:, 0]])
    quarters = np.array_split(everything, 4)
    by_rule = evaluate([everything, *quarters, *chosen[:, None]])
    at_mean, at_quarters, at_draws = np.split(np.mean(by_rule, axis=0), [1, 1 + len(quarters)])

    shortfall = at_draws - log_lik[chosen]
    total = shortfall.sum(axis=1)
    correction = shortfall[:TYPICAL_DRAWS].mean(axis=0)
    error_sd = total[:TYPICAL_DRAWS].std(ddof=1)
    # A lone reference errs by less than the coarser rule that it checks.
    errors = by_rule[0][1 + len(quarters)] - at_draws[0] if len(by_rule) > 1 else shortfall[0]
    # Subjects' samples are independent, so their squared errors add.
    reference_variance = (errors**2).sum()
    return Audit(
        error_sd=float(error_sd),
        worst_error=float(abs(total - correction.sum()).max()),
        correction=correction,
        log_lik_at_mean=at_mean[0],
        integration_se=float(np.sqrt(reference_variance + error_sd**2 / TYPICAL_DRAWS)),
        at_mean_mcse=float(at_quarters.sum(axis=1).std(ddof=1) / np.sqrt(len(quarters))),
    )


def with_tails_weighed(
    checked: Audit, draws: Parameters, log_lik: np.ndarray, evaluate: EvaluateReferences
) -> Audit:
    """If only extreme draws failed, measure how much their tails matter."""
    if checked.passed or checked.error_sd > TOLERATED_SD:
        return checked

    def errors(rows: np.ndarray) -> np.ndarray:
        exact = evaluate(list(rows[:, None]))[0]
        return (exact - log_lik[rows] - checked.correction).sum(axis=1)

    tails = _tails(draws)
    rows = np.unique(tails[abs(errors(tails[:, 0])) > TOLERATED_WORST])
    if not len(rows):
        return checked
    # Each draw should have had the weight exp(error), and it had 1.
    return replace(checked, tail_move=float(abs(np.expm1(errors(rows))).sum() / len(log_lik)))


def _tails(draws: Parameters) -> np.ndarray:
    """For the parameters that stray furthest, the draws on that side, the most extreme first."""
    columns = [
        np.log(values + 1e-300) if name in VARIANCES else values
        for name, values in draws.values.items()
        if name != "delta"
    ]
    values = np.unique(np.hstack([column.reshape(len(draws), -1) for column in columns]), axis=1)
    z = ((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)).T
    z = z[np.argsort(-abs(z).max(axis=1))[:EXTREME_DRAWS]]
    z *= np.where(z.max(axis=1) >= -z.min(axis=1), 1, -1)[:, None]
    return np.argsort(-z, axis=1, kind="stable")[:, : math.ceil(TAIL_SHARE * len(draws))]
