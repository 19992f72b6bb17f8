"""The laws of the frailties and the starting point: the twin of frailty.stan and start.stan."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax, stdtr, stdtrit

from .parameters import Locations, Parameters
from .specification import Specification

# In SDs of the integrand. An even rule with this step errs by 1e-3.
WIDEST_STEP, MOST_STARTS = 1.6, 40
# The nearest that a start comes to nu, as a share of x0 - nu. It keeps the mean count finite.
NEAREST_START = 0.02


class Law(NamedTuple):
    """A frailty of scale 1: Student-t with `df` degrees of freedom, or normal without."""

    df: int | None

    def cdf(self, z: np.ndarray) -> np.ndarray:
        return stdtr(self.df, z) if self.df else ndtr(z)

    def quantile(self, probability: np.ndarray | float) -> np.ndarray:
        return stdtrit(self.df, probability) if self.df else ndtri(probability)

    def log_kernel(self, z_squared: np.ndarray) -> np.ndarray:
        """The log density, up to a constant."""
        return -(self.df + 1) / 2 * np.log1p(z_squared / self.df) if self.df else -z_squared / 2

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.standard_t(self.df, size) if self.df else rng.standard_normal(size)


class Levels(NamedTuple):
    """Log volatility, log barrier height, and log((own start - nu) / (x0 - nu))."""

    s: np.ndarray
    k: np.ndarray
    shift: np.ndarray

    def from_x0(self) -> tuple[np.ndarray, np.ndarray]:
        """The s and k that give the same hitting times from the start x0."""
        return self.s - self.shift, self.k - self.shift


def start_rule(model: Specification, draws: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Shifts over which to integrate the start, and their weights, each as (shift, draw)."""
    if not model.random_x0:
        return np.zeros((1, len(draws))), np.ones((1, len(draws)))
    spread = _spread(model, draws.theta3)
    shifts = np.linspace(*_shift_range(spread), start_count(model, draws))
    return shifts, softmax(shifts - (np.expm1(shifts) / spread) ** 2 / 2, axis=0)


def start_count(model: Specification, draws: Parameters) -> int:
    """Enough shifts, in nearly all draws, to resolve the start's and the frailties' densities."""
    if not model.random_x0:
        return 1
    spread = _spread(model, draws.theta3)
    lowest, highest = _shift_range(spread)
    precision = (1 + 1 / spread) ** 2 + (1 / draws.theta1 + 1 / draws.theta2).max(axis=-1)
    needed = (highest - lowest) * np.sqrt(precision) / WIDEST_STEP + 1
    return int(min(np.ceil(np.quantile(needed, 0.9)), MOST_STARTS))


def _spread(model: Specification, theta3: np.ndarray) -> np.ndarray:
    return np.maximum(np.sqrt(theta3) / (model.x0 - model.nu), 1e-100)


def _shift_range(spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.log(np.maximum(1 - 4.5 * spread, NEAREST_START)), np.log1p(4.5 * spread)


def start_shifts(model: Specification, theta3: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The shift at the quantile Phi(z) of the start, which is normal and truncated near nu."""
    spread = _spread(model, theta3)
    kept = ndtr((1 - NEAREST_START) / spread)
    return np.log(np.maximum(1 - spread * ndtri(ndtr(-z) * kept), NEAREST_START))


def draw_levels(
    model: Specification,
    point: Parameters,
    s_location: np.ndarray,
    k_location: np.ndarray,
    component: np.ndarray,
    rng: np.random.Generator,
) -> Levels:
    """New frailties about these locations, which have the shape of `component`."""
    law, shape = Law(model.frailty_df), component.shape
    z1 = np.sqrt(point.theta1)[component] * law.draw(shape, rng)
    z2 = np.sqrt(point.theta2)[component] * law.draw(shape, rng)
    shift = np.zeros(shape)
    if model.random_x0:
        shift = start_shifts(model, point.theta3, rng.standard_normal(shape))
    return Levels(s_location + z1, k_location + point.gamma * z1 + z2, shift)


def draw_subjects(
    model: Specification, point: Parameters, where: Locations, rng: np.random.Generator
) -> tuple[np.ndarray, Levels]:
    """A component and levels for each subject."""
    each = np.arange(len(where.weight))
    component = choose(where.weight, rng.random(len(each)))
    s_location, k_location, _ = where.at((each, component))
    return component, draw_levels(model, point, s_location, k_location, component, rng)


def choose(weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """A position on the last axis of `weights` for each uniform, in proportion to them."""
    cumulative = weights.cumsum(axis=-1)
    return (cumulative[..., :-1] <= uniform[..., None] * cumulative[..., -1:]).sum(axis=-1)
