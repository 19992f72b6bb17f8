"""Settle what a model leaves to the data, by the evidence at each candidate's mode."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.stats import multivariate_normal

from ..definition.observation import FIRST_GAPS
from ..definition.parts import PARTS
from ..definition.parts.base import Proposal
from ..definition.parts.mixture import AUTO
from ..definition.problem import Problem
from ..definition.specification import Specification
from ..definition.text import model_name
from ..errors import EngineError, InputError, option
from ..integration.surface import Surface
from ..progress import ProgressBar
from .engines import embedded_or
from .engines.base import Engine, Run
from .loader import Loader
from .modes import WarmStart, Peak, search
from .settings import Settings
from .side_by_side import side_by_side

AnyModel = TypeVar("AnyModel", bound=Specification)
Record = dict[str, Any]
# The simplest first.
SINGLE, MIXTURES = "CS-N", ("CS-I", "CS-I-FV", "CS-C-FV")
# A log Bayes factor of 3 is odds of 20 to 1. Without real groups it lies near 0, not below.
MARGIN = 3.0
# Intercepts must lie this many SDs apart, or their order cannot keep the components distinct.
LEAST_SEPARATION = 2.5
# Entry is seldom an event, so the data must speak for it, though no more than for a trend.
RENEWAL = Proposal("a renewal first gap", {"first_gap": "renewal"}, margin=1.0)
# The searches take no seed from the fit, so that the same data always give the same model.
SEED = 0


class Score(NamedTuple):
    log_evidence: float
    # The distance between the intercepts, in its posterior SDs.
    separation: float | None
    mode_reached: bool


class Screening(NamedTuple):
    # What was chosen and every candidate's score, as plain data.
    choice: Record
    # For the winner to start from.
    warm_starts: dict[Specification, WarmStart]


def settle_choices(
    problem: Problem, settings: Settings, engine: Engine, bar: ProgressBar
) -> tuple[Problem, Record]:
    """The problem with nothing left as "auto", and a record of the choice if there was one."""
    model = problem.model
    if AUTO not in (model.structure, model.first_gap) and model == without_proposals(model):
        return problem, {}
    if settings.inits and model.structure == AUTO:
        raise InputError(
            f"{option('inits')} cannot go with {option('structure', AUTO)}, as their shape "
            "depends on the structure. Name one."
        )
    bar.stage("Choosing the model")
    of_events = problem.without(*problem.events.leaving)
    with bar.held_still():
        choice, warm_starts = screen(of_events, engine, settings.usable_cores)
    settled = model.with_structure(choice["chosen"]) if model.structure == AUTO else model
    options: Record = {"first_gap": model.observation.first_gap} | _taken(choice["proposals"])
    chosen = problem.with_model(replace(without_proposals(settled), **options))
    bar.say(f"Chose {model_name(chosen.model)}")
    chosen.is_screened, chosen.warm_start = (
        model.structure == AUTO,
        _nearest_warm_start(warm_starts, chosen.model),
    )
    return chosen, {"structure_choice": choice}


def without_proposals(model: AnyModel) -> AnyModel:
    """The screen then chooses only the structure and the first gap."""
    return replace(
        model, **{k: v for part in PARTS for k, v in part(model).unless_chosen().items()}
    )


class Searcher:
    """Finds the modes of a problem's relatives, side by side. Each starts the later ones."""

    def __init__(self, given: Problem, engine: Engine, cores: int | None) -> None:
        # A search is not worth a compile.
        self.given, self.engine, self.cores = given, embedded_or(engine), cores
        self.warm_starts: dict[Specification, WarmStart] = {}
        self.surfaces: dict[str, Surface] = {}

    def judge(
        self, models: Mapping[Any, Specification], offers: Mapping[Any, Proposal] = {}
    ) -> dict[Hashable, Any]:
        """Each one's `Score`, or the records of its offer. One whose search fails is left out."""
        for model in models.values():
            if not model.has_clock and model.first_gap not in self.surfaces:
                self.surfaces[model.first_gap] = Surface(self.given.events, model)
        tasks = {key: partial(self._judged, models[key], offers.get(key)) for key in models}
        found = {key: result for key, result in side_by_side(tasks, self.cores).items() if result}
        self.warm_starts |= {models[key]: warm_start for key, (_, warm_start) in found.items()}
        return {key: judged for key, (judged, _) in found.items()}

    def _judged(self, model: Specification, offer: Proposal | None) -> tuple[Any, WarmStart] | None:
        problem = self.given.with_model(model)
        if model.has_clock:
            surface = Surface(problem.events, model)
        else:
            surface = self.surfaces[model.first_gap]
        loader, rng = Loader(problem, surface, self.engine), np.random.default_rng(SEED)
        try:
            peak = search(loader, rng, _nearest_warm_start(self.warm_starts, model))
        except EngineError:
            return None
        judged = _judged_alone(offer, problem, peak) if offer else _score(problem, peak)
        return judged, WarmStart.of(problem, peak)


def _nearest_warm_start(
    warm_starts: Mapping[Specification, WarmStart], model: Specification
) -> WarmStart | None:
    """That of the same model, or else of the same on a steady clock."""
    alike = {
        relative.trend if relative.has_clock else "steady": warm_start
        for relative, warm_start in warm_starts.items()
        if relative.component_count == model.component_count
        if all(
            getattr(relative, n) == getattr(model, n) for n in ("structure", "spread", "first_gap")
        )
    }
    return alike.get(model.trend if model.has_clock else "steady") or alike.get("steady")


def screen(given: Problem, engine: Engine, cores: int | None = 1) -> Screening:
    """First the spread. Then the components, and beside them the trend under each first gap."""
    model = replace(given.model.marginal_relative, stan_file=None, extra_data=None)
    searcher = Searcher(given, engine, cores)
    made = (part(given.model).proposal(given.designs, given.events) for part in PARTS)
    offers = [offer for offer in made if offer]
    first_gaps = FIRST_GAPS if model.first_gap == AUTO else (model.first_gap,)
    singles = {gap: replace(model.with_structure(SINGLE), first_gap=gap) for gap in first_gaps}

    # Offers without blocks are set against the simplest model. A steady clock makes that quick.
    of_steady = [offer for offer in offers if not offer.blocks]
    changes: dict[str | None, Record] = {None: {}}
    changes |= {offer.name: offer.options for offer in of_steady}
    found = searcher.judge(
        {
            (gap, name): replace(singles[gap].steady, **options)
            for name, options in changes.items()
            for gap in first_gaps
        }
    )
    if any((gap, None) not in found for gap in first_gaps):
        raise EngineError("The search for the posterior's mode failed from every start.")
    evidence = {gap: found[gap, None].log_evidence for gap in first_gaps}
    leader = _better_first_gap(evidence)
    single, records = found[leader, None], []
    for offer in of_steady:
        if score := found.get((leader, offer.name)):
            gain = score.log_evidence - single.log_evidence
            records.append(_record(offer, gain, gain >= offer.margin))
            single = score if gain >= offer.margin else single
    singles = {gap: replace(singles[gap], **_taken(records)) for gap in evidence}

    # A trend and a first gap can pass for each other, so each first gap gets its own trend.
    in_time = [offer for offer in offers if offer.blocks]
    tried = {
        (gap, offer.name): offer
        for gap in evidence
        for offer in in_time
        if offer.most_gain > max(evidence[leader] - evidence[gap] - RENEWAL.margin, 0)
    }
    models: dict[Any, Specification] = {
        (gap, name): replace(singles[gap], **offer.options) for (gap, name), offer in tried.items()
    }
    if model.has_clock and model.first_gap == AUTO:
        models |= singles
    if model.structure == AUTO:
        models |= _mixtures(given, replace(model, first_gap=leader), _taken(records))
    found = searcher.judge(models, tried)
    if found.keys() >= evidence.keys():
        evidence = {gap: found[gap].log_evidence for gap in evidence}
    of_time = {
        gap: [
            record
            for offer in in_time
            for record in found.get((gap, offer.name), [_record(offer, None, False)])
        ]
        for gap in evidence
    }
    for gap in evidence:
        gains = [record["log_bayes_factor"] for record in of_time[gap] if record["is_taken"]]
        evidence[gap] += sum(gains)
    first_gap = _better_first_gap(evidence)
    if model.first_gap == AUTO:
        gain = evidence["renewal"] - evidence["stationary"]
        records.append(_record(RENEWAL, gain, first_gap == "renewal"))

    scores = {SINGLE: single} | {name: found[name] for name in MIXTURES if name in found}
    candidates = _candidates(scores) if model.structure == AUTO else []
    choice = {
        "chosen": _winner(candidates) if candidates else model.structure,
        "margin": MARGIN,
        "candidates": candidates,
        "proposals": records + of_time[first_gap],
    }
    return Screening(choice, searcher.warm_starts)


def _better_first_gap(evidence: dict[str, float]) -> str:
    return max(evidence, key=lambda gap: evidence[gap] - RENEWAL.margin * (gap == "renewal"))


def _mixtures(given: Problem, model: Specification, taken: Record) -> dict[str, Specification]:
    """On a steady clock, and each only once: without slopes, CS-C-FV is CS-I-FV."""
    by_shape: dict[str, tuple[str, Specification]] = {}
    for name in MIXTURES:
        mixture = replace(model.with_structure(name), **taken).steady
        by_shape.setdefault(str(given.with_model(mixture).layout.sizes), (name, mixture))
    return dict(by_shape.values())


def _candidates(scores: dict[str, Score]) -> list[Record]:
    return [
        {
            "structure": name,
            "components": 1 if name == SINGLE else 2,
            "log_bayes_factor": score.log_evidence - scores[SINGLE].log_evidence,
            **score._asdict(),
        }
        for name, score in scores.items()
    ]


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
    mode = layout.each_to_stan(layout.constrain(peak.modes[:1]))
    # One step that goes nowhere is quicker than loading the model again to generate.
    still = Run(mode, None, 1e-12, 0, 1, 0.8, tree_depth=1, seed=SEED, cores=1, verbose=False)
    log_lik = peak.model.sample(still)["log_lik"].sum()
    log_prior = problem.priors.log_density(layout, peak.modes[:1])[0]
    is_ordered = [block.name == "negated_intercepts" for block in layout.entries()]
    # The ordered vector's second entry is the log of the distance, so its SD is a relative one.
    relative = peak.covariance.diagonal()[is_ordered][1:] ** 0.5
    return Score(
        float(log_lik + log_prior + peak.log_volume),
        float(1 / relative[0]) if len(relative) else None,
        peak.is_reached,
    )
