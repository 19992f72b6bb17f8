"""The chains' initial values, metric and warm-up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..definition.blocks import Layout
from ..definition.parameters import Parameters, StanValues
from ..definition.problem import Problem
from ..definition.user_values import InitialValues, starting_point
from ..integration import thresholds
from ..integration.surface import Surface
from .engines.base import LONGEST_FIXED_WARMUP, MAX_TREE_DEPTH, Run
from .modes import Peak
from .settings import Settings
from .stan_data import LatentAxes

# In a sparse mixture, an occupied component's posterior SDs are about these over sqrt(subjects).
SPARSE_SCALES = {
    "log_odds": 4,
    "unordered_intercepts": 1.1,
    "beta_slopes": 0.8,
    "theta1_values": 3.5,
}


class Tuning(NamedTuple):
    inits: list[StanValues]
    inverse_metric: np.ndarray | None
    # Whether that metric will do as it is. If not, Stan learns one in a long warm-up.
    is_final: bool
    latent: LatentAxes | None = None
    tree_depth: int = MAX_TREE_DEPTH
    target_accept: float = thresholds.CAREFUL_ACCEPT
    # The iterations for each draw that is kept.
    thinning: int = 1

    def run(self, settings: Settings, seed: int, verbose: bool) -> Run:
        """With a final metric, any warm-up in which Stan would learn another runs as draws."""
        usual = thresholds.SHORT_WARMUP if self.is_final else thresholds.LONG_WARMUP
        warmup = int(settings.warmup or usual)
        tuned = min(warmup, LONGEST_FIXED_WARMUP) if self.is_final else warmup
        return Run(
            inits=self.inits,
            inverse_metric=self.inverse_metric,
            step_size=0.4 if self.is_final else 0.1,
            warmup=tuned,
            draws=int(settings.draws) * self.thinning + warmup - tuned,
            tree_depth=self.tree_depth,
            target_accept=settings.target_accept or self.target_accept,
            seed=seed,
            cores=settings.usable_cores,
            verbose=verbose,
        )


def rehearsal(layout: Layout, peak: Peak, rng: np.random.Generator, cores: int) -> Run:
    """Two short chains from the mode."""
    starts = layout.each_to_stan(layout.constrain(peak.modes[np.arange(2) % len(peak.modes)]))
    sizes = {"warmup": 40, "draws": 200, "tree_depth": 6, "seed": int(rng.integers(2**31))}
    return Run(starts, peak.covariance, 0.5, target_accept=0.8, cores=cores, verbose=False, **sizes)


def scatter_starts(
    problem: Problem, peak: Peak, given: Sequence[InitialValues], rng: np.random.Generator
) -> list[Parameters]:
    """Scatter the chains around the modes in turn, so that R-hat sees any other mode."""
    centres = peak.modes[np.arange(len(given)) % len(peak.modes)]
    scatter = rng.multivariate_normal(np.zeros(centres.shape[1]), peak.covariance, len(given))
    starts = problem.layout.constrain(centres + np.clip(scatter, -0.5, 0.5))
    return [starting_point(problem, starts[chain], values) for chain, values in enumerate(given)]


def for_sparse_mixture(tuning: Tuning, problem: Problem) -> Tuning:
    """Any component may fill or empty at any time, so each takes an occupied one's scales.

    A learnt metric would hold them in their roles. Empty ones never turn back within a reasonable
    path, so paths are cut short, which leaves the posterior alone.
    """
    metric = np.array(tuning.inverse_metric)
    metric = metric.diagonal().copy() if metric.ndim == 2 else metric
    for position, block in enumerate(problem.layout.entries()):
        if block.name in SPARSE_SCALES and block.copies > 1:
            metric[position] = SPARSE_SCALES[block.name] ** 2 / problem.subject_count
    return tuning._replace(inverse_metric=metric, is_final=True, tree_depth=6)


def with_frailties(
    tuning: Tuning, problem: Problem, surface: Surface, peak: Peak, rng: np.random.Generator
) -> Tuning:
    """For the latent method, whose parameters include each subject's s and h."""
    mode = problem.layout.constrain(peak.modes)[0]
    moments = _frailty_moments(problem, peak.guess.on_clock(surface), mode)
    s_mean, h_mean, s_variance, h_variance, covariance = moments
    if problem.model.frailty == "shared":
        axes = LatentAxes(*np.zeros((2, len(s_mean))))
        raw = {"s_raw": (s_mean, s_variance)}
    else:
        # The less a subject's events say about its barrier, the less centred its h is.
        pooling = np.minimum(h_variance / mode.theta2[0], 1) * (not problem.model.own_barrier)
        axes = LatentAxes(pooling, covariance / h_variance)
        h_scale = mode.theta2[0] ** (pooling / 2)
        h_shift = pooling * (problem.matrices.barrier @ mode.alpha[:, 0])
        raw = {
            "s_raw": (s_mean - axes.s_slope * h_mean, s_variance - axes.s_slope * covariance),
            "h_raw": ((h_mean - h_shift) / h_scale, h_variance / h_scale**2),
        }
    inits = [
        values
        | {
            name: mean + np.sqrt(variance) * rng.normal(size=len(mean))
            for name, (mean, variance) in raw.items()
        }
        for values in tuning.inits
    ]
    held = 1 / np.linalg.inv(peak.covariance).diagonal()  # each variance, given the others
    metric = np.concatenate([held, *(variance for _, variance in raw.values())])
    return Tuning(inits, metric, is_final=False, latent=axes)


def _frailty_moments(problem: Problem, surface: Surface, point: Parameters) -> np.ndarray:
    """The means, variances and covariance of each subject's s and h, if frailties are normal."""
    where = point.locate(problem.matrices)
    # The surface cannot show a narrower frailty, such as the z2 that a shared one lacks.
    theta1, theta2 = np.maximum(where.theta1, 0.005), np.maximum(point.theta2, 0.02)
    s, h = (values.ravel() for values in np.meshgrid(surface.s, surface.h, indexing="ij"))
    powers = np.array([s, h, s * s, h * h, s * h])
    moments = np.empty((len(powers), problem.subject_count))
    for rows, log_lik in surface.batches():
        z1 = s[:, None] - where.s[rows, None]
        z2 = h[:, None] - where.h[rows, None] - point.gamma * z1
        heights = where.weight[rows, None] / np.sqrt(theta1[rows, None] * theta2)
        log_density = logsumexp(
            -(z1**2 / theta1[rows, None] + z2**2 / theta2) / 2, axis=2, b=heights
        )
        moments[:, rows] = powers @ softmax(log_lik.reshape(len(z1), -1) + log_density, axis=1).T
    moments[2:] -= moments[[0, 1, 0]] * moments[[0, 1, 1]]
    # A subject with many events can fall wholly on one of the surface's values.
    moments[2:4] += 0.03**2
    return moments
