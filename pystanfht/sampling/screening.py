"""Choose a structure before any sampling, by the evidence at each candidate's mode."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.stats import multivariate_normal

from ..definition.parts import PARTS
from ..definition.parts.base import Proposal
from ..definition.parts.mixture import AUTO
from ..definition.problem import Problem
from ..definition.specification import Specification
from ..definition.text import choice_text
from ..errors import EngineError, InputError, option
from ..integration.surface import Surface
from ..progress import ProgressBar
from .engines import embedded_or
from .engines.base import Engine
from .loader import Loader
from .modes import Peak, search
from .settings import Settings
from .side_by_side import side_by_side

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


class Screening(NamedTuple):
    # The chosen structure and every candidate's score, as plain data.
    choice: dict[str, Any]
    # Each candidate's modes and covariance, by its `_shape`, for the winner to start from.
    leads: dict[str, tuple[np.ndarray, np.ndarray]]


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
    of_events = problem.without(*problem.events.leaving)
    with bar.held_still():
        choice, leads = screen(of_events, engine, settings.seed, settings.usable_cores)
    bar.say(choice_text(choice))
    model = replace(problem.model.with_structure(choice["chosen"]), **_taken(choice["proposals"]))
    chosen = problem.with_model(model)
    chosen.is_screened, chosen.lead = True, leads.get(_shape(chosen))
    return chosen, {"structure_choice": choice}


def without_proposals(model: AnyModel) -> AnyModel:
    """The screen then chooses only the structure."""
    return replace(
        model, **{k: v for part in PARTS for k, v in part(model).unless_chosen().items()}
    )


def screen(given: Problem, engine: Engine, seed: int, cores: int | None = 1) -> Screening:
    model = replace(given.model.marginal_relative, stan_file=None, extra_data=None)
    # Structures are compared on a steady clock, where a rough table serves.
    steady = model.steady
    surface, simplest = Surface(given.events, steady), steady.with_structure(CANDIDATES[0])
    leads: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def searched(own: Specification, number: int, offer: Proposal | None) -> tuple[Any, dict]:
        problem, rng = given.with_model(own), np.random.default_rng([seed, number])
        # Another program is not worth a compile until it is sampled.
        is_other = (own.is_from_paper, own.has_clock) != (model.is_from_paper, model.has_clock)
        used = embedded_or(engine) if is_other else engine
        table = Surface(given.events, own) if own.has_clock else surface
        with suppress(*[EngineError] * bool(number)):  # only the simplest must be found
            peak = search(Loader(problem, table, used), rng, offer.blocks if offer else ())
            judged = _judged_alone(offer, problem, peak) if offer else _score(problem, peak)
            return judged, {_shape(problem): (peak.modes, peak.covariance)}
        return None, {}

    def judge(models: dict[int, Specification], alone: dict[int, Proposal]) -> dict[int, Any]:
        tasks = {n: partial(searched, own, n, alone.get(n)) for n, own in models.items()}
        results = side_by_side(tasks, cores)
        leads.update(lead for _, own in results.values() for lead in own.items())
        return {n: judged for n, (judged, _) in results.items()}

    made = (part(given.model).proposal(given.designs, given.events) for part in PARTS)
    offers = dict(enumerate(filter(None, made), start=len(CANDIDATES)))
    records = {n: [_record(own, None, False)] for n, own in offers.items() if not own.is_promising}
    # First the proposals that are set against the simplest model. The rest build on those taken.
    first = {
        n: replace(simplest, **own.options)
        for n, own in offers.items()
        if own.is_promising and not own.blocks
    }
    found = judge(first | {0: simplest}, {})
    best = found.pop(0)
    for number in filter(found.get, found):
        gain = found[number].log_evidence - best.log_evidence
        records[number] = [_record(offers[number], gain, gain >= offers[number].margin)]
        best = found[number] if gain >= offers[number].margin else best
    taken = _taken([own[0] for own in records.values()])
    whole = replace(model.with_structure(CANDIDATES[0]), **taken)
    alone = {n: own for n, own in offers.items() if own.is_promising and own.blocks}
    rest = {n: replace(whole, **own.options) for n, own in alone.items()}
    mixtures: dict[str, tuple[int, Specification]] = {}
    for number, name in enumerate(CANDIDATES[1:], start=1):
        candidate = replace(steady.with_structure(name), **taken).steady
        # Without slopes, CS-C-FV is CS-I-FV.
        mixtures.setdefault(_shape(given.with_model(candidate)), (number, candidate))
    found = judge(rest | dict(mixtures.values()), alone)
    records |= {n: found[n] or [] for n in rest}
    proposals = [own for number in sorted(records) for own in records[number]]
    scores = {CANDIDATES[0]: best} | {
        CANDIDATES[n]: found[n] for n, _ in mixtures.values() if found[n]
    }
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
    choice = {"chosen": chosen, "margin": MARGIN, "candidates": candidates, "proposals": proposals}
    return Screening(choice, leads)


def _shape(problem: Problem) -> str:
    """Relatives with the same parameters, on the same kind of clock, are the same model."""
    return str((problem.layout.sizes, problem.model.has_clock))


def _record(offer: Proposal, gain: float | None, is_taken: bool) -> dict[str, Any]:
    found = {"log_bayes_factor": gain, "is_taken": is_taken}
    return {"name": offer.name, "options": offer.options, **found}


def _judged_alone(offer: Proposal, problem: Problem, peak: Peak) -> list[dict[str, Any]]:
    """From its own posterior. If its lesser proposal stands, it must beat that clearly."""
    gain = _gain(problem, peak, offer.blocks)
    if not (lesser := offer.lesser):
        return [_record(offer, gain, gain >= offer.margin)]
    more = _gain(problem, peak, set(offer.blocks) - set(lesser.blocks))
    is_taken = min(gain, more) >= offer.margin
    return [
        _record(lesser, gain - more, not is_taken and gain - more >= lesser.margin),
        _record(offer, gain, is_taken),
    ]


def _gain(problem: Problem, peak: Peak, blocks: Collection[str]) -> float:
    """The log Bayes factor against these blocks being 0: their prior over their posterior there.

    It needs no second model, whose integration rule might err by more than the margin.
    """
    entries = problem.layout.entries()
    own = [block.name in blocks for block in entries]
    priors = (problem.priors.of_block(block) for block in entries if block.name in blocks)
    posterior = multivariate_normal(peak.modes[0][own], peak.covariance[own][:, own])
    at_zero = posterior.logpdf(np.zeros(sum(own)))
    return float(sum(prior.log_density(np.zeros(1)).item() for prior in priors) - at_zero)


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


def _score(problem: Problem, peak: Peak) -> Score:
    """Laplace's approximation, on the unconstrained scale. There no mode lies on an edge."""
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
