"""The integration rules that a fit can use, from the fastest to the most thorough."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ..definition.priors import is_weak
from ..definition.specification import Specification
from .grid import grid_rule
from .narrow_grid import narrow_grid_rule
from .points import Guess, point_rule
from .rule import Rule
from .surface import Surface


class Table(ABC):
    """Values of s and k at which the series run once. A changing clock needs a few speeds too."""

    @property
    def more_speeds(self) -> int:
        return 1

    def rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        rule = self._rule(_on_clock(surface, guess), guess, rng)
        return _with_speeds(rule, guess, self.more_speeds)

    def reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        """A larger rule, drawn afresh, to measure this one against."""
        rule = self._reference(_on_clock(surface, guess), guess, rng)
        return _with_speeds(rule, guess, self.more_speeds + 1)

    @abstractmethod
    def _rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule: ...

    @abstractmethod
    def _reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule: ...


@dataclass(frozen=True)
class Points(Table):
    count: int
    reference_count: int

    @property
    def more_speeds(self) -> int:
        return int(self.count > 100)

    def _rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return point_rule(surface, guess, self.count, rng)

    def _reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        rule = point_rule(surface, guess, self.reference_count, rng)
        return replace(rule, starts=guess.starts * 3 // 2)


@dataclass(frozen=True)
class Grid(Table):
    size: int

    def _rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return replace(grid_rule(surface, self.size, rng), starts=guess.starts * self.size // 32)

    def _reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        rule = grid_rule(surface, self.size * 11 // 8, rng, depth=24, margin=0.03)
        return replace(rule, starts=guess.starts * self.size // 21)


@dataclass(frozen=True)
class NarrowGrid(Table):
    """A grid cut down to where the guess has the frailties, with a step to suit them."""

    fineness: float

    def _rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return _narrow(self.fineness, surface, guess, rng)

    def _reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return _narrow(self.fineness + 0.6, surface, guess, rng)


@dataclass(frozen=True)
class Line:
    """A grid's values of s alone, for a shared frailty."""

    grid: Grid

    def rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return _without_k(self.grid.rule(surface, guess, rng))

    def reference(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return _without_k(self.grid.reference(surface, guess, rng))


@dataclass(frozen=True)
class Exact:
    """Without frailties there is nothing to integrate."""

    def rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        return Rule(np.zeros(surface.subject_count))

    reference = rule


Rung = Points | NarrowGrid | Grid | Line | Exact
POINTS = (Points(13, 34), Points(21, 34), Points(34, 55))
# For models on which a grid is slow. A rehearsal shows them where the posterior reaches.
REHEARSED_POINTS = (Points(21, 55), Points(34, 89), Points(55, 144), Points(144, 233))
NARROW_GRIDS = (NarrowGrid(1), NarrowGrid(1.4))
# For a search that points cannot serve, or a larger trial whose rehearsal shows that it will do.
COARSE_GRID = NarrowGrid(0.7)
GRIDS = (Grid(32), Grid(56))
# The first search for the mode has only a broad guess, which the fewest points cannot cover.
SEARCH_RUNG = POINTS[1]


def ladder_for(model: Specification) -> tuple[Rung, ...]:
    if model.frailty == "none":
        return (Exact(),)
    if model.frailty == "shared":
        return (*map(Line, GRIDS), Line(Grid(128)))
    # Points follow a normal guess at each component's frailties, which these may be far from.
    if not model.law.shape.is_normal or model.sparse or model.stan_file:
        return GRIDS
    if not all(part.suits_grids for part in model.parts):
        return (
            *REHEARSED_POINTS,
            NARROW_GRIDS[-1] if is_weak(model.priors) else GRIDS[0],
            GRIDS[-1],
        )
    # Weak priors keep the posterior within reach of a narrow grid.
    grids = (COARSE_GRID, *NARROW_GRIDS, GRIDS[-1]) if is_weak(model.priors) else GRIDS
    return (*POINTS, *grids)


def _narrow(fineness: float, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
    rule = narrow_grid_rule(surface, guess, fineness, rng)
    return replace(rule, starts=round(guess.starts * max(fineness, 1)))


def _with_speeds(rule: Rule, guess: Guess, more: int) -> Rule:
    """A grid keeps its terms apart, since an edited program may give them other speeds."""
    return replace(rule, expansion=guess.speeds and guess.speeds.expansion(more, bool(rule.points)))


def _on_clock(surface: Surface, guess: Guess) -> Surface:
    return surface.at_speeds(guess.speeds.mean.mean(axis=1)) if guess.speeds else surface


def _without_k(rule: Rule) -> Rule:
    assert rule.grid
    return replace(rule, grid=(rule.grid[0], rule.grid[1][:, :0]), expansion=None)
