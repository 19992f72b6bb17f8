"""Initial values, metric and warm-up for each method, from the pilot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from ..definition.parameters import Parameters, StanValues
from ..definition.problem import Problem
from ..definition.user_values import Given, starting_point
from ..integration.ladder import REHEARSED_POINTS
from ..integration.surface import Surface
from .engines.base import LONGEST_FIXED_WARMUP, MAX_TREE_DEPTH, Arrays
from .pilot import Pilot, is_thrifty
from .stan_data import LatentAxes

# Beyond this many parameters, warm-up is too short to learn a full covariance.
MOST_FOR_DENSE_ADAPTATION = 20
# In a sparse mixture, an occupied component's posterior SDs are about these over sqrt(subjects).
SPARSE_SCALES = {
    "log_odds": 4,
    "unordered_intercepts": 1.1,
    "beta_slopes": 0.8,
    "theta1_values": 3.5,
}
SPARSE_TREE_DEPTH, MOST_STEPS_TO_CAP = 6, 14
# On a normal posterior in d dimensions, a step of STEP / d^(1/4) SDs is accepted 70% of the time.
STEP, SHORT_PATH_ACCEPTANCE = 2.0, 0.7
# Three shorter steps would not cross the posterior, and longer ones are near to unstable.
SHORTEST_STEP, LONGEST_STEP, LEAST_ACCEPTANCE = 0.72, 0.8, 0.5


@dataclass(frozen=True)
class Tuning:
    inits: list[StanValues]
    inverse_metric: np.ndarray | None
    step_size: float
    warmup: int
    target_accept: float
    latent: LatentAxes | None = None
    # The most of the warm-up in which Stan adapts. The rest runs as draws, to be thrown away.
    most_adapted: int | None = None
    tree_depth: int = MAX_TREE_DEPTH

    def in_short_paths(self) -> "Tuning":
        """Three long steps a draw, for a nearly normal posterior whose covariance is the metric.

        The tails' ESS is nearly that of full paths, at under half of the cost. The step is fixed,
        because a short warm-up would leave it too cautious.
        """
        assert self.inverse_metric is not None
        step = min(STEP / len(self.inverse_metric) ** 0.25, LONGEST_STEP)
        if step < SHORTEST_STEP:
            return self
        return replace(
            self, step_size=step, target_accept=SHORT_PATH_ACCEPTANCE, most_adapted=0, tree_depth=2
        )

    @property
    def takes_short_paths(self) -> bool:
        return self.most_adapted == 0

    def has_stumbled(self, output: Arrays) -> bool:
        """Whether fixed steps proved too long for some part of the posterior."""
        is_slow = output["accept_stat__"].mean(axis=1).min() < LEAST_ACCEPTANCE
        return self.takes_short_paths and bool(is_slow or output["divergent__"].any())

    def for_sparse_mixture(self, problem: Problem) -> "Tuning":
        """Any component may fill or empty at any time, so each takes an occupied one's scales.

        A learnt metric would hold them in their roles. Empty ones never turn back within a
        reasonable path, so paths are cut short, which leaves the posterior alone.
        """
        assert self.inverse_metric is not None
        is_dense = self.inverse_metric.ndim == 2
        metric = np.array(self.inverse_metric.diagonal() if is_dense else self.inverse_metric)
        for position, block in enumerate(problem.layout.entries()):
            if block.name in SPARSE_SCALES and block.copies > 1:
                metric[position] = SPARSE_SCALES[block.name] ** 2 / problem.subject_count
        kept = replace(self, inverse_metric=metric, most_adapted=LONGEST_FIXED_WARMUP)
        return replace(kept, warmup=200, tree_depth=SPARSE_TREE_DEPTH)

    def for_unknown_parameters(self) -> "Tuning":
        """The pilot knows nothing of an edited program's geometry, so Stan learns all of it."""
        return replace(self, inverse_metric=None, step_size=0.02, warmup=500, most_adapted=None)


def scatter_starts(
    problem: Problem, pilot: Pilot, given: Sequence[Given], rng: np.random.Generator
) -> list[Parameters]:
    """Scatter the chains around the modes in turn, so that R-hat sees any other mode."""
    centres = pilot.modes[np.arange(len(given)) % len(pilot.modes)]
    scatter = rng.multivariate_normal(np.zeros(centres.shape[1]), pilot.covariance, len(given))
    starts = problem.layout.constrain(centres + np.clip(scatter, -0.5, 0.5))
    return [starting_point(problem, starts[chain], own) for chain, own in enumerate(given)]


def tune_marginal(problem: Problem, pilot: Pilot, starts: list[Parameters]) -> Tuning:
    inits = [problem.layout.to_stan(point) for point in starts]
    if pilot.is_nearly_normal:
        return Tuning(inits, pilot.covariance, step_size=0.5, warmup=50, target_accept=0.8)
    if pilot.rehearsed_steps:
        # A mixture's posterior curves more sharply where its components meet.
        accept = 0.9 if problem.model.has_labels else 0.85
        tuning = Tuning(inits, pilot.covariance, step_size=0.4, warmup=100, target_accept=accept)
        # Where a step is dear and seven nearly cross the posterior, fifteen would be wasted.
        is_dear = pilot.rung in REHEARSED_POINTS or is_thrifty(problem)
        is_capped = is_dear and pilot.rehearsed_steps < MOST_STEPS_TO_CAP
        return replace(tuning, tree_depth=3) if is_capped else tuning
    is_small = len(pilot.covariance) <= MOST_FOR_DENSE_ADAPTATION
    metric = pilot.covariance if is_small else pilot.covariance.diagonal().copy()
    return Tuning(inits, metric, step_size=0.2, warmup=500, target_accept=0.9)


def tune_latent(
    problem: Problem,
    surface: Surface,
    pilot: Pilot,
    starts: list[Parameters],
    rng: np.random.Generator,
) -> Tuning:
    mode = problem.layout.constrain(pilot.modes)[0]
    if pilot.guess.speeds:
        surface = surface.at_speeds(pilot.guess.speeds.mean.mean(axis=1))
    s_mean, k_mean, s_variance, k_variance, covariance = _frailty_moments(problem, surface, mode)
    if problem.model.frailty == "shared":
        axes = LatentAxes(*np.zeros((2, len(s_mean))))
        raw = {"s_raw": (s_mean, s_variance)}
    else:
        # The less a subject's events say about its barrier, the less centred its k is.
        pooling = np.minimum(k_variance / mode.theta2[0], 1) * (not problem.model.own_barrier)
        axes = LatentAxes(pooling, covariance / k_variance)
        k_scale = mode.theta2[0] ** (pooling / 2)
        k_shift = pooling * (problem.matrices.barrier @ mode.alpha[:, 0])
        raw = {
            "s_raw": (s_mean - axes.s_slope * k_mean, s_variance - axes.s_slope * covariance),
            "h_raw": ((k_mean - k_shift) / k_scale, k_variance / k_scale**2),
        }
    inits = [
        problem.layout.to_stan(point)
        | {
            name: rng.normal(mean, np.sqrt(variance), len(mean))
            for name, (mean, variance) in raw.items()
        }
        for point in starts
    ]
    held = 1 / np.linalg.inv(pilot.covariance).diagonal()  # each variance, given the others
    metric = np.concatenate([held, *(variance for _, variance in raw.values())])
    if pilot.is_nearly_normal:
        return Tuning(inits, metric, step_size=0.1, warmup=140, target_accept=0.8, latent=axes)
    return Tuning(inits, metric, step_size=0.1, warmup=500, target_accept=0.9, latent=axes)


def _frailty_moments(problem: Problem, surface: Surface, point: Parameters) -> np.ndarray:
    """The means, variances and covariance of each subject's s and k, if frailties are normal."""
    where = point.locate(problem.matrices)
    # The surface cannot show a narrower frailty, such as the z2 that a shared one lacks.
    theta1, theta2 = np.maximum(where.theta1, 0.005), np.maximum(point.theta2, 0.02)
    s, k = (values.ravel() for values in np.meshgrid(surface.s, surface.k, indexing="ij"))
    powers = np.array([s, k, s * s, k * k, s * k])
    moments = np.empty((len(powers), problem.subject_count))
    for rows, log_lik in surface.batches():
        z1 = s[:, None] - where.s[rows, None]
        z2 = k[:, None] - where.k[rows, None] - point.gamma * z1
        heights = where.weight[rows, None] / np.sqrt(theta1[rows, None] * theta2)
        log_density = logsumexp(
            -(z1**2 / theta1[rows, None] + z2**2 / theta2) / 2, axis=2, b=heights
        )
        moments[:, rows] = powers @ softmax(log_lik.reshape(len(z1), -1) + log_density, axis=1).T
    moments[2:] -= moments[[0, 1, 0]] * moments[[0, 1, 1]]
    # A subject with many events can fall wholly on one of the surface's values.
    moments[2:4] += 0.03**2
    return moments
