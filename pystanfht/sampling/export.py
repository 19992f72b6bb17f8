"""Copy the Stan program and its data into a folder, for editing and for plain CmdStan."""

from dataclasses import replace
from pathlib import Path

import cmdstanpy

from ..definition.problem import Problem
from ..files import OutputFolder
from .editing import chosen_program
from .engines.base import Engine
from .job import Job
from .settings import Settings
from .source import main_file
from .stan_data import event_times


def export_program(
    problem: Problem, settings: Settings, engine: Engine, folder: Path, overwrite: bool
) -> Path:
    folder, model = folder.expanduser(), problem.model
    # An edited program is kept where it is, and only gets new data.
    sources = {} if model.stan_file else chosen_program(model, settings)[0].sources
    names = ["data.json", "inits.json", *sorted(sources, key=lambda name: name == main_file(model))]
    output = OutputFolder(folder, "export", names, overwrite, keeps_the_rest=not sources)
    output.check()
    with output.replacing() as scratch:
        for name, text in sources.items():
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text, encoding="utf-8")
        # Prepared as an edited program is, with a grid that holds wherever plain CmdStan goes.
        copied = replace(model, stan_file=model.stan_file or scratch / main_file(model))
        job = Job(problem.with_model(copied), settings, engine)
        cmdstanpy.write_stan_json(
            str(scratch / "data.json"), event_times(problem) | job.stan_data()
        )
        inits = job.program.own_values(job.tuning.inits[0])
        cmdstanpy.write_stan_json(str(scratch / "inits.json"), inits)
    return Path(model.stan_file or folder / main_file(model))
