"""What the rest of the package asks of an engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...model.parameters import StanValues
from ..stan_data import StanData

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
MAX_TREE_DEPTH = 10
# Stan needs one iteration more to estimate a metric.
LONGEST_FIXED_WARMUP = 149


@dataclass(frozen=True)
class Run:
    """Settings for one run of NUTS, with a chain per set of initial values."""

    inits: Sequence[StanValues]
    inverse_metric: np.ndarray | None  # a matrix, or its diagonal; by default Stan's
    step_size: float
    warmup: int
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


class Engine(Protocol):
    name: str
    threads: int
    versions: dict[str, str]

    def sample(self, data: StanData, run: Run) -> dict[str, np.ndarray]:
        """Every variable but the latent, and the sampler's columns, as (chain, draw, ...)."""

    def generate(self, data: StanData, points: list[StanValues]) -> dict[str, np.ndarray]:
        """GENERATED at the given parameter values, each as (point, ...)."""
