"""Average functions of s = log(sigma) and k = log(kappa - x0) over the frailties."""

import numpy as np
from scipy.special import ndtr

from .posterior import Posterior

S_STEP, K_STEP = 0.1, 0.25
# The ranges of s and k, about log(x0 - nu), beyond which nothing of clinical interest changes.
S_RANGE, K_RANGE = (-12, 10), (-7, 12)
FRAILTY_SDS = 6


def cell_masses(nodes: np.ndarray, location: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """A normal's probability in the cells around evenly spaced nodes, on a last axis.

    The outer cells hold the tails. Taking each cell at its node adds a variance of step^2 / 12,
    so that much is first taken off (Sheppard's correction).
    """
    step = nodes[..., 1:2] - nodes[..., :1]
    sd = cell_sd(step, variance[..., None])
    z = (nodes[..., :-1] + step / 2 - location[..., None]) / sd
    # Above the mean, the CDF less 1 keeps the upper tail's digits; the 1 is added back once.
    is_above = z > 0
    tail = np.where(is_above, -1, 1) * ndtr(-abs(z))
    return np.diff(tail, prepend=0, append=0) + np.diff(is_above, prepend=False, append=True)


def cell_sd(step: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(variance - step**2 / 12, variance / 4))


class FrailtyGrid:
    """Values of s and k that cover the frailties of the given subjects in every draw."""

    def __init__(self, posterior: Posterior, x: np.ndarray, w: np.ndarray) -> None:
        self.posterior, draws = posterior, posterior.draws
        drop = posterior.model.x0 - posterior.model.nu
        s_location, k_location = posterior.locations(x, w)
        self.s = _nodes(s_location, draws.theta1, S_STEP, np.log(drop) + S_RANGE)
        self.k = _nodes(k_location, draws.theta2, K_STEP, np.log(drop) + K_RANGE)
        width = drop + np.exp(self.k)
        # In standard units: how much time a day is, as (s, k), and where a gap starts.
        self.speed, self.r = (np.exp(self.s)[:, None] / width) ** 2, drop / width

    def average(self, tables: np.ndarray, x: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Each (s, k) table's mean for one subject's covariates, as (table, draw, component)."""
        draws = self.posterior.draws
        s_mass = cell_masses(self.s, x @ draws.beta, draws.theta1)
        k_mass = cell_masses(self.k, draws.alpha @ w, draws.theta2)
        return np.array([np.einsum("ds,dcs->dc", k_mass @ table.T, s_mass) for table in tables])


def _nodes(
    location: np.ndarray, variance: np.ndarray, step: float, bounds: np.ndarray
) -> np.ndarray:
    # Counts grow as sigma^2, which moves the weight of an average by twice the variance.
    reach = FRAILTY_SDS * np.sqrt(variance) + 2 * variance
    low, high = np.clip([(location - reach).min(), (location + reach).max()], *bounds)
    step = float(np.clip(np.sqrt(variance.min()), step / 4, step))
    return np.arange(low - step, high + 2 * step, step)
