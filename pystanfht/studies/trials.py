"""Simulate a scenario's trials, with terms that mean the same in each."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.course import Course
from ..data.events import Events
from ..data.reading import read_events
from ..data.reading.options import as_periods
from ..definition.design import Designs
from ..definition.problem import Problem
from ..definition.schedules import course_of
from ..definition.simulation import simulate_events
from ..definition.specification import Specification
from ..errors import InputError, check_count, option
from .population import draw_population, reference_subjects
from .scenarios import Scenario, Truth, build_model, read_scenario, with_coding


def scenario_designs(scenario: Scenario, model: Specification, subjects: Course) -> Designs:
    """The terms for these subjects, with one meaning in every trial of the scenario."""
    model = model.for_course(subjects, np.ones(1))
    if "coded_on" not in scenario:
        return model.designs(subjects)
    return model.designs(scenario_course(scenario, reference_subjects(scenario))).on(subjects)


def scenario_course(scenario: Scenario, subjects: pd.DataFrame) -> Course:
    return course_of(subjects, _periods(scenario), scenario.get("unit", 1))


def _periods(scenario: Scenario) -> tuple[float, ...]:
    return as_periods(scenario.get("periods"), 1, scenario.get("unit", 1))


def study_problem(scenario: Scenario, model: Specification, events: Events) -> Problem:
    return Problem(model, events, scenario_designs(scenario, model, events.course))


def simulate_scenario(
    scenario: Scenario, n: int, rng: np.random.Generator, truth: bool = False
) -> pd.DataFrame:
    subjects, days = draw_population(scenario, n, rng)
    model = build_model(scenario["model"])
    seed = int(rng.integers(2**31))
    designs = scenario_designs(scenario, model, scenario_course(scenario, subjects))
    unit = scenario.get("unit", 1)
    table = simulate_events(
        model,
        subjects,
        days,
        scenario["parameters"],
        seed,
        truth,
        designs,
        unit,
        _periods(scenario),
    )
    if not scenario.get("once_a_day"):
        return table
    return table.drop_duplicates(["id", "time" if "time" in table else "stop", "event"])


def simulate_as_events(scenario: Scenario, n: int, rng: np.random.Generator) -> Events:
    table = simulate_scenario(scenario, n, rng)
    reading: dict[str, Any] = {
        name: scenario[name] for name in ("unit", "once_a_day", "periods") if name in scenario
    }
    if hazards := scenario["model"].get("hazards"):
        reading |= {cause: cause for cause in hazards["cuts"]}
    if "time" not in table:
        reading |= {"start": "start", "stop": "stop"}
    return read_events(table, accept="times", **reading)


def one_trial(truth: Truth, n: int | None, seed: int | None, with_truth: bool) -> pd.DataFrame:
    scenario = read_scenario(truth)
    size = scenario["n"] if n is None else n
    if size is None or isinstance(size, list):
        raise InputError(f"Give one number of subjects, with {option('n')}.")
    check_count("n", size, 1)
    check_count("seed", seed or 0, 0)
    return simulate_scenario(
        with_coding(scenario, size), size, np.random.default_rng(seed), with_truth
    )
