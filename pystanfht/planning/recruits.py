"""Simulate the subjects of a new trial, who are like the pilot's.

Each has the covariates of one of the pilot's subjects, and frailties drawn given that subject's own
record, so their rates have the pilot's tail. A fit can still miss the counts' mean and spread, so
the rates are then scaled and stretched until both are the pilot's.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..data.at_risk import planned_ends
from ..data.reading.options import UNITS
from ..definition.arms import Arms
from ..definition.frailties import Levels
from ..definition.hazards import Cohort, log_rate
from ..definition.observation import rounded
from ..errors import InputError
from ..posterior.prediction.patient_draws import draw_patients
from ..posterior.prediction.predictor import Predictor
from ..posterior.prediction.replicates import Paths, cap_for, simulate_spells
from ..standard.two_arms import Arm, regress_arms
from .schedule import WearSchedule

# Under each draw: the subjects to simulate, unless their events would fall outside these bounds.
SUBJECTS, FEWEST_EVENTS, MOST_EVENTS = 5000, 500, 15_000
# A search ends once its miss would move the total by less than this share.
NEAR = 0.01
MOST_TRIES = 12
WIDEST_STRETCH = 2


class Pool(NamedTuple):
    """Simulated subjects, as one very large trial."""

    subjects: Arm
    # The log of the factor by which their paths were sped up.
    speed: float
    # The share whose follow-up ended before the planned day.
    leave_early: float

    @property
    def rate(self) -> float:
        """Events a patient-year."""
        return float(self.subjects.counts.sum() / self.subjects.days.sum() * UNITS["year"])


class Recruits:
    """The pilot's subjects, as if they were all in its reference arm."""

    def __init__(
        self,
        predictor: Predictor,
        arms: Arms | None,
        schedule: WearSchedule,
        days: float,
        rng: np.random.Generator,
    ) -> None:
        self.predictor, self.schedule, self.days, self.rng = predictor, schedule, days, rng
        events = predictor.events
        patients = list(draw_patients(predictor, events, rng))
        s, h, shift = np.transpose([patient.levels for patient in patients], (1, 0, 2))
        components = np.array([patient.component for patient in patients])
        index = (*np.indices(s.shape), components)
        terms = predictor.matrices(events.course.held({arms.name: arms.levels[0]} if arms else {}))
        as_fitted = predictor.draws.locate(predictor.matrices(events.course))
        as_controls = predictor.draws.locate(terms)
        moved = Levels(
            s + (as_controls.s - as_fitted.s)[index],
            h + (as_controls.h - as_fitted.h)[index],
            shift,
        )
        # An arm with another spread, or other shares of the components, cannot stand for controls.
        is_alike = np.isclose(as_fitted.theta1, as_controls.theta1) & np.isclose(
            as_fitted.weight, as_controls.weight
        )
        self.alike = np.flatnonzero(is_alike.all(axis=(1, 2)))
        self.terms = terms.rows(self.alike)
        self.components = components[self.alike].T
        self.levels = Levels(*(values[self.alike].T for values in moved))
        self.causes = predictor.leaving.causes
        log_rates = log_rate(*self.levels.from_x0(), predictor.model.law.drop)
        self._log_rates = log_rates.clip(np.median(log_rates) - 20, np.median(log_rates) + 20)
        # What is added to each subject's log rate, as (draw, subject).
        self.moves = np.zeros(log_rates.shape)

    def match(self, rate: float, dispersion: float) -> float:
        """Stretch the log rates to give the pilot's dispersion, and return the speed for its rate.

        A stretch cannot undo what bursts of events add, so the dispersion may stay above it.
        """
        speed = 0.0
        # The secant method, in the square of the stretch.
        square = last_square = 1.0
        last_miss = None
        slope = variance = self._log_rates.var(axis=1).mean()
        for _ in range(MOST_TRIES):
            self._stretch(np.sqrt(square))
            pool = at_rate(self._as_in_pilot, rate, speed)
            speed = pool.speed + np.log(rate / pool.rate)
            reached = regress_arms(pool.subjects)
            miss = dispersion - reached.dispersion[0]
            scale = reached.usual[0, 0] * pool.subjects.days.size
            if abs(miss) < NEAR * scale or variance < 1e-6:
                break
            if last_miss is not None and abs(last_miss - miss) > 5 * NEAR * scale:
                secant = (last_miss - miss) / (square - last_square)
                slope = np.clip(secant, variance / 10, 10 * variance)
            last_square, last_miss = square, miss
            square = np.clip(square + miss / slope, 0, WIDEST_STRETCH**2)
            if square == last_square:
                break
        return speed

    def as_planned(self, speed: float, dropout: float | None) -> Pool:
        """A share that drops out, at random and at a steady rate, replaces the fit's drop-out."""
        shape = self._shape(self.schedule.planned_days(self.days) * np.exp(speed))
        days = np.full(shape, self.days)
        if dropout:
            stays = self.days * self.rng.standard_exponential(days.shape) / -np.log1p(-dropout)
            days = np.minimum(days, rounded(stays, self.predictor.events.unit))
        causes = [cause for cause in self.causes if cause != "dropout" or dropout is None]
        return self._followed(speed, days, causes)

    def _as_in_pilot(self, speed: float) -> Pool:
        """Followed for as long as the pilot's subjects were, and leaving as they did."""
        events = self.predictor.events
        has_left = self.predictor.model.has_left(events)
        ends = planned_ends(self.schedule.ends, has_left, self.rng)
        shape = self._shape(self.schedule.planned_days(ends.mean()) or events.usual_follow_up())
        return self._followed(speed, self.rng.choice(ends, shape), self.causes)

    def _stretch(self, factor: float) -> None:
        """Every draw gets the same mean rate, or its doubt would pass for spread among subjects."""
        log_rates = self._log_rates
        mean = np.median(logsumexp(log_rates, axis=1))
        self.moves = (
            factor * log_rates
            - logsumexp(factor * log_rates, axis=1, keepdims=True)
            + mean
            - log_rates
        )

    def _shape(self, days: float) -> tuple[int, int]:
        """The draws, and the subjects under each, who are the pilot's so many times over."""
        events = self.predictor.events
        draws, count = len(self.moves), len(self.alike)
        mean_count = events.counts().sum() / events.follow_up().sum() * days
        size = np.clip(
            SUBJECTS, min(FEWEST_EVENTS / mean_count, 10 * SUBJECTS), MOST_EVENTS / mean_count
        )
        return draws, count * max(1, round(size / count))

    def _followed(self, speed: float, days: np.ndarray, causes: Sequence[str]) -> Pool:
        """`days` has the end of each subject's follow-up, as (draw, subject)."""
        predictor, events, schedule = self.predictor, self.predictor.events, self.schedule
        counts, exposure = np.empty(days.shape, int), np.empty(days.shape)
        start = events.origin
        owner = np.arange(days.shape[1]) % len(self.alike)
        longest = schedule.planned_days(days.max())
        cap = int(cap_for(events) * max(1, np.exp(speed) * longest / predictor.usual_follow_up))
        terms = self.terms.rows(owner)
        head_start = events.head_start().max()
        for draw, planned in enumerate(days):
            worn = schedule.draw(len(planned), self.rng)
            lengths = schedule.at_risk(worn, planned)
            subject, block = lengths.nonzero()
            spells = pd.DataFrame({"subject": subject, "start": schedule.wear.starts[block]})
            spells = spells.assign(length=lengths[subject, block], head_start=head_start)
            levels = Levels(*(values[draw, owner] for values in self.levels))
            changed = levels._replace(s=levels.s + (speed + self.moves[draw, owner]) / 2)
            clock = predictor.model.clock(predictor.draws[draw], self.terms)
            clock = clock.at((owner, self.components[draw, owner]))
            paths = Paths.of(changed, predictor.model.law.drop, clock).at(subject)
            simulated = simulate_spells(paths, spells, predictor, cap, self.rng)
            if causes:  # their link is to the fitted rate, whatever the treatment does
                entries = np.zeros_like(planned) + events.entry_lag
                spans = start + np.array([entries, planned + events.unit / 2])
                cohort = Cohort(predictor.draws[draw], terms, levels, simulated[:2], spans)
                ends = predictor.leaving.draw(cohort, self.rng, causes)[0]
                simulated = simulated.until(ends)
                days[draw] = np.clip(ends - start, 0, planned)
            counts[draw] = np.bincount(simulated.subject, minlength=len(planned))
            exposure[draw] = schedule.at_risk(worn, days[draw]).sum(axis=1)
        counts[exposure == 0] = 0  # the regression leaves out a subject with no time at risk
        subjects = Arm(counts.reshape(1, -1), exposure.reshape(1, -1))
        return Pool(subjects, speed, float((days < self.days - 1e-7).mean()))


def at_rate(simulate: Callable[[float], Pool], rate: float, speed: float) -> Pool:
    """The pool with so many events a year. The search for its speed starts from the one given."""
    slope = 1.0
    pool = simulate(speed)
    for _ in range(MOST_TRIES):
        # Chance alone moves a small pool's rate by more than NEAR.
        chance = min(2 / np.sqrt(pool.subjects.counts.sum() + 1), 0.1)
        miss = np.log(rate / max(pool.rate, rate / 100))
        if abs(miss) < max(NEAR, chance):
            return pool
        if pool.speed > speed + np.log(100):
            break
        last, pool = pool, simulate(pool.speed + np.clip(miss / slope, -2, 2))
        if last.rate and pool.rate and abs(miss) > 5 * NEAR:
            slope = np.clip(np.log(pool.rate / last.rate) / (pool.speed - last.speed), 0.1, 5)
    raise InputError(
        f"The fit cannot give {rate:.3g} events a patient-year over this follow-up. The nearest "
        f"that it came was {pool.rate:.3g}."
    )
