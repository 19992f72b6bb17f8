"""Covariates of the components' weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from ...data.events import Events
from ...errors import option
from ..blocks import AgainstFirst, Block
from ..formulas import has_terms
from ..parameters import Matrices
from .base import Part, offered
from .mixture import needs_components


class Weights(Part):
    @dataclass(frozen=True, kw_only=True)
    class Options:
        weights: str = offered("1", "The formula for the components' log odds. [default: 1]")

        @property
        def has_weight_terms(self) -> bool:
            return has_terms(self.weights)

    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        delta_sd: float = 2.5

    weak: ClassVar = {"delta_sd": 1.0}
    stan_file = "weights.stan"

    @property
    def is_used(self) -> bool:
        return self.model.has_weight_terms

    def conflicts(self) -> Iterator[str]:
        return needs_components(self.model, option("weights"))

    def blocks(self) -> list[Block]:
        count = self.model.component_count - 1
        return [Block("delta_slopes", "delta", count, "delta_sd", AgainstFirst(), is_slopes=True)]

    def priors(self, events: Events) -> dict[str, Any]:
        return {"delta_sd": self.model.priors.delta_sd}

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        return {"R": terms.weights.shape[1], "Z": terms.weights}

    def departures(self) -> list[str]:
        return ["covariates on weights"]

    def facts(self) -> dict[str, str]:
        return {"Log odds of the components": self.model.weights}

    def normal_sds(self) -> dict[str, float]:
        return {"log odds": self.model.priors.delta_sd}
