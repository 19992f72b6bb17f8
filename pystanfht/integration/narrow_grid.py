"""Grids over only the part of each subject's likelihood that the posterior's frailties reach."""

import numpy as np

from .grid import shifted_grid
from .points import Guess
from .rule import Rule
from .surface import Surface

# A grid spans where the likelihood, times a guess with WIDENING times the variance, is within
# exp(-DEPTH) of its peak. Its edges take whatever lies beyond, so a short one errs only a little.
WIDENING, DEPTH = 1.5, 7.0
# In SDs of the integrand. An even rule with this step errs by 1e-3 for a normal.
STEP = 1.6
# About how much curvature each event gives the log-likelihood, along s and along k.
CURVATURE = np.array([3.0, 0.3])
FEWEST, MOST = 14, 48
SIDES = ((-np.inf, 0), (0, np.inf))


def narrow_grid_rule(
    surface: Surface, guess: Guess, fineness: float, rng: np.random.Generator
) -> Rule:
    """Each axis gets as many values as nine subjects in ten need. A finer grid reaches further."""
    depth = DEPTH * max(fineness, 1) ** 2
    ends = np.concatenate([_ends(surface, guess, depth, *batch) for batch in surface.batches()])
    precision = 1 / np.array(guess.least_variances) + surface.event_counts[:, None] * CURVATURE
    needed = np.quantile(np.diff(ends)[..., 0] * np.sqrt(precision) / STEP + 1, 0.9, axis=0)
    sizes = np.ceil(np.clip(needed * fineness**0.5, FEWEST * fineness, MOST * fineness)).astype(int)
    return shifted_grid(surface, lambda rows, _: (ends[rows, 0], ends[rows, 1]), tuple(sizes), rng)


def _ends(
    surface: Surface, guess: Guess, depth: float, rows: slice, log_lik: np.ndarray
) -> np.ndarray:
    """These subjects' narrow grids, as (subject, axis, end)."""
    # In units that make the guess's log density minus a square, as (subject, component, value).
    s, k = (
        (nodes - mean[rows, :, None]) / np.sqrt(2 * WIDENING * variance[rows, :, None])
        for nodes, mean, variance in [
            (surface.s, guess.s_mean, guess.s_variance),
            (surface.k, guess.k_mean, guess.k_variance),
        ]
    )
    along_s = (log_lik[:, None] - k[:, :, None] ** 2).max(axis=3)
    along_k = (log_lik[:, None] - s[..., None] ** 2).max(axis=2)
    floor = (along_s - s**2).max(axis=(1, 2))[:, None] - depth
    ends = []
    for nodes, z, profile in [(surface.s, s, along_s), (surface.k, k, along_k)]:
        # An edge takes all the mass beyond it, so on the guess's side the likelihood alone must
        # have fallen.
        low, high = ((profile - z.clip(*side) ** 2).max(axis=1) > floor for side in SIDES)
        before, after = low.argmax(axis=1) - 1, len(nodes) - high[:, ::-1].argmax(axis=1)
        ends.append(nodes.take(np.stack([before, after], axis=1), mode="clip"))
    return np.stack(ends, axis=1)
