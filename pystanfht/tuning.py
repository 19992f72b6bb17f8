"""Initial values, metric and warm-up for each method, from the pilot."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from .integration.surface import Surface
from .parameters import Parameters, StanValues
from .pilot import Pilot
from .problem import LatentAxes, Problem

# Beyond this many parameters, warm-up is too short to learn a full covariance.
MOST_FOR_DENSE_ADAPTATION = 20


@dataclass(frozen=True)
class Tuning:
    inits: list[StanValues]
    inverse_metric: np.ndarray
    step_size: float
    warmup: int
    target_accept: float
    latent: LatentAxes | None = None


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
    s_mean, k_mean, s_variance, k_variance, covariance = _frailty_moments(problem, surface, mode)
    # The less a subject's events say about its barrier, the less centred its k is.
    axes = LatentAxes(np.minimum(k_variance / mode.theta2, 1), covariance / k_variance)
    k_scale = mode.theta2 ** (axes.k_pooling / 2)
    k_shift = axes.k_pooling * (problem.barrier.standardised @ mode.alpha)
    raw_mean = np.array([s_mean - axes.s_slope * k_mean, (k_mean - k_shift) / k_scale])
    raw_variance = np.array([s_variance - axes.s_slope * covariance, k_variance / k_scale**2])
    inits = []
    for point in _starts(problem, pilot, chains, rng):
        s_raw, k_raw = rng.normal(raw_mean, np.sqrt(raw_variance))
        inits.append(problem.layout.to_stan(point) | {"s_raw": s_raw, "k_raw": k_raw})
    held = 1 / np.linalg.inv(pilot.covariance).diagonal()  # each variance, given the others
    metric = np.concatenate([held, *raw_variance])
    if pilot.is_nearly_normal:
        return Tuning(inits, metric, step_size=0.1, warmup=140, target_accept=0.8, latent=axes)
    return Tuning(inits, metric, step_size=0.1, warmup=500, target_accept=0.9, latent=axes)


def _starts(
    problem: Problem, pilot: Pilot, chains: int, rng: np.random.Generator
) -> list[Parameters]:
    """Scatter the chains around the modes in turn, so that R-hat sees any rivals."""
    centres = pilot.modes[np.arange(chains) % len(pilot.modes)]
    scatter = rng.multivariate_normal(np.zeros(centres.shape[1]), pilot.covariance, chains)
    starts = problem.layout.constrain(centres + np.clip(scatter, -0.5, 0.5))
    return [starts[chain] for chain in range(chains)]


def _frailty_moments(problem: Problem, surface: Surface, point: Parameters) -> np.ndarray:
    """The means, variances and covariance of each subject's s and k, given the parameters."""
    s_offset = surface.s[:, None] - (problem.volatility.standardised @ point.beta)[:, None]
    s_density = np.exp(s_offset**2 / (-2 * point.theta1)) @ (point.rho / np.sqrt(point.theta1))
    s_log_density = np.log(s_density + 1e-300)
    k_offset = surface.k - (problem.barrier.standardised @ point.alpha)[:, None]
    k_log_density = k_offset**2 / (-2 * point.theta2)
    s, k = (values.ravel() for values in np.meshgrid(surface.s, surface.k, indexing="ij"))
    powers = np.array([s, k, s * s, k * k, s * k])
    moments = np.empty((len(powers), problem.subject_count))
    for rows, log_lik in surface.batches():
        log_joint = log_lik + s_log_density[rows, :, None] + k_log_density[rows, None, :]
        moments[:, rows] = powers @ softmax(log_joint.reshape(len(log_lik), -1), axis=1).T
    moments[2:] -= moments[[0, 1, 0]] * moments[[0, 1, 1]]
    # A subject with many events can fall wholly on one of the surface's values.
    moments[2:4] += 0.03**2
    return moments
