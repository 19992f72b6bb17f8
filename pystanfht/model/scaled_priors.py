"""A model's priors as numbers, once its levels and its events have set their scale."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..data.events import Events
from ..errors import InputError
from .blocks import Block, Layout
from .parameters import Parameters
from .priors import NormalPrior, Prior, VariancePrior, WeightPrior, is_weak, variance_prior
from .specification import Specification

# Under weak priors, a random start's SD has this share of x0 - nu as its median, and this log SD.
START_SHARE, START_LOG_SD = 0.2, 0.6


@dataclass(frozen=True)
class ScaledPriors:
    """The fields have the names that the Stan programs give them."""

    alpha_intercept_prior: NormalPrior
    beta_intercept_prior: NormalPrior
    alpha_sd: float
    beta_sd: float
    gamma_sd: float
    delta_sd: float
    component_sd: float
    rho_concentration: float
    theta1_prior: VariancePrior
    theta2_prior: VariancePrior
    theta3_prior: VariancePrior

    @classmethod
    def of(cls, model: Specification, events: Events) -> Self:
        priors, drop = model.priors, model.x0 - model.nu
        alpha, beta = NormalPrior(0, priors.alpha_sd), NormalPrior(0, priors.beta_sd)
        theta3 = variance_prior(priors, "theta3")
        if priors.intercept_sd:
            # A barrier 2 drops above x0 gives a mean gap of 5 (drop / sigma)^2, so these centres
            # give about the trial's own rate, in whatever unit its times are.
            sigma = 2 * drop / np.sqrt(_follow_up_per_event(events))
            alpha = NormalPrior(float(np.log(2 * drop)), priors.intercept_sd)
            beta = NormalPrior(float(np.log(sigma)), priors.intercept_sd)
        if is_weak(priors) and priors.theta3 is None:
            theta3 = VariancePrior(0, START_SHARE * drop, START_LOG_SD)
        return cls(
            alpha,
            beta,
            priors.alpha_sd,
            priors.beta_sd,
            priors.gamma_sd,
            priors.delta_sd,
            priors.component_sd,
            priors.sparse_concentration if model.sparse else priors.rho_concentration,
            variance_prior(priors, "theta1"),
            variance_prior(priors, "theta2"),
            theta3,
        )

    def stan_data(self) -> dict[str, Any]:
        return {
            name: np.array(value, float) if isinstance(value, tuple) else value
            for name, value in vars(self).items()
        }

    def record(self) -> dict[str, Any]:
        """Plain data, to save with a fit."""
        return {
            name.removesuffix("_prior"): value._asdict() if hasattr(value, "_asdict") else value
            for name, value in vars(self).items()
        }

    def of_block(self, block: Block) -> Prior:
        prior = getattr(self, block.prior)
        if block.prior == "rho_concentration":
            return WeightPrior(prior)
        return prior if isinstance(prior, tuple) else NormalPrior(0, prior)  # type: ignore[return-value]

    def log_density(self, layout: Layout, free: np.ndarray) -> np.ndarray:
        """At each row of a finite mixture's unconstrained parameters, with every constant."""
        blocks = layout.split(free).items()
        return np.sum([b.transform.log_density(self.of_block(b), x) for b, x in blocks], axis=0)

    def draw(
        self, layout: Layout, count: int, is_sparse: bool, rng: np.random.Generator
    ) -> Parameters:
        """On the standardised scale."""
        values = {}
        for block, (copies, terms) in layout.shapes.items():
            prior, size = self.of_block(block), (count, copies, terms)
            if is_sparse and block.parameter == "beta" and copies > 1:
                # The components scatter about a centre, which has the usual prior.
                values[block] = rng.normal(
                    prior.draw((count, 1, terms), rng), self.component_sd, size
                )
            elif copies * terms:
                values[block] = block.transform.draw(prior, size, rng)
        return layout.assemble(values)


def _follow_up_per_event(events: Events) -> float:
    count, time = events.counts().sum(), events.follow_up().sum()
    if not count or not time:
        raise InputError(
            "Weak priors are centred on the trial's rate of events, so they need some events and "
            "some follow-up."
        )
    return time / count
