"""An edited model's own effects, from trials that its Stan program simulates under each arm."""

from functools import partial

import numpy as np
import pandas as pd

from ...data.course import Course
from ...data.events import Events
from ...data.wear import Wear
from ...definition.arms import Arms
from ...definition.extra_data import columns_named
from ...errors import option
from ...sampling.side_by_side import side_by_side
from ...sampling.simulator import Simulator
from ..prediction.predictor import Predictor
from ..prediction.replicates import SIMULATED_GAPS, cap_for
from .effects import Comparison, Stage
from .records import Records
from .standardise import FLOOR, under_each

# The trials under each arm, as `SIMULATED_GAPS` allows; and the most draws that share them.
FEWEST_TRIALS, MOST_TRIALS, MOST_DRAWS = 400, 1600, 400
# The largest share of a variance that is put down to the simulation, as that share is estimated.
MOST_NOISE = 0.5


def simulated_effects(predictor: Predictor, asked: Comparison, cores: int | None) -> pd.DataFrame:
    """As `effects` gives them."""
    simulator, events = predictor.simulator, predictor.events
    assert simulator
    affordable = SIMULATED_GAPS // (len(events.gaps) * len(asked.arms.levels))
    trials = int(np.clip(affordable, FEWEST_TRIALS, MOST_TRIALS))
    draw_count = min(len(predictor.draws), MOST_DRAWS, trials // 2)
    draws = np.linspace(0, len(predictor.draws) - 1, draw_count).round().astype(int)
    rows = draws[:, None].repeat(min(trials // draw_count, MOST_TRIALS // MOST_DRAWS), axis=1)
    # Stages that hold no covariate differ only in their days, and so share their trials.
    has_held = any(stage.held for stage in asked.stages)
    runs = [[stage] for stage in asked.stages] if has_held else [asked.stages]
    means = []
    for stages in runs:
        tasks = {
            arm: partial(_group_means, simulator, asked, stages, course, rows)
            for arm, course in enumerate(asked.courses(events, stages[0]))
        }
        means.append(np.stack([*side_by_side(tasks, cores).values()], axis=3))
    least = 0.5 / (rows.shape[1] * len(events.subjects))
    return asked.table(without_noise(np.hstack(means), least).swapaxes(2, 3))


def withheld_effects(predictor: Predictor, asked: Comparison) -> pd.DataFrame:
    """The rows of `effects`, with no figures."""
    outcomes = 3 if predictor.has_deaths else 2
    shape = (outcomes, len(asked.stages), len(asked.arms.levels), len(asked.groups), 2)
    return asked.table(np.full(shape, np.nan))


def without_noise(means: np.ndarray, least: float) -> np.ndarray:
    """Each draw's expected value, from its trials' means as (..., arm, draw, trial).

    The mean of a few trials varies more over the draws than the expected value does, which would
    widen every interval. The spread among a draw's trials measures that excess. So the logs are
    drawn in towards their mean until it is gone, with all arms together, as their noise is shared.
    `least` is added before the logs are taken.
    """
    draws, trials = means.shape[-2:]
    by_draw = means.mean(axis=-1) + least
    residuals = ((means + least) / by_draw[..., None] - 1).reshape(*means.shape[:-2], -1)
    noise = residuals @ residuals.swapaxes(-1, -2) / (draws * trials * (trials - 1))
    centre = np.log(by_draw).mean(axis=-1, keepdims=True)
    offsets = np.log(by_draw) - centre
    total = offsets @ offsets.swapaxes(-1, -2) / (draws - 1) + 1e-12 * np.eye(means.shape[-3])
    root = np.linalg.cholesky(total)
    whiten = np.linalg.inv(root)
    shares, axes = np.linalg.eigh(whiten @ noise @ whiten.swapaxes(-1, -2))
    kept = axes * np.sqrt(1 - shares.clip(0, MOST_NOISE))[..., None, :]
    drawn_in = root @ kept @ axes.swapaxes(-1, -2) @ whiten @ offsets
    # The log of a noisy mean is too low by half of its variance.
    centre += np.diagonal(noise, axis1=-2, axis2=-1)[..., None] / 2
    return np.maximum(np.exp(centre + drawn_in) - least, FLOOR)


def arm_fault(simulator: Simulator, arms: Arms) -> str:
    """Why the program cannot be given each arm in turn; or nothing."""
    problem, events = simulator.problem, simulator.problem.events
    if arms.split or not arms.name:
        return ""
    given = problem.model.extra_data or {}
    for name, values in problem.extra_data.items():
        is_the_arm = arms.name in columns_named({name: given[name]}, events)
        if not is_the_arm and _goes_with_arm(np.asarray(values), arms):
            return (
                f"The extra data {name!r} seems to be worked out from {arms.name}, and would not "
                f"change with it. Name the column {arms.name!r} in {option('extra_data')}, and "
                "work the rest out in Stan."
            )
    as_fitted = simulator.once(events.course)
    for arm, course in enumerate(under_each(events, arms.name, arms.levels)):
        rows = arms.codes == arm
        for name, values in simulator.once(course).items():
            if not np.allclose(values[rows], as_fitted[name][rows], rtol=0, atol=1e-6):
                return (
                    f"In the program, a subject's likelihood depends on the others' {arms.name}, "
                    "as when a column is centred on its own mean. So it cannot give everyone one "
                    "arm. Centre it on a fixed number."
                )
    return ""


def _goes_with_arm(values: np.ndarray, arms: Arms) -> bool:
    """Whether a column has one value throughout some arm, and another in much of the rest."""
    if values.shape[:1] != arms.codes.shape:
        return False
    columns = values.reshape(len(values), -1)
    for arm in range(len(arms.levels)):
        inside, outside = columns[arms.codes == arm], columns[arms.codes != arm]
        is_constant = (inside == inside[0]).all(axis=0)
        # Had the column nothing to do with the arm, this would be the chance of that.
        chance = (columns == inside[0]).mean(axis=0) ** (len(inside) - 1)
        if (is_constant & (outside != inside[0]).any(axis=0) & (chance < 0.01)).any():
            return True
    return False


def _group_means(
    simulator: Simulator, asked: Comparison, stages: list[Stage], course: Course, rows: np.ndarray
) -> np.ndarray:
    """Each trial's mean count and risk, as (outcome, stage, group, draw, trial)."""
    events = simulator.problem.events
    spells = _planned_spells(events, asked.wear.over(max(stage.days for stage in stages)))
    records = [Records(events, asked.wear, stage.days, stage.since) for stage in stages]
    shares = asked.masks / asked.masks.sum(axis=1, keepdims=True)
    cap = int(cap_for(events) * max(1, spells["length"].max() / events.usual_follow_up()))
    means = [
        [of_stage.outcomes(trial) @ shares.T for of_stage in records]
        for trial in simulator.trials(course, spells, rows.ravel(), cap, seed=1)
    ]
    return np.transpose(means, (2, 1, 3, 0)).reshape(2, len(stages), len(shares), *rows.shape)


def _planned_spells(events: Events, wear: Wear) -> pd.DataFrame:
    starts, stops = wear.planned
    lengths = (stops - starts).ravel()
    if events.unit:  # the last unit's events count in proportion
        lengths = np.ceil(lengths / events.unit - 1e-7) * events.unit
    subject = np.arange(len(starts)).repeat(starts.shape[1])
    spells = pd.DataFrame({"subject": subject, "start": starts.ravel(), "length": lengths})
    return spells.assign(head_start=events.head_start().max())
