"""Weigh every subject at every draw, and correct the draws for what the chains left out."""

import math
import mmap
import warnings
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import softmax

from ..definition.parameters import StanValues
from ..definition.problem import Problem
from ..integration import thresholds
from .engines.base import Loaded
from .side_by_side import side_by_side


def weigh(
    model: Loaded, points: Sequence[StanValues], problem: Problem, cores: int
) -> tuple[np.ndarray, np.ndarray]:
    """Stan's log_lik as (point, subject), and its membership with an axis of components."""
    shape = (len(points), problem.subject_count, problem.model.component_count)
    log_lik = _shared(shape[:2], np.float64)
    membership = _shared(shape, np.float32)

    def fill(rows: slice) -> None:
        generated = model.generate(points[rows])
        log_lik[rows] = generated["log_lik"]
        membership[rows] = generated["membership"]

    model.prepare_to_generate()
    # No share's table is over about 200 MB.
    size = math.ceil(len(points) / max(cores, membership.size // 10**7))
    firsts = range(0, len(points), size)
    side_by_side({first: partial(fill, slice(first, first + size)) for first in firsts}, cores)
    return log_lik, membership


def _shared(shape: tuple[int, ...], kind: type) -> np.ndarray:
    """An array that forked processes can fill, since it is too large to send back."""
    memory = mmap.mmap(-1, math.prod(shape) * np.dtype(kind).itemsize)
    return np.frombuffer(memory, kind).reshape(shape)


class Reweighting(NamedTuple):
    # The draws that each chain keeps, as (chain, draw).
    rows: np.ndarray
    pareto_k: float
    # The weights' effective sample size over the number of draws: mean(w)^2 / mean(w^2).
    efficiency: float


def reweighted(log_ratio: np.ndarray, rng: np.random.Generator) -> Reweighting | None:
    """Pareto-smoothed importance resampling (Vehtari et al., JMLR 2024); None if it is unsafe.

    `log_ratio` is each draw's true log-likelihood less the one sampled, as (chain, draw). Each
    chain stays in order, with some draws repeated and some left out. So its autocorrelation shows
    what was lost, and R-hat and ESS need no correction.
    """
    if log_ratio.size < thresholds.FEWEST_DRAWS or not np.isfinite(log_ratio).all():
        return None
    with warnings.catch_warnings(action="ignore"):
        log_weights, pareto_k = array_stats.psislw(-log_ratio.ravel())
    weights = np.exp(log_weights - log_weights.max()).reshape(log_ratio.shape)
    efficiency = weights.mean() ** 2 / (weights**2).mean()
    # Pareto k sees only the tail's shape. One that holds too little to fail an audit does no harm.
    in_tail = (softmax(log_ratio) - 2 / log_ratio.size).clip(min=0).sum()
    is_safe = pareto_k <= thresholds.LARGEST_PARETO_K or in_tail <= thresholds.TOLERATED_MOVE
    if not (is_safe and efficiency >= thresholds.LEAST_EFFICIENCY):
        return None
    count = log_ratio.shape[1]
    rows = []
    for chain_weights in weights:  # systematic resampling
        edges = chain_weights.cumsum()[:-1] / chain_weights.sum()
        rows.append(np.searchsorted(edges, (np.arange(count) + rng.random()) / count))
    return Reweighting(np.array(rows), float(pareto_k), float(efficiency))
