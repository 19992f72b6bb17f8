"""Stan through stanli, which needs no C++ toolchain."""

import gzip
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from ctypes import POINTER, c_double
from functools import cache, cached_property
from typing import Any

import numpy as np
import stanli
from scipy.optimize import minimize

from ...definition.blocks import Layout
from ...definition.parameters import StanValues
from ...errors import EngineError, InputError, option
from ...files import staged_file
from ..source import Program
from ..stan_data import StanData
from .base import GENERATED, OPTIMISER_ITERATIONS, SAMPLER_STATISTICS, Arrays, Loaded, Run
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
        threads = self.threads if program.has_threads else 1
        is_on_points = program.is_plain and bool(data.get("M"))
        with _engine_errors(program), _switched_on(NO_FUSING, is_on_points):
            model = stanli.Model(mir=_compiled(program.text), data=data, threads_per_chain=threads)
        return EmbeddedModel(program, model)


class EmbeddedModel(Loaded):
    def __init__(self, program: Program, model: stanli.Model) -> None:
        self.program, self.model = program, model
        # stanli keeps a grid on one thread.
        self.threads = model.threads_per_chain if model.reduce_sum_count else 1

    def log_density(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with _engine_errors(self.program):
            values, gradients = zip(*map(self.model.log_prob_grad, free), strict=True)
        return np.array(values), np.array(gradients)

    def _sample(self, run: Run) -> Arrays:
        chains, columns = len(run.inits), self._columns  # a lack of them is found before the wait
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
        return statistics | variables(columns, fit.draws())

    def optimize(self, starts: np.ndarray, layout: Layout) -> np.ndarray:
        """By SciPy, as a longer history than Stan's takes a third of the gradients."""

        def loss(free: np.ndarray) -> tuple[float, np.ndarray]:
            with suppress(RuntimeError):
                value, gradient = self.model.log_prob_grad(free)
                if np.isfinite([value, *gradient]).all():
                    return -value, -gradient
            return REJECTED, np.zeros(len(free))

        options = {"maxiter": OPTIMISER_ITERATIONS, "maxcor": 50, "gtol": 0.01, "ftol": 0}
        ends = [minimize(loss, own, method="L-BFGS-B", jac=True, options=options) for own in starts]
        return np.array([end.x for end in ends if end.fun < REJECTED])

    def _generate(self, points: list[StanValues]) -> Arrays:
        with _engine_errors(self.program):
            output = self._variables(self._positions(points))
        return {name: output[name] for name in GENERATED}

    @cached_property
    def _columns(self) -> list[str]:
        """Named as CmdStan names them."""
        library, handle = stanli._lib, self.model._m  # noqa: SLF001
        if not (numbers := range(library.stanli_wa_n_columns(handle))):
            raise _needs_cmdstan("cannot compute this program's generated quantities")
        return [library.stanli_wa_column_name(handle, number).decode() for number in numbers]

    def _variables(self, positions: np.ndarray) -> Arrays:
        """By stanli's C interface. Its Python one can only sample, at 30 times the cost."""
        library, handle = stanli._lib, self.model._m  # noqa: SLF001
        table, pointer = np.empty((len(positions), len(self._columns))), POINTER(c_double)
        for position, row in zip(np.ascontiguousarray(positions, float), table, strict=True):
            if library.stanli_wa_row(handle, *(a.ctypes.data_as(pointer) for a in (position, row))):
                raise RuntimeError("its generated quantities could not be computed.")
        return variables(self._columns, table)

    def _positions(self, points: Sequence[StanValues]) -> np.ndarray:
        """An edited program's new parameters start near 0 on the unconstrained scale."""
        defaults: dict[str, Any] = {}
        if names := [name for name in self.program.parameters if name not in points[0]]:
            output = self._variables(np.full((1, self.model.n_unconstrained), 0.1))
            defaults = {name: output[name][0] if name in output else [] for name in names}
        return np.array([self.model.unconstrain(defaults | values) for values in points])
