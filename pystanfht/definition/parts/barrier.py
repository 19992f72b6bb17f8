"""The barrier's formula, and whether each component has a barrier of its own.

h = log(kappa - x0) = W' alpha + Z2, where W holds the subject's terms.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...data.events import Events
from ...errors import option
from ..blocks import Block, Layout
from ..parameters import Matrices, Parameter, Target
from ..prior_laws import NormalPrior
from .base import Part, Rough, check_switch, offered
from .mixture import needs_components, structure_of


class Barrier(Part):
    @dataclass(frozen=True, kw_only=True)
    class Options:
        own_barrier: bool = offered(False, "Let the barrier differ by component.")

    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        alpha_sd: float = 10.0

    weak: ClassVar = {"alpha_sd": 0.5}
    stan_file = "barrier.stan"

    def check(self) -> None:
        check_switch("own_barrier", self.model.own_barrier)

    def conflicts(self) -> Iterator[str]:
        if self.model.own_barrier:
            yield from needs_components(self.model, option("own_barrier", True))

    @property
    def parameters(self) -> list[Parameter]:
        label = "coefficients of the log barrier height"
        is_shared = not self.model.own_barrier
        return [Parameter("alpha", label, Target.LOG_HEIGHT, "barrier_term", is_shared)]

    def formulas(self) -> dict[str, str]:
        return {"alpha": self.model.barrier_formula}

    def blocks(self) -> list[Block]:
        count = self.model.component_count if self.model.own_barrier else 1
        slopes = count if structure_of(self.model).slopes_differ else 1
        return [
            Block("alpha_intercepts", "alpha", count, "alpha_intercept_prior"),
            Block("alpha_slopes", "alpha", slopes, "alpha_sd", is_slopes=True),
        ]

    def priors(self, events: Events) -> dict[str, Any]:
        priors = self.model.priors
        intercept = NormalPrior(0, priors.alpha_sd)
        if priors.intercept_sd:
            intercept = NormalPrior(float(np.log(2 * self.model.law.drop)), priors.intercept_sd)
        return {"alpha_intercept_prior": intercept, "alpha_sd": priors.alpha_sd}

    def start(self, rough: Rough, layout: Layout) -> dict[str, np.ndarray]:
        alpha = layout.zero().alpha
        alpha[0] = rough.h
        return {"alpha": alpha}

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        counts = self.model.counts
        sizes = {"n_alpha": counts.alpha, "n_alpha_slopes": counts.alpha_slopes}
        return {"Q": terms.barrier.shape[1], "W": terms.barrier, **sizes}

    def departures(self) -> list[str]:
        return ["own barrier"] if self.model.own_barrier else []

    def facts(self) -> dict[str, str]:
        return {"Log barrier height": self.model.barrier_formula}

    def normal_sds(self) -> dict[str, float]:
        return {"barrier": self.model.priors.alpha_sd}
