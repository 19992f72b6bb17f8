"""A piecewise-exponential regression with a gamma frailty (Nielsen et al. 1992).

Subject i's count in piece j of time is Poisson, with mean Z_i * days_ij * exp(terms_ij . beta).
Z_i has a gamma distribution with mean 1 and shape a. Given the subject's N_i events, where M_i were
expected at Z_i = 1, it is gamma with shape a + N_i and rate a + M_i.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln, polygamma

# Of the normal prior on log(a), about 0. It keeps a finite where counts are Poisson.
LOG_SHAPE_SD = 2.0
# The estimate of burstiness starts as if from so many Poisson events, which steadies a small trial.
POISSON_EVENTS = 10


class Forecast(NamedTuple):
    """Events a day at a frailty of 1, as (subject, piece), and the frailty's distribution."""

    daily: np.ndarray
    shape: np.ndarray
    rate: np.ndarray

    def counts(self, days: np.ndarray) -> np.ndarray:
        """The counts expected in so many days of each piece."""
        return self.daily * days * self.shape / self.rate

    def log_survival(self, days: np.ndarray) -> np.ndarray:
        """The log chance of no event in those days: at the start, and by the end of each piece."""
        expected = np.pad((self.daily * days).cumsum(axis=1), [(0, 0), (1, 0)])
        return -self.shape * np.log1p(expected / self.rate)


class GammaFrailty:
    """Its `estimate` is the posterior mode of beta, and then of log(a)."""

    def __init__(self, terms: np.ndarray, counts: np.ndarray, days: np.ndarray) -> None:
        """Each is (subject, piece, ...). The terms' coefficients have standard normal priors."""
        self.terms, self.counts, self.days = terms, counts, days
        self.totals = counts.sum(axis=1)
        # The terms move the rate from the crude one, on which their priors are therefore centred.
        self.crude = max(counts.sum(), 0.5) / max(days.sum(), 1e-9)
        self.precision = np.append(np.ones(terms.shape[2]), LOG_SHAPE_SD**-2)
        self.estimate = minimize(
            self._loss,
            np.zeros(len(self.precision)),
            method="trust-exact",
            jac=True,
            hess=self._information,
            options={"gtol": 1e-7},
        ).x

    def posterior_sds(self) -> np.ndarray:
        """By the normal approximation at the mode."""
        return np.sqrt(np.linalg.inv(self._information(self.estimate)).diagonal())

    def influence(self) -> np.ndarray:
        """How the estimate moves with each subject's weight, as (parameter, subject)."""
        scores = self._scores(self.estimate)
        return np.linalg.solve(self._information(self.estimate), (scores - scores.mean(axis=0)).T)

    def for_new_subjects(self, parameters: np.ndarray, terms: np.ndarray) -> Forecast:
        """Any last terms that these lack are taken as 0."""
        shape = np.exp(parameters[-1])
        count = terms.shape[2]
        log_ratio = terms.reshape(-1, count) @ parameters[:count]
        daily = self.crude * np.exp(np.minimum(log_ratio, 100)).reshape(terms.shape[:2])
        return Forecast(daily, shape, shape)

    def given_records(self, parameters: np.ndarray) -> Forecast:
        daily, shape, _ = self.for_new_subjects(parameters, self.terms)
        expected = (daily * self.days).sum(axis=1, keepdims=True)
        return Forecast(daily, shape + self.totals[:, None], shape + expected)

    def log_frailty_so_far(self) -> np.ndarray:
        """The log of each subject's posterior mean, given its record before each piece."""
        daily, shape, _ = self.for_new_subjects(self.estimate, self.terms)
        means = daily * self.days
        seen = self.counts.cumsum(axis=1) - self.counts
        expected = means.cumsum(axis=1) - means
        return np.log((shape + seen) / (shape + expected))

    def _loss(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log posterior, and its gradient.

        With counts n_ij at daily rates r_ij, subject i's log-likelihood is, up to a constant,

            sum_j n_ij log r_ij + log(Gamma(a + N_i) / Gamma(a)) + a log a - (a + N_i) log(a + M_i).
        """
        prior_shape = np.exp(parameters[-1])
        daily, shape, rate = self.given_records(parameters)
        log_lik = (self.counts * np.log(daily + 1e-300)).sum()
        log_lik += (gammaln(shape) - shape * np.log(rate)).sum()
        log_lik -= len(shape) * (gammaln(prior_shape) - prior_shape * np.log(prior_shape))
        prior_gradient = self.precision * parameters
        return prior_gradient @ parameters / 2 - log_lik, prior_gradient - self._scores(
            parameters
        ).sum(axis=0)

    def _scores(self, parameters: np.ndarray) -> np.ndarray:
        """The gradient of each subject's log-likelihood."""
        prior_shape = np.exp(parameters[-1])
        posterior = self.given_records(parameters)
        residuals = self.counts - posterior.counts(self.days)
        mean_log = digamma(posterior.shape) - np.log(posterior.rate)
        prior_mean_log = digamma(prior_shape) - np.log(prior_shape)
        shape_score = mean_log - prior_mean_log + 1 - posterior.shape / posterior.rate
        return np.hstack(
            [np.einsum("ij,ijp->ip", residuals, self.terms), prior_shape * shape_score]
        )

    def _information(self, parameters: np.ndarray) -> np.ndarray:
        """Minus the Hessian of the log posterior."""
        prior_shape = np.exp(parameters[-1])
        posterior = self.given_records(parameters)
        shape, rate = posterior.shape, posterior.rate
        expected = posterior.counts(self.days)
        flat = self.terms.reshape(expected.size, -1)
        sums = (expected[:, None] @ self.terms)[:, 0]
        terms_block = (flat * expected.reshape(-1, 1)).T @ flat - (sums / shape).T @ sums
        cross_block = prior_shape * (sums * (1 / shape - 1 / rate)).sum(axis=0)
        curvature = polygamma(1, shape) - polygamma(1, prior_shape) + 1 / prior_shape
        curvature += (shape / rate - 2) / rate
        shape_block = -(prior_shape**2) * curvature.sum() - self._scores(parameters)[:, -1].sum()
        matrix = np.block([[terms_block, cross_block[:, None]], [cross_block, shape_block]])
        return matrix + np.diag(self.precision)


def allowing_for_bursts(terms: np.ndarray, counts: np.ndarray, days: np.ndarray) -> GammaFrailty:
    """A burst of three events says less of a subject's frailty than three separate ones do.

    The dispersion is the variance of a subject's counts among its own pieces, over that of Poisson
    events. A quasi-likelihood divides counts and days by it, which leaves the rates as they are.
    That overcorrects for those who leave after an event, as the rest of their burst is not seen.
    Its square root had a smaller worst bias than it or 1, when patients left after events.
    """
    fit = GammaFrailty(terms, counts, days)
    expected = fit.given_records(fit.estimate).daily * days
    shares = expected / np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
    means = fit.totals[:, None] * shares
    scatter = ((counts - means) ** 2).sum()
    if_poisson = (means * (1 - shares)).sum()
    divisor = np.sqrt((scatter + POISSON_EVENTS) / (if_poisson + POISSON_EVENTS))
    return GammaFrailty(terms, counts / divisor, days / divisor) if divisor > 1 else fit
