"""Learn enough of the posterior to choose an integration rule and start the chains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..definition.prior_laws import variance_prior
from ..definition.problem import Problem
from ..integration.audit import TOLERATED_SD, TOLERATED_WORST
from ..integration.ladder import (
    COARSE_GRID,
    NARROW_GRIDS,
    POINTS,
    REHEARSED_POINTS,
    SEARCH_RUNG,
    Points,
    Rung,
    ladder_for,
)
from ..integration.points import Guess
from ..integration.rule import Rule
from .engines.base import Loaded
from .loader import Loader
from .modes import Peak, climb, first_guess, search
from .rehearsal import rehearse

# With fewer subjects a grid is cheap, and the posterior often too wide for points.
FEWEST_FOR_POINTS = 300
# With fewer, a step on a narrow grid is so cheap that none is worth saving.
FEWEST_FOR_THRIFT = 200
# Points are tried up to this `_width`, and kept if two sets of them imply an error SD this small.
WIDEST_FOR_POINTS, LARGEST_ERROR_SD = 0.5, 0.11
# Weak priors give a variance whose log has a larger SD a long tail towards 0, where points fail.
WIDEST_LOG_VARIANCE = 0.3


@dataclass(frozen=True)
class Pilot:
    modes: np.ndarray  # unconstrained, the best first
    covariance: np.ndarray  # the inverse curvature at the best, or else a rehearsal's
    guess: Guess
    rung: Rung
    rule: Rule
    # Whether the posterior has one narrow mode, so that its curvature can serve as the metric.
    is_nearly_normal: bool = False
    # The rule, loaded, so that the sampler need not run the series again.
    loaded: Loaded | None = None
    # Gradients an iteration in the rehearsal, if there was one.
    rehearsed_steps: float | None = None
    is_mode_reached: bool = True

    @classmethod
    def at(cls, peak: Peak, rung: Rung, rule: Rule, model: Loaded, is_normal: bool) -> Self:
        known = (peak.modes, peak.covariance, peak.guess)
        is_normal = is_normal and peak.is_reached
        return cls(*known, rung, rule, is_normal, model, is_mode_reached=peak.is_reached)


def run_pilot(loader: Loader, rng: np.random.Generator) -> Pilot:
    problem = loader.problem
    if problem.model.frailty == "shared":
        return _by_way_of_correlated(loader, rng)
    ladder = ladder_for(problem.model)
    if ladder[0] in REHEARSED_POINTS:
        return _on_rehearsed_points(loader, search(loader, rng), rng)
    if NARROW_GRIDS[0] in ladder:
        peak = search(loader, rng)
        may_suit = _may_take_points(problem) and _has_firm_variances(problem, peak)
        pilot = _on_points(loader, peak, rng) if may_suit else None
        return pilot or _on_narrow_grid(loader, peak, rng)
    guess, starts = first_guess(problem, loader.surface, rng)
    if _may_take_points(problem) and SEARCH_RUNG in ladder:
        peak = climb(loader, SEARCH_RUNG, guess, starts, rng)
        if pilot := _on_points(loader, peak, rng):
            return pilot
        starts = peak.modes
    rung = next(rung for rung in ladder if not isinstance(rung, Points))
    peak = climb(loader, rung, guess, starts, rng)
    if peak.rule.expansion:  # it was made about a rough estimate of the speeds
        peak = climb(loader, rung, peak.guess, peak.modes, rng)
    # Where points were found wanting, or components can empty, the curvature is a poor guide.
    is_normal = _is_narrow(problem, peak) and not (SEARCH_RUNG in ladder or problem.model.sparse)
    return Pilot.at(peak, rung, peak.rule, peak.model, is_normal)


def _on_points(loader: Loader, peak: Peak, rng: np.random.Generator) -> Pilot | None:
    """The fewest points for which two independent sets agree, if the posterior suits points."""
    problem = loader.problem
    widest = _leeway(problem) * WIDEST_FOR_POINTS
    for rung in POINTS if _width(problem, peak) <= widest else ():
        peak = climb(loader, rung, peak.guess, peak.modes, rng)
        if _width(problem, peak) > widest:
            break
        rule = rung.rule(loader.surface, peak.guess, rng)
        twin = loader.load(rule)
        draws = rng.multivariate_normal(peak.modes[0], peak.covariance, 50)
        if _differences(peak.model, twin, draws).std() / np.sqrt(2) <= LARGEST_ERROR_SD:
            return Pilot.at(peak, rung, rule, twin, _is_narrow(problem, peak))
    return None


def _on_narrow_grid(loader: Loader, peak: Peak, rng: np.random.Generator) -> Pilot:
    """A skewed posterior needs a rehearsal, which shows a grid where to reach and tests it."""
    problem, surface = loader.problem, loader.surface
    rehearsal = rehearse(peak.model, problem.layout, peak, rng, loader.cores)
    guess = Guess.from_draws(problem, problem.layout.constrain(rehearsal.draws))
    reference = loader.load_rough(NARROW_GRIDS[0].reference(surface, guess, rng))
    exact = reference.log_density(tested := rehearsal.draws[::4])[0]
    for rung in (*[COARSE_GRID] * is_thrifty(problem), *NARROW_GRIDS):
        rule = rung.rule(surface, guess, rng)
        if rung is NARROW_GRIDS[-1]:
            break
        if _is_close(loader.load_rough(rule).log_density(tested)[0] - exact, problem):
            break
    pilot = Pilot.at(peak, rung, rule, loader.load(rule), is_normal=False)
    return replace(
        pilot, covariance=rehearsal.covariance, guess=guess, rehearsed_steps=rehearsal.steps
    )


def _on_rehearsed_points(loader: Loader, peak: Peak, rng: np.random.Generator) -> Pilot:
    """The fewest that agree with the next larger number, over a rehearsal's draws."""
    problem, surface = loader.problem, loader.surface
    rehearsal = rehearse(peak.model, problem.layout, peak, rng, loader.cores)
    guess, draws = (
        Guess.from_draws(problem, problem.layout.constrain(rehearsal.draws)),
        rehearsal.draws[::4],
    )

    def tried(rung: Rung) -> tuple[Rung, Rule, Loaded, np.ndarray]:
        model = loader.load(rule := rung.rule(surface, guess, rng))
        return rung, rule, model, model.log_density(draws)[0]

    # The most points are kept for reweighting, unless the search itself needed a grid.
    rungs: Sequence[Rung] = REHEARSED_POINTS[-1:]
    if isinstance(peak.rung, Points):
        rungs = REHEARSED_POINTS[REHEARSED_POINTS.index(peak.rung) - 1 : -1]
    rung, rule, model, own = tried(rungs[0])
    # The search's own rule serves for a first look, which often spares another table.
    is_settled = len(rungs) == 1 or _will_do(own - peak.model.log_density(draws)[0])
    for finer in () if is_settled else map(tried, rungs[1:]):
        if _will_do(own - finer[-1]):
            break
        rung, rule, model, own = finer
    pilot = Pilot.at(peak, rung, rule, model, is_normal=False)
    return replace(
        pilot, covariance=rehearsal.covariance, guess=guess, rehearsed_steps=rehearsal.steps
    )


def _will_do(errors: np.ndarray) -> bool:
    return bool(errors.std() <= LARGEST_ERROR_SD and np.ptp(errors) <= TOLERATED_WORST)


def is_thrifty(problem: Problem) -> bool:
    return problem.subject_count >= FEWEST_FOR_THRIFT


def _is_close(errors: np.ndarray, problem: Problem) -> bool:
    """Stricter than the audit, which will see more extreme draws than a rehearsal reaches.

    In a larger trial, a finer grid costs more than it does to reweight after a near miss. So its
    worst draw is forgiven too.
    """
    share = 1 / 3
    if is_thrifty(problem):
        share, errors = 2 / 3, np.delete(errors, abs(errors - np.median(errors)).argmax())
    return bool(errors.std() <= TOLERATED_SD * share and np.ptp(errors) <= TOLERATED_WORST * share)


def _leeway(problem: Problem) -> int:
    """A grid for correlated frailties costs thirty times more, so points get more of a chance."""
    return 2 if problem.model.frailty == "correlated" else 1


def _may_take_points(problem: Problem) -> bool:
    return problem.subject_count * _leeway(problem) ** 2 >= FEWEST_FOR_POINTS


def _has_firm_variances(problem: Problem, peak: Peak) -> bool:
    logs = np.log(np.hstack([peak.draws.theta1, peak.draws.theta2]) + 1e-300)
    return bool(logs.std(axis=0).max() <= _leeway(problem) * WIDEST_LOG_VARIANCE)


def _is_narrow(problem: Problem, peak: Peak) -> bool:
    is_large = problem.subject_count >= FEWEST_FOR_POINTS
    may_be = all(part.may_be_normal for part in problem.model.parts)
    return is_large and may_be and _width(problem, peak) <= WIDEST_FOR_POINTS


def _by_way_of_correlated(loader: Loader, rng: np.random.Generator) -> Pilot:
    problem = loader.problem
    relative = problem.with_model(problem.model.marginal_relative)
    pilot = run_pilot(loader._replace(problem=relative), rng)
    kept = [block.parameter != "theta2" for block in relative.layout.entries()]
    rung = ladder_for(problem.model)[0]
    rule = rung.rule(loader.surface, pilot.guess, rng)
    return Pilot(pilot.modes[:, kept], pilot.covariance[kept][:, kept], pilot.guess, rung, rule)


def _differences(model: Loaded, other: Loaded, draws: np.ndarray) -> np.ndarray:
    """Two rules' log densities foresee the integration error, before any time is spent on it."""
    return model.log_density(draws)[0] - other.log_density(draws)[0]


def _width(problem: Problem, peak: Peak) -> float:
    """The posterior's width in frailty SDs, or in the frailties' log spread if that is more."""
    if len(peak.modes) > 1:
        return np.inf
    draws, x, w = peak.draws, problem.matrices.volatility, problem.matrices.barrier
    squares = []
    for matrix, coefficients, name in [(x, draws.beta, "theta1"), (w, draws.alpha, "theta2")]:
        # Without a frailty, the width is on the log scale itself.
        theta = np.where(getattr(draws, name), getattr(draws, name), 1)
        offsets = coefficients - coefficients.mean(axis=0)
        in_location = (offsets * (matrix.T @ matrix @ offsets)).sum(axis=1).mean(axis=0)
        # An inverse gamma's long tail runs to wide frailties, past the points. The other priors
        # have no such tail, so their width counts in log SD and not in log variance.
        power = 0.5 if variance_prior(problem.model.priors, name).sd else 1
        squares += [*in_location / len(matrix) / theta.mean(axis=0), *np.log(theta**power).var(0)]
    return float(np.sqrt(max(squares)))
