"""Learn enough of the posterior to choose an integration rule and start the chains."""

from dataclasses import dataclass, replace

import numpy as np
import stanli

from ..integration.audit import TOLERATED_SD, TOLERATED_WORST
from ..integration.ladder import POINTS, SEARCH_RUNG, WINDOWS, Points, Rung, ladder_for
from ..integration.points import Guess
from ..integration.rule import Rule
from ..integration.surface import Surface
from ..model.priors import variance_prior
from ..model.problem import Problem
from .engines.embedded import load_model
from .modes import FEWEST_TO_LEAVE_WINDOW, Peak, climb, first_guess, search
from .rehearsal import rehearse
from .source import own_program
from .stan_data import stan_data

# With fewer subjects a grid is cheap, and the posterior often too wide for points.
FEWEST_FOR_POINTS = 300
# Points are tried up to this `spread`, and kept if two sets of them imply an error SD this small.
WIDEST_FOR_POINTS, LARGEST_ERROR_SD = 0.5, 0.11


@dataclass(frozen=True)
class Pilot:
    modes: np.ndarray  # unconstrained, the best first
    covariance: np.ndarray  # the inverse curvature at the best, or else a rehearsal's
    guess: Guess
    rung: Rung
    rule: Rule
    # Whether the posterior has one narrow mode, so that its curvature can serve as the metric.
    is_nearly_normal: bool = False
    # Held so that the sampler need not load the same grid again.
    loaded: stanli.Model | None = None
    # Gradients an iteration in the rehearsal, if there was one.
    rehearsed_steps: float | None = None


def run_pilot(
    problem: Problem, surface: Surface, rng: np.random.Generator, cores: int = 1
) -> Pilot:
    if problem.model.frailty == "shared":
        return _by_way_of_correlated(problem, surface, rng, cores)
    ladder = ladder_for(problem.model)
    if WINDOWS[0] in ladder:
        peak = search(problem, surface, rng)
        pilot = None
        if _may_take_points(problem, FEWEST_TO_LEAVE_WINDOW):
            pilot = _on_points(problem, surface, peak, rng)
        return pilot or _on_window(problem, surface, peak, rng, cores)
    guess, starts = first_guess(problem, surface, rng)
    if _may_take_points(problem, FEWEST_FOR_POINTS) and SEARCH_RUNG in ladder:
        peak = climb(problem, surface, SEARCH_RUNG, guess, starts, rng)
        if pilot := _on_points(problem, surface, peak, rng):
            return pilot
        starts = peak.modes
    rung = next(rung for rung in ladder if not isinstance(rung, Points))
    peak = climb(problem, surface, rung, guess, starts, rng)
    # Where points were found wanting, or components can empty, the curvature is a poor guide.
    is_normal = _is_narrow(problem, peak) and not (SEARCH_RUNG in ladder or problem.model.sparse)
    return Pilot(peak.modes, peak.covariance, peak.guess, rung, peak.rule, is_normal, peak.model)


def _on_points(
    problem: Problem, surface: Surface, peak: Peak, rng: np.random.Generator
) -> Pilot | None:
    """The fewest points for which two independent sets agree, if the posterior suits points."""
    widest = _leeway(problem) * WIDEST_FOR_POINTS
    for rung in POINTS if _spread(problem, peak) <= widest else ():
        peak = climb(problem, surface, rung, peak.guess, peak.modes, rng)
        if _spread(problem, peak) > widest:
            break
        rule = rung.rule(surface, peak.guess, rng)
        twin = _load(problem, rule)
        draws = rng.multivariate_normal(peak.modes[0], peak.covariance, 50)
        if _differences(peak.model, twin, draws).std() / np.sqrt(2) <= LARGEST_ERROR_SD:
            is_normal = _is_narrow(problem, peak)
            return Pilot(peak.modes, peak.covariance, peak.guess, rung, rule, is_normal, twin)
    return None


def _on_window(
    problem: Problem, surface: Surface, peak: Peak, rng: np.random.Generator, cores: int
) -> Pilot:
    """A small trial's posterior is skewed, so a rehearsal shows the window where it reaches."""
    model = _load(problem, WINDOWS[0].rule(surface, peak.guess, rng))
    rehearsal = rehearse(model, problem.layout, peak, rng, cores)
    guess = Guess.from_draws(problem, problem.layout.constrain(rehearsal.draws))
    reference = _load(problem, WINDOWS[0].reference(surface, guess, rng))
    for rung in WINDOWS:
        rule = rung.rule(surface, guess, rng)
        model = _load(problem, rule)
        if rung is WINDOWS[-1] or _is_close(_differences(model, reference, rehearsal.draws[::4])):
            break
    return Pilot(peak.modes, rehearsal.covariance, guess, rung, rule, False, model, rehearsal.steps)


def _is_close(errors: np.ndarray) -> bool:
    """Stricter than the audit, which will see more extreme draws than a rehearsal reaches."""
    return bool(errors.std() <= TOLERATED_SD / 3 and np.ptp(errors) <= TOLERATED_WORST / 3)


def _load(problem: Problem, rule: Rule) -> stanli.Model:
    return load_model(own_program(problem.model), stan_data(problem, rule))


def _leeway(problem: Problem) -> int:
    """A grid for correlated frailties costs thirty times more, so points get more of a chance."""
    return 2 if problem.model.frailty == "correlated" else 1


def _may_take_points(problem: Problem, fewest: int) -> bool:
    return problem.subject_count * _leeway(problem) ** 2 >= fewest


def _is_narrow(problem: Problem, peak: Peak) -> bool:
    is_large = problem.subject_count >= FEWEST_FOR_POINTS
    return is_large and _spread(problem, peak) <= WIDEST_FOR_POINTS


def _by_way_of_correlated(
    problem: Problem, surface: Surface, rng: np.random.Generator, cores: int
) -> Pilot:
    """A shared frailty has no quick marginal density, so its nearest relative stands in."""
    relative = problem.with_model(replace(problem.model, frailty="correlated"))
    pilot, rung = run_pilot(relative, surface, rng, cores), ladder_for(problem.model)[0]
    kept = [block.parameter != "theta2" for block in relative.layout.entries()]
    rule = rung.rule(surface, pilot.guess, rng)
    return Pilot(pilot.modes[:, kept], pilot.covariance[kept][:, kept], pilot.guess, rung, rule)


def _differences(model: stanli.Model, other: stanli.Model, draws: np.ndarray) -> np.ndarray:
    """Two rules' log densities foresee the integration error, before any time is spent on it."""
    return np.array([model.log_prob_grad(draw)[0] - other.log_prob_grad(draw)[0] for draw in draws])


def _spread(problem: Problem, peak: Peak) -> float:
    """The posterior's width in frailty SDs, or in the frailties' log spread if that is more."""
    if len(peak.modes) > 1:
        return np.inf
    draws, (x, w, _) = peak.draws, problem.matrices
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
