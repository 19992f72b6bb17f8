"""Gaps in the standard units of `series`, read from tables of quantiles that are good to 0.5%.

A table runs over the barrier's log height, log((kappa - x0) / (x0 - nu)), and the log-odds of the
gap's probability. Past its ends, the barrier sits on x0 or is out of reach.
"""

from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import expit

from . import areas, series
from .hitting_time import standard_quantile

STEP = 0.1
HEIGHTS, LOG_ODDS = np.arange(-10, 12, STEP), np.arange(-16, 18, STEP)
# Past these log-odds a gap's tail is exponential, so a longer wait tells no more.
MEMORYLESS = 10


def log_standard_gap(
    height: np.ndarray, log_odds: np.ndarray, from_any_moment: bool = False
) -> np.ndarray:
    """The log u at which log(F / S) is `log_odds`. `from_any_moment` is for a stationary gap."""
    position = np.broadcast_arrays((height - HEIGHTS[0]) / STEP, (log_odds - LOG_ODDS[0]) / STEP)
    table = _log_stationary_quantiles() if from_any_moment else _log_quantiles()
    return map_coordinates(table, position, order=1, mode="nearest")


def rest_of_gap(
    height: np.ndarray, waited: np.ndarray, from_any_moment: bool, uniform: np.ndarray
) -> np.ndarray:
    """How much longer a gap lasts that has lasted so long, for uniforms in (0, 1).

    It ends at the u for which S(u) = uniform * S(waited).
    """
    waited = np.maximum(waited, 1e-100)
    r = expit(-height)
    log_left = _log_stationary_sf(waited, r) if from_any_moment else series.log_sf(waited, r)
    log_left = np.clip(log_left, -MEMORYLESS, -1e-100)
    now, end = (
        np.exp(log_standard_gap(height, np.log(-np.expm1(log_sf)) - log_sf, from_any_moment))
        for log_sf in (log_left, log_left + np.log(uniform))
    )
    return np.maximum(end - np.minimum(now, waited), 1e-100)


def _log_stationary_sf(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    """A stationary gap outlasts u with probability (the integral of S from u on) / E[U]."""
    return areas.log_area(u, np.inf, r) - np.log(areas.mean(r))


@cache
def _log_quantiles() -> np.ndarray:
    log_odds, r = np.meshgrid(LOG_ODDS, expit(-HEIGHTS))
    return np.log(standard_quantile(log_odds, r, accuracy=1e-4))


@cache
def _log_stationary_quantiles() -> np.ndarray:
    # The log-odds bend only in the exponential tail, which takes the finer steps.
    log_u = np.append(np.arange(-30, -1.01, STEP), np.arange(-1, 3.5, STEP / 5))
    r = expit(-HEIGHTS)[:, None]
    log_odds = areas.log_area(0, np.exp(log_u), r) - areas.log_area(np.exp(log_u), np.inf, r)
    return np.array([np.interp(LOG_ODDS, row, log_u) for row in log_odds])
