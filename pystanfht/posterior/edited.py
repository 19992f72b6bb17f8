"""What a fit can still say once an edit to the Stan program has changed its likelihood."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..definition.problem import Problem
from ..sampling.draws import Draws
from ..sampling.engines import has_embedded, open_engine
from ..sampling.engines.base import Engine
from ..sampling.engines.toolchain import is_installed
from ..sampling.simulator import Simulator
from ..sampling.source import Program
from .results import added_draws, parameters_of

CHANGED = "The edited Stan program changes the likelihood"
NO_FORMULAS = (
    f"{CHANGED}, and this result would come from the package's own formulas, which leave the edit "
    "out. So it is withheld."
)
SIMULATED = (
    f"{CHANGED}, so the model's ratio and the checks come from the program's own simulation. "
    "Predictions, contrasts, fitted frailties, plans and validation are withheld, as the package's "
    "own formulas would leave the edit out."
)
NOT_SIMULATED = (
    f"{CHANGED}, so the model's own ratio, its checks and its predictions are withheld: the "
    "package's own formulas would leave the edit out. {}"
)
# For a fit that an earlier release saved, which keeps the results that it had.
LEFT_OUT = (
    f"{CHANGED}, but predictions, replicates and frailties use the package's own formulas at its "
    "estimates. They leave the edit out."
)


def simulator_for(
    problem: Problem, info: dict[str, Any], groups: Mapping[str, xr.Dataset]
) -> Simulator:
    """From the program's text as the fit keeps it, so that a saved fit needs no folder."""
    text = info["stan"]["code"]
    lines = range(1, text.count("\n") + 1)
    program = Program(text, tuple((Path("the fit's program"), line) for line in lines))
    standardised = parameters_of(groups, problem.model).rescaled(problem.to_user.map(np.linalg.inv))
    names = [name for name in program.outside_parameters if name not in problem.layout.sizes]
    added = added_draws(groups, problem.model, names)
    draws = Draws(problem.layout, standardised, added, program.outside_parameters)
    return Simulator(program, problem, _engine_for(program, info), draws)


def _engine_for(program: Program, info: dict[str, Any]) -> Engine:
    """The fit's own, unless a compile would be needed and can be spared."""
    can_embed = has_embedded() and not program.compound_types
    if can_embed and not (info["engine"] == "cmdstan" and is_installed()):
        return open_engine("embedded")
    engine = open_engine("cmdstan", threads=info["threads"])
    return open_engine("embedded") if can_embed and not engine.is_compiled(program) else engine
