"""The table of estimates."""

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from .specification import Structure


def free_parameters(posterior: xr.Dataset, structure: Structure) -> tuple[pd.DataFrame, np.ndarray]:
    """Each distinct parameter's labels, and its draws as (parameter, chain, draw)."""
    components = posterior["component"].values.tolist()
    own = components if len(components) > 1 else [None]
    rows: list[tuple[str, int | None, str | None]] = []
    rows += [("alpha", None, term) for term in posterior["barrier_term"].values.tolist()]
    intercept, *slopes = posterior["volatility_term"].values.tolist()
    if structure.own_slopes:
        rows += [("beta", c, term) for c in own for term in (intercept, *slopes)]
    else:
        rows += [("beta", c, intercept) for c in own] + [("beta", None, term) for term in slopes]
    rows += [("theta1", c, None) for c in (own if structure.own_variances else [None])]
    rows += [("theta2", None, None)]
    rows += [("rho", c, None) for c in own if c]

    def draws_of(name: str, component: int | None, term: str | None) -> np.ndarray:
        # A shared value is repeated in every component.
        position = {"component": component or 1, "barrier_term": term, "volatility_term": term}
        return (
            posterior[name]
            .sel({dim: position[str(dim)] for dim in posterior[name].dims[2:]})
            .values
        )

    labels = pd.DataFrame(rows, columns=["parameter", "component", "term"])
    return labels.astype({"component": "Int64"}), np.array([draws_of(*row) for row in rows])


def summarise(labels: pd.DataFrame, draws: np.ndarray) -> pd.DataFrame:
    pooled = draws.reshape(len(draws), -1)
    low, high = array_stats.hdi(pooled, prob=0.95).T
    return labels.assign(
        mean=pooled.mean(axis=1),
        sd=pooled.std(axis=1, ddof=1),
        hdi_low=low,
        hdi_high=high,
        mcse=array_stats.mcse(draws),
        ess_bulk=array_stats.ess(draws),
        ess_tail=array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
        r_hat=r_hat(draws),
    )


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat. A lone chain is compared with itself, half against half."""
    if draws.shape[-2] == 1:
        half = draws.shape[-1] // 2
        draws = draws[..., : 2 * half].reshape(*draws.shape[:-2], 2, half)
    return array_stats.rhat(draws)
