"""The same model with no link for drop-out, drawn just well enough to stand beside the fit."""

from dataclasses import replace

import numpy as np

from ..definition.parameters import Parameters
from ..definition.problem import Problem
from ..integration.surface import Surface
from .engines import embedded_or
from .engines.base import Engine
from .loader import Loader
from .modes import search
from .rehearsal import rehearse
from .settings import Settings


def unlinked_problem(problem: Problem) -> Problem:
    model = replace(problem.model.marginal_relative, stan_file=None, extra_data=None)
    return problem.with_model(model).without("dropout")


def draw_unlinked(problem: Problem, settings: Settings, engine: Engine) -> Parameters:
    """A rehearsal's two short chains, on the covariates' own scale."""
    problem, rng = unlinked_problem(problem), np.random.default_rng(settings.seed)
    peak = search(Loader(problem, Surface(problem.events, problem.model), embedded_or(engine)), rng)
    draws = rehearse(peak.model, problem.layout, peak, rng, settings.usable_cores).draws
    return problem.layout.constrain(draws).rescaled(problem.to_user)
