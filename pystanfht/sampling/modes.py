"""Find the posterior's modes and its curvature, always with the package's own program."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..definition.blocks import Layout
from ..definition.parameters import Parameters
from ..definition.parts.base import Rough
from ..definition.problem import Problem
from ..errors import EngineError
from ..integration.expansion import Speeds
from ..integration.ladder import (
    COARSE_GRID,
    NARROW_GRIDS,
    REHEARSED_POINTS,
    SEARCH_RUNG,
    NarrowGrid,
    Rung,
    ladder_for,
)
from ..integration.points import Guess
from ..integration.rule import Rule
from ..integration.surface import Surface
from .engines import embedded_or
from .engines.base import Loaded
from .loader import Loader
from .rough_clock import rough_clocks

STARTS_PER_COMPONENT = 2
# How far a clock's log speeds may lie from their first estimate.
FIRST_SPEED_SD = 0.1
# A mode this close to the best in log density, and this many SDs from it, contends with it.
CONTENDER_LOG_DENSITY, CONTENDER_DISTANCE = 5.0, 3.0
# The optimiser is restarted while its point is more than this many SDs short of a mode.
LARGEST_SHORTFALL, MOST_RESTARTS = 0.3, 3
# The search ends when a round moves no parameter by more than this many SDs.
SETTLED, MOST_ROUNDS = 0.5, 5
# With fewer points than this under a narrow frailty, the search follows their noise to a narrower.
FEWEST_WITHIN_FRAILTY = 8


@dataclass(frozen=True)
class Peak:
    modes: np.ndarray  # unconstrained, the best first
    covariance: np.ndarray  # the inverse curvature at the best
    draws: Parameters  # from the normal that those two give
    guess: Guess
    rung: Rung
    rule: Rule
    model: Loaded
    # False if the optimiser stopped short of the best mode, even when it was restarted.
    is_reached: bool
    # The log of the volume that the curvature gives the best mode, with nothing held in.
    log_volume: float


def climb(
    loader: Loader, rung: Rung, guess: Guess, starts: np.ndarray, rng: np.random.Generator
) -> Peak:
    problem, rule = loader.problem, rung.rule(loader.surface, guess, rng)
    # A narrow grid is always drawn again before the chains run. Another rule may serve as it is.
    model = loader.load_rough(rule) if isinstance(rung, NarrowGrid) else loader.load(rule)
    modes, covariance, is_reached, log_volume = _find_modes(model, problem.layout, starts)
    draws = _draws_near(problem, modes, covariance, rng)
    guess = Guess.from_draws(problem, draws)
    rule = replace(rule, starts=guess.starts)
    return Peak(modes, covariance, draws, guess, rung, rule, model, is_reached, log_volume)


def search(loader: Loader, rng: np.random.Generator, blocks: Collection[str] = ()) -> Peak:
    """A quick rule is accurate only near its guess, so it follows the mode until that rests.

    If only some `blocks` of parameters matter, the others need not rest.
    """
    problem = loader.problem
    ladder, (guess, starts) = ladder_for(problem.model), first_guess(problem, loader.surface, rng)
    rung: Rung
    if ladder[0] in REHEARSED_POINTS:
        known = guess if problem.lead else _plain_guess(loader, rng.spawn(1)[0])
        needed = FEWEST_WITHIN_FRAILTY / known.narrowest_share
        rung = next((own for own in REHEARSED_POINTS[1:-1] if own.count >= needed), COARSE_GRID)
        if rung is not REHEARSED_POINTS[1]:  # a broad guess would spread either too thinly
            guess = replace(known, speeds=guess.speeds)
    elif SEARCH_RUNG not in ladder:
        return climb(loader, ladder[0], guess, starts, rng)
    else:  # on points, the optimiser would shrink a variance to exploit their noise
        rung = NARROW_GRIDS[0]
    matters = [not blocks or block.name in blocks for block in problem.layout.entries()]
    for earlier_rounds in range(MOST_ROUNDS):
        peak = climb(loader, rung, guess, starts, rng)
        moves = abs(peak.modes[0] - starts[0]) / peak.covariance.diagonal() ** 0.5
        if (earlier_rounds or problem.lead) and moves[matters].max() < SETTLED:
            break
        guess, starts = peak.guess, peak.modes
    return peak


def _plain_guess(loader: Loader, rng: np.random.Generator) -> Guess:
    """With a steady clock and no leaving, a grid shows the frailties quickly, and has no noise."""
    given = loader.problem
    change: dict[str, Any] = {"frailty": "independent"}
    plain = given.with_model(replace(given.model.steady, **change))
    plain = plain.without(*plain.events.leaving)
    surface = Surface(plain.events, plain.model) if given.model.has_clock else loader.surface
    return search(Loader(plain, surface, embedded_or(loader.engine)), rng).guess


def first_guess(
    problem: Problem, surface: Surface, rng: np.random.Generator
) -> tuple[Guess, np.ndarray]:
    """A guess at the frailties, and starts for the search.

    Without the screen's lead, it is a broad one from each subject's own data.
    """
    if problem.lead:
        return Guess.from_draws(problem, _draws_near(problem, *problem.lead, rng)), problem.lead[0]
    layout, count = problem.layout, problem.model.component_count
    drop = problem.model.x0 - problem.model.nu
    k = np.log(2 * drop)
    point, speeds = layout.zero(), None
    if problem.model.has_clock:
        clocks = rough_clocks(problem, point, rng)
        point, speeds = clocks[0], Speeds.from_draws(problem, clocks)
        speeds = speeds._replace(sd=np.full_like(speeds.sd, FIRST_SPEED_SD))
        surface = surface.at_speeds(speeds.mean[:, 0])
    # The penalty gives event-free subjects a best s too.
    penalty = (surface.s - surface.s.mean()) ** 2 / 50
    column = np.searchsorted(surface.k, k)
    s = np.concatenate(
        [surface.s[(ll[:, :, column] - penalty).argmax(axis=1)] for _, ll in surface.batches()]
    )
    moments = (s.mean(), s.var() + 0.2, k, 1.0)
    guess = Guess(*np.multiply.outer(moments, np.ones((problem.subject_count, count))))
    guess = replace(guess, speeds=speeds)

    slopes, rough = point.beta[1:], Rough(s.mean(), s.var(), k, problem.priors)
    for part in problem.model.parts:
        point = point.replace(**{n: np.asarray(v) for n, v in part.start(rough, layout).items()})
    point.beta[1:] = slopes
    start = layout.unconstrain(point)
    more_starts = STARTS_PER_COMPONENT * count - 1 if problem.model.has_labels else 0
    jitter = rng.normal(0, 0.5, (more_starts, len(start)))
    jitter[:, [block.parameter in ("alpha", "gamma", "trend") for block in layout.entries()]] = 0
    # Many jittered slopes together would throw subjects far from their points.
    jitter /= max(1, np.sqrt(len(point.beta) / 4))
    return guess, np.vstack([start, start + jitter])


def _draws_near(
    problem: Problem, modes: np.ndarray, covariance: np.ndarray, rng: np.random.Generator
) -> Parameters:
    return problem.layout.constrain(rng.multivariate_normal(modes[0], covariance, 200))


def _find_modes(
    model: Loaded, layout: Layout, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool, float]:
    """The best mode and its contenders, and then what `Peak` says of the best."""
    points = model.optimize(starts, layout)
    if not len(points):
        raise EngineError("The search for the posterior's mode failed from every start.")
    for restart in range(MOST_RESTARTS + 1):
        points, heights, gradients, covariance, curvatures = _survey(model, points)
        # The optimiser does not say when it runs out of iterations, but the gradient does.
        is_short = (gradients @ covariance * gradients).sum(axis=1) > LARGEST_SHORTFALL**2
        contends = heights[0] - heights < CONTENDER_LOG_DENSITY
        if restart == MOST_RESTARTS or not (is_short & contends).any():
            break
        further = model.optimize(points[is_short], layout)
        if len(further) < is_short.sum():
            break
        points[is_short] = further
    modes = [points[0]]
    for other in points[contends][1:]:
        offsets = np.array(modes) - other
        distances = np.sqrt((offsets * np.linalg.solve(covariance, offsets.T).T).sum(axis=1))
        if distances.min() > CONTENDER_DISTANCE:
            modes.append(other)
    log_volume = float(np.log(2 * np.pi / curvatures).sum() / 2)
    return np.array(modes), covariance, not is_short[0], log_volume


def _survey(model: Loaded, points: np.ndarray) -> tuple[np.ndarray, ...]:
    """The points from the highest, their heights and gradients, and the shape at the first."""
    if len(points) > 1:
        points = points[np.argsort(-model.log_density(points)[0], kind="stable")]
    step = 1e-5
    nearby = points[0] + step * np.eye(points.shape[1])
    heights, gradients = model.log_density(np.vstack([points, nearby]))
    curvature = (gradients[0] - gradients[len(points) :]) / step
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # Flat directions get an SD of 2, so that chains start at sensible values.
    covariance = (vectors / np.maximum(abs(values), 0.25)) @ vectors.T
    return (
        points,
        heights[: len(points)],
        gradients[: len(points)],
        (covariance + covariance.T) / 2,
        abs(values),
    )
