"""The volatility's formula. Its intercepts are ordered, which tells the components apart.

In component k, s = log(sigma) = X' beta_k + Z1, where X holds the subject's terms.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...data.events import Events
from ...errors import InputError
from ..blocks import Block, Layout, Ordered
from ..parameters import Matrices, Parameter, Target
from ..prior_laws import NormalPrior
from .base import Part, Rough
from .mixture import structure_of


class Volatility(Part):
    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        beta_sd: float = 10.0

    weak: ClassVar = {"beta_sd": 0.5}
    stan_file = "volatility.stan"

    @property
    def parameters(self) -> list[Parameter]:
        label = "coefficients of the log volatility"
        return [Parameter("beta", label, Target.LOG_VOLATILITY, "volatility_term")]

    def formulas(self) -> dict[str, str]:
        return {"beta": self.model.volatility}

    def blocks(self) -> list[Block]:
        count = self.model.component_count
        slopes = count if structure_of(self.model).slopes_differ else 1
        return [
            Block("negated_intercepts", "beta", count, "beta_intercept_prior", Ordered()),
            Block("beta_slopes", "beta", slopes, "beta_sd", is_slopes=True),
        ]

    def priors(self, events: Events) -> dict[str, Any]:
        priors = self.model.priors
        intercept = NormalPrior(0, priors.beta_sd)
        if priors.intercept_sd:
            # The barrier's prior puts it 2 drops above x0. The mean gap is then 5 (drop / sigma)^2,
            # so this centre gives about the trial's own rate, in whatever unit its times are.
            sigma = 2 * self.model.law.drop / np.sqrt(_follow_up_per_event(events))
            intercept = NormalPrior(float(np.log(sigma)), priors.intercept_sd)
        return {"beta_intercept_prior": intercept, "beta_sd": priors.beta_sd}

    def start(self, rough: Rough, layout: Layout) -> dict[str, np.ndarray]:
        beta = layout.zero().beta
        places = (np.arange(layout.components) + 0.5) / layout.components
        beta[0] = rough.s_mean + (np.sqrt(rough.s_variance) + 0.1) * 4 * (places - 0.5)
        return {"beta": beta}

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        matrix = terms.volatility
        return {"P": matrix.shape[1], "X": matrix, "n_beta_slopes": self.model.counts.beta_slopes}

    def facts(self) -> dict[str, str]:
        return {"Log volatility": self.model.volatility}

    def normal_sds(self) -> dict[str, float]:
        return {"volatility": self.model.priors.beta_sd}


def _follow_up_per_event(events: Events) -> float:
    count, time = events.counts().sum(), events.follow_up().sum()
    if not count or not time:
        raise InputError(
            "Weak priors are centred on the trial's rate of events, so they need some events and "
            "some follow-up."
        )
    return time / count
