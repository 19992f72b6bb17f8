"""Find the posterior's modes and curvature, to place the points and start the chains.

This always runs on stanli, because old CmdStans cannot return a gradient.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import stanli

from .engines.embedded import load_model
from .errors import EngineError
from .integration.ladder import FIRST_GRID, LADDER, SEARCH_RUNG
from .integration.points import Guess
from .integration.surface import Surface
from .parameters import Parameters
from .problem import Problem, Rule

# With fewer subjects a grid is cheap, and the posterior often too wide for points.
FEWEST_FOR_POINTS = 300
MIXTURE_STARTS = 4
# A mode this close to the best in log density, and this many SDs from it, is a rival.
RIVAL_LOG_DENSITY, RIVAL_DISTANCE = 5.0, 3.0
# Points are tried up to this `spread`, and kept if two sets of them imply an error SD this small.
WIDEST_FOR_POINTS, LARGEST_ERROR_SD = 0.5, 0.11


@dataclass(frozen=True)
class Pilot:
    modes: np.ndarray  # unconstrained, the best first
    covariance: np.ndarray  # the inverse curvature at the best
    guess: Guess
    rung: int
    rule: Rule

    @property
    def is_nearly_normal(self) -> bool:
        return len(self.modes) == 1 and self.rung < FIRST_GRID


def run_pilot(problem: Problem, surface: Surface, program: str, rng: np.random.Generator) -> Pilot:
    guess, starts = _first_guess(problem, surface, rng)

    def climb(rung: int, guess: Guess, starts: np.ndarray) -> tuple[Pilot, stanli.Model, bool]:
        """Also says whether the posterior has one mode, narrow enough for points."""
        rule = LADDER[rung].rule(surface, guess, rng)
        model = load_model(program, problem.stan_data(rule))
        modes, covariance = _find_modes(model, starts)
        draws = problem.layout.constrain(rng.multivariate_normal(modes[0], covariance, 200))
        guess = Guess.from_draws(problem, draws)
        suits_points = len(modes) == 1 and _spread(draws, guess) <= WIDEST_FOR_POINTS
        return Pilot(modes, covariance, guess, rung, rule), model, suits_points

    if problem.subject_count >= FEWEST_FOR_POINTS:
        pilot, _, suits_points = climb(SEARCH_RUNG, guess, starts)
        starts = pilot.modes
        for rung in range(FIRST_GRID if suits_points else 0):
            pilot, model, suits_points = climb(rung, pilot.guess, pilot.modes)
            if not suits_points:
                break
            rule = LADDER[rung].rule(surface, pilot.guess, rng)
            twin = load_model(program, problem.stan_data(rule))
            if _error_sd(model, twin, pilot, rng) <= LARGEST_ERROR_SD:
                return replace(pilot, rule=rule)
    return climb(FIRST_GRID, guess, starts)[0]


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
    layout, subjects = problem.layout, problem.subject_count
    k = np.log(2 * (problem.model.x0 - problem.model.nu))
    # The penalty gives event-free subjects a best s too.
    penalty = (surface.s - surface.s.mean()) ** 2 / 50
    column = np.searchsorted(surface.k, k)
    s = np.concatenate(
        [surface.s[(ll[:, :, column] - penalty).argmax(axis=1)] for _, ll in surface.batches()]
    )
    shape = (subjects, layout.components)
    guess = Guess(
        np.full(shape, s.mean()),
        np.full(shape, s.var() + 0.2),
        np.full(subjects, k),
        np.ones(subjects),
    )

    alpha = np.zeros(layout.barrier_terms)
    alpha[0] = k
    even = np.full(layout.components, 1 / layout.components)
    beta = np.zeros((layout.volatility_terms, layout.components))
    beta[0] = s.mean() + (s.std() + 0.1) * 4 * (even.cumsum() - even / 2 - 0.5)
    start = layout.unconstrain(Parameters(alpha, beta, even * (s.var() + 0.2), np.array(0.5), even))
    jitter = rng.normal(0, 0.5, (MIXTURE_STARTS - 1 if layout.components > 1 else 0, len(start)))
    jitter[:, : layout.barrier_terms] = 0
    # Many jittered slopes together would throw subjects far from their points.
    jitter /= max(1, np.sqrt(layout.volatility_terms / 4))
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


def _spread(draws: Parameters, guess: Guess) -> float:
    """The posterior's width in frailty SDs, or in log variance if that is more."""
    in_s = guess.s_variance.mean(axis=0) / draws.theta1.mean(axis=0) - 1
    in_k = guess.k_variance.mean() / draws.theta2.mean() - 1
    in_theta = np.log(np.column_stack([draws.theta1, draws.theta2])).var(axis=0)
    return float(np.sqrt(np.hstack([in_s, in_k, in_theta]).max()))
