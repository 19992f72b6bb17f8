"""How the events that were seen compare with the model's, when subjects move between cells.

A cell is an arm, or an arm at one level of another covariate. Each gets the factor by which the
model's counts must be multiplied to fit, given a gamma frailty for each subject. That compares
subjects with themselves where it can: in a complete cross-over it gives the paired estimate.
"""

import numpy as np

from ...data.split import Split
from ...definition.arms import Arms
from ..prediction.predictor import Predictor
from .records import COUNT, RISK
from .standardise import FLOOR, Counterfactuals

MOST_STEPS, SETTLED, LEAST_VARIANCE = 30, 1e-5, 0.02


class Stays:
    """A stay is all of one subject's time in one cell. Each is a row here."""

    def __init__(self, predictor: Predictor, arms: Arms, column: Arms | None) -> None:
        self.predictor = predictor
        events = predictor.events
        split = Split(events, [arms.name, column.name] if column else [arms.name])
        stays = split.events
        assert stays.owners is not None
        self.owner = stays.owners
        self.counts = stays.counts()
        self.arm = arms.over(split).codes
        self.level = column.over(split).codes if column else np.zeros_like(self.arm)
        self.cell = self.level * len(arms.levels) + self.arm
        self.cell_count = len(arms.levels) * (len(column.levels) if column else 1)

        self.spells = stays.spells()
        if not events.whole_units:  # the day of entry is then half a unit long
            self.spells["length"] += max(events.unit / 2, 1e-6) * (self.spells["start"] == 0)
        self.days = np.bincount(self.spells["subject"], self.spells["length"]).clip(1e-6)
        # The model's tables are for a stay of the usual length. Another length is a move along s.
        self.usual_days = float(np.median(self.days))
        reach = min(abs(np.log(self.days / self.usual_days)).max() / 2, 4) + 1
        periods = [events.unbroken_wear().over(self.usual_days)]
        self.model = Counterfactuals(predictor, [events.course], periods, reach)

    def expected(self, d: int) -> np.ndarray:
        """In one draw: each stay's count and risk, by its covariates alone."""
        draw, terms, spells = self.predictor.draws[d], self.model.terms, self.spells
        rows = self.model.row_of[0, self.owner]
        clock = self.predictor.model.clock(draw, terms).at(rows[spells["subject"]])
        start, length = spells["start"].to_numpy(), spells["length"].to_numpy()
        # The path's time in each stay, by component.
        elapsed = np.zeros((len(rows), len(draw.theta1)))
        np.add.at(elapsed, spells["subject"], clock.elapsed(start[:, None], length[:, None]))
        where = draw.locate(terms).at(rows)

        def mean(outcome: int, speed: np.ndarray) -> np.ndarray:
            table = self.model.tables[0, outcome, None]
            return self.model.means(d, table, where.faster(np.log(speed + 1e-9)))[0]

        days = self.days[:, None]
        count = mean(COUNT, elapsed / days) * days / self.usual_days
        risk = mean(RISK, elapsed / self.usual_days)
        return np.maximum((np.array([count, risk]) * where.weight).sum(axis=-1), FLOOR)

    def factors(self, expected: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each cell's factor, as (cell, column), for each column of the subjects' weights.

        Subject i has n_ic events in cell c, where the model expects m_ic. With a gamma frailty of
        shape a, Newton's method finds the factors f_c that solve

            sum_i w_i n_ic = sum_i w_i (a + sum_c n_ic) f_c m_ic / (a + sum_c f_c m_ic)

        The frailty's variance, 1 / a, is by the method of moments.
        """
        n, m = np.zeros((2, len(weights), self.cell_count))
        n[self.owner, self.cell] = self.counts
        m[self.owner, self.cell] = expected
        cell_totals, subject_totals = weights.T @ n, n.sum(axis=1)
        log_factors = np.log((cell_totals + 1e-9) / (weights.T @ m + 1e-9))

        fitted = m @ np.exp(log_factors[0])
        beyond_poisson = (subject_totals - fitted) ** 2 - subject_totals
        variance = beyond_poisson @ weights[:, 0] / (fitted**2 @ weights[:, 0])
        shape = 1 / np.fmax(variance, LEAST_VARIANCE)

        sizes = weights.T[..., None] * (subject_totals + shape)[:, None]
        identity = np.eye(self.cell_count)
        for _ in range(MOST_STEPS):
            # As (column, subject, cell).
            shares = m * np.exp(log_factors[:, None])
            shares /= shares.sum(axis=2, keepdims=True) + shape
            counts = sizes * shares
            score = cell_totals + 1e-9 - counts.sum(axis=1)
            diagonal = (counts.sum(axis=1) + 1e-9)[:, None] * identity
            information = diagonal - counts.swapaxes(1, 2) @ shares
            step = np.linalg.solve(information, score[..., None])[..., 0]
            log_factors += step / np.maximum(abs(step).max(axis=1, keepdims=True), 1)
            if abs(step).max() < SETTLED:
                break
        return np.where(cell_totals > 0, np.exp(log_factors), 0).T
