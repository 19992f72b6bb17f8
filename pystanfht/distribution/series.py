"""The hitting time U in standard units: boundary at 0, barrier at 1, start at r, volatility 1.

The paper's gap t, with its x0, nu, kappa and sigma, has

    u = speed * t,   speed = (sigma / (kappa - nu))^2,   r = (x0 - nu) / (kappa - nu).

From CROSSOVER on, the paper's own series serves (its appendix; Hu et al. 2012). With the
frequencies w_n = (n - 1/2) pi, its c_n is 2 sin(w_n r) / w_n and its lambda_n t is w_n^2 u / 2:

    S(u) = 1 - F(u) = sum_n c_n exp(-w_n^2 u / 2).

That converges slowly for a short gap, so before CROSSOVER the method of images gives the same F.
With g(d) = erfc(d / sqrt(2 u)), the chance that a free path has fallen by d,

    F(u) = g(r) + sum_j (-1)^j [g(2 j + r) - g(2 j - r)],   j = 1, 2, ...

Each is good to double precision. Arguments broadcast, and every u is positive and finite.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import erf, erfcx

CROSSOVER = 0.25
# At the crossover, the first term left out is under 1e-18 of the sum.
IMAGE_PAIRS = (1, 2)
FREQUENCIES = (np.arange(6) + 0.5) * np.pi
FIRST_RATE = np.pi**2 / 8  # w_1^2 / 2, at which the far tail decays

Series = Callable[[np.ndarray, np.ndarray], np.ndarray]


def log_density(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    """log f(u). The paper's f(t | x0, nu, kappa, sigma) is speed * f(u)."""
    return _by_regime(_image_log_density, lambda u, r: _eigen_log_sum(u, r, FREQUENCIES), u, r)


def log_cdf(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    """log F(u), which is the paper's log F(t | x0, nu, kappa, sigma)."""
    return _by_regime(_image_log_cdf, lambda u, r: _log_complement(_eigen_log_sf(u, r)), u, r)


def log_sf(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    """log S(u) = log(1 - F(u))."""
    return _by_regime(_image_log_sf, _eigen_log_sf, u, r)


def log_interval(u1: np.ndarray, u2: np.ndarray, r: np.ndarray) -> np.ndarray:
    """log(F(u2) - F(u1)), as a difference in whichever tail is smaller.

    For t - 1/2 and t + 1/2 in standard units, this is the log of the paper's F*(t).
    """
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
    """log(1 - p)."""
    with np.errstate(divide="ignore"):
        return np.where(log_p < -1, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


def _images(u: np.ndarray, r: np.ndarray, term: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """sum_j (-1)^j [G(2 j + r) - G(2 j - r)], where G(d) = term(d) exp((r^2 - d^2) / (2 u)).

    The start's factor exp(-r^2 / (2 u)) is left for the caller, so that nothing underflows.
    """
    total = np.zeros(u.shape)
    for j in IMAGE_PAIRS:
        near = term(2 * j - r) * np.exp(-2 * j * (j - r) / u)
        far = term(2 * j + r) * np.exp(-2 * j * (j + r) / u)
        total -= (-1) ** j * (near - far)
    return total


def _image_log_density(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The series for F, with d exp(-d^2 / (2 u)) / sqrt(2 pi u^3) in place of g(d)."""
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
    """log sum_n coefficients[n] sin(w_n r) exp(-w_n^2 u / 2). They are w_n for f, 2 / w_n for S."""
    total = np.zeros(u.shape)
    for frequency, coefficient in zip(FREQUENCIES, coefficients, strict=True):
        total += coefficient * np.sin(frequency * r) * np.exp((FIRST_RATE - frequency**2 / 2) * u)
    return np.log(total) - FIRST_RATE * u


def _eigen_log_sf(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    return _eigen_log_sum(u, r, 2 / FREQUENCIES)
