"""Everything that decides a study's results."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..data.reading.options import as_list
from ..definition.parts.mixture import ONE_COMPONENT, STRUCTURES
from ..definition.priors import Priors
from ..definition.specification import Specification
from ..errors import InputError, check_choice, check_count, listed, option
from ..posterior.prior_sampling import check_prior_draws
from ..sampling.settings import Settings
from .scenarios import Scenario, Truth, as_json, build_model, read_scenario, with_coding
from .trials import simulate_as_events, study_problem

FEWEST_SUBJECTS = 10


@dataclass(frozen=True)
class StudyPlan:
    """Plain data throughout, so that it is the same after a trip through JSON."""

    scenario: Scenario
    n: list[int]
    # Each candidate's options for `Model`, by name. The true model comes first.
    candidates: dict[str, dict[str, Any]]
    seed: int
    sampler: dict[str, Any]
    prior_draws: int | None

    @property
    def true_model(self) -> str:
        return next(iter(self.candidates))

    def models(self) -> dict[str, Specification]:
        return {name: build_model(options) for name, options in self.candidates.items()}


def make_plan(
    truth: Truth,
    n: int | Iterable[int] | None,
    candidates: str | Iterable[str] | None,
    priors: Priors | None,
    seed: int,
    sampler: dict[str, Any],
    prior_draws: int | None,
) -> StudyPlan:
    scenario = read_scenario(truth)
    if not (sizes := as_list(scenario["n"] if n is None else n)):
        raise InputError(f"Give the number of subjects, with {option('n')} or in the scenario.")
    for size in sizes:
        check_count("n", size, FEWEST_SUBJECTS)
    scenario = with_coding(scenario, min(sizes))
    scenario_candidates = scenario.pop("candidates")
    del scenario["n"]
    check_choice("engine", sampler["engine"], ("cmdstan", "embedded"))
    Settings(seed=seed, **sampler)
    options = _candidates(scenario["model"], scenario_candidates, candidates, priors)
    plan = StudyPlan(*as_json([scenario, sorted(set(sizes)), options, seed, sampler, prior_draws]))
    # Let a mistake in the scenario show now, and not as a hundred failed replicates.
    events = simulate_as_events(scenario, max(*sizes, 200), np.random.default_rng(seed))
    for model in plan.models().values():
        check_prior_draws(model, prior_draws)
        study_problem(scenario, model, events)
    return plan


def _candidates(
    true: dict[str, Any],
    in_scenario: Any,
    chosen: str | Iterable[str] | None,
    priors: Priors | None,
) -> dict[str, dict[str, Any]]:
    """A candidate is a structure's name, or one that the scenario gives to some changed options."""
    changes = in_scenario if isinstance(in_scenario, Mapping) else {}
    first = build_model(true).structure
    usual_names = list(changes) or as_list(in_scenario)
    names = usual_names if chosen is None else as_list(chosen)
    if changes.get(first):
        raise InputError(f"{first} is the true model's name. Give that candidate another.")
    if not isinstance(priors, Priors | None):
        raise InputError(f"priors must be a pystanfht.Priors; got {priors!r}.")
    options: dict[str, dict[str, Any]] = {}
    for name in dict.fromkeys([first, *names]):
        check_choice("candidates", name, [*STRUCTURES, *changes])
        change = changes.get(name, {})
        if not isinstance(change, Mapping) or not isinstance(change.get("priors", {}), Mapping):
            raise InputError(f"The candidate {name} must hold options by name; got {change!r}.")
        structure = change.get("structure", name if name in STRUCTURES else first)
        options[name] = {**_with_structure(true, structure), **change}
        if layers := _layered(true.get("priors", {}), priors) | change.get("priors", {}):
            options[name]["priors"] = layers
    models = [build_model(model_options) for model_options in options.values()]
    same = [name for name, model in zip(options, models, strict=True) if models.count(model) > 1]
    if same:
        raise InputError(f"The candidates {listed(same)} are the same model.")
    return options


def _with_structure(true: dict[str, Any], structure: str) -> dict[str, Any]:
    if structure == "CS-N":
        return true | ONE_COMPONENT | {"structure": structure}
    if true.get("structure") == "CS-N":
        return true | {"structure": structure, "components": None}
    return true | {"structure": structure}


def _layered(scenario_priors: dict[str, Any], priors: Priors | None) -> dict[str, Any]:
    """The scenario's priors, under whatever `priors` changes from the defaults."""
    defaults = asdict(Priors())
    if priors == Priors() and scenario_priors.get("intercept_sd"):
        return defaults  # the paper's, in place of weak ones
    given = asdict(priors or Priors())
    changed = {name: value for name, value in given.items() if value != defaults[name]}
    return scenario_priors | changed
