"""Stan through stanli, which needs no C++ toolchain."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import stanli

from ..errors import EngineError
from ..parameters import StanValues
from ..problem import StanData
from .base import GENERATED, MAX_TREE_DEPTH, SAMPLER_STATISTICS, VARIABLES, Run

_compiled = cache(stanli.stan_to_mir)


@contextmanager
def _engine_errors() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise EngineError(f"The embedded engine failed: {error}") from error


def load_model(program: str, data: StanData, threads: int = 1) -> stanli.Model:
    """Call this from one thread at a time: stanli crashes when models are built at once."""
    if "scalar_series" in data:  # stanli is slow on branches
        data = data | {"scalar_series": 0}
    with _engine_errors():
        return stanli.Model(mir=_compiled(program), data=data, threads_per_chain=threads)


class EmbeddedEngine:
    name = "embedded"

    def __init__(self, program: str, threads: int = 1) -> None:
        self.program = program
        self.threads = threads
        self.versions = {"stanli": stanli.__version__}

    def sample(self, data: StanData, run: Run) -> dict[str, np.ndarray]:
        model = load_model(self.program, data, self.threads)
        if not model.reduce_sum_count:  # stanli keeps a grid on one thread
            self.threads = 1
        chains = len(run.inits)
        with _engine_errors():
            fit = model.sample(
                chains=chains,
                parallel_chains=min(chains, run.cores),
                threads_per_chain=model.threads_per_chain,
                seed=run.seed,
                warmup=run.warmup,
                samples=run.draws,
                delta=run.target_accept,
                max_depth=MAX_TREE_DEPTH,
                inits=np.array([model.unconstrain(values) for values in run.inits]),
                metric=run.metric,
                inv_metric=run.inverse_metric,
                step_size=run.step_size,
                refresh=10 if run.verbose else 0,
            )
        statistics = {
            name: fit[column].reshape(chains, -1) for name, column in SAMPLER_STATISTICS.items()
        }
        return statistics | {name: fit.draws(name) for name in VARIABLES}

    def generate(self, data: StanData, points: list[StanValues]) -> dict[str, np.ndarray]:
        model = load_model(self.program, data)
        # stanli has no stand-alone generated quantities, but a vanishing step stays in place.
        still = {"step_size": 1e-300, "adapt_engaged": False, "max_depth": 1, "refresh": 0}
        results: dict[str, list[np.ndarray]] = {name: [] for name in GENERATED}
        for point in points:
            with _engine_errors():
                fit = model.sample(
                    chains=1, warmup=0, samples=1, inits=model.unconstrain(point), **still
                )
            for name in GENERATED:
                results[name].append(fit[name][0])
        return {name: np.array(values) for name, values in results.items()}
