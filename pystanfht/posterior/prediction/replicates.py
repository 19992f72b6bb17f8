"""Simulate the trial again under draws of the parameters, fast enough for hundreds of them."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ...data.at_risk import cut_spells, planned_ends
from ...data.events import Events
from ...definition.clock import Clock
from ...definition.frailties import Levels
from ...definition.hazards import Cohort
from ...definition.parameters import Matrices, Parameters
from ...definition.paths import Histories, simulate_paths
from ...definition.specification import Specification
from ...distribution.areas import stationary_start
from ...distribution.gap_table import HEIGHTS, log_standard_gap
from .predictor import Predictor

# A vague prior makes some subjects' events endless, so each is followed only to this many,
# or to five times the most that any real subject had.
LEAST_CAP = 1000
# An edited program simulates slowly, and is asked for about this many gaps for one result.
SIMULATED_GAPS = 2_000_000
# With once_a_day, this many times more are drawn, as most may go uncounted.
UNSEEN = 10
# A path that crosses to its barrier this often in a unit of time all but never misses one.
CROSSINGS = 8


class Paths(NamedTuple):
    """The barrier's log height, and the log of the days in a standard unit of time."""

    height: np.ndarray
    log_scale: np.ndarray
    # Those are days on this clock.
    clock: Clock

    @classmethod
    def of(cls, levels: Levels, drop: float, clock: Clock) -> Self:
        s, h = levels.from_x0()
        height = np.clip(h - np.log(drop), HEIGHTS[0], HEIGHTS[-1])
        log_scale = 2 * (np.log(drop) + np.logaddexp(0, height) - np.clip(s, -60, 60))
        return cls(height, log_scale, clock)

    @classmethod
    def drawn(
        cls, model: Specification, point: Parameters, terms: Matrices, rng: np.random.Generator
    ) -> tuple[Levels, Self]:
        """For new subjects with these terms."""
        component, levels = model.law.draw_subjects(point, point.locate(terms), rng)
        clock = model.clock(point, terms).at((np.arange(len(component)), component))
        return levels, cls.of(levels, model.law.drop, clock)

    def at(self, index: int | np.ndarray) -> "Paths":
        return Paths(self.height[index], self.log_scale[index], self.clock.at(index))


def replicate(
    predictor: Predictor, rng: np.random.Generator, at_once: int = 1
) -> Iterator[Histories]:
    """A new trial for each draw, with the same covariates and new frailties.

    The time at risk is the same too, unless the model says who leaves. Small trials are quicker
    to simulate several `at_once`.
    """
    model, events = predictor.model, predictor.events
    if simulator := predictor.simulator:
        rows = np.arange(len(predictor.draws))
        seed = int(rng.integers(2**30))
        yield from simulator.trials(events.course, events.spells(), rows, cap_for(events), seed)
        return
    terms = predictor.matrices(events.course)
    cap = cap_for(events)
    spells = events.spells()
    starts, stops = events.spans()
    has_left = model.has_left(events)
    if model.hazards:  # those who left might have stayed
        spells = events.wear().continued(spells, has_left)
    count = len(events.subjects)
    owner = spells["subject"].to_numpy()
    for first in range(0, len(predictor.draws), at_once):
        draws = predictor.draws[first : first + at_once]
        numbers = range(len(draws))
        where = draws.locate(terms)
        drawn = [model.law.draw_subjects(draws[d], where.at(np.s_[:, d]), rng) for d in numbers]
        components, levels = zip(*drawn, strict=True)
        # The trials are simulated as one, in which each has its own run of subjects.
        draw, subject = np.repeat(numbers, len(owner)), np.tile(owner, len(draws))
        clock = model.clock(draws, terms).at((subject, draw, np.array(components)[draw, subject]))
        of_spells = Levels(*np.array(levels)[draw, :, subject].T)
        joined = spells.iloc[np.tile(np.arange(len(owner)), len(draws))]
        joined = joined.assign(subject=draw * count + subject)
        paths = Paths.of(of_spells, model.law.drop, clock)
        if model.hazards:
            planned = np.array([planned_ends(stops, has_left, rng) for _ in numbers])
            joined = cut_spells(joined, planned.ravel(), np.zeros(planned.size, bool))
            paths = paths.at(joined.index.to_numpy())
        trials = simulate_spells(paths, joined, predictor, cap, rng).split(count, len(draws))
        for d, trial in enumerate(trials):
            if model.hazards:
                spans = np.array([starts + events.entry_lag, planned[d] + events.unit / 2])
                cohort = Cohort(draws[d], terms, levels[d], (trial.subject, trial.time), spans)
                ends, why = predictor.leaving.draw(cohort, rng)
                kept = cut_spells(spells, np.clip(ends, starts, planned[d]), why == "death")
                trial = trial.until(ends)._replace(spells=kept)
            yield trial


def cap_for(events: Events) -> int:
    return max(LEAST_CAP, 5 * int(events.counts().max()))


def predictive_counts(predictor: Predictor, rng: np.random.Generator) -> pd.DataFrame:
    ids = predictor.events.subjects.index
    counts, capped = [], []
    for trial in replicate(predictor, rng):
        counts.append(np.bincount(trial.subject, minlength=len(ids)))
        capped.append(np.isin(range(len(ids)), trial.capped))
    table = pd.MultiIndex.from_product([range(len(counts)), ids], names=["draw", "id"])
    return table.to_frame(index=False).assign(events=np.hstack(counts), capped=np.hstack(capped))


def simulate_spells(
    paths: Paths,
    spells: pd.DataFrame,
    predictor: Predictor,
    cap: int,
    rng: np.random.Generator,
    first_gaps: np.ndarray | None = None,
) -> Histories:
    """`paths` has a value for each spell, and so has `first_gaps`, if those are already drawn.

    They are in the path's time.
    """
    observation, events = predictor.model.observation, predictor.events
    height, log_scale, clock = paths
    if events.once_a_day:
        mean_log_speed = clock.mean_log_speed(*spells[["start", "length"]].to_numpy(float).T)
        fastest = np.log(events.unit / CROSSINGS) + mean_log_speed
        log_scale = np.maximum(log_scale, fastest)
        cap *= UNSEEN
    # A rounded gap of 0 that is not counted leaves no trace, so only longer ones need be drawn.
    # Only on a steady clock is their chance the same for every gap.
    is_steady = not predictor.model.has_clock
    skips_zeros = events.once_a_day and observation.rounding == "gaps" and is_steady
    if skips_zeros:
        log_seen = observation.log_chance_seen(events, np.exp(-log_scale), expit(-height))

    def tabled_gaps(active: np.ndarray, drawn: int) -> np.ndarray:
        count = min(max(2, drawn // 2), cap - drawn)
        log_odds = rng.logistic(size=(len(active), count))
        if skips_zeros:
            later = log_odds if drawn else log_odds[:, 1:]  # the first event always counts
            later[:] = -logit(np.exp(log_seen[active, None]) * expit(-later))
        heights = np.repeat(height[active, None], count, axis=1)
        if observation.is_stationary and not drawn:
            heights[:, 0] = -logit(stationary_start(expit(-height), 1 - rng.random(len(height))))
        log_gaps = log_standard_gap(heights.clip(*HEIGHTS[[0, -1]]), log_odds)
        gaps = np.exp(log_scale[active, None] + log_gaps)
        if not drawn and first_gaps is not None:
            gaps[:, 0] = first_gaps
        return gaps

    return simulate_paths(
        tabled_gaps, clock, spells, observation, events.unit, cap, events.once_a_day
    )
