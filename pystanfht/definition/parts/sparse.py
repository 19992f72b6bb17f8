"""More components than are needed, in no order, of which the data fill some."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ...data.events import Events
from ...errors import option
from ..blocks import Block, LogWeights
from .base import Part, check_switch, offered
from .mixture import Mixture, needs_components
from .volatility import Volatility


class Sparse(Part):
    @dataclass(frozen=True, kw_only=True)
    class Options:
        sparse: bool = offered(False, "Let the data choose how many of the components to fill.")

    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        sparse_concentration: float = 0.05
        component_sd: float = 1.0

    replaces = (Volatility, Mixture)
    stan_file = "sparse.stan"

    @property
    def is_used(self) -> bool:
        return bool(self.model.sparse)

    def check(self) -> None:
        check_switch("sparse", self.model.sparse)

    def conflicts(self) -> Iterator[str]:
        model = self.model
        sparse = option("sparse", True)
        yield from needs_components(model, sparse)
        others = {
            option("weights"): model.has_weight_terms,
            option("own_barrier", True): model.own_barrier,
            option("frailty", model.frailty): model.frailty != "independent",
        }
        for name in filter(others.get, others):
            yield (
                f"{sparse} cannot go with {name}: its components differ only in the volatility, "
                "with independent frailties. Choose the number by comparing finite mixtures."
            )
        unasked = [1, *Mixture.weak.values()] if model.priors.intercept_sd else [1]
        if model.priors.rho_concentration not in unasked:
            yield f"{sparse} takes the prior sparse_concentration, and not rho_concentration."

    def blocks(self) -> list[Block]:
        count = self.model.component_count
        _, slopes = Volatility(self.model).blocks()
        return [
            slopes,
            Block("log_odds", "delta", count, "rho_concentration", LogWeights()),
            Block("unordered_intercepts", "beta", count, "beta_intercept_prior"),
        ]

    def priors(self, events: Events) -> dict[str, Any]:
        priors = self.model.priors
        weights = {"rho_concentration": priors.sparse_concentration} if self.is_used else {}
        return {"component_sd": priors.component_sd, **weights}

    def departures(self) -> list[str]:
        return ["sparse"]

    def normal_sds(self) -> dict[str, float]:
        return {"components about their centre": self.model.priors.component_sd}
