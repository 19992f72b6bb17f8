"""The two ways to integrate a subject's frailties, and which of them suits a fit."""

from dataclasses import dataclass, replace

import numpy as np

from ..definition.priors import is_weak
from ..definition.problem import Problem
from ..definition.specification import Specification
from . import thresholds
from .grid import narrow_grid_rule, whole_grid_rule
from .points import LATTICES, Guess, point_rule
from .rule import Rule
from .surface import Surface


@dataclass(frozen=True)
class Points:
    """A few importance points a subject. They hold only where the guess has the frailties."""

    count: int

    @classmethod
    def for_guess(cls, guess: Guess, factor: float = 1) -> "Points":
        for count in LATTICES[:-2]:
            if count * guess.narrowest_share**2 >= factor * thresholds.POINTS_UNDER_FRAILTY:
                break
        return cls(count)

    def rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        rule = point_rule(guess.on_clock(surface), guess, self.count, rng)
        more_nodes = 1 if self.count > 55 else 0
        speeds = guess.speeds.expansion(more_nodes, is_pooled=True) if guess.speeds else None
        return replace(rule, expansion=speeds)

    @property
    def reference(self) -> "Points":
        """A rule to measure this one against."""
        steps = 2 if self.count < 144 else 1
        return Points(max(LATTICES[LATTICES.index(self.count) + steps], 55))

    def finer(self, model: Specification) -> "Quadrature":
        most = LATTICES[-2] if has_moving_table(model) else thresholds.MOST_POINTS
        count = LATTICES[LATTICES.index(self.count) + 1]
        return Points(count) if count <= most else Grid.for_model(model)


@dataclass(frozen=True)
class Grid:
    """Even steps along s and h. A whole grid holds for any parameters and any frailty density.

    A narrow one covers only where the guess has the frailties.
    """

    is_whole: bool
    fineness: float = 1
    # A shared frailty needs no values of h, and a model without frailties needs none at all.
    axes: int = 2

    @classmethod
    def for_model(cls, model: Specification) -> "Grid":
        is_whole = not (is_weak(model.priors) and follows_normal_guess(model))
        return cls(is_whole, axes={"none": 0, "shared": 1}.get(model.frailty, 2))

    def rule(self, surface: Surface, guess: Guess, rng: np.random.Generator) -> Rule:
        if not self.axes:
            return Rule(np.zeros(surface.subject_count))
        if self.is_whole:
            rule = whole_grid_rule(guess.on_clock(surface), self.fineness, rng)
        else:
            rule = narrow_grid_rule(guess.on_clock(surface), guess, self.fineness, rng)
        assert rule.grid
        if self.axes == 1:
            return replace(rule, grid=(rule.grid[0], rule.grid[1][:, :0]))
        more_nodes = 2 if self.fineness > 1 else 1
        # A grid keeps its terms apart, since an edited program may give them other speeds.
        speeds = guess.speeds.expansion(more_nodes, is_pooled=False) if guess.speeds else None
        return replace(rule, starts=round(guess.starts * self.fineness), expansion=speeds)

    @property
    def reference(self) -> "Grid":
        return replace(self, fineness=self.fineness * 1.4)

    def finer(self, model: Specification) -> "Quadrature | None":
        """The last resort has twice the values a side, or 56 of them if whole, or a line of 112."""
        if not self.is_whole:
            return self.reference if self.fineness < 1.9 else None
        if self.axes and self.fineness < 3.5 / self.axes:
            return replace(self, fineness=min(self.fineness * 2, 3.5 / self.axes))
        return None


Quadrature = Points | Grid


def quadrature_for(problem: Problem, guess: Guess, is_bounded: bool) -> Quadrature:
    """The cheapest that holds over a posterior which has the frailties where the guess does."""
    model = problem.model
    points = Points.for_guess(guess)
    if follows_normal_guess(model) and has_moving_table(model):
        size = (problem.subject_count / thresholds.USUAL_SUBJECTS) ** 0.5
        return Points.for_guess(guess, float(np.clip(size, *thresholds.SIZE_FACTORS)))
    is_large = problem.subject_count >= thresholds.FEWEST_FOR_POINTS
    if (
        follows_normal_guess(model)
        and is_bounded
        and is_large
        and points.count <= thresholds.MOST_POINTS
    ):
        return points
    return Grid.for_model(model)


def follows_normal_guess(model: Specification) -> bool:
    """Whether a normal guess at each component's two frailties can be trusted."""
    has_two = model.frailty not in ("none", "shared")
    return has_two and model.law.shape.is_normal and not (model.sparse or model.stan_file)


def has_moving_table(model: Specification) -> bool:
    """Whether parameters enter each subject's table, which makes a grid many times slower."""
    return not all(part.suits_grids for part in model.parts)
