"""Draws of the parameters from their priors."""

import numpy as np

from ...data.events import Events
from ...model.design import build_design
from ...model.parameters import Matrices, Parameters
from ...model.priors import NormalPrior, VariancePrior
from ...model.scaled_priors import ScaledPriors
from ...model.specification import Specification
from .predictor import Posterior, codings_of


def draw_prior(
    model: Specification, events: Events, count: int, rng: np.random.Generator
) -> Posterior:
    """What the posterior would be with no data. The priors apply to standardised covariates."""
    priors, counts, components = ScaledPriors.of(model, events), model.counts, model.component_count
    x, w, z = designs = [build_design(formula, events) for formula in model.formulas]

    def coefficients(
        sd: float, terms: int, intercepts: int, slopes: int, intercept: NormalPrior | None = None
    ) -> np.ndarray:
        values, intercept = np.empty((count, terms, components)), intercept or NormalPrior(0, sd)
        values[:, 0] = rng.normal(intercept.mean, intercept.sd, (count, intercepts))
        values[:, 1:] = rng.normal(0, sd, (count, terms - 1, slopes))
        return values

    def variances(prior: VariancePrior, own: int) -> np.ndarray:
        return (prior.draw((count, own), rng) if own else 0) + np.zeros((count, components))

    alpha = coefficients(
        priors.alpha_sd,
        len(w.terms),
        counts.alpha,
        counts.alpha_slopes,
        priors.alpha_intercept_prior,
    )
    intercepts, slopes = (1, 1) if model.sparse else (components, counts.beta_slopes)
    beta = coefficients(
        priors.beta_sd, len(x.terms), intercepts, slopes, priors.beta_intercept_prior
    )
    if model.sparse:
        scatter = coefficients(priors.component_sd, len(x.terms), components, counts.beta_slopes)
        scatter[:, 1:] *= counts.beta_slopes > 1
        beta += scatter
    else:
        beta[:, 0].sort()
    delta = coefficients(priors.delta_sd, len(z.terms), components, components)
    delta[:, :, 0] = 0
    weights = rng.dirichlet([priors.rho_concentration] * components, count)
    delta[:, 0] = np.log(np.maximum(weights, 1e-300))
    draws = Parameters(
        alpha,
        beta,
        delta,
        theta1=variances(priors.theta1_prior, counts.theta1),
        theta2=variances(priors.theta2_prior, counts.theta2),
        theta3=variances(priors.theta3_prior, counts.theta3)[:, 0],
        gamma=rng.normal(0, priors.gamma_sd, count) * counts.gamma,
    )
    to_user = Matrices(*(design.to_user for design in designs))
    return Posterior(model, events, draws.rescaled(to_user), codings_of(model, events))
