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
    # Whether that metric is kept as it is. If not, Stan learns one in a long warm-up.
    is_metric_final: bool
    latent: LatentAxes | None = None
    tree_depth: int = MAX_TREE_DEPTH
    target_accept: float = thresholds.CAREFUL_ACCEPT
    # The iterations for each draw that is kept.
    thinning: int = 1

    def run(self, settings: Settings, seed: int, verbose: bool) -> Run:
        """With a final metric, any warm-up in which Stan would learn another runs as draws."""
        default_warmup = thresholds.SHORT_WARMUP if self.is_metric_final else thresholds.LONG_WARMUP
        warmup = int(settings.warmup or default_warmup)
        adapting = min(warmup, LONGEST_FIXED_WARMUP) if self.is_metric_final else warmup
        return Run(
            inits=self.inits,
            inverse_metric=self.inverse_metric,
            step_size=0.4 if self.is_metric_final else 0.1,
            warmup=adapting,
            draws=int(settings.draws) * self.thinning + warmup - adapting,
            tree_depth=self.tree_depth,
            target_accept=settings.target_accept or self.target_accept,
            seed=seed,
            cores=settings.usable_cores,
            verbose=verbose,
        )


def rehearsal(layout: Layout, peak: Peak, rng: np.random.Generator, cores: int) -> Run:
    """Two short chains from the mode."""
    starts = layout.each_to_stan(layout.constrain(peak.modes[np.arange(2) % len(peak.modes)]))
    return Run(
        inits=starts,
        inverse_metric=peak.covariance,
        step_size=0.5,
        warmup=40,
        draws=200,
        target_accept=0.8,
        tree_depth=6,
        seed=int(rng.integers(2**31)),
        cores=cores,
        verbose=False,
    )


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
    if metric.ndim == 2:
        metric = metric.diagonal().copy()
    for position, block in enumerate(problem.layout.entries()):
        if block.name in SPARSE_SCALES and block.copies > 1:
            metric[position] = SPARSE_SCALES[block.name] ** 2 / problem.subject_count
    return tuning._replace(inverse_metric=metric, is_metric_final=True, tree_depth=6)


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
        if problem.model.own_barrier:
            pooling = np.zeros(len(h_variance))
        else:
            pooling = np.minimum(h_variance / mode.theta2[0], 1)
        axes = LatentAxes(pooling, covariance / h_variance)
        h_scale = mode.theta2[0] ** (pooling / 2)
        h_shift = pooling * (problem.matrices.barrier @ mode.alpha[:, 0])
        raw = {
            "s_raw": (s_mean - axes.s_slope * h_mean, s_variance - axes.s_slope * covariance),
            "h_raw": ((h_mean - h_shift) / h_scale, h_variance / h_scale**2),
        }
    inits = [dict(values) for values in tuning.inits]
    for values in inits:
        for name, (mean, variance) in raw.items():
            values[name] = mean + np.sqrt(variance) * rng.normal(size=len(mean))
    conditional_variances = 1 / np.linalg.inv(peak.covariance).diagonal()
    metric = np.concatenate([conditional_variances, *(variance for _, variance in raw.values())])
    return Tuning(inits, metric, is_metric_final=False, latent=axes)


def _frailty_moments(problem: Problem, surface: Surface, point: Parameters) -> np.ndarray:
    """The means, variances and covariance of each subject's s and h, if frailties are normal.

    The posterior on the surface's grid is the likelihood times the mixture's density, in which
    z1 = s - s_centre ~ N(0, theta1) and z2 = h - h_centre - gamma z1 ~ N(0, theta2).
    """
    centres = point.locate(problem.matrices)
    # The surface cannot show a narrower frailty, such as the z2 that a shared one lacks.
    theta1 = np.maximum(centres.theta1, 0.005)
    theta2 = np.maximum(point.theta2, 0.02)
    s = np.repeat(surface.s, len(surface.h))
    h = np.tile(surface.h, len(surface.s))
    powers = np.array([s, h, s * s, h * h, s * h])
    moments = np.empty((len(powers), problem.subject_count))
    for rows, log_lik in surface.batches():
        z1 = s[:, None] - centres.s[rows, None]
        z2 = h[:, None] - centres.h[rows, None] - point.gamma * z1
        scales = centres.weight[rows, None] / np.sqrt(theta1[rows, None] * theta2)
        log_density = logsumexp(
            -(z1**2 / theta1[rows, None] + z2**2 / theta2) / 2, axis=2, b=scales
        )
        moments[:, rows] = powers @ softmax(log_lik.reshape(len(z1), -1) + log_density, axis=1).T
    moments[2:] -= moments[[0, 1, 0]] * moments[[0, 1, 1]]  # cov(a, b) = E[ab] - E[a] E[b]
    # A subject with many events can fall wholly on one of the surface's values.
    moments[2:4] += 0.03**2
    return moments
