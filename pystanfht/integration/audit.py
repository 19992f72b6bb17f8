"""Measure a fit's integration error against larger, independent rules."""

from dataclasses import dataclass

import numpy as np

from ..draws import Draws
from ..engines.base import Engine
from ..parameters import Parameters
from ..problem import Problem, Rule

TYPICAL_DRAWS, EXTREME_DRAWS = 20, 6
# A constant error leaves the posterior alone. One that varies with this SD over
# the posterior moves no mean by more than about this many posterior SDs.
TOLERATED_SD = 0.15
# Points that miss part of the posterior show first at its most extreme draws.
TOLERATED_WORST = 1.0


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

    @property
    def passed(self) -> bool:
        return self.error_sd <= TOLERATED_SD and self.worst_error <= TOLERATED_WORST

    @property
    def nearly_passed(self) -> bool:
        return self.error_sd <= 2 * TOLERATED_SD and self.worst_error <= 2 * TOLERATED_WORST


def audit(
    problem: Problem, engine: Engine, draws: Draws, log_lik: np.ndarray, references: list[Rule]
) -> Audit:
    """Compare `log_lik`, a row per pooled draw, with the mean of one or two reference rules."""
    chosen, everything = _choose_draws(draws.parameters), np.arange(len(log_lik))
    quarters = np.array_split(everything, 4)
    points = [draws.mean_of(rows) for rows in (everything, *quarters, *chosen[:, None])]
    by_rule = [engine.generate(problem.stan_data(rule), points)["log_lik"] for rule in references]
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


def _choose_draws(draws: Parameters) -> np.ndarray:
    """Evenly spaced draws, then those that stray furthest in any one parameter."""
    typical = np.linspace(0, len(draws) - 1, TYPICAL_DRAWS).astype(int)
    variances = np.column_stack([draws.theta1, draws.theta2, draws.theta3])
    columns = [draws.alpha, draws.beta, draws.gamma, np.log(variances + 1e-300)]
    values = np.unique(np.hstack([column.reshape(len(draws), -1) for column in columns]), axis=1)
    distance = abs(values - values.mean(axis=0)) / (values.std(axis=0) + 1e-12)
    furthest = distance.argmax(axis=0)[np.argsort(-distance.max(axis=0))[:EXTREME_DRAWS]]
    return np.concatenate([typical, furthest])
