"""Randomly shifted grids, over all of each subject's likelihood or over the part that matters."""

from dataclasses import replace

import numpy as np

from .points import Guess
from .rule import Rule
from .surface import Surface, evenly_spaced

# In SDs of the integrand. An even rule with this step errs by 1e-3 for a normal.
STEP = 1.6
# About how much curvature each event gives the log-likelihood, along s and along h.
CURVATURE = np.array([3.0, 0.3])
# A corner lies on a ridge if the subjects' log-likelihoods there average less than this below peak.
SHALLOW_CORNER = 1.5


def whole_grid_rule(surface: Surface, fineness: float, rng: np.random.Generator) -> Rule:
    """32 values a side, over where the likelihood is within exp(-20) of its peak, or finer."""
    depth = 10 * (1 + fineness)
    ends = [np.stack(surface.extent(log_lik, depth), axis=1) for _, log_lik in surface.batches()]
    return _shifted_grid(surface, np.concatenate(ends), np.full(2, int(32 * fineness)), rng)


def narrow_grid_rule(
    surface: Surface, guess: Guess, fineness: float, rng: np.random.Generator
) -> Rule:
    """Each axis gets as many values as nine subjects in ten need. A finer grid reaches further.

    Its edges take whatever lies beyond, so to end it at exp(-7) of the peak errs only a little.
    """
    depth = 7 * fineness
    ends = np.concatenate([_ends(surface, guess, depth, *batch) for batch in surface.batches()])
    if surface.once_a_day and _has_ridge_at_corner(surface, ends):
        ends = _clear_of_ridge(surface, ends, depth)
    precision = 1 / np.array(guess.least_variances) + surface.event_counts[:, None] * CURVATURE
    needed = np.quantile(np.diff(ends)[..., 0] * np.sqrt(precision) / STEP + 1, 0.9, axis=0)
    sizes = np.ceil(np.clip(needed * fineness**0.75, 14 * fineness, 48 * fineness))
    return _shifted_grid(surface, ends, sizes.astype(int), rng)


def _has_ridge_at_corner(surface: Surface, ends: np.ndarray) -> bool:
    """Whether most subjects' likelihoods are still near their peaks at the highest s and h.

    If only days with an event count, a fast path under a high barrier looks like a slower one under
    a lower barrier, so the likelihood has an endless ridge. A corner takes all the mass beyond it.
    On that ridge, it would draw the chains out of the grid, where every subject seems to fit.
    """
    peaks = np.concatenate([log_lik.max(axis=(1, 2)) for _, log_lik in surface.batches()])
    at_corner = surface.on_grid(ends[:, 0], ends[:, 1])[:, 1, 1]
    return bool((peaks - at_corner).mean() < SHALLOW_CORNER)


def _clear_of_ridge(surface: Surface, ends: np.ndarray, depth: float) -> np.ndarray:
    """All subjects share their ends of h, and s reaches past the ridge at every h between them."""
    low, high = ends[:, 1, 0].min(), ends[:, 1, 1].max()
    is_within = (low <= surface.h) & (surface.h <= high)
    s_ends = [
        surface.extent(np.where(is_within, log_lik, -np.inf), depth)[0]
        for _, log_lik in surface.batches()
    ]
    return np.stack([np.concatenate(s_ends), np.tile([low, high], (len(ends), 1))], axis=1)


def extended(rule: Rule, count: int) -> Rule:
    """The same grid, with so many more values beyond each of its ends."""

    def longer(values: np.ndarray) -> np.ndarray:
        positions = np.arange(-count, values.shape[1] + count)
        return values[:, :1] + np.diff(values[:, :2]) * positions if values.size else values

    assert rule.grid
    return replace(rule, grid=(longer(rule.grid[0]), longer(rule.grid[1])))


def _shifted_grid(
    surface: Surface, ends: np.ndarray, sizes: np.ndarray, rng: np.random.Generator
) -> Rule:
    """`ends` is (subject, axis, end). The shifts make the subjects' errors cancel."""
    shifts = np.diff(ends) / (sizes[:, None] - 1) * rng.uniform(-0.5, 0.5, (len(ends), 2, 1))
    s, h = (evenly_spaced((ends + shifts)[:, axis], sizes[axis]) for axis in range(2))
    return Rule(surface.on_grid(s, h).max(axis=(1, 2)), grid=(s, h))


def _ends(
    surface: Surface, guess: Guess, depth: float, rows: slice, log_lik: np.ndarray
) -> np.ndarray:
    """Where the likelihood, times a guess with 1.5 times the variance, is near its peak."""
    # In units that make the guess's log density minus a square, as (subject, component, value).
    s_scale = np.sqrt(2 * 1.5 * guess.s_variance[rows, :, None])
    h_scale = np.sqrt(2 * 1.5 * guess.h_variance[rows, :, None])
    s = (surface.s - guess.s_mean[rows, :, None]) / s_scale
    h = (surface.h - guess.h_mean[rows, :, None]) / h_scale
    along_s = (log_lik[:, None] - h[:, :, None] ** 2).max(axis=3)
    along_h = (log_lik[:, None] - s[..., None] ** 2).max(axis=2)
    floor = (along_s - s**2).max(axis=(1, 2))[:, None] - depth
    ends = []
    for nodes, z, profile in [(surface.s, s, along_s), (surface.h, h, along_h)]:
        # An edge takes all the mass beyond it, so on the guess's side the likelihood alone must
        # have fallen.
        low = (profile - z.clip(max=0) ** 2).max(axis=1) > floor
        high = (profile - z.clip(0) ** 2).max(axis=1) > floor
        before = low.argmax(axis=1) - 1
        after = len(nodes) - high[:, ::-1].argmax(axis=1)
        ends.append(nodes.take(np.stack([before, after], axis=1), mode="clip"))
    return np.stack(ends, axis=1)
