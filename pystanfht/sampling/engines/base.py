"""What the rest of the package asks of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...definition.blocks import LATENT, Layout
from ...definition.parameters import StanValues
from ..source import Program
from ..stan_data import StanData

Arrays = dict[str, np.ndarray]
GENERATED = ("log_lik", "membership")
# Stan's sampler columns, under ArviZ's names.
SAMPLER_STATISTICS = {
    "lp": "lp__",
    "acceptance_rate": "accept_stat__",
    "step_size": "stepsize__",
    "tree_depth": "treedepth__",
    "n_steps": "n_leapfrog__",
    "diverging": "divergent__",
    "energy": "energy__",
}
MAX_TREE_DEPTH, OPTIMISER_ITERATIONS = 10, 500
# Stan needs one iteration more to estimate a metric.
LONGEST_FIXED_WARMUP = 149


@dataclass(frozen=True)
class Run:
    """Settings for one run of NUTS, with a chain per set of initial values."""

    inits: Sequence[StanValues]
    inverse_metric: np.ndarray | None  # a matrix, or its diagonal; by default Stan's
    step_size: float
    warmup: int  # with none, the step size and the metric stay as they are given
    draws: int
    target_accept: float
    tree_depth: int
    seed: int
    cores: int
    # Whether the engine prints Stan's iteration lines to standard output.
    verbose: bool

    @property
    def metric(self) -> str:
        is_dense = self.inverse_metric is not None and self.inverse_metric.ndim == 2
        return "dense_e" if is_dense else "diag_e"

    @property
    def keeps_metric(self) -> bool:
        """A short warm-up tunes only the step size."""
        return self.warmup <= LONGEST_FIXED_WARMUP and self.inverse_metric is not None


class Loaded(ABC):
    """A program with its data. Values pass in and out under the family's names."""

    program: Program
    threads = 1

    def sample(self, run: Run) -> Arrays:
        """Every variable but the latent, and the sampler's columns, as (chain, draw, ...)."""
        output = self.program.outward(self._sample(replace(run, inits=self._inward(run.inits))))
        # They are views of one large table. A fit keeps the small ones, so those are copied.
        kept = {name: values for name, values in output.items() if name not in LATENT}
        return {
            name: values if name in GENERATED else values.copy() for name, values in kept.items()
        }

    def generate(
        self, points: Sequence[StanValues], names: Sequence[str] = GENERATED, seed: int = 1
    ) -> Arrays:
        """Some generated quantities at the given parameter values, each as (point, ...)."""
        output = self._generate(self._inward(points), seed)
        return {name: output[name] for name in names}

    def log_density_at(self, points: Sequence[StanValues]) -> np.ndarray:
        """Up to a constant. Unlike `log_density`, it can take an edit's new parameters."""
        return np.array([self._log_density_at(point) for point in self._inward(points)])

    def prepare_to_generate(self) -> None:  # noqa: B027
        """Do now what forked processes would each have to do."""

    @abstractmethod
    def log_density(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its values, up to a constant, and its gradients at rows of unconstrained parameters."""

    @abstractmethod
    def optimize(self, starts: np.ndarray, layout: Layout) -> np.ndarray:
        """Where L-BFGS stops from each row, unless it fails. That may be short of a mode."""

    @abstractmethod
    def _sample(self, run: Run) -> Arrays: ...

    @abstractmethod
    def _generate(self, points: list[StanValues], seed: int) -> Arrays: ...

    @abstractmethod
    def _log_density_at(self, point: StanValues) -> float: ...

    def _inward(self, points: Sequence[StanValues]) -> list[StanValues]:
        return [self.program.program_values(values) for values in points]


class Engine(Protocol):
    name: str
    versions: dict[str, str]

    def check_syntax(self, program: Program) -> None:
        """Raise an InputError with stanc's message, if Stan cannot read it."""

    def is_compiled(self, program: Program) -> bool:
        """Whether it can be loaded without a long wait."""

    def compile(self, program: Program) -> object: ...

    def load(self, program: Program, data: StanData) -> Loaded: ...
