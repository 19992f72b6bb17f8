"""Stan through CmdStanPy, using only calls that its versions 1.3 and 2 share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cmdstanpy
import numpy as np

from ...errors import EngineError
from ...model.blocks import LATENT
from ...model.parameters import StanValues
from ..source import Program
from ..stan_data import StanData, with_minimal_rule
from . import toolchain
from .base import GENERATED, SAMPLER_STATISTICS, Run
from .embedded import EmbeddedEngine
from .scratch import scratch_folder

# Enough to read every double back exactly.
DIGITS = 17


class CmdStanEngine:
    name = "cmdstan"

    def __init__(self, program: Program, threads: int) -> None:
        with cmdstanpy.disable_logging():
            self.version = toolchain.find_cmdstan()
            try:
                executable, threaded = toolchain.build_fastest(
                    program.text, self.version, threads > 1
                )
            except EngineError as error:
                raise EngineError(program.located(str(error))) from error
        self.program = program
        self.threads = threads if threaded else 1
        with _workspace(self.program):
            self.model = cmdstanpy.CmdStanModel(exe_file=executable)
        self.versions = {
            "cmdstan": toolchain.dotted(self.version),
            "cmdstanpy": cmdstanpy.__version__,
        }

    def sample(self, data: StanData, run: Run) -> dict[str, np.ndarray]:
        chains = len(run.inits)
        inits: Any = list(run.inits) if chains > 1 else run.inits[0]
        windows: dict[str, Any] = {}
        if run.keeps_metric:
            # With no window, Stan never estimates a metric.
            windows = {"adapt_init_phase": 0, "adapt_metric_window": 0}
            windows["adapt_step_size"] = run.warmup
        with _workspace(self.program) as folder:
            fit = self.model.sample(
                data=data,
                chains=chains,
                parallel_chains=min(chains, run.cores),
                threads_per_chain=self.threads,
                force_one_process_per_chain=True,
                seed=run.seed,
                inits=inits,
                iter_warmup=run.warmup,
                iter_sampling=run.draws,
                adapt_delta=run.target_accept,
                max_treedepth=run.tree_depth,
                metric=run.metric,
                inv_metric=run.inverse_metric,
                step_size=run.step_size,
                output_dir=folder,
                sig_figs=DIGITS,
                refresh=10,
                show_progress=False,
                show_console=run.verbose,
                **windows,
            )
            sampler = fit.method_variables()
            results = {name: sampler[name].T for name in SAMPLER_STATISTICS.values()}
            for name in (name for name in fit.metadata.stan_vars if name not in LATENT):
                values = fit.stan_variable(name)
                results[name] = values.reshape(chains, run.draws, *values.shape[1:])
        return results

    def generate(self, data: StanData, points: list[StanValues]) -> dict[str, np.ndarray]:
        is_filled = [np.size(points[0].get(name, ())) > 0 for name in self.program.parameters]
        if self.version < (2, 37) and is_filled != sorted(is_filled, reverse=True):
            # Old CmdStans misread the parameters after an empty one.
            return EmbeddedEngine(self.program).generate(data, points)
        with _workspace(self.program) as folder:
            # CmdStan reads parameter values only from a fit's own files, whose format varies
            # by version. So run a trivial fit of the right length and put the values in it.
            carrier = self.model.sample(
                data=with_minimal_rule(data),
                chains=1,
                seed=1,
                inits=points[0],
                iter_warmup=0,
                iter_sampling=len(points),
                adapt_engaged=False,
                max_treedepth=1,
                step_size=1e-10,
                output_dir=folder,
                show_progress=False,
            )
            (csv_file,) = folder.glob("*.csv")
            _overwrite_draws(csv_file, points)
            generated = self.model.generate_quantities(
                data=data,
                previous_fit=carrier,
                seed=1,
                gq_output_dir=folder / "gq",
                sig_figs=DIGITS,
            )
            return {name: generated.stan_variable(name) for name in GENERATED}


@contextmanager
def _workspace(program: Program) -> Iterator[Path]:
    with scratch_folder() as folder, cmdstanpy.disable_logging():
        try:
            yield folder
        except (RuntimeError, ValueError, OSError) as error:
            raise EngineError(f"CmdStan failed: {program.located(str(error))}") from error


def _overwrite_draws(csv_file: Path, points: list[StanValues]) -> None:
    lines = csv_file.read_text().splitlines()
    header, *rows = (i for i, line in enumerate(lines) if line and not line.startswith("#"))
    variables = [column.partition(".")[0] for column in lines[header].split(",")]
    first = {name: variables.index(name) for name, value in points[0].items() if np.size(value)}
    for row, point in zip(rows, points, strict=True):
        cells = lines[row].split(",")
        for name, start in first.items():
            values = np.ravel(point[name], order="F").tolist()
            cells[start : start + len(values)] = map(repr, values)
        lines[row] = ",".join(cells)
    csv_file.write_text("\n".join(lines) + "\n")
