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
from .modes import Peak, WarmStart, search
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
    without_leaving = problem.without(*problem.events.leaving)
    with bar.held_still():
        choice, warm_starts = screen(without_leaving, engine, settings.usable_cores)
    settled = model.with_structure(choice["chosen"]) if model.structure == AUTO else model
    options: Record = {"first_gap": model.observation.first_gap}
    options |= _taken_options(choice["proposals"])
    chosen = problem.with_model(replace(without_proposals(settled), **options))
    bar.say(f"Chose {model_name(chosen.model)}")
    chosen.is_screened = model.structure == AUTO
    chosen.warm_start = _nearest_warm_start(warm_starts, chosen.model)
    return chosen, {"structure_choice": choice}


def without_proposals(model: AnyModel) -> AnyModel:
    """The screen then chooses only the structure and the first gap."""
    options: Record = {}
    for part in PARTS:
        options |= part(model).unless_chosen()
    return replace(model, **options)


class Searcher:
    """Finds the modes of a problem's relatives, side by side. Later searches start from them."""

    def __init__(self, problem: Problem, engine: Engine, cores: int | None) -> None:
        self.problem = problem
        self.engine = embedded_or(engine)  # a search is not worth a compile
        self.cores = cores
        self.warm_starts: dict[Specification, WarmStart] = {}
        self.surfaces: dict[str, Surface] = {}

    def judge(
        self, models: Mapping[Any, Specification], proposals: Mapping[Any, Proposal] = {}
    ) -> dict[Hashable, Any]:
        """Each model's `Score`, or the records of its proposal. A failed search is left out."""
        for model in models.values():
            if not model.has_clock and model.first_gap not in self.surfaces:
                self.surfaces[model.first_gap] = Surface(self.problem.events, model)
        tasks = {key: partial(self._judged, models[key], proposals.get(key)) for key in models}
        judgements = {}
        for key, result in side_by_side(tasks, self.cores).items():
            if result:
                judgements[key], self.warm_starts[models[key]] = result
        return judgements

    def _judged(
        self, model: Specification, proposal: Proposal | None
    ) -> tuple[Any, WarmStart] | None:
        problem = self.problem.with_model(model)
        if model.has_clock:
            surface = Surface(problem.events, model)
        else:
            surface = self.surfaces[model.first_gap]
        loader = Loader(problem, surface, self.engine)
        warm_start = _nearest_warm_start(self.warm_starts, model)
        try:
            peak = search(loader, np.random.default_rng(SEED), warm_start)
        except EngineError:
            return None
        judgement = _judged_alone(proposal, problem, peak) if proposal else _score(problem, peak)
        return judgement, WarmStart.of(problem, peak)


def _nearest_warm_start(
    warm_starts: Mapping[Specification, WarmStart], model: Specification
) -> WarmStart | None:
    """That of the same model, or else of the same on a steady clock."""

    def shape(relative: Specification) -> tuple:
        return relative.component_count, relative.structure, relative.spread, relative.first_gap

    def trend(relative: Specification) -> object:
        return relative.trend if relative.has_clock else "steady"

    by_trend = {
        trend(relative): warm_start
        for relative, warm_start in warm_starts.items()
        if shape(relative) == shape(model)
    }
    return by_trend.get(trend(model)) or by_trend.get("steady")


def screen(given: Problem, engine: Engine, cores: int | None = 1) -> Screening:
    """First the spread. Then the components, and beside them the trend under each first gap."""
    model = replace(given.model.marginal_relative, stan_file=None, extra_data=None)
    searcher = Searcher(given, engine, cores)
    proposals = [
        proposal
        for part in PARTS
        if (proposal := part(given.model).proposal(given.designs, given.events))
    ]
    first_gaps = FIRST_GAPS if model.first_gap == AUTO else (model.first_gap,)
    # The model with one component, under each first gap.
    singles = {gap: replace(model.with_structure(SINGLE), first_gap=gap) for gap in first_gaps}

    steady_proposals = [proposal for proposal in proposals if not proposal.blocks]
    evidence, single_score, records = _screen_steady(searcher, singles, steady_proposals)
    best_gap = _better_first_gap(evidence)
    singles = {gap: replace(singles[gap], **_taken_options(records)) for gap in first_gaps}

    # A trend and a first gap can pass for each other, so each first gap gets its own trend.
    trends = [proposal for proposal in proposals if proposal.blocks]
    tried = {
        (gap, trend.name): trend
        for gap in first_gaps
        for trend in trends
        if trend.most_gain > max(evidence[best_gap] - evidence[gap] - RENEWAL.margin, 0)
    }
    models: dict[Any, Specification] = {
        (gap, name): replace(singles[gap], **trend.options) for (gap, name), trend in tried.items()
    }
    if model.has_clock and model.first_gap == AUTO:
        models |= singles
    if model.structure == AUTO:
        models |= _mixtures(given, replace(model, first_gap=best_gap), _taken_options(records))
    judgements = searcher.judge(models, tried)
    if all(gap in judgements for gap in first_gaps):
        evidence = {gap: judgements[gap].log_evidence for gap in first_gaps}

    trend_records: dict[str, list[Record]] = {gap: [] for gap in first_gaps}
    for gap in first_gaps:
        for trend in trends:
            trend_records[gap] += judgements.get((gap, trend.name), [_record(trend, None, False)])
        taken = [record for record in trend_records[gap] if record["is_taken"]]
        evidence[gap] += sum(record["log_bayes_factor"] for record in taken)
    first_gap = _better_first_gap(evidence)
    if model.first_gap == AUTO:
        gain = evidence["renewal"] - evidence["stationary"]
        records.append(_record(RENEWAL, gain, first_gap == "renewal"))

    scores = {SINGLE: single_score}
    scores |= {name: judgements[name] for name in MIXTURES if name in judgements}
    candidates = _candidates(scores) if model.structure == AUTO else []
    choice = {
        "chosen": _winner(candidates) if candidates else model.structure,
        "margin": MARGIN,
        "candidates": candidates,
        "proposals": records + trend_records[first_gap],
    }
    return Screening(choice, searcher.warm_starts)


def _screen_steady(
    searcher: Searcher, singles: dict[str, Specification], proposals: list[Proposal]
) -> tuple[dict[str, float], Score, list[Record]]:
    """Set proposals against the simplest model, on a steady clock, which makes that quick.

    Gives that model's log evidence under each first gap. Under the better one, it also gives the
    score with the proposals that are taken, and every proposal's record.
    """
    changes: dict[str | None, Record] = {None: {}}
    changes |= {proposal.name: proposal.options for proposal in proposals}
    scores = searcher.judge(
        {
            (gap, name): replace(single.steady, **options)
            for name, options in changes.items()
            for gap, single in singles.items()
        }
    )
    if any((gap, None) not in scores for gap in singles):
        raise EngineError("The search for the posterior's mode failed from every start.")
    evidence = {gap: scores[gap, None].log_evidence for gap in singles}
    best_gap = _better_first_gap(evidence)
    best_score = scores[best_gap, None]
    records = []
    for proposal in proposals:
        if score := scores.get((best_gap, proposal.name)):
            gain = score.log_evidence - best_score.log_evidence
            is_taken = gain >= proposal.margin
            records.append(_record(proposal, gain, is_taken))
            if is_taken:
                best_score = score
    return evidence, best_score, records


def _better_first_gap(evidence: dict[str, float]) -> str:
    def after_margin(gap: str) -> float:
        return evidence[gap] - RENEWAL.margin if gap == "renewal" else evidence[gap]

    return max(evidence, key=after_margin)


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


def _record(proposal: Proposal, gain: float | None, is_taken: bool) -> Record:
    return {
        "name": proposal.name,
        "options": proposal.options,
        "log_bayes_factor": gain,
        "is_taken": is_taken,
    }


def _judged_alone(proposal: Proposal, problem: Problem, peak: Peak) -> list[Record]:
    """From its own posterior. If its lesser proposal stands, it must beat that clearly."""
    gain = _log_bayes_factor(problem, peak, proposal.blocks)
    if not (lesser := proposal.lesser):
        return [_record(proposal, gain, gain >= proposal.margin)]
    over_lesser = _log_bayes_factor(problem, peak, set(proposal.blocks) - set(lesser.blocks))
    lesser_gain = gain - over_lesser
    is_taken = min(gain, over_lesser) >= proposal.margin
    return [
        _record(lesser, lesser_gain, not is_taken and lesser_gain >= lesser.margin),
        _record(proposal, gain, is_taken),
    ]


def _log_bayes_factor(problem: Problem, peak: Peak, blocks: Collection[str]) -> float:
    """Against these blocks being 0, by the Savage-Dickey ratio: log prior(0) - log posterior(0).

    The posterior is the normal at the mode. This needs no second model, whose integration rule
    might err by more than the margin.
    """
    entries = problem.layout.entries()
    is_tested = [block.name in blocks for block in entries]
    priors = (problem.priors.of_block(block) for block in entries if block.name in blocks)
    covariance = peak.covariance[is_tested][:, is_tested]
    posterior = multivariate_normal(peak.modes[0][is_tested], covariance)
    log_posterior = posterior.logpdf(np.zeros(sum(is_tested)))
    log_prior = sum(prior.log_density(np.zeros(1)).item() for prior in priors)
    return float(log_prior - log_posterior)


def _taken_options(records: list[Record]) -> Record:
    options: Record = {}
    for record in records:
        if record["is_taken"]:
            options |= record["options"]
    return options


def _winner(candidates: list[Record]) -> str:
    """Of the mixtures that clearly beat one component, the simplest that none clearly beats."""
    gains = {
        candidate["structure"]: candidate["log_bayes_factor"]
        for candidate in candidates
        if candidate["log_bayes_factor"] >= MARGIN and candidate["separation"] >= LEAST_SEPARATION
    }
    for structure, gain in gains.items():
        if gain > max(gains.values()) - MARGIN:
            return structure
    return SINGLE


def _score(problem: Problem, peak: Peak) -> Score:
    """Laplace's approximation, on the unconstrained scale. There no mode lies on an edge.

    log evidence = log likelihood + log prior + log det(2 pi / curvature) / 2, all at the mode.
    """
    layout = problem.layout
    mode = layout.each_to_stan(layout.constrain(peak.modes[:1]))
    # One step that goes nowhere is quicker than loading the model again to generate.
    still = Run(
        inits=mode,
        inverse_metric=None,
        step_size=1e-12,
        warmup=0,
        draws=1,
        target_accept=0.8,
        tree_depth=1,
        seed=SEED,
        cores=1,
        verbose=False,
    )
    log_lik = peak.model.sample(still)["log_lik"].sum()
    log_prior = problem.priors.log_density(layout, peak.modes[:1])[0]
    is_ordered = [block.name == "negated_intercepts" for block in layout.entries()]
    # The ordered vector's second entry is the log of the distance, so its SD is a relative one.
    relative_sd = peak.covariance.diagonal()[is_ordered][1:] ** 0.5
    return Score(
        float(log_lik + log_prior + peak.log_volume),
        float(1 / relative_sd[0]) if len(relative_sd) else None,
        peak.is_reached,
    )
