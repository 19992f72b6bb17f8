"""Stan through stanli, which needs no C++ toolchain."""

import gzip
import hashlib
import pickle
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from weakref import WeakValueDictionary

import numpy as np
import stanli

from ...errors import EngineError, InputError
from ...files import staged_file
from ...model.blocks import LATENT
from ...model.parameters import StanValues
from ..source import Program
from ..stan_data import StanData
from .base import GENERATED, SAMPLER_STATISTICS, Run
from .cache import cached_path

# Loading runs the series, which is slow, so a model that is still held elsewhere is used again.
_loaded: WeakValueDictionary[bytes, stanli.Model] = WeakValueDictionary()


@cache
def _compiled(text: str) -> str:
    """Compiling takes about a second, so the result is kept on disk wherever that is possible."""
    path = cached_path(text, stanli.__version__, stanli.build_id()).with_suffix(".mir")
    with suppress(OSError, ValueError, EOFError, zlib.error):
        return gzip.decompress(path.read_bytes()).decode()  # its checksum catches a damaged file
    compiled = stanli.stan_to_mir(text)
    with suppress(OSError, InputError), staged_file(path) as scratch:
        scratch.write_bytes(gzip.compress(compiled.encode(), 1))
    return compiled


@contextmanager
def _engine_errors(program: Program) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        raise EngineError(f"The embedded engine failed: {program.located(str(error))}") from error


def check_syntax(program: Program) -> None:
    try:
        _compiled(program.text)
    except RuntimeError as error:
        raise InputError(f"Stan cannot read the program.\n{program.located(str(error))}") from None


def load_model(program: Program, data: StanData, threads: int = 1) -> stanli.Model:
    """Call this from one thread at a time: stanli crashes when models are built at once."""
    if "scalar_series" in data:  # stanli is slow on branches
        data = data | {"scalar_series": 0}
    key = hashlib.sha256(pickle.dumps((program.text, data, threads))).digest()
    if (model := _loaded.get(key)) is None:
        with _engine_errors(program):
            model = stanli.Model(mir=_compiled(program.text), data=data, threads_per_chain=threads)
        _loaded[key] = model
    return model


def evaluate(model: stanli.Model, position: np.ndarray) -> stanli.Fit:
    """Every variable at one point. stanli cannot just generate, but a vanishing step stays put."""
    still = {"step_size": 1e-300, "adapt_engaged": False, "max_depth": 1, "refresh": 0}
    return model.sample(chains=1, warmup=0, samples=1, inits=position, **still)


class EmbeddedEngine:
    name = "embedded"

    def __init__(self, program: Program, threads: int = 1) -> None:
        self.program, self.parameters = program, program.parameters
        self.threads = threads
        self.versions = {"stanli": stanli.__version__}

    def sample(self, data: StanData, run: Run) -> dict[str, np.ndarray]:
        model = load_model(self.program, data, self.threads)
        if not model.reduce_sum_count:  # stanli keeps a grid on one thread
            self.threads = 1
        chains = len(run.inits)
        with _engine_errors(self.program):
            defaults = self._defaults(model, run.inits[0])
            fit = model.sample(
                chains=chains,
                parallel_chains=min(chains, run.cores),
                threads_per_chain=model.threads_per_chain,
                seed=run.seed,
                warmup=run.warmup,
                samples=run.draws,
                delta=run.target_accept,
                max_depth=run.tree_depth,
                inits=np.array([self._position(model, defaults | values) for values in run.inits]),
                metric=run.metric,
                inv_metric=run.inverse_metric,
                step_size=run.step_size,
                refresh=10 if run.verbose else 0,
            )
        statistics = {name: fit[name].reshape(chains, -1) for name in SAMPLER_STATISTICS.values()}
        return statistics | {name: fit.draws(name) for name in fit.variables if name not in LATENT}

    def generate(self, data: StanData, points: list[StanValues]) -> dict[str, np.ndarray]:
        model = load_model(self.program, data)
        results: dict[str, list[np.ndarray]] = {name: [] for name in GENERATED}
        with _engine_errors(self.program):
            defaults = self._defaults(model, points[0])
            for point in points:
                fit = evaluate(model, self._position(model, defaults | point))
                for name in GENERATED:
                    results[name].append(fit[name][0])
        return {name: np.array(values) for name, values in results.items()}

    def _position(self, model: stanli.Model, values: StanValues) -> np.ndarray:
        return model.unconstrain({name: values[name] for name in self.parameters})

    def _defaults(self, model: stanli.Model, given: StanValues) -> StanValues:
        """An edited program's new parameters, near 0 on the unconstrained scale."""
        if not (names := [name for name in self.parameters if name not in given]):
            return {}
        fit = evaluate(model, np.full(model.n_unconstrained, 0.1))
        return {name: fit[name][0] if name in fit.variables else np.empty(0) for name in names}
