"""Copy the Stan program and its data into a folder, for editing and for plain CmdStan."""

import shutil
from dataclasses import replace
from pathlib import Path

import cmdstanpy

from ..errors import InputError, listed, option
from ..files import staged
from ..model.problem import Problem
from .editing import chosen_program
from .engines.base import Engine
from .job import Job
from .settings import Settings
from .source import FAMILY_FOLDER, OBSERVED_FOLDER, STAN_FOLDER, main_file


def export_program(
    problem: Problem, settings: Settings, engine: Engine, folder: Path, overwrite: bool
) -> Path:
    folder, model = folder.expanduser(), problem.model
    main, *included = chosen_program(model, settings)[0].files
    # An edited program is kept where it is, and only gets new data.
    sources = {} if model.stan_file else {Path(main_file(model)): main} | _by_name(included)
    names = [Path("data.json"), Path("inits.json"), *sources]
    if not overwrite and (present := [name for name in names if (folder / name).exists()]):
        raise InputError(
            f"{folder} already holds {listed(present, 3)}, perhaps with your edits. To replace "
            f"them, give {option('overwrite', True)}."
        )
    # Prepared as an edited program is, with a grid that holds wherever plain CmdStan goes.
    job = Job(problem.with_model(replace(model, stan_file=main)), settings, engine)
    inits = job.program.own_values(job.tuning.inits[0])
    with staged(folder) as scratch:
        cmdstanpy.write_stan_json(str(scratch / "data.json"), job.stan_data())
        cmdstanpy.write_stan_json(str(scratch / "inits.json"), inits)
        for name, source in sources.items():
            (scratch / name).parent.mkdir(exist_ok=True)
            shutil.copyfile(source, scratch / name)
    return Path(model.stan_file or folder / main_file(model))


def _by_name(paths: list[Path]) -> dict[Path, Path]:
    """The package's files, under the names by which they are included."""
    folders = (FAMILY_FOLDER, OBSERVED_FOLDER, STAN_FOLDER)
    return {path.relative_to(next(filter(path.is_relative_to, folders))): path for path in paths}
