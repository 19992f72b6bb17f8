"""Find the posterior's modes and its curvature, always with the package's own program."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..definition.blocks import Layout
from ..definition.parameters import Parameters
from ..definition.parts.base import Rough
from ..definition.problem import Problem
from ..errors import EngineError
from ..integration import thresholds
from ..integration.expansion import Speeds
from ..integration.points import Guess
from ..integration.quadrature import Grid, Points, has_moving_table
from ..integration.surface import Surface
from .engines import embedded_or
from .engines.base import Loaded
from .loader import Loader
from .rough_clock import rough_clocks


@dataclass(frozen=True)
class Peak:
    """The posterior's modes, and its normal approximation at the best of them."""

    modes: np.ndarray  # unconstrained, the best first
    covariance: np.ndarray  # the inverse curvature at the best
    guess: Guess  # from the normal that those two give
    model: Loaded
    # False if the optimiser stopped short of the best mode, even when it was restarted.
    is_reached: bool
    # The log of the volume that the curvature gives the best mode, with nothing held in.
    log_volume: float


class WarmStart(NamedTuple):
    """Where a relative with as many components had its frailties and its modes."""

    guess: Guess
    modes: Parameters

    @classmethod
    def of(cls, problem: Problem, peak: Peak) -> "WarmStart":
        return cls(peak.guess, problem.layout.constrain(peak.modes))


def find_peak(
    loader: Loader, rng: np.random.Generator, warm_start: WarmStart | None = None
) -> Peak:
    """A shared frailty has no quick marginal density, so a correlated one stands in for it."""
    problem = loader.problem
    if problem.model.frailty != "shared":
        return search(loader, rng, warm_start)
    relative = problem.with_model(problem.model.marginal_relative)
    peak = search(loader._replace(problem=relative), rng, warm_start)
    kept = [block.parameter != "theta2" for block in relative.layout.entries()]
    return replace(peak, modes=peak.modes[:, kept], covariance=peak.covariance[kept][:, kept])


def search(loader: Loader, rng: np.random.Generator, warm_start: WarmStart | None = None) -> Peak:
    """A quick rule is accurate only near its guess, so it follows the mode until that rests."""
    problem = loader.problem
    has_frailties = problem.model.frailty != "none"
    is_on_points = has_frailties and has_moving_table(problem.model)
    if is_on_points and not warm_start:
        warm_start = _plain_warm_start(loader, rng)
    guess, starts = first_guess(problem, loader.surface, rng, warm_start)
    # On too few points, the optimiser would shrink a variance to exploit their noise.
    grid = Grid(is_whole=False, axes=2 if has_frailties else 0)
    quadrature = Points.for_guess(guess) if is_on_points else grid
    for _ in range(thresholds.MOST_SEARCHES):
        model = loader.load_rough(quadrature.rule(loader.surface, guess, rng))
        modes, covariance, is_reached, log_volume = _find_modes(model, problem.layout, starts)
        draws = problem.layout.constrain(rng.multivariate_normal(modes[0], covariance, 200))
        peak = Peak(
            modes, covariance, Guess.from_draws(problem, draws), model, is_reached, log_volume
        )
        if not has_frailties or guess.covers(peak.guess):
            break
        guess, starts = peak.guess, peak.modes
    return peak


def _plain_warm_start(loader: Loader, rng: np.random.Generator) -> WarmStart:
    """With a steady clock and no leaving, a grid shows the frailties quickly, and has no noise."""
    given = loader.problem
    plain = given.with_model(given.model.steady).without(*given.events.leaving)
    surface = Surface(plain.events, plain.model) if given.model.has_clock else loader.surface
    return WarmStart.of(plain, search(Loader(plain, surface, embedded_or(loader.engine)), rng))


def first_guess(
    problem: Problem,
    surface: Surface,
    rng: np.random.Generator,
    warm_start: WarmStart | None = None,
) -> tuple[Guess, np.ndarray]:
    """A guess at the frailties, and starts for the search.

    What the warm start does not give is a broad guess from each subject's own data.
    """
    layout = problem.layout
    components = problem.model.component_count
    h = np.log(2 * (problem.model.x0 - problem.model.nu))
    point = layout.zero()
    speeds = warm_start.guess.speeds if warm_start else None
    if problem.model.has_clock and not speeds:
        clocks = rough_clocks(problem, point, rng)
        point = clocks[0]
        speeds = Speeds.from_draws(problem, clocks)
        speeds = speeds._replace(sd=np.full_like(speeds.sd, 0.1))
    # The penalty gives event-free subjects a best s too.
    penalty = (surface.s - surface.s.mean()) ** 2 / 50
    column = int(np.searchsorted(surface.h, h))
    s = surface.s[(surface.along_s(column) - penalty).argmax(axis=1)]
    slopes = point.beta[1:]
    rough = Rough(s.mean(), s.var(), h, problem.priors)
    for part in problem.model.parts:
        initial = part.start(rough, layout)
        point = point.replace(**{name: np.asarray(values) for name, values in initial.items()})
    point.beta[1:] = slopes
    if warm_start:
        known = [
            name
            for name, values in warm_start.modes.values.items()
            if name in point.values and values.shape[1:] == np.shape(point.values[name])
        ]
        starts = [
            point.replace(**{name: warm_start.modes.values[name][row] for name in known})
            for row in range(len(warm_start.modes))
        ]
        free_starts = np.array([layout.unconstrain(start) for start in starts])
        return replace(warm_start.guess, speeds=speeds), free_starts

    moments = (s.mean(), s.var() + 0.2, h, 1.0)
    guess = Guess(*np.multiply.outer(moments, np.ones((problem.subject_count, components))))
    start = layout.unconstrain(point)
    more_starts = 2 * components - 1 if problem.model.has_labels else 0
    jitter = rng.normal(0, 0.5, (more_starts, len(start)))
    jitter[:, [block.parameter in ("alpha", "gamma", "trend") for block in layout.entries()]] = 0
    # Many jittered slopes together would throw subjects far from their points.
    jitter /= max(1, np.sqrt(len(point.beta) / 4))
    return replace(guess, speeds=speeds), np.vstack([start, start + jitter])


def _find_modes(
    model: Loaded, layout: Layout, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool, float]:
    """The best mode and its contenders, and then what `Peak` says of the best."""
    points = model.optimize(starts, layout)
    if not len(points):
        raise EngineError("The search for the posterior's mode failed from every start.")
    for restart in range(thresholds.MOST_SEARCHES):
        points, log_densities, gradients, covariance, curvatures = _survey(model, points)
        # The optimiser does not say when it runs out of iterations, but the gradient does.
        squared_shortfall = (gradients @ covariance * gradients).sum(axis=1)
        is_short = squared_shortfall > thresholds.LARGEST_SHORTFALL**2
        contends = log_densities[0] - log_densities < thresholds.CONTENDER_LOG_DENSITY
        if restart == thresholds.MOST_SEARCHES - 1 or not (is_short & contends).any():
            break
        further = model.optimize(points[is_short], layout)
        if len(further) < is_short.sum():
            break
        points[is_short] = further
    modes = [points[0]]
    for other in points[contends][1:]:
        offsets = np.array(modes) - other
        distances = np.sqrt((offsets * np.linalg.solve(covariance, offsets.T).T).sum(axis=1))
        if distances.min() > thresholds.CONTENDER_DISTANCE:
            modes.append(other)
    log_volume = float(np.log(2 * np.pi / curvatures).sum() / 2)
    return np.array(modes), covariance, not is_short[0], log_volume


def _survey(model: Loaded, points: np.ndarray) -> tuple[np.ndarray, ...]:
    """The points from the highest, their log densities and gradients, and the shape at the first.

    That is the covariance and the curvature's eigenvalues, by forward differences of the gradient.
    """
    if len(points) > 1:
        points = points[np.argsort(-model.log_density(points)[0], kind="stable")]
    step = 1e-5
    nearby = points[0] + step * np.eye(points.shape[1])
    log_densities, gradients = model.log_density(np.vstack([points, nearby]))
    curvature = (gradients[0] - gradients[len(points) :]) / step
    eigenvalues, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # Flat directions get an SD of 2, so that chains start at sensible values.
    covariance = (vectors / np.maximum(abs(eigenvalues), 0.25)) @ vectors.T
    return (
        points,
        log_densities[: len(points)],
        gradients[: len(points)],
        (covariance + covariance.T) / 2,
        abs(eigenvalues),
    )
