"""Stan through CmdStanPy."""

import json
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cmdstanpy
import numpy as np
from cmdstanpy.utils.cmdstan import windows_tbb_path

from ...definition.blocks import Layout
from ...definition.parameters import StanValues
from ...errors import EngineError
from ..source import Program, is_tuned_for_o1
from ..stan_data import StanData
from . import toolchain
from .base import OPTIMISER_ITERATIONS, Arrays, Loaded, Run
from .scratch import scratch_folder
from .stan_csv import read_chains, read_table, variables, write_points

# Enough to read every double back exactly.
DIGITS = 17
# Windows ends a program with this status, and without a word, if it cannot find a library.
MISSING_LIBRARY = 0xC0000135


class CmdStanEngine:
    name = "cmdstan"

    def __init__(self, cores: int = 1, threads: int = 1) -> None:
        with cmdstanpy.disable_logging():
            self.version = toolchain.find_cmdstan()
            windows_tbb_path()  # CmdStanPy does this only for the programs that it starts itself
        self.cores, self.threads = cores, threads
        self.versions = {
            "cmdstan": toolchain.dotted(self.version),
            "cmdstanpy": cmdstanpy.__version__,
        }

    def check_syntax(self, program: Program) -> None:
        if not self.is_compiled(program) and (message := toolchain.syntax_errors(program.text)):
            raise program.syntax_error(message)

    def is_compiled(self, program: Program) -> bool:
        return toolchain.is_built(program.text, self.version, self._options(program))

    def compile(self, program: Program) -> tuple[Path, bool]:
        """The executable, and whether it is threaded."""
        try:
            with cmdstanpy.disable_logging():
                return toolchain.build_fastest(program.text, self.version, self._options(program))
        except EngineError as error:
            raise EngineError(program.located(str(error))) from error

    def load(self, program: Program, data: StanData) -> "CmdStanModel":
        executable, threaded = self.compile(program)
        return CmdStanModel(program, executable, data, self.cores, self.threads if threaded else 1)

    def _options(self, program: Program) -> dict[str, Any]:
        if self.threads > 1 and program.has_threads:
            return toolchain.THREADED
        return toolchain.OPTIMISED if is_tuned_for_o1(program) else {}


class CmdStanModel(Loaded):
    def __init__(
        self, program: Program, executable: Path, data: StanData, cores: int, threads: int
    ) -> None:
        self.program, self.executable = program, executable
        self.cores, self.threads = cores, threads
        # Every run reads the same file.
        self.data_file = Path(tempfile.mkdtemp(prefix="pystanfht-"), "data.json")
        weakref.finalize(self, shutil.rmtree, self.data_file.parent, ignore_errors=True)
        try:
            _write_json(self.data_file, data)
        except OSError as error:
            raise EngineError(
                f"Cannot write CmdStan's data in {tempfile.gettempdir()}: {error.strerror}. Set "
                "TMPDIR to a folder with more room."
            ) from error

    def log_density(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with self._workspace() as folder:
            points = folder / "points.json"
            _write_json(points, {"params_r": free})
            _, table = self._run(folder / "out.csv", "log_prob", f"unconstrained_params={points}")
        return table[:, 0], table[:, 1:]

    def _sample(self, run: Run) -> Arrays:
        chains = len(run.inits)
        inits: Any = list(run.inits) if chains > 1 else run.inits[0]
        with self._workspace() as folder:
            fit = cmdstanpy.CmdStanModel(exe_file=self.executable).sample(
                data=self.data_file,
                chains=chains,
                parallel_chains=min(chains, run.cores),
                threads_per_chain=self.threads,
                force_one_process_per_chain=True,
                seed=run.seed,
                inits=inits,
                iter_warmup=run.warmup,
                iter_sampling=run.draws,
                max_treedepth=run.tree_depth,
                metric=run.metric,
                inv_metric=run.inverse_metric,
                step_size=run.step_size,
                output_dir=folder,
                sig_figs=DIGITS,
                refresh=10,
                show_progress=False,
                show_console=run.verbose,
                **_adaptation(run),
            )
            return read_chains(fit.csv_files, run.draws, run.cores)

    def optimize(self, starts: np.ndarray, layout: Layout) -> np.ndarray:
        def climb(row: int) -> np.ndarray:
            start = folder / f"start{row}.json"
            output = folder / f"out{row}.csv"
            _write_json(start, self.program.program_values(layout.to_stan(values[row])))
            method = ["optimize", "jacobian=1", f"iter={OPTIMISER_ITERATIONS}", f"init={start}"]
            try:
                columns, table = self._run(output, *method)
            except RuntimeError as error:
                if not output.exists():  # it never came as far as the search
                    unstarted.append(error)
                return np.full(starts.shape[1], np.nan)
            point = layout.from_stan(self.program.outward(variables(columns, table[-1])))
            with np.errstate(divide="ignore"):
                return layout.unconstrain(point)

        values = layout.constrain(starts)
        unstarted: list[RuntimeError] = []
        with ThreadPoolExecutor(self.cores) as pool, self._workspace() as folder:
            ends = np.array(list(pool.map(climb, range(len(starts)))))
            if len(unstarted) == len(starts):
                raise unstarted[0]
        return ends[np.isfinite(ends).all(axis=1)]

    def _generate(self, points: list[StanValues], seed: int) -> Arrays:
        with self._workspace() as folder:
            draws = folder / "draws.csv"
            write_points(draws, points)
            method = ["generate_quantities", f"fitted_params={draws}"]
            return variables(*self._run(folder / "out.csv", *method, seed=seed))

    def _log_density_at(self, point: StanValues) -> float:
        with self._workspace() as folder:
            values = folder / "point.json"
            _write_json(values, point)
            _, table = self._run(folder / "out.csv", "log_prob", f"constrained_params={values}")
        return table[0, 0]

    def _run(self, output: Path, *method: str, seed: int = 1) -> tuple[list[str], np.ndarray]:
        """CmdStanPy takes one point at a time, or a whole fit, so these runs go without it."""
        files = ["data", f"file={self.data_file}", "output", f"file={output}", f"sig_figs={DIGITS}"]
        done = subprocess.run(
            [self.executable, *method, "random", f"seed={seed}", *files],
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if done.returncode:
            raise RuntimeError(_cause(done))
        return read_table(output)

    @contextmanager
    def _workspace(self) -> Iterator[Path]:
        with scratch_folder() as folder, cmdstanpy.disable_logging():
            try:
                yield folder
            except (RuntimeError, ValueError, OSError) as error:
                raise EngineError(f"CmdStan failed: {self.program.located(str(error))}") from error


def _cause(done: "subprocess.CompletedProcess[bytes]") -> str:
    if done.returncode == MISSING_LIBRARY:
        return (
            "Windows cannot find a library that it needs, such as tbb.dll. Set STAN_TBB to the "
            "folder that holds it, and put the C++ compiler's folder on the PATH."
        )
    message = (done.stderr or done.stdout).decode(errors="replace")[-1500:].strip()
    return f"it ended with status {done.returncode}. {message}".strip()


def _adaptation(run: Run) -> dict[str, Any]:
    if not run.warmup:
        return {"adapt_engaged": False}
    # With no window, Stan never estimates a metric.
    no_window = {"adapt_init_phase": 0, "adapt_metric_window": 0, "adapt_step_size": run.warmup}
    return {"adapt_delta": run.target_accept} | (no_window if run.keeps_metric else {})


def _write_json(path: Path, values: dict[str, Any]) -> None:
    """Several times quicker than CmdStanPy's writer."""
    path.write_text(json.dumps(values, default=lambda array: array.tolist()))
