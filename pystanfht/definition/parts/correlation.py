"""The barrier takes gamma times the volatility's frailty, if that is correlated or shared."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ...data.events import Events
from ..blocks import Block
from ..parameters import Parameter
from .base import Part


class Correlation(Part):
    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        gamma_sd: float = 10.0

    weak: ClassVar = {"gamma_sd": 1.0}
    stan_file = "correlation.stan"

    @property
    def is_used(self) -> bool:
        return self.model.frailty in ("correlated", "shared")

    @property
    def parameters(self) -> list[Parameter]:
        label = "the barrier's multiple of the volatility's frailty"
        return [Parameter("gamma", label, is_scalar=True)]

    def blocks(self) -> list[Block]:
        return [Block("loading", "gamma", 1, "gamma_sd")]

    def priors(self, events: Events) -> dict[str, Any]:
        return {"gamma_sd": self.model.priors.gamma_sd}

    def normal_sds(self) -> dict[str, float]:
        return {"gamma": self.model.priors.gamma_sd}
