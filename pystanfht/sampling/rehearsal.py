"""Two short chains, which show what the curvature at the mode cannot: skew and long tails."""

from typing import NamedTuple

import numpy as np
import stanli

from ..errors import EngineError
from ..model.blocks import Layout
from ..model.parameters import PARAMETER_NAMES, Parameters
from .modes import Peak

CHAINS, WARMUP, DRAWS, TREE_DEPTH = 2, 40, 200, 6
# The curvature counts for this many draws a parameter, which steadies a large covariance.
CURVATURE_WEIGHT = 5


class Rehearsal(NamedTuple):
    draws: np.ndarray  # unconstrained, a row each
    covariance: np.ndarray
    steps: float  # gradients an iteration


def rehearse(
    model: stanli.Model, layout: Layout, peak: Peak, rng: np.random.Generator, cores: int
) -> Rehearsal:
    try:
        fit = model.sample(
            chains=CHAINS,
            parallel_chains=min(CHAINS, cores),
            seed=int(rng.integers(2**31)),
            warmup=WARMUP,
            samples=DRAWS,
            max_depth=TREE_DEPTH,
            inits=peak.modes[np.arange(CHAINS) % len(peak.modes)],
            metric="dense_e",
            inv_metric=peak.covariance,
            step_size=0.5,
            refresh=0,
        )
    except RuntimeError as error:
        raise EngineError(f"The pilot's short chains failed: {error}") from error
    points = Parameters.from_stan({name: fit.draws(name) for name in PARAMETER_NAMES}).pooled()
    draws = np.array([layout.unconstrain(points[row]) for row in range(len(points))])
    share = len(draws) / (len(draws) + CURVATURE_WEIGHT * len(peak.covariance))
    covariance = share * np.cov(draws.T) + (1 - share) * peak.covariance
    return Rehearsal(draws, covariance, float(fit["n_leapfrog__"].mean()))
