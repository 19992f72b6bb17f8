"""Correct draws for a small error in their likelihood, by Pareto-smoothed importance resampling."""

import warnings
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import softmax

from ..integration.audit import TOLERATED_MOVE

# A larger error in the log-likelihood would leave too few effective draws to be worth a try.
LARGEST_ERROR_SD = 0.6
LARGEST_PARETO_K, LEAST_EFFICIENCY, FEWEST_DRAWS = 0.7, 0.6, 100


class Reweighting(NamedTuple):
    # The draws that each chain keeps, as (chain, draw).
    rows: np.ndarray
    pareto_k: float
    # The weights' effective sample size, over the number of draws.
    efficiency: float


def reweighted(log_ratio: np.ndarray, rng: np.random.Generator) -> Reweighting | None:
    """From each draw's better log-likelihood less its own, as (chain, draw). None if that fails.

    Each chain stays in order, with some draws repeated and some left out. So its autocorrelation
    shows what was lost, and R-hat and ESS need no correction.
    """
    if log_ratio.size < FEWEST_DRAWS or not np.isfinite(log_ratio).all():
        return None
    with warnings.catch_warnings(action="ignore"):
        log_weights, pareto_k = array_stats.psislw(-log_ratio.ravel())
    weights = np.exp(log_weights - log_weights.max()).reshape(log_ratio.shape)
    efficiency = weights.mean() ** 2 / (weights**2).mean()
    # Pareto k sees only the tail's shape. One that holds too little to fail an audit does no harm.
    in_tail = (softmax(log_ratio) - 2 / log_ratio.size).clip(min=0).sum()
    is_safe = pareto_k <= LARGEST_PARETO_K or in_tail <= TOLERATED_MOVE
    if not (is_safe and efficiency >= LEAST_EFFICIENCY):
        return None
    count = log_ratio.shape[1]
    rows = [
        np.searchsorted(own.cumsum()[:-1] / own.sum(), (np.arange(count) + rng.random()) / count)
        for own in weights
    ]
    return Reweighting(np.array(rows), float(pareto_k), float(efficiency))
