"""The hitting time U in standard units: boundary at 0, barrier at 1, start at r, volatility 1.

Images serve before CROSSOVER and eigenfunctions after it, each to double precision.
Arguments broadcast, and every u is positive and finite.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import erf, erfcx

CROSSOVER = 0.25
# At the crossover, the first term left out is under 1e-18 of the sum.
IMAGE_PAIRS = (1, 2)
FREQUENCIES = (np.arange(6) + 0.5) * np.pi
FIRST_RATE = np.pi**2 / 8

Series = Callable[[np.ndarray, np.ndarray], np.ndarray]


def log_density(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    return _by_regime(_image_log_density, lambda u, r: _eigen_log_sum(u, r, FREQUENCIES), u, r)


def log_cdf(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    return _by_regime(_image_log_cdf, lambda u, r: _log_complement(_eigen_log_sf(u, r)), u, r)


def log_sf(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    return _by_regime(_image_log_sf, _eigen_log_sf, u, r)


def log_interval(u1: np.ndarray, u2: np.ndarray, r: np.ndarray) -> np.ndarray:
    """log Pr(u1 < U <= u2), as a difference in whichever tail is smaller."""
    below2, above1 = log_cdf(u2, r), log_sf(u1, r)
    in_left_tail = below2 < above1
    larger = np.where(in_left_tail, below2, above1)
    smaller = np.where(in_left_tail, log_cdf(u1, r), log_sf(u2, r))
    return larger + _log_complement(smaller - larger)


def _by_regime(early: Series, late: Series, u: np.ndarray, r: np.ndarray) -> np.ndarray:
    u, r = np.broadcast_arrays(u, r)
    result = np.empty(u.shape)
    is_early = u < CROSSOVER
    result[is_early] = early(u[is_early], r[is_early])
    result[~is_early] = late(u[~is_early], r[~is_early])
    return result


def _log_complement(log_p: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.where(log_p < -1, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


def _images(u: np.ndarray, r: np.ndarray, term: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Sum term(distance) over the start's images, with Gaussian factors relative to its own."""
    total = np.zeros(u.shape)
    for j in IMAGE_PAIRS:
        near = term(2 * j - r) * np.exp(-2 * j * (j - r) / u)
        far = term(2 * j + r) * np.exp(-2 * j * (j + r) / u)
        total -= (-1) ** j * (near - far)
    return total


def _image_log_density(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    total = r + _images(u, r, lambda distance: distance)
    return np.log(total) - r**2 / (2 * u) - 1.5 * np.log(u) - 0.5 * np.log(2 * np.pi)


def _image_tails(u: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log CDF and the survival function; each is accurate where it is the smaller tail."""
    spread = np.sqrt(2 * u)
    z = r / spread
    images = _images(u, r, lambda distance: erfcx(distance / spread))
    return np.log(erfcx(z) + images) - z**2, erf(z) - images * np.exp(-(z**2))


def _image_log_cdf(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    log_below, above = _image_tails(u, r)
    return np.where(above < 0.5, np.log1p(-np.minimum(above, 0.5)), log_below)


def _image_log_sf(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    log_below, above = _image_tails(u, r)
    return np.where(above < 0.5, np.log(above), np.log1p(-np.minimum(np.exp(log_below), 0.5)))


def _eigen_log_sum(u: np.ndarray, r: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    total = np.zeros(u.shape)
    for frequency, coefficient in zip(FREQUENCIES, coefficients, strict=True):
        total += coefficient * np.sin(frequency * r) * np.exp((FIRST_RATE - frequency**2 / 2) * u)
    return np.log(total) - FIRST_RATE * u


def _eigen_log_sf(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    return _eigen_log_sum(u, r, 2 / FREQUENCIES)
