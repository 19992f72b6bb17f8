"""What the model expects of each subject under each arm, when death competes with the events.

There is no closed form, as an event raises the hazard for a while. A smooth approximation gives
the differences among subjects and among draws, and a simulation of the model sets its level.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import exprel

from ...data.course import Course
from ...data.wear import Wear
from ...definition.frailties import Levels
from ...definition.hazards import Cohort, Hazard
from ..prediction.frailty_grid import capped_counts
from ..prediction.predictor import Predictor, random_stream
from ..prediction.replicates import Paths, cap_for, simulate_spells
from .records import COUNT, DAYS_ALIVE
from .standardise import FLOOR, distinct_rows, mean_log_speed

FRAILTIES = 48
# The simulation takes up to so many draws, and in each about so many events in each arm.
SIMULATED_DRAWS, EVENTS_A_DRAW = 100, 3000


class WhileAlive:
    """`Counterfactuals` with deaths. Its outcomes are the count, the risk and the days alive."""

    def __init__(
        self, predictor: Predictor, courses: Sequence[Course], periods: Sequence[Wear]
    ) -> None:
        self.predictor, self.periods = predictor, periods
        self.terms, self.row_of = distinct_rows(predictor, courses)
        rng = random_stream(3)
        # The middle one of each run of 101 ordered draws.
        quantiles = np.sort(predictor.model.law.draw_standard((101 * FRAILTIES,), rng))[:, 50::101]
        self.standard = rng.permuted(quantiles, axis=1)

    def by_subject(self, d: int) -> np.ndarray:
        return np.stack([self._approximate(d, period) for period in self.periods], axis=1)

    def by_group(self, groups: np.ndarray) -> np.ndarray:
        return np.stack([self._calibrated(groups, period) for period in self.periods], axis=1)

    def _approximate(self, d: int, period: Wear) -> np.ndarray:
        """In one draw, as (outcome, course, subject). It takes each subject's events as Poisson.

        Over T days, let H be the cumulative hazard of death, H0 the same with no recent event, and
        E(x) = (1 - exp(-x)) / x. Given the frailties, and so the events' rate:

            days alive = T E(H),  count = rate * days alive,  risk = rate T E(H0 + rate T)
        """
        predictor, days = self.predictor, period.days
        if not days:
            return np.full((3, *self.row_of.shape), FLOOR)
        draw, leaving = predictor.draws[d], predictor.leaving
        where = draw.locate(self.terms)
        z1, z2, shift = predictor.model.law.offsets(draw, where.theta1[..., None], self.standard)
        levels = Levels(where.s[..., None] + z1, where.h[..., None] + z2, shift)
        u = leaving.relative_rate(*levels.from_x0())
        log_speed = mean_log_speed(predictor.model.clock(draw, self.terms), period)
        rate = leaving.frame.usual_rate * np.exp(u + np.asarray(log_speed)[..., None])
        hazard = Hazard.of(draw, self.terms, "death")
        level, link, after = (term[:, None, None] for term in hazard[:3])
        end = period.stops[-1]
        baseline = np.interp([period.origin, end], *hazard.baseline(leaving.cuts("death"), end))
        calm_hazard = np.ptp(baseline) * np.exp(np.minimum(level + link * u, 50))
        share_raised = -np.expm1(-rate * min(leaving.frame.after_days, days / 2))
        days_alive = days * exprel(-calm_hazard * (1 + share_raised * np.expm1(after)))
        counted_rate = rate * exprel(-rate * predictor.events.unit * predictor.events.once_a_day)
        count = capped_counts(predictor, counted_rate * days_alive, days)
        risk = rate * days * exprel(-calm_hazard - rate * days)
        means = np.array([count, risk, days_alive]).mean(axis=-1)
        return np.maximum((means * where.weight).sum(axis=-1), FLOOR)[:, self.row_of]

    def _calibrated(self, groups: np.ndarray, period: Wear) -> np.ndarray:
        """Over the subjects of each group, as (outcome, course, group, draw).

        It is the approximation, times the ratio of simulated to approximate means over everyone.
        """
        count = len(self.predictor.draws)
        rng = random_stream(4)
        # Everyone makes a last group.
        shares = np.vstack([groups, np.ones(groups.shape[1])])
        shares /= shares.sum(axis=1, keepdims=True)
        rough = np.stack([self._approximate(d, period) @ shares.T for d in range(count)], axis=-1)
        if not period.days:
            return rough[:, :, :-1]
        simulated_draws = np.linspace(0, count - 1, min(count, SIMULATED_DRAWS)).astype(int)
        size = int(np.clip(EVENTS_A_DRAW / np.median(rough[COUNT, :, -1]), 50, 1500))
        simulated = np.stack(
            [self._simulated(d, period, size, rng) for d in simulated_draws], axis=-1
        )
        for values in (rough, simulated):  # the days lost are what scales
            values[DAYS_ALIVE] = period.days - values[DAYS_ALIVE]
        # Each draw counts alike, however large its figures.
        overall = rough[:, :, -1, simulated_draws]
        scale = overall.mean(axis=1, keepdims=True) + FLOOR
        correction = (simulated / scale).sum(axis=-1) / (overall / scale + FLOOR).sum(axis=-1)
        means = rough[:, :, :-1] * correction[..., None, None]
        means[DAYS_ALIVE] = np.maximum(period.days - means[DAYS_ALIVE], FLOOR)
        return means

    def _simulated(self, d: int, period: Wear, size: int, rng: np.random.Generator) -> np.ndarray:
        """Means as (outcome, course). The courses share their subjects and frailties."""
        predictor = self.predictor
        draw, events = predictor.draws[d], predictor.events
        chosen = rng.integers(self.row_of.shape[1], size=size)
        seed = rng.integers(2**31)
        subject, block = np.divmod(np.arange(size * len(period.starts)), len(period.starts))
        spells = pd.DataFrame({"subject": subject, "start": period.starts[block]})
        spells = spells.assign(
            length=(period.stops - period.starts)[block], head_start=events.unit / 2
        )
        spans = np.repeat([[period.origin], period.stops[-1:]], size, axis=1)
        means = []
        for rows in self.row_of[:, chosen]:
            terms = self.terms.rows(rows)
            levels, paths = Paths.drawn(predictor.model, draw, terms, np.random.default_rng(seed))
            new = simulate_spells(paths.at(subject), spells, predictor, cap_for(events), rng)
            cohort = Cohort(draw, terms, levels, (new.subject, new.time), spans)
            death = predictor.leaving.draw(cohort, rng, ["death"])[0]
            counts = np.bincount(new.subject[new.time <= death[new.subject]], minlength=size)
            alive = (np.clip(death[:, None], period.starts, period.stops) - period.starts).sum(1)
            outcomes = [capped_counts(predictor, counts, period.days), counts > 0, alive]
            means.append(np.mean(outcomes, axis=1))
        return np.transpose(means)
