"""What the model expects of each subject under each arm, when death competes with the events.

There is no closed form, as an event raises the hazard for a while. A smooth approximation gives
the differences among subjects and among draws, and a simulation of the model sets its level.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import exprel

from ...data.course import Course
from ...definition.frailties import Levels
from ...definition.hazards import Cohort, Hazard
from .frailty_grid import capped_counts
from .predictor import Predictor, random_stream
from .replicates import Paths, cap_for, simulate_spells
from .standardise import FLOOR, distinct_rows

FRAILTIES = 48
# The simulation takes up to so many draws, and in each about so many events in each arm.
SIMULATED_DRAWS, EVENTS_A_DRAW = 100, 3000


class WhileAlive:
    """The mean count, the risk and the days alive, over so many days."""

    def __init__(self, predictor: Predictor, courses: Sequence[Course], days: float) -> None:
        self.predictor, self.days = predictor, days
        self.terms, self.row_of = distinct_rows(predictor, courses)
        rng = random_stream(3)
        quantiles = np.sort(predictor.model.law.draw_standard((101 * FRAILTIES,), rng))[:, 50::101]
        self.standard = rng.permuted(quantiles, axis=1)

    def by_subject(self, d: int) -> np.ndarray:
        """In one draw, as (outcome, level, subject). It takes each subject's events as Poisson."""
        predictor, draw, days = self.predictor, self.predictor.draws[d], self.days
        where, leaving, start = draw.locate(self.terms), predictor.leaving, predictor.events.origin
        z1, z2, shift = predictor.model.law.offsets(draw, where.theta1[..., None], self.standard)
        u = leaving.relative_rate(
            *Levels(where.s[..., None] + z1, where.k[..., None] + z2, shift).from_x0()
        )
        log_speed = predictor.model.clock(draw, self.terms).mean_log_speed(start, days)
        rate = leaving.frame.usual_rate * np.exp(u + np.asarray(log_speed)[..., None])
        hazard = Hazard.of(draw, self.terms, "death")
        level, link, after = (own[:, None, None] for own in hazard[:3])
        edges, totals = hazard.baseline(leaving.cuts("death"), start + days)
        calm = np.ptp(np.interp([start, start + days], edges, totals)) * np.exp(
            np.minimum(level + link * u, 50)
        )
        raised = -np.expm1(-rate * min(leaving.frame.after_days, days / 2))
        alive = days * exprel(-calm * (1 + raised * np.expm1(after)))
        counted = rate * exprel(-rate * predictor.events.unit * predictor.events.once_a_day)
        count = capped_counts(predictor, counted * alive, days)
        means = np.array([count, rate * days * exprel(-calm - rate * days), alive]).mean(axis=-1)
        return np.maximum((means * where.weight).sum(axis=-1), FLOOR)[:, self.row_of]

    def means(self, groups: np.ndarray) -> np.ndarray:
        """Over the subjects of each group, as (outcome, level, group, draw)."""
        count, rng = len(self.predictor.draws), random_stream(4)
        shares = np.vstack([groups, np.ones(groups.shape[1])])
        shares /= shares.sum(axis=1, keepdims=True)
        rough = np.stack([self.by_subject(d) @ shares.T for d in range(count)], axis=-1)
        some = np.linspace(0, count - 1, min(count, SIMULATED_DRAWS)).astype(int)
        size = int(np.clip(EVENTS_A_DRAW / np.median(rough[0, :, -1]), 50, 1500))
        simulated = np.stack([self._simulated(d, size, rng) for d in some], axis=-1)
        for values in (rough, simulated):  # the days lost are what scales
            values[2] = self.days - values[2]
        # Each draw counts alike, however large its figures.
        scale = rough[:, :, -1, some].mean(axis=1, keepdims=True) + FLOOR
        level = (simulated / scale).sum(axis=-1) / (rough[:, :, -1, some] / scale + FLOOR).sum(
            axis=-1
        )
        means = rough[:, :, :-1] * level[..., None, None]
        means[2] = np.maximum(self.days - means[2], FLOOR)
        return means

    def _simulated(self, d: int, size: int, rng: np.random.Generator) -> np.ndarray:
        """Means as (outcome, level). The levels share their subjects and frailties."""
        predictor, draw, events = self.predictor, self.predictor.draws[d], self.predictor.events
        chosen, seed = rng.integers(self.row_of.shape[1], size=size), rng.integers(2**31)
        columns = {"start": events.origin, "length": self.days, "head_start": events.unit / 2}
        spells, means = pd.DataFrame({"subject": np.arange(size), **columns}), []
        spans = np.repeat([[events.origin], [events.origin + self.days]], size, axis=1)
        for rows in self.row_of[:, chosen]:
            terms = self.terms.rows(rows)
            levels, paths = Paths.drawn(predictor.model, draw, terms, np.random.default_rng(seed))
            new = simulate_spells(paths, spells, predictor, cap_for(events), rng)
            cohort = Cohort(draw, terms, levels, new[:2], spans)
            death = predictor.leaving.draw(cohort, rng, ["death"])[0]
            counts = np.bincount(new.subject[new.time <= death[new.subject]], minlength=size)
            alive = np.minimum(death - events.origin, self.days)
            means.append(
                np.mean([capped_counts(predictor, counts, self.days), counts > 0, alive], 1)
            )
        return np.transpose(means)
