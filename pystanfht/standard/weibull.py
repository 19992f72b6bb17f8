"""The likelihood of Weibull gaps with a gamma frailty. A shape of 1 makes it Poisson-gamma.

It is built from the same terms as the package's own, so the two give probabilities of the same
recorded data: rounded, censored and entered in the same way.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammainc, gammaincc, gammaln

from ..data.events import Events
from ..definition.observation import Form, Observation

TINY = 1e-300
# The log hazards that are integrated over, about the trial's own rate. The lowest stands for
# all below it, where a subject with no events has a likelihood of 1.
LOWEST, HIGHEST, WIDEST_STEP = -16, 8, 0.12
# From here on, a gap so many units long has the density at its middle, to a part in a million.
LONG_GAP = 2000


class WeibullFrailty:
    """A gap outlasts t with probability exp(-exp(u) (t / mean gap)^shape), at a log hazard u."""

    def __init__(
        self, events: Events, observation: Observation, log_speeds: np.ndarray | None = None
    ) -> None:
        """With `log_speeds`, each of the terms with times runs on a clock so much faster."""
        terms = observation.gap_terms(events, log_speeds is not None)
        counts = events.counts()
        self.scale = events.follow_up().sum() / counts.sum()
        groups = terms.groupby(["form", "lower", "upper"])
        self.terms = groups.size().index.to_frame(index=False)
        self.rows = columns = groups.ngroup().to_numpy()
        self.log_speeds = log_speeds
        if log_speeds is not None:  # like terms whose speeds are within 1% share their mean
            keys = np.column_stack([self.rows, log_speeds.round(2)])
            _, first, columns = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            self.rows, columns = self.rows[first], columns.ravel()
            self.log_speeds = np.bincount(columns, log_speeds) / np.bincount(columns)
        self.tally = sparse.csr_array((terms["count"].astype(float), (terms["subject"], columns)))
        # A subject's likelihood has a width of about one over the root of its count.
        self.step = min(WIDEST_STEP, 1 / np.sqrt(counts.max()))
        self.log_hazards = np.arange(LOWEST, HIGHEST, self.step)

    def given_hazard(self, log_shape: float) -> tuple[np.ndarray, np.ndarray]:
        """The log of each subject's greatest likelihood over u, and the likelihood over that."""
        table = np.empty((len(self.terms), len(self.log_hazards)))
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            for form, terms in self.terms.groupby("form"):
                table[terms.index] = self._log_terms(form, terms, np.exp(log_shape))
        table = np.nan_to_num(table, nan=-1e10, neginf=-1e10)
        if self.log_speeds is not None:
            table = self._moved(table, np.exp(log_shape) * self.log_speeds / self.step)
        log_lik = self.tally @ table
        top = log_lik.max(axis=1)
        return top, np.exp(log_lik - top[:, None])

    def log_likelihood(
        self, given: tuple[np.ndarray, np.ndarray], location: np.ndarray, log_variance: float
    ) -> np.ndarray:
        """Each subject's, when exp(u - location) is gamma with mean 1 and this variance."""
        top, likelihood = given
        size = np.exp(-log_variance)
        z = self.log_hazards - location[:, None]
        mass = self.step * np.exp(size * (np.log(size) + z - np.exp(z)) - gammaln(size))
        mass[:, 0] += gammainc(size, size * np.exp(z[:, 0] - self.step / 2))
        # The masses are normalised, or a frailty narrower than the step would give a spike.
        above = gammaincc(size, size * np.exp(z[:, -1] + self.step / 2))
        total = mass.sum(axis=1) + above + TINY
        return top + np.log(np.einsum("iu,iu->i", mass, likelihood) / total + TINY)

    def _moved(self, table: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """A row for each term, read so many steps further along u, by cubics."""
        nodes = np.arange(-1, 3)
        weights = np.vander(steps % 1, 4) @ np.linalg.inv(np.vander(nodes))
        places = np.arange(len(self.log_hazards)) + np.floor(steps).astype(int)[:, None]
        total = np.zeros(places.shape)
        top = np.full(places.shape, -np.inf)
        for node, weight in zip(nodes, weights.T, strict=True):
            values = table[self.rows[:, None], (places + node).clip(0, len(self.log_hazards) - 1)]
            total = total + weight[:, None] * values
            top = np.maximum(top, values)
        return np.minimum(total, top + self.step)  # beside a floor, a cubic overshoots

    def _log_terms(self, form: int, terms: pd.DataFrame, shape: float) -> np.ndarray:
        lower = terms["lower"].to_numpy()[:, None]
        upper = terms["upper"].to_numpy()[:, None]
        if form == Form.DENSITY:
            hazard = self._cumulative_hazard(lower, shape)
            return np.log(shape * hazard / lower) - hazard
        if form == Form.INTERVAL:
            return self._log_interval(lower, upper, shape)
        if form in (Form.AREA, Form.AVERAGE):
            log_area = self._log_area(lower, upper, shape)
            return log_area if form == Form.AREA else log_area - np.log(upper - lower)
        middle, unit = (lower + upper) / 2, (upper - lower) / 2
        before = np.exp(self._log_area(lower.clip(0), middle, shape)) - lower.clip(max=0)
        difference = before - np.exp(self._log_area(middle, upper, shape))
        at_middle = self._log_interval((middle - unit / 2).clip(0), middle + unit / 2, shape)
        # Where the two areas cancel, the chance is tiny or the gap long, and this stands in.
        is_exact = (difference > 1e-9 * before) & (middle < LONG_GAP * unit)
        return np.where(is_exact, np.log(difference / unit), at_middle)

    def _cumulative_hazard(self, days: np.ndarray, shape: float) -> np.ndarray:
        return np.exp(self.log_hazards) * (days / self.scale) ** shape

    def _log_interval(self, lower: np.ndarray, upper: np.ndarray, shape: float) -> np.ndarray:
        first, last = self._cumulative_hazard(lower, shape), self._cumulative_hazard(upper, shape)
        return np.log(-np.expm1(first - last)) - first

    def _log_area(self, lower: np.ndarray, upper: np.ndarray, shape: float) -> np.ndarray:
        """The log of the area under the survival function, from whichever tail keeps the digits.

        It is the mean gap times P(1 / shape, H(upper)) - P(1 / shape, H(lower)), where P is the
        regularised incomplete gamma function and H the cumulative hazard.
        """
        first, last = self._cumulative_hazard(lower, shape), self._cumulative_hazard(upper, shape)
        order = 1 / shape
        is_early = first < order
        share = np.empty(first.shape)
        share[is_early] = gammainc(order, last[is_early]) - gammainc(order, first[is_early])
        share[~is_early] = gammaincc(order, first[~is_early]) - gammaincc(order, last[~is_early])
        log_mean = np.log(self.scale) - order * self.log_hazards + gammaln(1 + order)
        return log_mean + np.log(np.maximum(share, TINY))
