"""Probabilities for a gap whose start is not known exactly, in the standard units of `series`.

This is the twin of areas.stan. Each integral is split at the crossover, and taken
term by term so that no tail cancels. Arguments broadcast.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import erf, erfc

from .series import CROSSOVER, FIRST_RATE, FREQUENCIES, IMAGE_PAIRS, log_density

TINY = 1e-100
# Beyond this, a continued fraction takes over from a closed form that cancels.
EDGE, FRACTION_DEPTH = 6.0, 13
# A triangle whose middle is more than this many units from 0 can cancel too.
NARROW = 30


def mean(r: np.ndarray) -> np.ndarray:
    """E[U] = r (2 - r), which is the integral of S from 0 to infinity."""
    return r * (2 - r)


def log_area(u1: np.ndarray | float, u2: np.ndarray | float, r: np.ndarray) -> np.ndarray:
    """The log of the integral of S(u) from u1 to u2, which may be 0 and infinity."""
    first, last = (_area_above(np.clip(u, TINY**2, CROSSOVER), r) for u in (u1, u2))
    start = np.maximum(u1, CROSSOVER)
    width = np.maximum(u2, CROSSOVER) - start
    shift = FIRST_RATE * (start - CROSSOVER)
    late = _eigen_sum(start, r, lambda rate: -np.expm1(-rate * width))
    return np.log(np.maximum(last - first + late, 1e-300)) - shift


def log_triangle(u: np.ndarray, unit: np.ndarray, r: np.ndarray) -> np.ndarray:
    """log Pr(a gap is recorded as u), when the times at both its ends are rounded to the unit.

    The gap starts anywhere in its unit, so this is the integral over v of
    f(v) max(1 - |v - u| / unit, 0).
    """
    u, unit, r = np.broadcast_arrays(u, unit, r)
    result = np.empty(u.shape)
    is_flat = np.array(u > NARROW * unit)
    # Where the density hardly changes, a Gauss rule for the triangle does better.
    nodes = u[is_flat] + np.sqrt(0.4) * unit[is_flat] * [[-1], [0], [1]]
    logs = log_density(nodes, r[is_flat])
    relative_density = np.array([5, 14, 5]) / 24 @ np.exp(np.minimum(logs - logs[1], 10))
    result[is_flat] = logs[1] + np.log(unit[is_flat] * relative_density)
    # That holds only if the density at the outer nodes is within 7%.
    is_flat[is_flat.copy()] = abs(logs[2] - logs[0]) < 0.07
    result[~is_flat] = _log_second_difference(u[~is_flat], unit[~is_flat], r[~is_flat])
    return result


def stationary_start(r: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Where a path that began long ago now is. Its density at x is proportional to min(x, r)."""
    below = uniform * mean(r)
    return np.where(below < r**2, np.sqrt(below), (below / r + r) / 2)


def _log_second_difference(u: np.ndarray, unit: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The triangle as [A(u + unit) - 2 A(u) + A(u - unit)] / unit, with A the integral of F."""
    ends = [np.clip(u + step * unit, TINY * np.minimum(unit, 1), CROSSOVER) for step in (-1, 0, 1)]
    early_shift = r**2 / 2 * (1 / ends[2] - 1 / CROSSOVER)
    early = np.zeros(u.shape)
    is_early = u - unit < CROSSOVER
    for weight, end in zip((1, -2, 1), ends, strict=True):
        early[is_early] += weight * _area_below(end[is_early], r[is_early], early_shift[is_early])
    start, middle, end = (np.maximum(u + step * unit, CROSSOVER) for step in (-1, 0, 1))
    rising = middle - start
    excess = np.maximum(end - 2 * middle + start, 0)

    def factor(rate: float) -> np.ndarray:
        decay = np.expm1(-rate * rising)
        return decay**2 + (1 + decay) ** 2 * np.expm1(-rate * excess)

    # Cutting each series off at the crossover leaves a term there, and the two add up to this.
    total = early + _eigen_sum(start, r, factor) + np.maximum(unit - abs(u - CROSSOVER), 0)
    return np.log(np.maximum(total, 1e-300) / unit) - early_shift - FIRST_RATE * (start - CROSSOVER)


def _eigen_sum(
    start: np.ndarray, r: np.ndarray, factor: Callable[[float], np.ndarray]
) -> np.ndarray:
    """sum_n c_n exp(-rate_n start) / rate_n * factor(rate_n), where rate_n = w_n^2 / 2.

    With factors of 1, that is the integral of S from `start` on. The first term's decay since the
    crossover is left out, so that nothing underflows.
    """
    total = np.zeros(np.broadcast(start, r).shape)
    for frequency, rate in zip(FREQUENCIES, FREQUENCIES**2 / 2, strict=True):
        decay = np.exp((FIRST_RATE - rate) * start - FIRST_RATE * CROSSOVER)
        total = total + 2 / (frequency * rate) * np.sin(frequency * r) * decay * factor(rate)
    return total


def _area_above(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The integral of S from 0 to u, by images: the area above the graph of F."""
    w = 1 / np.sqrt(2 * u)
    z = r * w
    direct = erf(z) + 2 * z * (np.exp(-(z**2)) / np.sqrt(np.pi) - z * erfc(z))
    return u * (direct - _images(r, lambda distance: _twice_integrated_erfc(distance * w)))


def _area_below(u: np.ndarray, r: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The integral of F from 0 to u, by images, times exp(shift) against underflow."""

    def scaled(distance: np.ndarray) -> np.ndarray:
        z = distance / np.sqrt(2 * u)
        far = np.maximum(z, EDGE)
        beyond = np.exp(shift + (EDGE**2 - far**2)) * _fraction(far) / _fraction(EDGE)
        return _twice_integrated_erfc(np.minimum(z, EDGE)) * beyond

    return u * (scaled(r) + _images(r, scaled))


def _images(r: np.ndarray, term: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """sum_j (-1)^j [term(2 j + r) - term(2 j - r)]."""
    return np.sum([(-1) ** j * (term(2 * j + r) - term(2 * j - r)) for j in IMAGE_PAIRS], axis=0)


def _twice_integrated_erfc(z: np.ndarray) -> np.ndarray:
    """4 i^2 erfc(z). At z = d / sqrt(2 u), u times this is the integral of g(d) from 0 to u."""
    return (1 + 2 * z**2) * erfc(z) - 2 / np.sqrt(np.pi) * z * np.exp(-(z**2))


def _fraction(z: np.ndarray | float) -> np.ndarray | float:
    """i^2 erfc(z) * exp(z^2), up to a constant, by a continued fraction."""
    ratio, product = 1 / (2 * z), 1.0
    for level in range(FRACTION_DEPTH, 0, -1):
        ratio = 1 / (2 * z + 2 * level * ratio)
        product = product * ratio if level <= 3 else 1.0
    return product
