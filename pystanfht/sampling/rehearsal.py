"""Two short chains, which show what the curvature at the mode cannot: skew and long tails."""

from typing import NamedTuple

import numpy as np

from ..definition.blocks import Layout
from .engines.base import Loaded, Run
from .modes import Peak

CHAINS, WARMUP, DRAWS, TREE_DEPTH = 2, 40, 200, 6
# The curvature counts for this many draws a parameter, which steadies a large covariance.
CURVATURE_WEIGHT = 5


class Rehearsal(NamedTuple):
    draws: np.ndarray  # unconstrained, a row each
    covariance: np.ndarray
    steps: float  # gradients an iteration


def rehearse(
    model: Loaded, layout: Layout, peak: Peak, rng: np.random.Generator, cores: int
) -> Rehearsal:
    starts = layout.constrain(peak.modes[np.arange(CHAINS) % len(peak.modes)])
    run = Run(
        inits=[layout.to_stan(starts[chain]) for chain in range(CHAINS)],
        inverse_metric=peak.covariance,
        step_size=0.5,
        warmup=WARMUP,
        draws=DRAWS,
        target_accept=0.8,
        tree_depth=TREE_DEPTH,
        seed=int(rng.integers(2**31)),
        cores=cores,
        verbose=False,
    )
    fit = model.sample(run)
    points = layout.from_stan(fit).pooled()
    draws = np.array([layout.unconstrain(points[row]) for row in range(len(points))])
    share = len(draws) / (len(draws) + CURVATURE_WEIGHT * len(peak.covariance))
    covariance = share * np.cov(draws.T) + (1 - share) * peak.covariance
    return Rehearsal(draws, covariance, float(fit["n_leapfrog__"].mean()))
