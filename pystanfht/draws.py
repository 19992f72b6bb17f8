"""A run's draws, sorted into the model's parameters and whatever an edited program added."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from .engines.base import GENERATED, SAMPLER_STATISTICS
from .parameters import PARAMETER_NAMES, Layout, Parameters, StanValues
from .stan_source import Program

WORKING_VALUES = ("beta_intercepts", "log_rho")


@dataclass(frozen=True)
class Draws:
    """The chains are pooled."""

    layout: Layout
    parameters: Parameters
    added: dict[str, np.ndarray]
    declared: list[str]  # the names in the parameters block

    @classmethod
    def from_output(
        cls, output: Mapping[str, np.ndarray], layout: Layout, program: Program
    ) -> Self:
        known = {*layout.sizes, *PARAMETER_NAMES, *WORKING_VALUES, *GENERATED, *SAMPLER_STATISTICS}
        added = {
            name: values.reshape(-1, *values.shape[2:])
            for name, values in output.items()
            if name not in known and values.size
        }
        return cls(layout, Parameters.from_stan(output).pooled(), added, program.parameters)

    def mean_of(self, rows: np.ndarray) -> StanValues:
        """The mean of these draws, as values for the program's parameters."""
        own = {name: self.added[name][rows].mean(0) for name in self.declared if name in self.added}
        return self.layout.to_stan(self.parameters[rows].mean()) | own
