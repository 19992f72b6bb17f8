"""Copy the Stan program and its data into a folder, for editing and for plain CmdStan."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import cmdstanpy
import numpy as np

from ..definition.problem import Problem
from ..files import OutputFolder
from .engines.base import Engine
from .job import Job
from .settings import Settings
from .source import main_file, package_program
from .stan_data import event_times


def export_program(
    problem: Problem, settings: Settings, engine: Engine, folder: Path, overwrite: bool
) -> Path:
    folder = folder.expanduser()
    model = problem.model
    is_latent = settings.is_latent(model)
    # An edited program is kept where it is, and only gets new data.
    sources = {} if model.stan_file else package_program(model, is_latent, is_export=True).sources
    names = [
        "data.json",
        "inits.json",
        "terms.json",
        *sorted(sources, key=lambda name: name == main_file(model)),
    ]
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
        inits = job.program.program_values(job.tuning.inits[0])
        cmdstanpy.write_stan_json(str(scratch / "inits.json"), inits)
        terms = json.dumps(described_terms(problem), indent=1, ensure_ascii=False)
        (scratch / "terms.json").write_text(terms + "\n", encoding="utf-8")
    return Path(model.stan_file or folder / main_file(model))


def described_terms(problem: Problem) -> dict[str, Any]:
    """For each of Stan's coefficients that has a formula, its terms and their standardised scale.

    Stan gets (term - centre) / scale, less any lower terms that an interaction or a power holds.
    `to_user` allows for those too: times Stan's coefficients, it gives those of the summary.
    """
    described = {}
    for name, design in problem.designs.items():
        scales = 1 / np.diag(design.to_user)
        centres = -design.to_user[0] * scales + 0.0  # adding 0 turns -0 into 0
        centres[0] = 0
        described[name] = {
            "terms": design.terms,
            "centres": centres.tolist(),
            "scales": scales.tolist(),
            "to_user": design.to_user.tolist(),
        }
    return described
