"""Negative binomial regression of counts, by statsmodels.

Its joint optimiser can report convergence far from the maximum. So the dispersion is profiled
out, with a convex fit at each value, and the result is checked by a further step.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ..data.events import Events

# The dispersions searched. Under the first, counts cannot be told from Poisson ones.
LOG_DISPERSIONS = (-11.0, 7.0)
# At the maximum, a further Newton step moves no estimate by this many standard errors.
LARGEST_STEP = 0.01


class Regression(NamedTuple):
    coefficients: np.ndarray
    errors: np.ndarray
    covariance: np.ndarray
    # 0 if the counts vary no more than Poisson ones, whose regression this then is.
    dispersion: float
    has_converged: bool
    # That of the slopes in a Cox model, whose `covariance` serves only the arms' rates.
    cox_covariance: np.ndarray | None = None

    @property
    def tested_covariance(self) -> np.ndarray:
        """The one that goes with `errors`."""
        return self.covariance if self.cox_covariance is None else self.cox_covariance


def regress_counts(
    events: Events, subjects: np.ndarray, terms: np.ndarray, robust: bool = False
) -> Regression:
    """A count has the mean days at risk * exp(terms . beta), and the variance mean + k mean^2.

    `terms` has a row for each of `subjects`. Robust errors are the plain sandwich's.
    """
    from statsmodels.discrete.discrete_model import NegativeBinomial
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    counts, days = events.counts()[subjects], events.follow_up()[subjects]
    cov_type = "HC0" if robust else "nonrobust"

    def fit_glm(family: Any, start: np.ndarray | None = None, **options: str) -> Any:
        return GLM(counts, terms, family, exposure=days).fit(
            start, maxiter=300, tol=1e-10, **options
        )

    def fit_at(log_dispersion: float) -> Any:
        return fit_glm(families.NegativeBinomial(alpha=np.exp(log_dispersion)), poisson.params)

    with warnings.catch_warnings(action="ignore"):
        poisson = fit_glm(families.Poisson(), cov_type=cov_type)
        # This is the score for the dispersion, at 0.
        if ((counts - poisson.mu) ** 2 - counts).sum() <= 0:
            return Regression(
                poisson.params, poisson.bse, poisson.cov_params(), 0.0, bool(poisson.converged)
            )
        profile = minimize_scalar(
            lambda log_k: -fit_at(log_k).llf, bounds=LOG_DISPERSIONS, method="bounded"
        )
        start = np.append(fit_at(profile.x).params, np.exp(profile.x))
        # One Newton step gives the errors that allow for the dispersion, and tests the maximum.
        joint = NegativeBinomial(counts, terms, exposure=days)
        fit = joint.fit(start, method="newton", maxiter=1, disp=False, cov_type=cov_type)
        errors, covariance = fit.bse, fit.cov_params()[:-1, :-1]
        usual_errors = np.sqrt(fit.normalized_cov_params.diagonal())
    has_converged = bool((abs(fit.params - start) < LARGEST_STEP * usual_errors).all())
    return Regression(start[:-1], errors[:-1], covariance, float(start[-1]), has_converged)
