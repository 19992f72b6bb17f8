"""How the events that were seen compare with the model's, when subjects move between cells.

A cell is an arm, or an arm at one level of another covariate. Each gets the factor by which the
model's counts must be multiplied to fit, given a gamma frailty for each subject. That compares
subjects with themselves where it can: in a complete cross-over it gives the paired estimate.
"""

import numpy as np

from ...data.split import Split
from ...definition.arms import Arms
from ..prediction.predictor import Predictor
from .standardise import FLOOR, Counterfactuals

MOST_STEPS, SETTLED, LEAST_VARIANCE = 30, 1e-5, 0.02


class Stays:
    """Each subject's time in each cell, as a row."""

    def __init__(self, predictor: Predictor, arms: Arms, column: Arms | None) -> None:
        events, self.predictor = predictor.events, predictor
        split = Split(events, [own.name for own in (arms, column) if own])
        rows, self.arm = split.events, arms.over(split).codes
        assert rows.owners is not None
        self.level = column.over(split).codes if column else 0 * self.arm
        self.owner, self.counts, self.spells = rows.owners, rows.counts(), rows.spells()
        self.cell = self.level * len(arms.levels) + self.arm
        self.cell_count = len(arms.levels) * (len(column.levels) if column else 1)
        if not events.whole_units:  # the day of entry is then half a unit long
            self.spells["length"] += max(events.unit / 2, 1e-6) * (self.spells["start"] == 0)
        self.days = np.bincount(self.spells["subject"], self.spells["length"]).clip(1e-6)
        self.usual = float(np.median(self.days))
        reach = min(abs(np.log(self.days / self.usual)).max() / 2, 4) + 1
        periods = [events.unbroken_wear().over(self.usual)]
        self.model = Counterfactuals(predictor, [events.course], periods, reach)

    def expected(self, d: int) -> np.ndarray:
        """In one draw: each row's count and risk, by its covariates alone."""
        draw, terms = self.predictor.draws[d], self.model.terms
        own, spells = self.model.row_of[0, self.owner], self.spells
        clock = self.predictor.model.clock(draw, terms).at(own[spells["subject"]])
        elapsed = np.zeros((len(own), len(draw.theta1)))
        start, length = (spells[name].to_numpy()[:, None] for name in ("start", "length"))
        np.add.at(elapsed, spells["subject"], clock.elapsed(start, length))
        where, (of_count, of_risk) = draw.locate(terms).at(own), self.model.tables[0, :, None]
        count, risk = (
            self.model.means(d, table, where.faster(np.log(elapsed / days + 1e-9)))[0]
            for table, days in [(of_count, self.days[:, None]), (of_risk, np.array(self.usual))]
        )
        both = np.array([count * self.days[:, None] / self.usual, risk])
        return np.maximum((both * where.weight).sum(axis=-1), FLOOR)

    def factors(self, expected: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """As (cell, column), for each column of the subjects' weights, by Newton's method."""
        seen, mean = np.zeros((2, len(weights), self.cell_count))
        seen[self.owner, self.cell], mean[self.owner, self.cell] = self.counts, expected
        totals, total = weights.T @ seen, seen.sum(axis=1)
        logs = np.log((totals + 1e-9) / (weights.T @ mean + 1e-9))
        fitted = mean @ np.exp(logs[0])
        variance = ((total - fitted) ** 2 - total) @ weights[:, 0] / (fitted**2 @ weights[:, 0])
        shape = 1 / np.fmax(variance, LEAST_VARIANCE)
        sizes, identity = weights.T[..., None] * (total + shape)[:, None], np.eye(self.cell_count)
        for _ in range(MOST_STEPS):
            shares = mean * np.exp(logs[:, None])
            shares /= shares.sum(axis=2, keepdims=True) + shape
            counts = sizes * shares
            score = totals + 1e-9 - counts.sum(axis=1)
            precision = (counts.sum(axis=1) + 1e-9)[:, None] * identity - counts.swapaxes(
                1, 2
            ) @ shares
            step = np.linalg.solve(precision, score[..., None])[..., 0]
            logs += step / np.maximum(abs(step).max(axis=1, keepdims=True), 1)
            if abs(step).max() < SETTLED:
                break
        return np.where(totals > 0, np.exp(logs), 0).T
