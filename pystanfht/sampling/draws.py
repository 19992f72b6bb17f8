"""A run's draws, sorted into the model's parameters and whatever an edited program added."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..definition.blocks import Layout
from ..definition.parameters import Parameters, StanValues
from .engines.base import GENERATED
from .source import Program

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
        known = {*layout.sizes, *(block.parameter for block in layout.blocks), *WORKING_VALUES}
        known |= set(GENERATED)
        added = {
            name: values.reshape(-1, *values.shape[2:])
            for name, values in output.items()
            if name not in known and not name.endswith("__") and values.size
        }
        return cls(layout, layout.from_stan(output).pooled(), added, program.outside_parameters)

    def at(self, rows: np.ndarray) -> "Draws":
        added = {name: values[rows] for name, values in self.added.items()}
        return replace(self, parameters=self.parameters[rows], added=added)

    def each_to_stan(self) -> list[StanValues]:
        """Every draw, as values for the program's parameters."""
        added = {name: self.added[name] for name in self.declared if name in self.added}
        points = enumerate(self.layout.each_to_stan(self.parameters))
        return [point | {name: added[name][row] for name in added} for row, point in points]

    def mean_of(self, rows: np.ndarray) -> StanValues:
        """The mean of these draws, as values for the program's parameters."""
        added = {
            name: _mean(self.added[name][rows]) for name in self.declared if name in self.added
        }
        return self.layout.to_stan(self.parameters[rows].mean()) | added


def _mean(draws: np.ndarray) -> np.ndarray:
    """Unit vectors, and the rows of a correlation's Cholesky factor, keep their length."""
    mean = draws.mean(axis=0)
    if mean.ndim and np.allclose(np.linalg.norm(draws, axis=-1), 1):
        return mean / np.linalg.norm(mean, axis=-1, keepdims=True)
    return mean
