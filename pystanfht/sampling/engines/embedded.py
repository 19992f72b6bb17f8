"""Stan through stanli, which needs no C++ toolchain."""

import ctypes
import gzip
import os
import re
import weakref
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from typing import Any

import numpy as np
import orjson
import stanli
from scipy.optimize import minimize

from ...definition.blocks import Layout
from ...definition.parameters import StanValues
from ...errors import EngineError, InputError, option
from ...files import staged_file
from ..source import Program
from ..stan_data import StanData
from .base import OPTIMISER_ITERATIONS, SAMPLER_STATISTICS, Arrays, Loaded, Run
from .cache import cached_path
from .stan_csv import variables

# stanli can spend half of a load on seeking scalar code to fuse, and points have none.
NO_FUSING = "STANLI_NO_ISLAND"
# Programs with many parts lie just over the size at which it stops optimising, and says so.
ALWAYS_OPTIMISE = "STANLI_NO_O1_FALLBACK"
# The loss where Stan has no density. At infinity, the optimiser would stop and not step back.
REJECTED = 1e10


@cache
def _compiled(text: str) -> str:
    """Compiling takes about a second, so the result is kept on disk wherever that is possible."""
    path = cached_path(text, stanli.__version__, stanli.build_id()).with_suffix(".mir")
    with suppress(OSError, ValueError, EOFError, zlib.error):
        return gzip.decompress(path.read_bytes()).decode()  # its checksum catches a damaged file
    with _switched_on(ALWAYS_OPTIMISE):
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


@contextmanager
def _switched_on(name: str, is_wanted: bool = True) -> Iterator[None]:
    is_ours = is_wanted and name not in os.environ
    if is_ours:
        os.environ[name] = "1"
    try:
        yield
    finally:
        if is_ours:
            del os.environ[name]


def _contiguous(values: np.ndarray) -> Any:
    """orjson writes only arrays that lie in C's order."""
    return values.tolist() if values.flags.c_contiguous else np.ascontiguousarray(values)


def _needs_cmdstan(lack: str) -> EngineError:
    return EngineError(
        f"The embedded engine {lack}. Fit with {option('engine', 'cmdstan')}, or use real "
        "variables in place of any tuples and complex numbers."
    )


class EmbeddedEngine:
    name = "embedded"

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.versions = {"stanli": stanli.__version__}

    def check_syntax(self, program: Program) -> None:
        try:
            _compiled(program.text)
        except RuntimeError as error:
            raise program.syntax_error(str(error)) from None

    def is_compiled(self, program: Program) -> bool:
        return True

    def compile(self, program: Program) -> str:
        with _engine_errors(program):
            return _compiled(program.text)

    def load(self, program: Program, data: StanData) -> "EmbeddedModel":
        if types := program.compound_types:
            raise _needs_cmdstan(f"cannot give a variable of type {' or '.join(types)}")
        if "scalar_series" in data:  # stanli is slow on branches
            data = data | {"scalar_series": 0}
        return EmbeddedModel(program, data, self.threads if program.has_threads else 1)


class EmbeddedModel(Loaded):
    """stanli's own interface samples, and its BridgeStan one gives the generated quantities.

    Each runs the series for itself, so each is built only when it is first needed.
    """

    def __init__(self, program: Program, data: StanData, threads: int) -> None:
        self.program, self._threads = program, threads
        self._data = orjson.dumps(data, _contiguous, orjson.OPT_SERIALIZE_NUMPY).decode()
        self._is_on_points = program.is_plain and bool(data.get("M"))

    @cached_property
    def model(self) -> stanli.Model:
        model = self._built(stanli.Model, threads_per_chain=self._threads)
        if self._threads > 1:
            _threaded.add(self)
        # stanli keeps a grid on one thread.
        self.threads = model.threads_per_chain if model.reduce_sum_count else 1
        return model

    @cached_property
    def bridge(self) -> Any:
        return self._built(stanli.bridgestan_model, capture_stan_prints=False)

    def _built(self, build: Callable[..., Any], **options: Any) -> Any:
        with _engine_errors(self.program), _switched_on(NO_FUSING, self._is_on_points):
            return build(mir=_compiled(self.program.text), data=self._data, **options)

    def prepare_to_generate(self) -> None:
        if "log_lik.1" not in self._columns:
            raise _needs_cmdstan("cannot compute this program's generated quantities")

    def log_density(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with _engine_errors(self.program):
            values, gradients = zip(*map(self.model.log_prob_grad, free), strict=True)
        return np.array(values), np.array(gradients)

    def _sample(self, run: Run) -> Arrays:
        chains = len(run.inits)
        with _engine_errors(self.program):
            fit = self.model.sample(
                chains=chains,
                parallel_chains=min(chains, run.cores),
                threads_per_chain=self.model.threads_per_chain,
                seed=run.seed,
                warmup=run.warmup,
                samples=run.draws,
                adapt_engaged=run.warmup > 0,
                delta=run.target_accept,
                max_depth=run.tree_depth,
                inits=self._positions(run.inits),
                metric=run.metric,
                inv_metric=run.inverse_metric,
                step_size=run.step_size,
                refresh=10 if run.verbose else 0,
            )
        statistics = {name: fit[name].reshape(chains, -1) for name in SAMPLER_STATISTICS.values()}
        # As CmdStan names them.
        columns = [re.sub(r"[\[,]", ".", name).replace("]", "") for name in fit.names]
        return statistics | variables(columns, fit.draws())

    def optimize(self, starts: np.ndarray, layout: Layout) -> np.ndarray:
        """By SciPy, as a longer history than Stan's takes a third of the gradients."""
        model = self.model

        def loss(free: np.ndarray) -> tuple[float, np.ndarray]:
            with suppress(RuntimeError):
                value, gradient = model.log_prob_grad(free)
                if np.isfinite([value, *gradient]).all():
                    return -value, -gradient
            return REJECTED, np.zeros(len(free))

        options = {"maxiter": OPTIMISER_ITERATIONS, "maxcor": 50, "gtol": 0.01, "ftol": 0}
        ends = [
            minimize(loss, start, method="L-BFGS-B", jac=True, options=options) for start in starts
        ]
        return np.array([end.x for end in ends if end.fun < REJECTED])

    def _generate(self, points: list[StanValues], seed: int) -> Arrays:
        self.prepare_to_generate()
        with _engine_errors(self.program):
            return self._variables([self._unconstrained(point) for point in points], seed)

    def _log_density_at(self, point: StanValues) -> float:
        with _engine_errors(self.program):
            return self.bridge.log_density(self._unconstrained(point))

    def _unconstrained(self, point: StanValues) -> np.ndarray:
        # Stan runs through a variable's first index fastest.
        values = [np.ravel(point[name], "F") for name in self.program.parameters]
        return self.bridge.param_unconstrain(np.concatenate(values))

    @cached_property
    def _columns(self) -> list[str]:
        return self.bridge.param_names(include_tp=True, include_gq=True)

    def _variables(self, positions: Sequence[np.ndarray], seed: int = 1) -> Arrays:
        table = np.empty((len(positions), len(self._columns)))
        # With a stream for each row, what one row draws cannot shift the next one's draws.
        seeds = np.random.SeedSequence(seed).generate_state(len(table)).tolist()
        for position, row, row_seed in zip(positions, table, seeds, strict=True):
            rng = self.bridge.new_rng(row_seed)
            self.bridge.param_constrain(
                position, include_tp=True, include_gq=True, out=row, rng=rng
            )
        return variables(self._columns, table)

    def _positions(self, points: Sequence[StanValues]) -> np.ndarray:
        """An edited program's new parameters start near 0 on the unconstrained scale."""
        defaults: dict[str, Any] = {}
        if names := [name for name in self.program.parameters if name not in points[0]]:
            output = self._variables([np.full(self.model.n_unconstrained, 0.1)])
            defaults = {name: output[name][0] if name in output else [] for name in names}
        return np.array([self.model.unconstrain(defaults | values) for values in points])


_threaded = weakref.WeakSet[EmbeddedModel]()


def _abandon_threaded_models() -> None:
    """A fork has none of stanli's threads: it would hang on using one, and crash on freeing it.

    So it keeps each threaded model untouched for ever, and builds another if it needs one.
    """
    for loaded in _threaded:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(vars(loaded).pop("model", None)))
    _threaded.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_abandon_threaded_models)
