"""What an edit did to the likelihood, and whether the program's simulation followed it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..definition.observation import Form
from ..definition.problem import Problem
from ..errors import EngineError
from ..integration.expansion import Speeds
from ..integration.grid import extended
from .draws import Draws
from .job import Job
from .simulator import Simulator
from .source import SIMULATED
from .stan_data import data_for

DRAWS_TRIED = 5
# Two log-likelihoods are the same if they are this near.
SAME = 1e-3
# The simulation is set against log_lik on about so many subjects. A chance then has an SE of
# 0.002. They disagree if a chance is off by both of these: the second allows for the grid.
SIMULATED_SUBJECTS, MOST_ERRORS, LEAST_DIFFERENCE = 60_000, 4.5, 0.004
GRID_SIZE = 40

NO_SIMULATION = (
    "The program has no simulation of its own, as an export of an earlier release has none. "
    "Export the model again, and carry your edit over."
)
HAS_LEAVING = "The program simulates events, but not the deaths or drop-outs that its model has."
BLOCKS_DIFFER = (
    "The program's model block and its log_lik hold different likelihoods, so DIC, LPML and LOO "
    "are wrong too. Make the edit in centres.stan or in a function, which both use."
)
DRAWS_DIFFER = (
    "The program's simulation does not follow its likelihood: the chance of {} is {:.3f} by "
    "log_lik, and {:.3f} in the simulation, for some of the subjects. Make the same edit in "
    "gap_rng or simulation.stan."
)


def judge_edit(job: Job, draws: Draws, log_lik: np.ndarray) -> dict[str, Any]:
    """For the fit's record. `simulation_fault` is empty if the program's simulation can be used.

    If the likelihood is not the package's, the frailties' density may lack its constant. A grid's
    tails are then wrong, which a longer grid shows.
    """
    rows = np.linspace(0, len(log_lik) - 1, DRAWS_TRIED).astype(int)
    tried = draws.at(rows)
    log_lik = log_lik[rows]
    points = tried.layout.each_to_stan(tried.parameters)
    unedited_log_lik = job.loader.load(job.rule).generate(points)["log_lik"]
    is_unchanged = bool(abs(unedited_log_lik - log_lik).max() < SAME)
    blocks_agree = job.is_latent or _blocks_agree(job, tried, log_lik)
    record = {"code": job.program.text, "keeps_likelihood": is_unchanged and blocks_agree}
    if not blocks_agree:
        record["simulation_fault"] = BLOCKS_DIFFER
    elif not is_unchanged:
        simulator = Simulator(job.program, job.problem, job.engine, tried)
        record["simulation_fault"] = simulation_fault(simulator)
    if not is_unchanged and job.rule.grid:
        longer = job.evaluator(job.load_to_evaluate(extended(job.rule, 8)), draws)
        errors = abs(longer(list(rows[:, None])) - log_lik).max(axis=1)
        record["tail_error"] = float(np.median(errors))
    return record


def _blocks_agree(job: Job, draws: Draws, log_lik: np.ndarray) -> bool:
    """The log density less the total of log_lik is the prior, so other gaps must leave it alone."""
    points = draws.each_to_stan()[:3]
    rule = job.rule
    if rule.grid:  # with no gaps, a corner of it will do
        rule = replace(rule, grid=(rule.grid[0][:, :3], rule.grid[1][:, :3]))
    rule = replace(rule, log_lik_peak=0 * rule.log_lik_peak)
    without_gaps = job.problem.with_terms(job.problem.gap_terms.assign(count=0))
    blank = job.engine.load(job.program, data_for(job.program, without_gaps, rule))
    log_prior = job.everyone.log_density_at(points) - log_lik[:3].sum(axis=1)
    blank_log_prior = blank.log_density_at(points) - blank.generate(points)["log_lik"].sum(axis=1)
    return bool(np.ptp(log_prior - blank_log_prior) < 10 * SAME)


def simulation_fault(simulator: Simulator) -> str:
    """Why it cannot stand for the program's likelihood; or nothing.

    The exponential of log_lik for a made-up history is that history's chance, which the simulation
    must match. One history tries the first gap, and another a gap that follows an event.
    """
    if not simulator.program.can_simulate:
        return NO_SIMULATION
    if simulator.problem.model.hazards:
        return HAS_LEAVING
    try:
        return _disagreement(simulator)
    except EngineError as error:
        return f"The program's simulation does not run. {error}"


def _disagreement(simulator: Simulator) -> str:
    problem, waits = _waiting(simulator.problem)
    events, count = problem.events, problem.subject_count
    repeats = max(4, SIMULATED_SUBJECTS // (count * len(simulator.draws.parameters)))
    rows = np.arange(len(simulator.draws.parameters)).repeat(repeats)
    # With a clock, a later gap's term depends on when that gap began, and so is no one chance.
    has_second = not problem.model.has_clock
    spells = events.spells()
    if has_second:
        spells = spells.assign(length=2 * waits + events.unit)
    model = simulator.load(problem, spells, most_events=2, room=2 * count)
    output = model.generate(simulator.points(rows), SIMULATED, seed=1)
    first, second = _first_two_days(output["simulated_count"], output["simulated_day"])
    is_early = first <= waits + events.unit / 2
    histories = {"no event for a while": (problem, ~is_early)}
    if has_second:
        with np.errstate(invalid="ignore"):
            histories["an event and then a wait"] = _then_waiting(
                problem, waits, np.where(is_early, second - first, 0)
            )
    grid = _grid_over(output["simulated_levels"])
    for words, (made_up, happened) in histories.items():
        expansion = None
        if problem.model.has_clock:
            expansion = Speeds.from_draws(made_up, simulator.draws.parameters).expansion(2, False)
        on_grid = simulator.load_on_grid(made_up, grid, expansion)
        chances = np.exp(on_grid.generate(simulator.points(rows[::repeats]))["log_lik"])
        if worst := _worst_group(problem, waits, chances.mean(axis=0), happened):
            return DRAWS_DIFFER.format(words, *worst)
    return ""


def _waiting(problem: Problem) -> tuple[Problem, np.ndarray]:
    """Had each subject been followed without an event for one of three usual lengths of a gap."""
    events, count = problem.events, problem.subject_count
    lengths = events.gaps["length"][events.gaps["length"] > 0].quantile([0.2, 0.5, 0.8])
    waits = np.resize([events.in_whole_units(days) for days in lengths], count)
    gaps = pd.DataFrame({"subject": range(count), "length": waits, "event": False})
    plain = replace(events, gaps=gaps, once_a_day=False, window=None, whole_units=False)
    return problem.with_terms(problem.model.gap_terms(plain), plain), waits


def _then_waiting(
    problem: Problem, waits: np.ndarray, second_gaps: np.ndarray
) -> tuple[Problem, np.ndarray]:
    """An event within the wait, and then none for as long: its terms, and whether it happened."""
    terms, unit = problem.gap_terms, problem.events.unit
    is_wait = terms["count"] > 0  # the others are a stationary gap's divisors
    first = terms.assign(lower=0.0, upper=terms["lower"].where(is_wait, np.inf))
    second = pd.DataFrame({"subject": range(len(waits)), "count": 1})
    if problem.model.rounding == "times" and unit:
        second = second.assign(form=int(Form.AVERAGE), lower=waits, upper=waits + unit)
        happened = np.clip((second_gaps - waits) / unit, 0, 1)
    else:
        second = second.assign(form=int(Form.INTERVAL), lower=waits + unit / 2, upper=np.inf)
        happened = second_gaps > waits + unit / 2
    both = pd.concat([first, second]).sort_values("subject", kind="stable", ignore_index=True)
    return problem.with_terms(both), happened


def _first_two_days(counts: np.ndarray, days: np.ndarray) -> list[np.ndarray]:
    """Of each spell's events, as (trial, spell). One that did not come is at infinity."""
    before = (counts.cumsum(axis=1) - counts).astype(int)
    return [
        np.where(counts > place, np.take_along_axis(days, before + place, axis=1), np.inf)
        for place in (0, 1)
    ]


def _grid_over(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One that spans each subject's simulated s and h."""
    low, high = np.quantile(levels, [0.01, 0.99], axis=0)
    margin = 0.3 * (high - low) + 0.01
    s, h = np.linspace(low - margin, high + margin, GRID_SIZE).T
    return s, h


def _worst_group(
    problem: Problem, waits: np.ndarray, chances: np.ndarray, happened: np.ndarray
) -> tuple[float, float] | None:
    """The two chances in the group of subjects where they differ most, if beyond chance.

    The groups are everyone, and the two halves by each term, extra datum, wait and chance.
    """
    count = problem.subject_count
    extra = [np.asarray(values) for values in problem.extra_data.values()]
    columns = [values for values in extra if values.shape[:1] == (count,)]
    table = np.column_stack([*problem.matrices.values(), *columns, waits, chances])
    is_high = (table > table.mean(axis=0)).T
    groups = np.vstack([is_high, ~is_high, np.ones(count, bool)])
    groups = groups[groups.any(axis=1)]
    shares = groups / groups.sum(axis=1, keepdims=True)
    expected = shares @ chances
    simulated = shares @ happened.mean(axis=0)
    variances = np.maximum(chances * (1 - chances), 1 / len(happened))
    errors = np.sqrt(shares**2 @ variances / len(happened))
    excess = abs(simulated - expected) / np.maximum(MOST_ERRORS * errors, LEAST_DIFFERENCE)
    worst = np.argmax(excess)
    return None if excess[worst] <= 1 else (expected[worst], simulated[worst])
