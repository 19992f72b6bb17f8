"""A rough fit for the benchmarks that fit hundreds of trials."""

import numpy as np

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.integration.surface import Surface
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.loader import Loader
from pystanfht.sampling.modes import search
from pystanfht.sampling.tuning import rehearsal

DRAWS = 100


def quick_predictor(events: fht.Events, seed: int, formula: str = "arm + score") -> Predictor:
    """It has one component, and its draws are those of the rehearsal's two short chains."""
    problem = Problem(fht.Model(formula, structure="CS-N", first_gap="stationary"), events)
    loader = Loader(problem, Surface(events, problem.model), open_engine("embedded"))
    rng = np.random.default_rng(seed)
    peak = search(loader, rng)
    output = peak.model.sample(rehearsal(problem.layout, peak, rng, cores=1))
    draws = problem.layout.from_stan(output).pooled()
    draws = draws[:: len(draws) // DRAWS].rescaled(problem.to_user)
    return Predictor(problem.model, events, draws, problem.designs)
