"""The first-hitting-time distribution, with SciPy's interface."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from scipy.optimize.elementwise import find_root

from ..errors import InputError
from . import series


def hitting_time(
    x0: ArrayLike = 10.0, nu: ArrayLike = 3.9, *, kappa: ArrayLike, sigma: ArrayLike
) -> Any:
    """The time that a Brownian motion, started at x0 and reflected at kappa, takes to reach nu.

    Returns a frozen SciPy distribution: it has pdf, cdf, sf, their logs, ppf, mean, var, rvs
    and the rest. Parameters broadcast, and must satisfy nu < x0 <= kappa and sigma > 0.
    """
    x0, nu, kappa, sigma = (np.asarray(value, dtype=float) for value in (x0, nu, kappa, sigma))
    for name, value in {"x0": x0, "nu": nu, "kappa": kappa, "sigma": sigma}.items():
        if not np.isfinite(value).all():
            raise InputError(f"{name} must be finite; got {value}.")
    if (x0 <= nu).any():
        raise InputError(f"x0 must be above the boundary nu; got x0 = {x0}, nu = {nu}.")
    if (kappa < x0).any():
        raise InputError(f"The barrier kappa must be at least x0; got kappa = {kappa}, x0 = {x0}.")
    if (sigma <= 0).any():
        raise InputError(f"sigma must be positive; got {sigma}.")
    return _standard((x0 - nu) / (kappa - nu), scale=((kappa - nu) / sigma) ** 2)


def standard_quantile(log_odds: np.ndarray, r: np.ndarray, accuracy: float = 1e-14) -> np.ndarray:
    """The standard time u at which log(F / S) reaches log_odds; odds keep both tails exact."""

    def excess(log_u: np.ndarray, log_odds: np.ndarray, r: np.ndarray) -> np.ndarray:
        u = np.exp(log_u)
        return series.log_cdf(u, r) - series.log_sf(u, r) - log_odds

    # The bracket follows from F < 8 Phi(-r / sqrt(u)) and S < 2 exp(-FIRST_RATE u).
    low = (r / special.ndtri_exp(special.log_expit(log_odds) - np.log(8))) ** 2
    high = (np.log(2) - special.log_expit(-log_odds)) / series.FIRST_RATE
    bracket = (np.log(low), np.log(high))
    return np.exp(find_root(excess, bracket, args=(log_odds, r), tolerances={"xatol": accuracy}).x)


class _StandardHittingTime(stats.rv_continuous):
    """Draws come from rv_continuous, which inverts uniforms with _ppf."""

    def _argcheck(self, r: np.ndarray) -> np.ndarray:
        return (r > 0) & (r <= 1)

    def _logpdf(self, u: np.ndarray, r: np.ndarray) -> np.ndarray:
        inside = (u > 0) & np.isfinite(u)
        return np.where(inside, series.log_density(np.where(inside, u, 1.0), r), -np.inf)

    def _logcdf(self, u: np.ndarray, r: np.ndarray) -> np.ndarray:
        return series.log_cdf(u, r)

    def _logsf(self, u: np.ndarray, r: np.ndarray) -> np.ndarray:
        return series.log_sf(u, r)

    def _pdf(self, u: np.ndarray, r: np.ndarray) -> np.ndarray:
        return np.exp(self._logpdf(u, r))

    def _cdf(self, u: np.ndarray, r: np.ndarray) -> np.ndarray:
        return np.exp(series.log_cdf(u, r))

    def _sf(self, u: np.ndarray, r: np.ndarray) -> np.ndarray:
        return np.exp(series.log_sf(u, r))

    def _ppf(self, q: np.ndarray, r: np.ndarray) -> np.ndarray:
        return standard_quantile(special.logit(q), r)

    def _isf(self, q: np.ndarray, r: np.ndarray) -> np.ndarray:
        return standard_quantile(-special.logit(q), r)

    def _stats(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray, None, None]:
        """The mean is m = r (2 - r), and the variance is 2 m (2 - m) / 3."""
        mean = r * (2 - r)
        return mean, 2 / 3 * mean * (2 - mean), None, None


_standard = _StandardHittingTime(a=0.0, name="hitting_time")
