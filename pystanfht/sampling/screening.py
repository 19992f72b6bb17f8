"""Choose a structure before any sampling, by the evidence at each candidate's mode."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..definition.parts import PARTS
from ..definition.parts.mixture import AUTO
from ..definition.problem import Problem
from ..definition.specification import Specification
from ..definition.text import choice_text
from ..errors import EngineError, InputError, option
from ..integration.surface import Surface
from ..progress import ProgressBar
from .engines import has_embedded, open_engine
from .engines.base import Engine
from .loader import Loader
from .modes import search
from .settings import Settings

AnyModel = TypeVar("AnyModel", bound=Specification)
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
    choice = choose_structure(problem.without(*problem.events.leaving), engine, settings.seed)
    bar.say(choice_text(choice))
    model = replace(problem.model.with_structure(choice["chosen"]), **_taken(choice["proposals"]))
    return problem.with_model(model), {"structure_choice": choice}


def without_proposals(model: AnyModel) -> AnyModel:
    """The screen then chooses only the structure."""
    return replace(
        model, **{k: v for part in PARTS for k, v in part(model).unless_chosen().items()}
    )


def choose_structure(given: Problem, engine: Engine, seed: int) -> dict[str, Any]:
    """The chosen structure and every candidate's score, as plain data."""
    model = replace(given.model.marginal_relative, stan_file=None, extra_data=None)
    surface, simplest = Surface(given.events, model), model.with_structure(CANDIDATES[0])

    def score(problem: Problem, number: int) -> Score:
        # A proposal needs another program, which is not worth a compile until it is sampled.
        is_other = problem.model.is_from_paper != model.is_from_paper
        own = open_engine("embedded") if is_other and has_embedded() else engine
        return _score(Loader(problem, surface, own), np.random.default_rng([seed, number]))

    best, proposals = score(given.with_model(simplest), 0), list[dict[str, Any]]()
    offers = filter(None, (part(given.model).proposal(given.designs.covariates) for part in PARTS))
    for number, (name, options) in enumerate(offers, start=len(CANDIDATES)):
        with suppress(EngineError):
            own = score(given.with_model(replace(simplest, **_taken(proposals) | options)), number)
            gain = own.log_evidence - best.log_evidence
            proposals.append(
                {
                    "name": name,
                    "options": options,
                    "log_bayes_factor": gain,
                    "is_taken": gain >= MARGIN,
                }
            )
            best = own if gain >= MARGIN else best
    scores, sizes = {CANDIDATES[0]: best}, []
    for number, name in enumerate(CANDIDATES[1:], start=1):
        problem = given.with_model(replace(model.with_structure(name), **_taken(proposals)))
        if problem.layout.sizes in sizes:  # as without slopes, where CS-C-FV is CS-I-FV
            continue
        sizes.append(problem.layout.sizes)
        with suppress(EngineError):
            scores[name] = score(problem, number)
    single = scores[CANDIDATES[0]].log_evidence
    candidates = [
        {
            "structure": name,
            "components": 1 if name == CANDIDATES[0] else 2,
            "log_bayes_factor": own.log_evidence - single,
            **own._asdict(),
        }
        for name, own in scores.items()
    ]
    chosen = _winner(candidates)
    return {"chosen": chosen, "margin": MARGIN, "candidates": candidates, "proposals": proposals}


def _taken(proposals: list[dict[str, Any]]) -> dict[str, Any]:
    return {k: v for own in proposals if own["is_taken"] for k, v in own["options"].items()}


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
    is_ordered = [block.name == "negated_intercepts" for block in layout.entries()]
    # The ordered vector's second entry is the log of the distance, so its SD is a relative one.
    relative = peak.covariance.diagonal()[is_ordered][1:] ** 0.5
    return Score(
        float(log_lik + log_prior + peak.log_volume),
        float(1 / relative[0]) if len(relative) else None,
        peak.is_reached,
    )
