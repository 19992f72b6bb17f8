"""Initial values, metric and warm-up for each method, from the pilot."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from .integration.surface import S_STEP, Surface
from .parameters import Parameters, StanValues
from .pilot import Pilot
from .problem import Problem

# Beyond this many parameters, warm-up is too short to learn a full covariance.
MOST_FOR_DENSE_ADAPTATION = 20


@dataclass(frozen=True)
class Tuning:
    inits: list[StanValues]
    inverse_metric: np.ndarray
    step_size: float
    warmup: int
    target_accept: float
    k_pooling: np.ndarray | None = None


def tune_marginal(problem: Problem, pilot: Pilot, chains: int, rng: np.random.Generator) -> Tuning:
    inits = [problem.layout.to_stan(point) for point in _starts(problem, pilot, chains, rng)]
    if pilot.is_nearly_normal:
        return Tuning(inits, pilot.covariance, step_size=0.5, warmup=100, target_accept=0.8)
    is_small = len(pilot.covariance) <= MOST_FOR_DENSE_ADAPTATION
    metric = pilot.covariance if is_small else pilot.covariance.diagonal().copy()
    return Tuning(inits, metric, step_size=0.2, warmup=500, target_accept=0.9)


def tune_latent(
    problem: Problem, surface: Surface, pilot: Pilot, chains: int, rng: np.random.Generator
) -> Tuning:
    mode = problem.layout.constrain(pilot.modes)[0]
    s_mean, s_variance, k_mean, k_variance = _frailty_moments(problem, surface, mode)
    # The less a subject's events say about its barrier, the less centred its k is.
    pooling = np.minimum(k_variance / mode.theta2, 1)
    inits = []
    for point in _starts(problem, pilot, chains, rng):
        s, k = rng.normal([s_mean, k_mean], np.sqrt([s_variance, k_variance]))
        pooled_part = pooling * (problem.barrier.standardised @ mode.alpha)
        k_raw = (k - pooled_part) / mode.theta2 ** (pooling / 2)
        inits.append(problem.layout.to_stan(point) | {"s": s, "k_raw": k_raw})
    # Given the frailties and each other, the parameters are held more tightly.
    held = 0.5 / np.linalg.inv(pilot.covariance).diagonal()
    metric = np.concatenate([held, s_variance, k_variance / mode.theta2**pooling])
    if pilot.is_nearly_normal:
        return Tuning(inits, metric, 0.1, warmup=140, target_accept=0.8, k_pooling=pooling)
    return Tuning(inits, metric, 0.1, warmup=500, target_accept=0.9, k_pooling=pooling)


def _starts(
    problem: Problem, pilot: Pilot, chains: int, rng: np.random.Generator
) -> list[Parameters]:
    """Scatter the chains around the modes in turn, so that R-hat sees any rivals."""
    centres = pilot.modes[np.arange(chains) % len(pilot.modes)]
    scatter = rng.multivariate_normal(np.zeros(centres.shape[1]), pilot.covariance, chains)
    starts = problem.layout.constrain(centres + np.clip(scatter, -0.5, 0.5))
    return [starts[chain] for chain in range(chains)]


def _frailty_moments(problem: Problem, surface: Surface, point: Parameters) -> np.ndarray:
    """The mean and variance of each subject's s, then of its k, given the parameters."""
    s_offset = surface.s[:, None] - (problem.volatility.standardised @ point.beta)[:, None]
    s_density = np.exp(s_offset**2 / (-2 * point.theta1)) @ (point.rho / np.sqrt(point.theta1))
    s_log_density = np.log(s_density + 1e-300)
    k_offset = surface.k - (problem.barrier.standardised @ point.alpha)[:, None]
    k_log_density = k_offset**2 / (-2 * point.theta2)
    moments = np.empty((2, 2, problem.subject_count))
    for rows, log_lik in surface.batches():
        log_joint = log_lik + s_log_density[rows, :, None] + k_log_density[rows, None, :]
        joint = softmax(log_joint, axis=(1, 2))
        for i, (nodes, mass) in enumerate([(surface.s, joint.sum(2)), (surface.k, joint.sum(1))]):
            mean = mass @ nodes
            # The surface cannot resolve less than its own step.
            moments[i, :, rows] = mean, np.maximum(mass @ nodes**2 - mean**2, S_STEP**2 / 12)
    return moments.reshape(4, -1)
