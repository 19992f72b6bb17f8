"""The integration rules that a fit can use, from the fastest to the most thorough."""

from dataclasses import dataclass

import numpy as np

from ..problem import Rule
from .grid import grid_rule
from .points import Guess, point_rule
from .surface import Surface


@dataclass(frozen=True)
class Points:
    count: int
    reference_count: int

    def rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return point_rule(surface, guess, self.count, rng)

    def reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        """A larger rule, drawn afresh, to measure this one against."""
        return point_rule(surface, guess, self.reference_count, rng)


@dataclass(frozen=True)
class Grid:
    size: int

    def rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return grid_rule(surface, self.size, rng)

    def reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        """A finer and wider rule, shifted afresh, to measure this one against."""
        return grid_rule(surface, self.size * 11 // 8, rng, depth=24, margin=0.03)


LADDER: tuple[Points | Grid, ...] = (
    Points(13, 34),
    Points(21, 34),
    Points(34, 55),
    Grid(32),
    Grid(56),
)
FIRST_GRID = LADDER.index(Grid(32))
# The first search for the mode has only a broad guess, which the fewest points cannot cover.
SEARCH_RUNG = LADDER.index(Points(21, 34))
