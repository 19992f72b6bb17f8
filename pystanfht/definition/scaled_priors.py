"""A model's priors as numbers, once its levels and its events have set their scale."""

from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from ..data.events import Events
from .blocks import Block, Layout
from .parameters import Parameters
from .parts import PARTS
from .prior_laws import NormalPrior, Prior, WeightPrior
from .specification import Specification


class ScaledPriors(SimpleNamespace):
    """Its attributes have the names that the Stan programs give them. A number is a normal's SD."""

    @classmethod
    def of(cls, model: Specification, events: Events) -> Self:
        return cls(
            **{name: prior for part in PARTS for name, prior in part(model).priors(events).items()}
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
        return np.sum(
            [block.transform.log_density(self.of_block(block), values) for block, values in blocks],
            axis=0,
        )

    def draw(
        self, layout: Layout, count: int, is_sparse: bool, rng: np.random.Generator
    ) -> Parameters:
        """On the standardised scale."""
        values = {}
        for block, (copies, terms) in layout.shapes.items():
            prior = self.of_block(block)
            size = (count, copies, terms)
            if is_sparse and block.parameter == "beta" and copies > 1:
                # The components scatter about a centre, which has the usual prior.
                values[block] = rng.normal(
                    prior.draw((count, 1, terms), rng), self.component_sd, size
                )
            elif copies and terms:
                values[block] = block.transform.draw(prior, size, rng)
        return layout.assemble(values)
