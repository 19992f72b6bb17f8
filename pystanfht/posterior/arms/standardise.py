"""Means over the trial's patients, had they all been given one level of a covariate.

This is standardisation, or the g-formula: the mean over subjects i of sum_k w_ik E[y | x_i, k],
where w_ik is the weight of component k, and the expectation is over that component's frailties.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...data.course import Course
from ...data.events import Events
from ...data.wear import Wear
from ...definition.clock import Clock
from ...definition.parameters import Locations, Matrices, Parameters
from ..prediction.frailty_grid import FrailtyGrid, Variances, largest_move
from ..prediction.predictor import OVERALL, Predictor
from ..prediction.profiles import quantity_tables

# A mean over the frailties is a smooth function of a patient's two locations, so cubics between
# knots this far apart stand in for an integral at every patient.
S_STEP, H_STEP, MOST_KNOTS = 0.1, 0.2, 300
# The same goes for the variance of s, if that takes more values than this.
MOST_EXACT, LOG_VARIANCE_STEP = 4, 0.2
OUTCOMES = ("expected_events", "risk")
# Counts are good to about this.
FLOOR = 1e-10
# Lagrange's weights on four even knots, as polynomials in the place between the middle two.
CUBICS = np.array([[0, -2, 3, -1], [6, -3, -6, 3], [0, 6, 3, -3], [0, -1, 0, 1]]) / 6


def distinct_rows(predictor: Predictor, courses: Sequence[Course]) -> tuple[Matrices, np.ndarray]:
    """The subjects' terms in each course, each once; and their rows, as (course, subject)."""
    terms = Matrices.stacked([predictor.matrices(course) for course in courses])
    flat = np.hstack([array.reshape(len(array), -1) for array in terms.arrays()])
    _, rows, row_of = np.unique(flat, axis=0, return_index=True, return_inverse=True)
    return terms.rows(rows), row_of.reshape(len(courses), -1)


def under_each(
    events: Events, name: str, levels: Sequence[object], held: Mapping[str, object] | None = None
) -> list[Course]:
    """The subjects' covariates, had they all kept one level throughout, and any values `held`."""
    return [events.course.held({**(held or {}), name: level}) for level in levels]


class Counterfactuals:
    """The count and the risk of the trial's subjects, under some courses and over some periods."""

    def __init__(
        self,
        predictor: Predictor,
        courses: Sequence[Course],
        periods: Sequence[Wear],
        more_reach: float = 0,
    ) -> None:
        self.predictor, self.draws, self.periods = predictor, predictor.draws, periods
        self.terms, self.row_of = distinct_rows(predictor, courses)
        ends = np.hstack([period.stops - period.origin for period in periods])
        self.grid = FrailtyGrid(
            predictor, self.terms, largest_move(predictor, self.terms, ends) + more_reach
        )
        # As (period, outcome, s, h).
        self.tables = np.array([self._tables(period.stops - period.starts) for period in periods])
        self.shifts, self.start_weights = predictor.model.law.start.rule(self.draws)

    def _tables(self, blocks: np.ndarray) -> list[np.ndarray]:
        """The count and the risk over blocks of so many days. The path starts afresh in each."""
        counts, risks = (quantity_tables(name, self.grid, blocks) for name in OUTCOMES)
        none_before = np.cumprod([np.ones(self.grid.speed.shape), *(1 - risks)], axis=0)[:-1]
        return [counts.sum(axis=0), (none_before * risks).sum(axis=0)]

    def by_row(self, d: int) -> tuple[np.ndarray, np.ndarray]:
        """In one draw: means as (outcome, period, row, component), and the components' weights."""
        where = self.draws[d].locate(self.terms)
        clock = self.predictor.model.clock(self.draws[d], self.terms)
        means = [
            self.means(d, tables, where.faster(mean_log_speed(clock, period)))
            for tables, period in zip(self.tables, self.periods, strict=True)
        ]
        return np.stack(means, axis=1), where.weight

    def means(self, d: int, tables: np.ndarray, where: Locations) -> np.ndarray:
        """Over the frailties about any locations, as (table, row, component)."""
        draw, shift = self.draws[d], self.shifts[:, d, None]
        means = []
        for k in range(len(draw.theta1)):
            s, h = where.s[:, k] - shift, where.h[:, k] - shift
            by_start = sum(
                share * _over_frailties(self.grid, tables, draw, k, theta1, s, h)
                for theta1, share in _variance_knots(where.theta1[:, k])
            )
            means.append(self.start_weights[:, d] @ by_start)
        return np.stack(means, axis=-1)

    def by_subject(self, d: int) -> np.ndarray:
        """In one draw, as (outcome, period, course, subject)."""
        means, weight = self.by_row(d)
        return np.maximum((means * weight).sum(axis=-1), FLOOR)[..., self.row_of]

    def by_group(self, groups: np.ndarray) -> np.ndarray:
        """As (outcome, period, course, group, draw). `groups` marks the subjects of each."""
        return self.by_component(groups)[OVERALL]

    def by_component(self, groups: np.ndarray) -> dict[str, np.ndarray]:
        """The same, overall and in each component, where a subject counts by its chance of that."""
        rows = len(self.terms.volatility)
        shares = np.array(
            [
                [np.bincount(row, members / members.sum(), rows) for members in groups]
                for row in self.row_of
            ]
        )
        totals, weights = [], []
        for d in range(len(self.draws)):
            means, weight = self.by_row(d)
            totals.append(shares @ (means * weight)[:, :, None])
            weights.append(shares @ weight)
        total, weight = np.stack(totals, axis=-2), np.stack(weights, axis=-2)
        return self.predictor.with_overall(np.maximum(total / (weight + 1e-300), FLOOR), weight)


def mean_log_speed(clock: Clock, period: Wear) -> np.ndarray | float:
    """The log of a clock's mean speed over some wear."""
    blocks = zip(period.starts, period.stops, strict=True)
    elapsed = sum(clock.elapsed(start, stop - start) for start, stop in blocks)
    return np.log(elapsed / period.days + 1e-300) if period.days else 0.0


def _variance_knots(theta1: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """A few values of the rows' variance, each with its weight in every row."""
    if len(values := np.unique(theta1)) <= MOST_EXACT:
        return [(value, theta1 == value) for value in values]
    knots, first, weights = _stencil(np.log(theta1), LOG_VARIANCE_STEP)
    shares = np.zeros((len(knots), len(theta1)))
    shares[first + np.arange(4)[:, None], np.arange(len(theta1))] = weights
    return list(zip(np.exp(knots), shares, strict=True))


def _over_frailties(
    grid: FrailtyGrid,
    tables: np.ndarray,
    draw: Parameters,
    k: int,
    theta1: float,
    s: np.ndarray,
    h: np.ndarray,
) -> np.ndarray:
    """Each table's mean over component k's frailties, at each pair of locations."""
    # Given s, h depends on the two locations only through this.
    base_knots, column, of_base = _stencil((h - draw.gamma * s).ravel(), H_STEP)
    s_knots, row, of_s = _stencil(s.ravel(), S_STEP)
    spread = Variances(*np.array([[theta1], [draw.theta2[k]], [draw.gamma]]))
    at_knots = grid.mean(tables, spread, s_knots[None], base_knots[None])
    corners = (np.arange(4)[:, None] * len(base_knots) + np.arange(4))[..., None]
    around = at_knots.reshape(len(tables), -1).take(corners + row * len(base_knots) + column, 1)
    along_s = np.einsum("tabi,bi->tai", around, of_base)
    return np.einsum("tai,ai->ti", along_s, of_s).reshape(len(tables), *s.shape)


def _stencil(location: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Knots, the first of the four around each location, and the weights on those four."""
    low, high = location.min(), location.max()
    step = max(step, (high - low) / MOST_KNOTS)
    place = (location - low) / step
    first = place.astype(int)
    x = place - first
    square = x * x
    weights = CUBICS[:, 1:] @ np.array([x, square, square * x]) + CUBICS[:, :1]
    return low + step * np.arange(-1, first.max() + 3), first, weights
