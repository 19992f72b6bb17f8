"""Find the posterior's modes and its curvature.

This always runs the package's own program, and on stanli: old CmdStans cannot return a gradient.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import stanli

from ..errors import EngineError
from ..integration.ladder import SEARCH_RUNG, WINDOWS, Rung, ladder_for
from ..integration.points import Guess
from ..integration.rule import Rule
from ..integration.surface import Surface
from ..model.parameters import Parameters
from ..model.problem import Problem
from .engines.embedded import load_model
from .source import own_program
from .stan_data import stan_data

STARTS_PER_COMPONENT = 2
# A mode this close to the best in log density, and this many SDs from it, is a rival.
RIVAL_LOG_DENSITY, RIVAL_DISTANCE = 5.0, 3.0
# The search ends when a round moves no parameter by more than this many SDs.
SETTLED, MOST_ROUNDS = 0.5, 4
# With fewer subjects a window is cheap, and the posterior often too wide for points.
FEWEST_TO_LEAVE_WINDOW = 1000


@dataclass(frozen=True)
class Peak:
    modes: np.ndarray  # unconstrained, the best first
    covariance: np.ndarray  # the inverse curvature at the best
    draws: Parameters  # from the normal that those two give
    guess: Guess
    rule: Rule
    model: stanli.Model


def climb(
    problem: Problem,
    surface: Surface,
    rung: Rung,
    guess: Guess,
    starts: np.ndarray,
    rng: np.random.Generator,
) -> Peak:
    rule = rung.rule(surface, guess, rng)
    model = load_model(own_program(problem.model), stan_data(problem, rule))
    modes, covariance = _find_modes(model, starts)
    draws = problem.layout.constrain(rng.multivariate_normal(modes[0], covariance, 200))
    guess = Guess.from_draws(problem, draws)
    return Peak(modes, covariance, draws, guess, replace(rule, starts=guess.starts), model)


def search(problem: Problem, surface: Surface, rng: np.random.Generator) -> Peak:
    """A quick rule is accurate only near its guess, so it follows the mode until that rests."""
    ladder, first = ladder_for(problem.model), first_guess(problem, surface, rng)
    if SEARCH_RUNG not in ladder:
        return climb(problem, surface, ladder[0], *first, rng)
    # In a small trial the optimiser would shrink a variance to exploit the points' noise.
    rung = SEARCH_RUNG if problem.subject_count >= FEWEST_TO_LEAVE_WINDOW else WINDOWS[0]
    peak = climb(problem, surface, rung, *first, rng)
    for _ in range(MOST_ROUNDS):
        last, peak = peak, climb(problem, surface, rung, peak.guess, peak.modes, rng)
        if (abs(peak.modes[0] - last.modes[0]) < SETTLED * peak.covariance.diagonal() ** 0.5).all():
            break
    return peak


def first_guess(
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
    jitter[:, [block.parameter in ("alpha", "gamma") for block in layout.entries()]] = 0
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
