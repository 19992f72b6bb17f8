"""DIC (Spiegelhalter et al., 2002) and LPML (Geisser and Eddy, 1979).

L_i is subject i's observed-data likelihood, with its frailties and its component integrated out.
Each mean is over the posterior draws, and the work is done in logs.

    D    = -2 sum_i log L_i
    p_D  = mean(D) - D(at the posterior mean)
    DIC  = D(at the posterior mean) + 2 p_D

    CPO_i = 1 / mean(1 / L_i)
    LPML  = sum_i log CPO_i
"""

import numpy as np
from arviz_stats.base import array_stats

SUBJECTS_AT_ONCE = 256


def compute_criteria(
    log_lik: np.ndarray, log_lik_at_mean: np.ndarray, integration_se: float, at_mean_mcse: float
) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The criteria with their Monte Carlo errors, and each subject's share of them.

    `log_lik` is (chain, draw, subject). The two errors are of the total log-likelihood: the
    first is common to all its values, and the second belongs to its value at the mean.
    """
    deviance = -2 * log_lik.sum(axis=2)
    deviance_at_mean = -2 * log_lik_at_mean.sum()
    p_d = deviance.mean() - deviance_at_mean
    log_cpo, lpml_error = _log_cpo(log_lik)

    # The sources of error are taken as independent, so their variances add.
    mean_error = array_stats.mcse(deviance)
    at_mean_error = 2 * at_mean_mcse
    integration_error = 2 * integration_se
    totals = {
        "dic": deviance_at_mean + 2 * p_d,
        "p_d": p_d,
        "deviance_at_mean": deviance_at_mean,
        "lpml": log_cpo.sum(),
        "dic_mcse": np.linalg.norm([2 * mean_error, at_mean_error, integration_error]),
        "p_d_mcse": np.hypot(mean_error, at_mean_error),
        "deviance_at_mean_mcse": np.hypot(at_mean_error, integration_error),
        "lpml_mcse": np.hypot(lpml_error, integration_se),
    }
    # A subject's share of DIC is twice its mean deviance, less its deviance at the mean.
    by_subject = {"log_cpo": log_cpo, "dic": 2 * log_lik_at_mean - 4 * log_lik.mean(axis=(0, 1))}
    return {name: float(value) for name, value in totals.items()}, by_subject


def _log_cpo(log_lik: np.ndarray) -> tuple[np.ndarray, float]:
    """Each subject's log CPO, and the Monte Carlo error of their sum.

    By the delta method, that is the error of the mean over draws of sum_i CPO_i / L_i.
    """
    chains, draws, subjects = log_lik.shape
    log_cpo = np.empty(subjects)
    influence = np.zeros((chains, draws))
    for start in range(0, subjects, SUBJECTS_AT_ONCE):
        batch = slice(start, start + SUBJECTS_AT_ONCE)
        log_cpo[batch] = np.log(chains * draws) - log_sum_exp(-log_lik[..., batch], (0, 1))
        influence += np.exp(log_cpo[batch] - log_lik[..., batch]).sum(axis=2)
    return log_cpo, array_stats.mcse(influence)


def log_sum_exp(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Of finite values. SciPy's, which allows for any, takes four times as long."""
    top = values.max(axis, keepdims=True)
    return np.log(np.exp(values - top).sum(axis)) + top.squeeze(axis)
