"""Average functions of s = log(sigma) and h = log(kappa - x0) over the frailties."""

from typing import NamedTuple

import numpy as np

from ...definition.frailties import Normal
from ...definition.parameters import Locations, Matrices, Parameters
from ...distribution import areas, series
from ...distribution.renewal import expected_events
from .predictor import Predictor

S_STEP, H_STEP = 0.1, 0.25
# The ranges of s and h, about log(x0 - nu), beyond which nothing of clinical interest changes.
S_RANGE, H_RANGE = (-12, 10), (-7, 12)
OUTSIDE_GRID = 1e-9
DRAWS_AT_ONCE, SUBJECTS_AT_ONCE = 50, 500


class Variances(NamedTuple):
    """The variance of s, that of h given s, and the slope of h in s, each for some cases."""

    theta1: np.ndarray
    theta2: np.ndarray
    gamma: np.ndarray


def cell_masses(
    shape: Normal, nodes: np.ndarray, location: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """A frailty's probability in the cells around evenly spaced nodes, on a last axis.

    The outer cells hold the tails. Without variance, the two nearest nodes share it all.
    """
    step = nodes[1] - nodes[0]
    if not np.any(variance):
        distance = abs(nodes - np.clip(location, nodes[0], nodes[-1])[..., None])
        return np.maximum(1 - distance / step, 0)
    z = cell_edges(shape, nodes[:-1] + step / 2 - location[..., None], step, variance[..., None])
    # Above the mean, the CDF less 1 keeps the upper tail's digits; the 1 is added back once.
    is_above = z > 0
    tail = np.where(is_above, -1, 1) * shape.tail(z)
    return np.diff(tail, prepend=0, append=0) + np.diff(is_above, prepend=False, append=True)


def cell_edges(shape: Normal, offset: np.ndarray, step: float, variance: np.ndarray) -> np.ndarray:
    """Edges in units of the frailty's scale.

    Taking each cell at its node adds a variance of step^2 / 12, so that much is first taken
    off (Sheppard's correction).
    """
    local = shape.local_variance(variance, offset)
    return offset / np.sqrt(variance * np.maximum(1 - step**2 / (12 * local), 0.25))


def expected_counts(
    predictor: Predictor, days: np.ndarray | float, speed: np.ndarray, r: np.ndarray
) -> np.ndarray:
    """Of paths with `speed` standard units of time a day, whose gaps start at r.

    From a stationary start, it is the time over the mean gap. From an event, it is the renewal
    function.
    """
    observation = predictor.model.observation
    u = np.maximum(days, 1e-100) * speed
    share_counted = observation.share_counted(predictor.events, speed, r)
    if observation.is_stationary:
        counts = u / areas.mean(r) * share_counted
    else:
        counts = expected_events(u, r)
        if predictor.events.once_a_day:  # the first event always counts
            counts = counts * share_counted + np.exp(series.log_cdf(u, r)) * (1 - share_counted)
    return capped_counts(predictor, counts, days)


def capped_counts(predictor: Predictor, counts: np.ndarray, days: np.ndarray | float) -> np.ndarray:
    """Under heavy tails the mean is infinite, so the trial's busiest subject sets a cap."""
    if not predictor.model.law.shape.is_heavy_tailed:
        return counts
    highest_rate = predictor.events.counts().max() / predictor.usual_follow_up
    return np.minimum(counts, np.maximum(highest_rate * days, 1))


class FrailtyGrid:
    """Values of s and h that cover the frailties of the given subjects in every draw."""

    def __init__(self, predictor: Predictor, terms: Matrices, moves: float = 0) -> None:
        """A changing clock `moves` s by up to so much."""
        model, draws = predictor.model, predictor.draws
        self.predictor = predictor
        self.shape = model.law.shape
        drop = model.x0 - model.nu
        s, h, theta1 = _outermost(draws, terms)
        extreme = np.abs(self.shape.ends(OUTSIDE_GRID)).max()
        of_start = abs(model.law.start.rule(draws)[0]).max(axis=0)[:, None]
        # Counts grow as sigma^2, which moves the weight of an average by twice the variance.
        largest_theta1 = theta1.max(axis=0)
        s_reach = extreme * np.sqrt(largest_theta1) + 2 * largest_theta1
        h_reach = extreme * np.sqrt(draws.theta2) + 2 * draws.theta2
        h_reach = h_reach + abs(draws.gamma)[:, None] * s_reach
        self.s = _nodes(s, s_reach + of_start + moves, theta1, S_STEP, np.log(drop) + S_RANGE)
        self.h = _nodes(h, h_reach + of_start, draws.theta2, H_STEP, np.log(drop) + H_RANGE)
        width = drop + np.exp(self.h)
        # In standard units: how much time a day is, as (s, h), and where a gap starts.
        self.speed = (np.exp(self.s)[:, None] / width) ** 2
        self.r = drop / width

    def counts(self, days: np.ndarray | float) -> np.ndarray:
        """The expected number of events by these days, which broadcast against (s, h)."""
        return expected_counts(self.predictor, days, self.speed, self.r)

    def mean(
        self, tables: np.ndarray, spread: Variances, s: np.ndarray, h_at_zero: np.ndarray
    ) -> np.ndarray:
        """The integral of each (s, h) table over the frailties, as (table, case, a, b).

        In each case, s has the centres (case, a). Given s, h has the centres `h_at_zero` + gamma s,
        for each of (case, b).
        """
        theta1, theta2, gamma = spread
        along_s = gamma[:, None, None] * self.s if gamma.any() else np.zeros(1)
        h_mass = cell_masses(
            self.shape, self.h, h_at_zero[..., None] + along_s, theta2[:, None, None]
        )
        h_mass = h_mass.reshape(-1, *h_mass.shape[2:])
        if gamma.any():
            given_s = (tables.swapaxes(0, 1) @ h_mass.transpose(1, 2, 0)).swapaxes(0, 1)
        else:
            given_s = tables @ h_mass[:, 0].T
        given_s = given_s.reshape(*tables.shape[:2], *h_at_zero.shape).swapaxes(1, 2)
        return cell_masses(self.shape, self.s, s, theta1[:, None]) @ given_s

    def for_one_subject(self, tables: np.ndarray, where: Locations) -> np.ndarray:
        """Each table's mean in every draw, as (table, draw, component)."""
        draws = self.predictor.draws
        means = np.zeros((len(tables), *where.s.shape))
        gamma = draws.gamma[:, None]
        spread = np.array(np.broadcast_arrays(where.theta1, draws.theta2, gamma))
        for shift, weight in zip(*self.predictor.model.law.start.rule(draws), strict=True):
            s, h = where.s - shift[:, None], where.h - shift[:, None]
            h_at_zero = h - gamma * s
            for first in range(0, len(draws), DRAWS_AT_ONCE):
                batch = slice(first, first + DRAWS_AT_ONCE)
                # Each pair of a draw and a component is a case.
                variances = Variances(*spread[:, batch].reshape(3, -1))
                centres = s[batch].reshape(-1, 1), h_at_zero[batch].reshape(-1, 1)
                mean = self.mean(tables, variances, *centres)
                means[:, batch] += weight[batch, None] * mean.reshape(means[:, batch].shape)
        return means


def largest_move(predictor: Predictor, terms: Matrices, days: np.ndarray) -> float:
    """Roughly how far a clock's mean speed over any of these days can move s."""
    if not predictor.model.has_clock:  # the margin below would only widen the grid
        return 0
    clock = predictor.model.clock(predictor.draws[:: 1 + len(predictor.draws) // 20], terms)
    log_speeds = (clock.mean_log_speed(predictor.events.origin, day) for day in (0, *days))
    return max(np.abs(log_speed).max() for log_speed in log_speeds) / 2 + 0.5


def h_given_s(
    draws: Parameters, s: np.ndarray, s_location: np.ndarray, h_location: np.ndarray
) -> np.ndarray:
    """h's location at each s, on a new last axis; that has length 1 if they are independent."""
    if not draws.gamma.any():
        return h_location[..., None]
    return h_location[..., None] + draws.gamma[..., None, None] * (s - s_location[..., None])


def _outermost(draws: Parameters, terms: Matrices) -> np.ndarray:
    """Locations of s and of h, and variances of s, that include each draw's lowest and highest."""
    extremes = []
    for first in range(0, len(terms.volatility), SUBJECTS_AT_ONCE):
        where = draws.locate(terms.rows(slice(first, first + SUBJECTS_AT_ONCE)))
        located = (where.s, where.h, where.theta1)
        extremes.append([[values.min(axis=0), values.max(axis=0)] for values in located])
    return np.hstack(extremes)


def _nodes(
    location: np.ndarray, reach: np.ndarray, variance: np.ndarray, step: float, bounds: np.ndarray
) -> np.ndarray:
    low, high = np.clip([(location - reach).min(), (location + reach).max()], *bounds)
    step = float(np.clip(np.sqrt(variance.min()), step / 4, step))
    return np.arange(low - step, high + 2 * step, step)
