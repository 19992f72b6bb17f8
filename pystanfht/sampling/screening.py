"""Choose between one component and two before any sampling, by the evidence at their modes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import EngineError, InputError, option
from ..integration.surface import Surface
from ..model.problem import Problem
from ..model.specification import AUTO
from ..model.text import choice_text
from ..progress import ProgressBar
from .engines.base import Engine
from .loader import Loader
from .modes import search
from .settings import Settings

# The simplest first.
CANDIDATES = ("CS-N", "CS-I", "CS-I-FV", "CS-C-FV")
# A log Bayes factor of 3 is odds of 20 to 1. Without real groups it lies near 0, not below.
MARGIN = 3.0
# Intercepts must lie this many SDs apart, or their order cannot keep the components distinct.
LEAST_SEPARATION = 2.5


class Score(NamedTuple):
    log_evidence: float
    # The distance between the intercepts, in its posterior SDs.
    separation: float | None
    mode_reached: bool


def settle_structure(
    problem: Problem, settings: Settings, engine: Engine, bar: ProgressBar
) -> tuple[Problem, dict[str, Any]]:
    """The problem with a named structure, and a record of the choice if there was one."""
    if problem.model.structure != AUTO:
        return problem, {}
    if settings.inits:
        raise InputError(
            f"{option('inits')} cannot go with {option('structure', AUTO)}, as their shape "
            "depends on the structure. Name one."
        )
    bar.stage("Choosing one component or two")
    choice = choose_structure(problem, engine, settings.seed)
    bar.say(choice_text(choice))
    chosen = problem.with_model(problem.model.with_structure(choice["chosen"]))
    return chosen, {"structure_choice": choice}


def choose_structure(given: Problem, engine: Engine, seed: int) -> dict[str, Any]:
    """The chosen structure and every candidate's score, as plain data."""
    model = replace(given.model.marginal_relative, stan_file=None, extra_data=None)
    surface, scores, sizes = Surface(given.events, model), {}, []
    for number, name in enumerate(CANDIDATES):
        problem = given.with_model(model.with_structure(name))
        if problem.layout.sizes in sizes:  # as without slopes, where CS-C-FV is CS-I-FV
            continue
        sizes.append(problem.layout.sizes)
        try:
            scores[name] = _score(
                Loader(problem, surface, engine), np.random.default_rng([seed, number])
            )
        except EngineError:
            if not scores:
                raise
    single = scores[CANDIDATES[0]].log_evidence
    candidates = [
        {
            "structure": name,
            "components": 1 if name == CANDIDATES[0] else 2,
            "log_bayes_factor": score.log_evidence - single,
            **score._asdict(),
        }
        for name, score in scores.items()
    ]
    return {"chosen": _winner(candidates), "margin": MARGIN, "candidates": candidates}


def _winner(candidates: list[dict[str, Any]]) -> str:
    """Of the mixtures that clearly beat one component, the simplest that none clearly beats."""
    clear = {
        own["structure"]: own["log_bayes_factor"]
        for own in candidates
        if own["log_bayes_factor"] >= MARGIN and own["separation"] >= LEAST_SEPARATION
    }
    return next((name for name in clear if clear[name] > max(clear.values()) - MARGIN), "CS-N")


def _score(loader: Loader, rng: np.random.Generator) -> Score:
    """Laplace's approximation, on the unconstrained scale. There no mode lies on an edge."""
    problem, peak = loader.problem, search(loader, rng)
    layout = problem.layout
    log_lik = peak.model.generate([layout.to_stan(layout.constrain(peak.modes)[0])])[
        "log_lik"
    ].sum()
    log_prior = problem.priors.log_density(layout, peak.modes[:1])[0]
    log_volume = np.linalg.slogdet(2 * np.pi * peak.covariance)[1] / 2
    is_ordered = [block.name == "negated_intercepts" for block in layout.entries()]
    # The ordered vector's second entry is the log of the distance, so its SD is a relative one.
    relative = peak.covariance.diagonal()[is_ordered][1:] ** 0.5
    return Score(
        float(log_lik + log_prior + log_volume),
        float(1 / relative[0]) if len(relative) else None,
        peak.is_reached,
    )
