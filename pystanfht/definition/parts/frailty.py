"""Which frailties a subject has: z1 in the volatility, and z2 in the barrier."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...data.events import Events
from ...errors import check_choice
from ..blocks import Block, Layout, Positive
from ..parameters import Matrices, Parameter
from ..prior_laws import WEAK_FRAILTY, variance_prior
from .base import Part, Rough, offered
from .mixture import structure_of


class Link(NamedTuple):
    has_z1: bool
    has_z2: bool
    stan_file: str
    words: str


LINKS = {
    "independent": Link(
        has_z1=True,
        has_z2=True,
        stan_file="two_frailties.stan",
        words="One in the volatility and one in the barrier, independent",
    ),
    "correlated": Link(
        has_z1=True,
        has_z2=True,
        stan_file="two_frailties.stan",
        words="The barrier takes gamma times the volatility's, and has one of its own",
    ),
    "shared": Link(
        has_z1=True,
        has_z2=False,
        stan_file="shared_frailty.stan",
        words="One, in the volatility; the barrier takes gamma times it",
    ),
    "none": Link(has_z1=False, has_z2=False, stan_file="no_frailty.stan", words="None"),
}


class Frailty(Part):
    @dataclass(frozen=True, kw_only=True)
    class Options:
        frailty: str = offered(
            "independent", "independent, correlated, shared or none. [default: independent]"
        )

    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        theta_shape: float = 1.0
        theta_scale: float = 1.0
        theta1: str | None = None
        theta2: str | None = None

    weak: ClassVar = {"theta1": WEAK_FRAILTY, "theta2": WEAK_FRAILTY}

    @property
    def link(self) -> Link:
        return LINKS[self.model.frailty]

    def check(self) -> None:
        check_choice("frailty", self.model.frailty, LINKS)

    @property
    def parameters(self) -> list[Parameter]:
        is_shared = not self.model.own_barrier
        return [
            Parameter("theta1", "variance of the volatility's frailty"),
            Parameter("theta2", "variance of the barrier's frailty", is_shared=is_shared),
        ]

    def blocks(self) -> list[Block]:
        count = self.model.component_count if structure_of(self.model).variances_differ else 1
        blocks = []
        if self.link.has_z1:
            blocks.append(Block("theta1_values", "theta1", count, "theta1_prior", Positive()))
        if self.link.has_z2:
            copies = count if self.model.own_barrier else 1
            blocks.append(Block("theta2_values", "theta2", copies, "theta2_prior", Positive()))
        return blocks

    def priors(self, events: Events) -> dict[str, Any]:
        return {f"{name}_prior": variance_prior(self.model.priors, name) for name in self.weak}

    def start(self, rough: Rough, layout: Layout) -> dict[str, np.ndarray]:
        count = layout.components
        return {
            "theta1": np.full(count, (rough.s_variance + 0.2) / count),
            "theta2": np.full(count, 0.5),
        }

    @property
    def stan_file(self) -> str:
        return self.link.stan_file

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        return {"n_theta1": self.model.counts.theta1, "n_theta2": self.model.counts.theta2}

    def departures(self) -> list[str]:
        if self.model.frailty == "independent":
            return []
        return ["no frailty" if self.model.frailty == "none" else self.model.frailty]

    def facts(self) -> dict[str, str]:
        return {"Frailties": "; ".join(filter(None, [self.link.words, self.model.law.shape.words]))}
