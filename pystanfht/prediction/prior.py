"""Draws of the parameters from their priors."""

import numpy as np

from ..design import build_design
from ..events import Events
from ..parameters import Parameters
from ..specification import STRUCTURES, Specification
from .posterior import Posterior, codings_of


def draw_prior(
    model: Specification, events: Events, count: int, rng: np.random.Generator
) -> Posterior:
    """What the posterior would be with no data. The priors apply to standardised covariates."""
    priors, structure, components = model.priors, STRUCTURES[model.structure], model.component_count
    x, w = (build_design(formula, events) for formula in (model.volatility, model.barrier_formula))
    alpha = rng.normal(0, priors.alpha_sd, (count, len(w.terms)))
    beta = rng.normal(0, priors.beta_sd, (count, len(x.terms), components))
    beta[:, 0].sort()
    if not structure.own_slopes:
        beta[:, 1:] = beta[:, 1:, :1]
    # A gamma draw of small shape can underflow to 0.
    precision = np.maximum(rng.gamma(priors.theta_shape, size=(count, components + 1)), 1e-100)
    theta1, theta2 = priors.theta_scale / precision[:, 1:], priors.theta_scale / precision[:, 0]
    if not structure.own_variances:
        theta1[:] = theta1[:, :1]
    rho = rng.dirichlet([priors.rho_concentration] * components, count)
    draws = Parameters(alpha @ w.to_user.T, x.to_user @ beta, theta1, theta2, rho)
    return Posterior(model, events, draws, codings_of(model, events))
