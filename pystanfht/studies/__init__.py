"""Simulation studies: simulate many trials, fit candidates to each, and tabulate the results."""

import os
import warnings
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from .. import plots
from ..definition.priors import Priors
from ..errors import FitWarning, InputError, check_count, option
from ..files import OutputFolder, scratch_in, write_csv
from ..progress import ProgressBar
from ..report.pictures import save_figure
from ..sampling.engines import open_engine
from ..sampling.settings import available_cores
from ..sampling.source import package_program
from . import folder as saved
from .executors import run_locally, run_on_dask
from .plan import make_plan
from .scenarios import Truth
from .study import TABLES, Study


def run_study(
    truth: Truth,
    out: str | os.PathLike[str],
    *,
    n: int | Iterable[int] | None = None,
    replicates: int = 100,
    candidates: str | Iterable[str] | None = None,
    priors: Priors | None = None,
    prior_draws: int | None = None,
    seed: int = 1,
    chains: int = 2,
    draws: int = 500,
    warmup: int | None = None,
    engine: str = "embedded",
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Study:
    """Run a simulation study in the folder `out`, or resume it there, and write its tables.

    Args:
        truth: "CS-C-FV", "CS-I-FV", "CS-I" or "opposite" for the paper's scenarios; a scenario
            as a dict or a TOML or JSON file; or a fit, saved or not.
        out: The folder for the tables, and for a result file per replicate.
        n: The number of subjects, or several; by default the scenario's.
        replicates: Trials to simulate at each n. A later call may change it.
        candidates: The structures to fit beside the true one; by default the scenario's.
        priors: What these change from the defaults applies to every candidate.
        prior_draws: Also choose by the paper's estimates of DIC and LPML; see `Fit.criteria`.
        seed: With n and the replicate's number, it fixes each trial and each fit.
        chains: As in `Model.fit`, and so are `draws` and `warmup`.
        engine: "embedded" or "cmdstan".
        workers: The number of local processes; by default one a core.
        scheduler: A Dask client, or its scheduler's address, to run the replicates instead.
        progress: Whether to show progress on standard error.
    """
    check_count("replicates", replicates, 1)
    if workers is not None:
        check_count("workers", workers, 1)
        if scheduler is not None:
            raise InputError(f"Give {option('workers')} or {option('scheduler')}, not both.")
    sampler = {"chains": chains, "draws": draws, "warmup": warmup, "engine": engine}
    plan = make_plan(truth, n, candidates, priors, seed, sampler, prior_draws)
    if scheduler is None:
        open_engine(engine).compile(package_program(plan.models()[plan.true_model]))
    folder = Path(out).expanduser()
    bar = ProgressBar(progress)
    names = [*(f"replicates-n{size}.png" for size in plan.n), *(f"{name}.csv" for name in TABLES)]
    tables = OutputFolder(folder, "study", names, overwrite=True)
    tables.check_name()
    with scratch_in(folder):  # makes it, or says why it cannot
        pass
    try:
        with FileLock(folder / ".lock", timeout=0), bar.display:
            plan = saved.claim(folder, plan, int(replicates))
            tables.check()
            tasks = saved.all_tasks(plan, replicates)
            finished = saved.read_results(folder, tasks)
            if waiting := [task for task in tasks if task not in finished]:
                bar.stage("Replicates", len(tasks), len(finished))
                if scheduler is None:
                    results = run_locally(plan, waiting, workers or available_cores())
                else:
                    results = run_on_dask(plan, waiting, scheduler)
                with closing(results):
                    for result in results:
                        saved.write_result(folder, result)
                        bar.advance()
            study = load_study(folder)
            _write_tables(study, tables)
    except Timeout as error:
        raise InputError(f"Another study is running in {folder}.") from error
    if (study.fits()["status"] != "converged").any():
        warnings.warn(f"{study!r}. See {folder / 'fits.csv'}.", FitWarning, stacklevel=2)
    return study


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Open a study, finished or not, from its folder."""
    path = Path(folder).expanduser()
    plan, replicates = saved.read_plan(path)
    tasks = saved.all_tasks(plan, replicates)
    return Study(plan, list(saved.read_results(path, tasks).values()), len(tasks))


def _write_tables(study: Study, folder: OutputFolder) -> None:
    with folder.replacing() as scratch:
        for name in TABLES:
            write_csv(getattr(study, name)(), scratch / f"{name}.csv")
        for n in study.estimates()["n"].unique():
            save_figure(scratch / f"replicates-n{n}.png", plots.replicates, study, n=n)
