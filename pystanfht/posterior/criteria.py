"""DIC and LPML from each subject's observed-data log-likelihood, in logs throughout."""

import numpy as np
from arviz_stats.base import array_stats

SUBJECTS_AT_ONCE = 256


def log_sum_exp(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Of finite values. SciPy's, which allows for any, takes four times as long."""
    top = values.max(axis, keepdims=True)
    return np.log(np.exp(values - top).sum(axis)) + top.squeeze(axis)


def compute_criteria(
    log_lik: np.ndarray, log_lik_at_mean: np.ndarray, integration_se: float, at_mean_mcse: float
) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The criteria with their Monte Carlo errors, and each subject's share of them.

    `log_lik` is (chain, draw, subject). The two errors are of the total log-likelihood: the
    first is common to all its values, and the second belongs to its value at the mean.
    """
    chains, draws, subjects = log_lik.shape
    log_cpo = np.empty(subjects)
    # By the delta method, LPML has the Monte Carlo error of this series' mean.
    influence = np.zeros((chains, draws))
    for start in range(0, subjects, SUBJECTS_AT_ONCE):
        some = slice(start, start + SUBJECTS_AT_ONCE)
        log_cpo[some] = np.log(chains * draws) - log_sum_exp(-log_lik[..., some], (0, 1))
        influence += np.exp(log_cpo[some] - log_lik[..., some]).sum(axis=2)

    deviance, deviance_at_mean = -2 * log_lik.sum(axis=2), -2 * log_lik_at_mean.sum()
    p_d = deviance.mean() - deviance_at_mean
    mean_error, plug_in_error = array_stats.mcse(deviance), 2 * at_mean_mcse
    totals = {
        "dic": deviance_at_mean + 2 * p_d,
        "p_d": p_d,
        "deviance_at_mean": deviance_at_mean,
        "lpml": log_cpo.sum(),
        "dic_mcse": np.linalg.norm([2 * mean_error, plug_in_error, 2 * integration_se]),
        "p_d_mcse": np.hypot(mean_error, plug_in_error),
        "deviance_at_mean_mcse": np.hypot(plug_in_error, 2 * integration_se),
        "lpml_mcse": np.hypot(array_stats.mcse(influence), integration_se),
    }
    by_subject = {"log_cpo": log_cpo, "dic": 2 * log_lik_at_mean - 4 * log_lik.mean(axis=(0, 1))}
    return {name: float(value) for name, value in totals.items()}, by_subject
