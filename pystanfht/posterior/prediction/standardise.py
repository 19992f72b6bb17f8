"""Means over the trial's patients, had they all been given one level of a covariate."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...data.course import Course
from ...data.events import Events
from ...definition.parameters import Locations, Matrices, Parameters
from .frailty_grid import FrailtyGrid, cell_masses, largest_move
from .predictor import Predictor
from .profiles import quantity_tables

# A mean over the frailties is a smooth function of a patient's two locations, so cubics between
# knots this far apart stand in for an integral at every patient.
S_STEP, K_STEP, MOST_KNOTS = 0.1, 0.2, 300
# The same goes for the variance of s, if that takes more values than this.
MOST_EXACT, LOG_VARIANCE_STEP = 4, 0.2
# Counts are good to about this.
FLOOR = 1e-10
# Lagrange's weights on four even knots, as polynomials in the place between the middle two.
CUBICS = np.array([[0, -2, 3, -1], [6, -3, -6, 3], [0, 6, 3, -3], [0, -1, 0, 1]]) / 6


def distinct_rows(predictor: Predictor, courses: Sequence[Course]) -> tuple[Matrices, np.ndarray]:
    """The subjects' terms in each course, each once; and their rows, as (course, subject)."""
    terms = Matrices.stacked([predictor.matrices(course) for course in courses])
    flat = np.hstack([own.reshape(len(own), -1) for own in terms.arrays()])
    _, rows, same = np.unique(flat, axis=0, return_index=True, return_inverse=True)
    return terms.rows(rows), same.reshape(len(courses), -1)


def under_each(
    events: Events, name: str, levels: Sequence[object], held: Mapping[str, object] | None = None
) -> list[Course]:
    """The subjects' covariates, had they all kept one level throughout, and any values `held`."""
    return [events.course.held({**(held or {}), name: level}) for level in levels]


class Counterfactuals:
    """Some quantities for each of the trial's subjects, under each of some courses."""

    def __init__(
        self,
        predictor: Predictor,
        courses: Sequence[Course],
        quantities: Sequence[str],
        days: np.ndarray,
        more_reach: float = 0,
    ) -> None:
        self.predictor, self.draws, self.days = predictor, predictor.draws, days
        self.terms, self.row_of = distinct_rows(predictor, courses)
        moves = largest_move(predictor, self.terms, days) + more_reach
        self.grid = FrailtyGrid(predictor, self.terms, moves)
        self.tables = np.vstack([quantity_tables(own, self.grid, days) for own in quantities])
        self.shifts, self.start_weights = predictor.model.law.start.rule(self.draws)

    def by_row(self, d: int) -> tuple[np.ndarray, np.ndarray]:
        """In one draw: means as (table, row, component), and the components' weights."""
        model, where = self.predictor.model, self.draws[d].locate(self.terms)
        if not model.has_clock:
            return self.means(d, self.tables, where), where.weight
        clock, count = model.clock(self.draws[d], self.terms), len(self.days)
        means = np.empty((len(self.tables), *where.s.shape))
        for j, day in enumerate(self.days):
            moved = where.faster(clock.mean_log_speed(self.predictor.events.origin, day))
            means[j::count] = self.means(d, self.tables[j::count], moved)
        return means, where.weight

    def means(self, d: int, tables: np.ndarray, where: Locations) -> np.ndarray:
        """Over the frailties about any locations, as (table, row, component)."""
        draw, shift, means = self.draws[d], self.shifts[:, d, None], []
        for c in range(len(draw.theta1)):
            s, k = where.s[:, c] - shift, where.k[:, c] - shift
            by_start = sum(
                share * _over_frailties(self.grid, tables, draw, c, theta1, s, k)
                for theta1, share in _variance_knots(where.theta1[:, c])
            )
            means.append(self.start_weights[:, d] @ by_start)
        return np.stack(means, axis=-1)

    def by_subject(self, d: int) -> np.ndarray:
        """In one draw, as (table, course, subject)."""
        means, weight = self.by_row(d)
        return np.maximum((means * weight).sum(axis=-1), FLOOR)[:, self.row_of]


def standardised_means(
    predictor: Predictor,
    courses: Sequence[Course],
    quantities: Sequence[str],
    days: np.ndarray,
    groups: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Overall and by component, each as (quantity, day, level, group, draw).

    `groups` marks the subjects of each, as (group, subject). A component's mean weights the
    patients by their chance of being in it.
    """
    draws, patients = predictor.draws, Counterfactuals(predictor, courses, quantities, days)
    groups = np.ones((1, len(predictor.events.subjects))) if groups is None else groups
    shares = np.array(
        [
            np.bincount(own, group / group.sum(), len(patients.terms.volatility))
            for own in patients.row_of
            for group in groups
        ]
    )
    means = np.empty((len(patients.tables), len(shares), *draws.theta1.shape))
    weights = np.empty(means.shape[1:])
    for d in range(len(draws)):
        by_row, weight = patients.by_row(d)
        means[:, :, d], weights[:, d] = shares @ (by_row * weight), shares @ weight
    means = np.maximum(means / (weights + 1e-300), FLOOR)
    shape = (len(quantities), len(days), len(courses), len(groups), len(draws))
    return {key: own.reshape(shape) for key, own in predictor.with_overall(means, weights).items()}


def _variance_knots(theta1: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """A few values of the rows' variance, each with its weight in every row."""
    if len(values := np.unique(theta1)) <= MOST_EXACT:
        return [(own, theta1 == own) for own in values]
    knots, first, weights = _stencil(np.log(theta1), LOG_VARIANCE_STEP)
    shares = np.zeros((len(knots), len(theta1)))
    shares[first + np.arange(4)[:, None], np.arange(len(theta1))] = weights
    return list(zip(np.exp(knots), shares, strict=True))


def _over_frailties(
    grid: FrailtyGrid,
    tables: np.ndarray,
    draw: Parameters,
    c: int,
    theta1: float,
    s: np.ndarray,
    k: np.ndarray,
) -> np.ndarray:
    """Each table's mean over component c's frailties, at each pair of locations."""
    # Given s, k depends on the two locations only through this.
    base_knots, column, of_base = _stencil((k - draw.gamma * s).ravel(), K_STEP)
    s_knots, row, of_s = _stencil(s.ravel(), S_STEP)
    k_location = base_knots[:, None] + draw.gamma * (grid.s if draw.gamma else np.zeros(1))
    k_mass = cell_masses(grid.shape, grid.k, k_location, draw.theta2[c, None])
    given_s = np.einsum("bsk,tsk->tsb", k_mass, tables) if draw.gamma else tables @ k_mass[:, 0].T
    at_knots = cell_masses(grid.shape, grid.s, s_knots, np.array([theta1])) @ given_s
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
