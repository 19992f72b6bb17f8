"""The integration rules that a fit can use, from the fastest to the most thorough."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..problem import Rule
from .grid import grid_rule
from .points import Guess, gauss_pattern, lattice_pattern, point_rule
from .surface import Surface


class Rung(Protocol):
    def rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        """The rule to sample with."""

    def reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        """A larger and wider rule, drawn afresh, to measure the first one against."""


@dataclass(frozen=True)
class GaussPoints:
    def rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return point_rule(surface, guess, gauss_pattern(surface.subject_count, 4, 3))

    def reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return LatticePoints(34).rule(surface, guess, rng)


@dataclass(frozen=True)
class LatticePoints:
    count: int

    def rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return point_rule(surface, guess, lattice_pattern(surface.subject_count, self.count, rng))

    def reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return LatticePoints(89).rule(surface, guess, rng)


@dataclass(frozen=True)
class Grid:
    size: int

    def rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return grid_rule(surface, self.size, rng)

    def reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return grid_rule(surface, self.size * 3 // 2, rng, depth=24, margin=0.04)


LADDER: tuple[Rung, ...] = (GaussPoints(), LatticePoints(34), Grid(32), Grid(64))
FIRST_GRID = 2
