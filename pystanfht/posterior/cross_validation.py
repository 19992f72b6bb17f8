"""Leave-one-subject-out cross-validation, by Pareto-smoothed importance sampling.

This follows Vehtari, Gelman and Gabry (2017). L_i is subject i's likelihood at a draw, and w_i is
1 / L_i with its largest values smoothed. With sums and means over the draws,

    elpd_loo_i = log(sum(w_i L_i) / sum(w_i))
    p_loo_i    = log(mean(L_i)) - elpd_loo_i
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from ..sampling.side_by_side import side_by_side
from .criteria import SUBJECTS_AT_ONCE, log_sum_exp

# With fewer, the tail is too short to fit.
FEWEST_DRAWS = 25


def pareto_threshold(draws: int) -> float:
    """The largest Pareto k at which this many draws give a reliable estimate."""
    return float(min(1 - 1 / np.log10(draws), 0.7))


def leave_one_out(log_lik: np.ndarray, cores: int | None = 1) -> pd.DataFrame:
    """Each subject's elpd_loo, p_loo, pareto_k and flag. `log_lik` is (chain, draw, subject)."""
    pooled = log_lik.reshape(-1, log_lik.shape[2])
    starts = range(0, pooled.shape[1], SUBJECTS_AT_ONCE)
    tasks = {
        start: partial(_smoothed, pooled[:, start : start + SUBJECTS_AT_ONCE]) for start in starts
    }
    table = pd.concat(side_by_side(tasks, cores).values(), ignore_index=True)
    return table.assign(flagged=~(table["pareto_k"] <= pareto_threshold(len(pooled))))


def loo_totals(table: pd.DataFrame) -> dict[str, float]:
    return {
        "elpd_loo": table["elpd_loo"].sum(),
        "elpd_loo_se": table["elpd_loo"].std(ddof=0) * np.sqrt(len(table)),
        "p_loo": table["p_loo"].sum(),
        "loo_flagged": table["flagged"].sum(),
    }


def _smoothed(by_draw: np.ndarray) -> pd.DataFrame:
    log_lik = by_draw.T.astype(float, order="C")
    log_weights = -log_lik
    pareto_k = np.zeros(len(log_lik))
    # Where the largest weights are all alike, as with no follow-up, there is no tail to fit.
    largest = np.sort(log_weights, axis=1)[:, [-5, -1]]
    has_tail = largest[:, 1] - largest[:, 0] > 1e-9
    if log_lik.shape[1] < FEWEST_DRAWS:
        pareto_k[has_tail] = np.inf
    elif has_tail.any():
        with warnings.catch_warnings(action="ignore"):
            log_weights[has_tail], pareto_k[has_tail] = array_stats.psislw(log_lik[has_tail])
    elpd = log_sum_exp(log_weights + log_lik, 1) - log_sum_exp(log_weights, 1)
    within_sample = log_sum_exp(log_lik, 1) - np.log(log_lik.shape[1])
    return pd.DataFrame({"elpd_loo": elpd, "p_loo": within_sample - elpd, "pareto_k": pareto_k})
