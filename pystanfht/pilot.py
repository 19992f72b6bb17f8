"""Find the posterior's modes and curvature, to place the points and start the chains.

This always runs the package's own program, and on stanli: old CmdStans cannot return a gradient.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import stanli

from .engines.embedded import load_model
from .errors import EngineError
from .integration.ladder import POINTS, SEARCH_RUNG, Points, Rung, ladder_for
from .integration.points import Guess
from .integration.surface import Surface
from .parameters import Parameters
from .priors import variance_prior
from .problem import Problem, Rule
from .stan_source import own_program

# With fewer subjects a grid is cheap, and the posterior often too wide for points.
FEWEST_FOR_POINTS = 300
STARTS_PER_COMPONENT = 2
# A mode this close to the best in log density, and this many SDs from it, is a rival.
RIVAL_LOG_DENSITY, RIVAL_DISTANCE = 5.0, 3.0
# Points are tried up to this `spread`, and kept if two sets of them imply an error SD this small.
WIDEST_FOR_POINTS, LARGEST_ERROR_SD = 0.5, 0.11


@dataclass(frozen=True)
class Pilot:
    modes: np.ndarray  # unconstrained, the best first
    covariance: np.ndarray  # the inverse curvature at the best
    guess: Guess
    rung: Rung
    rule: Rule
    # Whether the posterior has one narrow mode, so that its curvature can serve as the metric.
    is_nearly_normal: bool
    # Held so that the sampler need not load the same grid again.
    loaded: stanli.Model | None = None


def run_pilot(problem: Problem, surface: Surface, rng: np.random.Generator) -> Pilot:
    if problem.model.frailty == "shared":
        return _by_way_of_correlated(problem, surface, rng)
    program, ladder = own_program(problem.model), ladder_for(problem.model)
    guess, starts = _first_guess(problem, surface, rng)
    is_large = problem.subject_count >= FEWEST_FOR_POINTS
    # A grid for correlated frailties costs thirty times more, so points get more of a chance.
    leeway = 2 if problem.model.frailty == "correlated" else 1

    def climb(rung: Rung, guess: Guess, starts: np.ndarray) -> tuple[Pilot, stanli.Model, bool]:
        """Also says whether the posterior has one mode, narrow enough for points."""
        rule = rung.rule(surface, guess, rng)
        model = load_model(program, problem.stan_data(rule))
        modes, covariance = _find_modes(model, starts)
        draws = problem.layout.constrain(rng.multivariate_normal(modes[0], covariance, 200))
        spread = _spread(problem, draws) if len(modes) == 1 else np.inf
        is_narrow = is_large and spread <= WIDEST_FOR_POINTS
        guess = Guess.from_draws(problem, draws)
        rule = replace(rule, starts=guess.starts)
        pilot = Pilot(modes, covariance, guess, rung, rule, is_narrow)
        return pilot, model, spread <= leeway * WIDEST_FOR_POINTS

    if problem.subject_count * leeway**2 >= FEWEST_FOR_POINTS and SEARCH_RUNG in ladder:
        pilot, _, suits_points = climb(SEARCH_RUNG, guess, starts)
        starts = pilot.modes
        for rung in POINTS if suits_points else ():
            pilot, model, suits_points = climb(rung, pilot.guess, pilot.modes)
            if not suits_points:
                break
            rule = rung.rule(surface, pilot.guess, rng)
            twin = load_model(program, problem.stan_data(rule))
            if _error_sd(model, twin, pilot, rng) <= LARGEST_ERROR_SD:
                return replace(pilot, rule=rule)
    fallback = next(rung for rung in ladder if not isinstance(rung, Points))
    pilot, model, _ = climb(fallback, guess, starts)
    # Where points were found wanting, or components can empty, the curvature is a poor guide.
    is_doubtful = SEARCH_RUNG in ladder or problem.model.sparse
    return replace(pilot, is_nearly_normal=pilot.is_nearly_normal and not is_doubtful, loaded=model)


def _by_way_of_correlated(problem: Problem, surface: Surface, rng: np.random.Generator) -> Pilot:
    """A shared frailty has no quick marginal density, so its nearest relative stands in."""
    relative = Problem(replace(problem.model, frailty="correlated"), problem.events)
    pilot, rung = run_pilot(relative, surface, rng), ladder_for(problem.model)[0]
    sizes = relative.layout.sizes
    kept = np.repeat([name != "k_variances" for name in sizes], list(sizes.values()))
    rule = rung.rule(surface, pilot.guess, rng)
    return Pilot(
        pilot.modes[:, kept], pilot.covariance[kept][:, kept], pilot.guess, rung, rule, False
    )


def _error_sd(
    model: stanli.Model, twin: stanli.Model, pilot: Pilot, rng: np.random.Generator
) -> float:
    """Foresee the integration error from two independent rules, before any time is spent on it."""
    draws = rng.multivariate_normal(pilot.modes[0], pilot.covariance, 50)
    differences = [model.log_prob_grad(draw)[0] - twin.log_prob_grad(draw)[0] for draw in draws]
    return float(np.std(differences) / np.sqrt(2))


def _first_guess(
    problem: Problem, surface: Surface, rng: np.random.Generator
) -> tuple[Guess, np.ndarray]:
    """A broad guess at the frailties from each subject's own data, and starts for the search."""
    layout, count = problem.layout, problem.model.component_count
    drop = problem.model.x0 - problem.model.nu
    k = np.log(2 * drop)
    # The penalty gives event-free subjects a best s too.
    penalty = (surface.s - surface.s.mean()) ** 2 / 50
    column = np.searchsorted(surface.k, k)
    s = np.concatenate(
        [surface.s[(ll[:, :, column] - penalty).argmax(axis=1)] for _, ll in surface.batches()]
    )
    moments = (s.mean(), s.var() + 0.2, k, 1.0)
    guess = Guess(*np.multiply.outer(moments, np.ones((problem.subject_count, count))))

    beta, alpha, delta = (np.zeros((terms, count)) for terms in layout.terms)
    alpha[0] = k
    beta[0] = s.mean() + (s.std() + 0.1) * 4 * ((np.arange(count) + 0.5) / count - 0.5)
    variances = (np.full(count, (s.var() + 0.2) / count), np.full(count, 0.5), np.square(drop / 10))
    start = layout.unconstrain(Parameters(alpha, beta, delta, *variances, np.zeros(())))
    more_starts = STARTS_PER_COMPONENT * count - 1 if problem.model.has_labels else 0
    jitter = rng.normal(0, 0.5, (more_starts, len(start)))
    is_barrier = [name.startswith("alpha") or name == "loading" for name in layout.sizes]
    jitter[:, np.repeat(is_barrier, list(layout.sizes.values()))] = 0
    # Many jittered slopes together would throw subjects far from their points.
    jitter /= max(1, np.sqrt(len(beta) / 4))
    return guess, np.vstack([start, start + jitter])


def _find_modes(model: stanli.Model, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found = []
    for start in starts:
        with suppress(RuntimeError):
            found.append(model.optimize(init=start, iter=500))
    if not found:
        raise EngineError("The search for the posterior's mode failed from every start.")
    best, *others = sorted(found, key=lambda result: -result.lp)
    covariance = _inverse_curvature(model, best.unconstrained)
    modes = [best.unconstrained]
    for other in others:
        offsets = np.array(modes) - other.unconstrained
        distances = np.sqrt((offsets * np.linalg.solve(covariance, offsets.T).T).sum(axis=1))
        if best.lp - other.lp < RIVAL_LOG_DENSITY and distances.min() > RIVAL_DISTANCE:
            modes.append(other.unconstrained)
    return np.array(modes), covariance


def _inverse_curvature(model: stanli.Model, mode: np.ndarray) -> np.ndarray:
    step = 1e-5
    gradient = model.log_prob_grad(mode)[1]
    changes = np.array([model.log_prob_grad(mode + step * e)[1] for e in np.eye(len(mode))])
    curvature = (gradient - changes) / step
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # Flat directions get an SD of 2, so that chains start at sensible values.
    covariance = (vectors / np.maximum(abs(values), 0.25)) @ vectors.T
    return (covariance + covariance.T) / 2


def _spread(problem: Problem, draws: Parameters) -> float:
    """The posterior's width in frailty SDs, or in the frailties' log spread if that is more."""
    x, w, _ = problem.matrices
    squares = []
    for matrix, coefficients, name in [(x, draws.beta, "theta1"), (w, draws.alpha, "theta2")]:
        # Without a frailty, the width is on the log scale itself.
        theta = np.where(getattr(draws, name), getattr(draws, name), 1)
        offsets = coefficients - coefficients.mean(axis=0)
        in_location = (offsets * (matrix.T @ matrix @ offsets)).sum(axis=1).mean(axis=0)
        # An inverse gamma's long tail runs to wide frailties, past the points. A half-normal has
        # no such tail, so its width counts in log SD and not in log variance.
        power = 0.5 if variance_prior(problem.model.priors, name).sd else 1
        squares += [*in_location / len(matrix) / theta.mean(axis=0), *np.log(theta**power).var(0)]
    return float(np.sqrt(max(squares)))
