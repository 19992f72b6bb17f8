"""Grids that cover all of each subject's likelihood, and so hold for any parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .rule import Rule
from .surface import Surface, evenly_spaced

# From some subjects' rows and their log-likelihood, their ranges of s and of k.
Extent = Callable[[slice, np.ndarray], tuple[np.ndarray, np.ndarray]]


def grid_rule(
    surface: Surface, size: int, rng: np.random.Generator, depth: float = 20, margin: float = 0
) -> Rule:
    """A randomly shifted grid of size x size values for each subject.

    It spans where the log-likelihood is within `depth` of its peak, and a share
    `margin` of that span more on every side.
    """
    return shifted_grid(
        surface, lambda _, log_lik: surface.extent(log_lik, depth), (size, size), rng, margin
    )


def shifted_grid(
    surface: Surface,
    extent: Extent,
    sizes: tuple[int, ...],
    rng: np.random.Generator,
    margin: float = 0,
) -> Rule:
    parts = []
    for rows, log_lik in surface.batches():
        axes = zip(extent(rows, log_lik), sizes, strict=True)
        s, k = (_shifted(ends, size, margin, rng) for ends, size in axes)
        parts.append((surface.interpolate(log_lik, s, k).max(axis=(1, 2)), s, k))
    peak, s, k = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Rule(peak, grid=(s, k))


def extended(rule: Rule, count: int) -> Rule:
    """The same grid, with so many more values beyond each of its ends."""

    def longer(values: np.ndarray) -> np.ndarray:
        positions = np.arange(-count, values.shape[1] + count)
        return values[:, :1] + np.diff(values[:, :2]) * positions if values.size else values

    assert rule.grid
    return replace(rule, grid=(longer(rule.grid[0]), longer(rule.grid[1])))


def _shifted(ends: np.ndarray, size: int, margin: float, rng: np.random.Generator) -> np.ndarray:
    values = evenly_spaced(ends + np.diff(ends) * [-margin, margin], size)
    return values + (values[:, 1:2] - values[:, :1]) * rng.uniform(-0.5, 0.5, (len(values), 1))
