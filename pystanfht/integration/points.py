"""Importance points, placed where a subject's frailties are likely in each component.

The proposal q is the subject's likelihood L times a normal guess at the frailties' density g.
Inverse CDFs carry a lattice in the unit square over to it. Then

    int L(s, h) g(s, h) ds dh  is about  sum_j w_j L(s_j, h_j) g(s_j, h_j),

where the weight w_j is the lattice's own, over q(s_j, h_j).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.constants import golden_ratio
from scipy.special import ndtr, ndtri

from ..definition.parameters import Parameters
from ..definition.problem import Problem
from . import thresholds
from .expansion import Speeds
from .rule import Rule
from .surface import Surface, evenly_spaced, interpolator

# The proposal is tabulated on this many values of s and h, down to exp(-DEPTH) of its peak.
S_VALUES, H_VALUES, DEPTH = 48, 64, 18
# The numbers of points for which there is a good lattice: Fibonacci's.
LATTICES = (13, 21, 34, 55, 89, 144, 233, 377)
# Widening thins the weights towards the edges of the square, which a lattice needs to be
# accurate, and covers parameters that the guess did not foresee.
WIDENING = 2.0


class Lattice(NamedTuple):
    """Points in the unit square and their weights, each (subject, point)."""

    u_s: np.ndarray
    u_h: np.ndarray
    log_weight: np.ndarray

    @classmethod
    def draw(cls, subjects: int, count: int, rng: np.random.Generator) -> "Lattice":
        """A Fibonacci lattice, shifted at random for each subject so that sums are unbiased."""
        even = np.arange(count) * np.array([[1], [round(count / golden_ratio)]]) / count
        shifted = (even[:, None] + rng.random((2, subjects, 1))) % 1
        z = np.clip(WIDENING * ndtri(shifted), -7, 7)
        log_ratio = np.log(WIDENING) - z**2 / 2 * (1 - WIDENING**-2)
        return cls(ndtr(z[0]), ndtr(z[1]), log_ratio.sum(axis=0) - np.log(count))


@dataclass(frozen=True)
class Guess:
    """A normal density of s and h for each subject and component."""

    s_mean: np.ndarray
    s_variance: np.ndarray
    h_mean: np.ndarray
    h_variance: np.ndarray
    slope: float = 0.0  # of h on s
    starts: int = 9  # how many values of a random start its spread calls for
    # The narrowest frailties of s and h that are likely, which a narrow grid must resolve.
    least_variances: tuple[float, ...] = (0.1, 0.1)
    # How much of this guess's area they cover, in the component where that is least.
    narrowest_share: float = 0.25
    speeds: Speeds | None = None  # of a clock that changes

    @classmethod
    def from_draws(cls, problem: Problem, draws: Parameters) -> Self:
        """Match the moments of s and h over these draws of the parameters."""
        where = draws.locate(problem.matrices)
        start = problem.model.law.start
        s_location, theta1 = where.s.swapaxes(0, 1), where.theta1.swapaxes(0, 1)
        h_location = where.h[..., : problem.model.counts.alpha].swapaxes(0, 1)
        of_start = start.variance(draws)
        s_variance = s_location.var(axis=0) + theta1.mean(axis=0) + of_start
        h_variance = h_location.var(axis=0) + draws.theta2.mean(axis=0) + of_start
        least_theta1, least_theta2 = _least(theta1), _least(draws.theta2)
        with np.errstate(invalid="ignore"):  # a frailty that the model lacks has no variance
            shares = least_theta1 / s_variance * least_theta2 / h_variance
        return cls(
            s_mean=s_location.mean(axis=0),
            s_variance=s_variance,
            h_mean=np.broadcast_to(h_location.mean(axis=0), s_variance.shape),
            h_variance=h_variance + np.mean(draws.gamma**2) * s_variance,
            slope=float(draws.gamma.mean()),
            starts=start.count(draws),
            least_variances=(least_theta1.min(), least_theta2.min()),
            narrowest_share=float(np.sqrt(np.nan_to_num(shares, nan=1).mean(axis=0).min())),
            speeds=Speeds.from_draws(problem, draws) if problem.model.has_clock else None,
        )

    def covers(self, other: "Guess") -> bool:
        """Whether a rule that was made for this guess also holds where the other has them."""
        moments = [
            (other.s_mean - self.s_mean, other.s_variance, self.s_variance),
            (other.h_mean - self.h_mean, other.h_variance, self.h_variance),
        ]
        if self.speeds and other.speeds:
            moments.append(
                (
                    other.speeds.mean - self.speeds.mean,
                    other.speeds.sd**2,
                    4 * self.speeds.sd**2 + 1e-9,
                )
            )
        reach = max(((move**2 + new).mean(0) / old.mean(0)).max() for move, new, old in moments)
        narrowest = np.divide(self.least_variances, thresholds.LARGEST_CHANGE)
        return reach <= thresholds.LARGEST_CHANGE and all(other.least_variances >= narrowest)

    def on_clock(self, surface: Surface) -> Surface:
        return surface.at_speeds(self.speeds.mean.mean(axis=1)) if self.speeds else surface


def _least(variances: np.ndarray) -> np.ndarray:
    """About the 2% quantile, but from the 16% one, which a chain that was stuck cannot move."""
    low, median = np.quantile(variances, [0.16, 0.5], axis=0)
    return median * (low / np.maximum(median, 1e-300)) ** 2.2


def point_rule(surface: Surface, guess: Guess, count: int, rng: np.random.Generator) -> Rule:
    components = guess.s_mean.shape[1]
    points = np.empty((3, components, surface.subject_count, count))
    peak = np.empty(surface.subject_count)
    for rows, log_lik in surface.batches():
        peak[rows] = log_lik.max(axis=(1, 2))
        # The weights follow the proposal as it is tabulated, so single precision adds no bias.
        log_lik = np.maximum(log_lik - peak[rows, None, None], -1e30).astype(np.float32)
        for k in range(components):
            s_guess = (guess.s_mean[rows, k, None], guess.s_variance[rows, k, None])
            h_guess = (guess.h_mean[rows, k, None], guess.h_variance[rows, k, None])
            s, h, log_proposal = _proposal(surface, log_lik, s_guess, h_guess, guess.slope)
            points[:, k, rows] = _transport(s, h, log_proposal, Lattice.draw(len(s), count, rng))
    # Short numbers reach Stan sooner, and this is far finer than the rule's own error.
    s, h, log_weight = points.round(7)
    return Rule(peak, points=(s, h, log_weight), starts=guess.starts)


Moments = tuple[np.ndarray, np.ndarray]  # a mean and a variance


def _proposal(
    surface: Surface, log_lik: np.ndarray, s_guess: Moments, h_guess: Moments, slope: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each subject's values of s and h, and the proposal's log density there, up to a constant."""
    s_mean, s_variance = s_guess
    h_mean, h_variance = h_guess

    def log_guess(s: np.ndarray, h: np.ndarray) -> np.ndarray:
        along_s = (s - s_mean) ** 2 / (-2 * s_variance)
        z2 = (h - h_mean)[:, None, :]
        if slope:
            z2 = z2 - slope * (s - s_mean)[:, :, None]
        z2_variance = h_variance - slope**2 * s_variance
        along_h = z2**2 / (-2 * z2_variance[:, None])
        return along_s[:, :, None].astype(np.float32) + along_h.astype(np.float32)

    s_ends, h_ends = surface.extent(log_lik + log_guess(surface.s, surface.h), DEPTH)
    s = evenly_spaced(_past_edges(s_ends, surface.s, s_guess), S_VALUES)
    h = evenly_spaced(_past_edges(h_ends, surface.h, h_guess), H_VALUES)
    return s, h, surface.interpolate(log_lik, s, h) + log_guess(s, h)


def _past_edges(ends: np.ndarray, nodes: np.ndarray, guess: Moments) -> np.ndarray:
    """Beyond the surface the likelihood is flat, so only the guess bounds the proposal."""
    mean, variance = guess
    reach = mean + np.sqrt(2 * DEPTH * variance) * [-1, 1]
    wider = np.stack([np.minimum(ends, reach)[:, 0], np.maximum(ends, reach)[:, 1]], axis=1)
    return np.where(ends == nodes[[0, -1]], wider, ends)


def _transport(
    s: np.ndarray, h: np.ndarray, log_proposal: np.ndarray, lattice: Lattice
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Invert the CDF of s, then that of h given s. Returns s, h and the log weights."""
    top = log_proposal.max(axis=2, keepdims=True)
    log_marginal = top[..., 0] + np.log(np.exp(log_proposal - top).sum(axis=2))
    s_position, s_log_density = _invert(log_marginal.astype(float), lattice.u_s)
    along_s = interpolator(s_position, S_VALUES).astype(np.float32)
    log_conditional = (along_s @ log_proposal).astype(float)
    h_position, h_log_density = _invert(log_conditional, lattice.u_h[..., None])
    h_position, h_log_density = h_position[..., 0], h_log_density[..., 0]
    s_step, h_step = s[:, 1:2] - s[:, :1], h[:, 1:2] - h[:, :1]
    log_weight = lattice.log_weight - s_log_density - h_log_density + np.log(s_step * h_step)
    return s[:, :1] + s_position * s_step, h[:, :1] + h_position * h_step, log_weight


def _invert(log_values: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles, and the log density at them, of a density log-linear between 0, 1, 2, ..."""
    log_values = np.maximum(log_values - log_values.max(axis=-1, keepdims=True), -3 * DEPTH)
    slopes = np.diff(log_values)
    slopes[abs(slopes) < 1e-6] = 1e-6
    masses = np.exp(log_values[..., :-1]) * np.expm1(slopes) / slopes
    cumulative = masses.cumsum(axis=-1)
    wanted = u * cumulative[..., -1:]
    cell = (cumulative[..., None, :-1] < wanted[..., None]).sum(axis=-1)
    log_start, slope, mass, reached = (
        np.take_along_axis(values, cell, axis=-1)
        for values in (log_values, slopes, masses, cumulative)
    )
    share = np.clip(1 - (reached - wanted) / mass, 0, 1 - 1e-12)
    within = np.log1p(share * np.expm1(slope)) / slope
    return cell + within, log_start + slope * within - np.log(cumulative[..., -1:])
