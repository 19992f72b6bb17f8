"""Copy the Stan program and its data into a folder, for editing and for plain CmdStan."""

import shutil
from dataclasses import replace
from pathlib import Path

import cmdstanpy

from ..errors import InputError, listed, option
from ..files import staged
from ..model.problem import Problem
from .job import Job
from .settings import Settings
from .source import STAN_FOLDER, main_file


def export_program(problem: Problem, settings: Settings, folder: Path, overwrite: bool) -> Path:
    folder, model = folder.expanduser(), problem.model
    sources = [path.relative_to(STAN_FOLDER) for path in STAN_FOLDER.rglob("*.stan")]
    # An edited program is kept where it is, and only gets new data.
    names = [Path("data.json"), Path("inits.json"), *([] if model.stan_file else sources)]
    if not overwrite and (present := [name for name in names if (folder / name).exists()]):
        raise InputError(
            f"{folder} already holds {listed(present, 3)}, perhaps with your edits. To replace "
            f"them, give {option('overwrite', True)}."
        )
    # Prepared as an edited program is, with a grid that holds wherever plain CmdStan goes.
    edited = replace(model, stan_file=model.stan_file or STAN_FOLDER)
    job = Job(problem.with_model(edited), settings)
    with staged(folder) as scratch:
        cmdstanpy.write_stan_json(str(scratch / "data.json"), job.stan_data())
        cmdstanpy.write_stan_json(str(scratch / "inits.json"), job.tuning.inits[0])
        for name in names[2:]:
            (scratch / name).parent.mkdir(exist_ok=True)
            shutil.copyfile(STAN_FOLDER / name, scratch / name)
    return Path(model.stan_file or folder / main_file(model))
