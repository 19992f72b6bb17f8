"""Negative binomial regression on the arm alone, for thousands of trials at once.

It gives what `regress_counts` gives for one, which is far too slow for a power curve.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma

LEAST_DISPERSION, MOST_DISPERSION = 1e-5, 1e3
MOST_STEPS = 40
SETTLED = 1e-3


class Arm(NamedTuple):
    """Each subject's events and days at risk, as (trial, subject), and perhaps its weight."""

    counts: np.ndarray
    days: np.ndarray
    weights: np.ndarray | None = None

    def total(self, values: np.ndarray) -> np.ndarray:
        return (values if self.weights is None else values * self.weights).sum(axis=1)

    def trials(self, rows: np.ndarray) -> "Arm":
        weights = None if self.weights is None else self.weights[rows]
        return Arm(self.counts[rows], self.days[rows], weights)


class Estimates(NamedTuple):
    """Each arm's log rate and its two variances, as (arm, trial). NaN if an arm has no events."""

    log_rate: np.ndarray
    usual: np.ndarray
    robust: np.ndarray
    dispersion: np.ndarray

    @property
    def log_ratio(self) -> np.ndarray:
        return self.log_rate[1] - self.log_rate[0]


def regress_arms(*arms: Arm) -> Estimates:
    """The maximum likelihood estimates, with one dispersion k for all the arms.

    For counts y with means m, a log rate's usual variance is 1 / sum(m (1 + k y) / (1 + k m)^2).
    Its robust variance is the square of that, times sum(((y - m) / (1 + k m))^2).
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        log_rate = np.log([arm.total(arm.counts) / arm.total(arm.days) for arm in arms])
    log_rate[:, ~np.isfinite(log_rate).all(axis=0)] = np.nan
    dispersion = _maximise(arms, log_rate)
    usual, robust = np.empty((2, *log_rate.shape))
    k = dispersion[:, None]
    for code, arm in enumerate(arms):
        mean = np.exp(log_rate[code, :, None]) * arm.days
        usual[code] = 1 / arm.total(mean * (1 + k * arm.counts) / (1 + k * mean) ** 2)
        robust[code] = usual[code] ** 2 * arm.total(((arm.counts - mean) / (1 + k * mean)) ** 2)
    return Estimates(log_rate, usual, robust, dispersion)


def _maximise(arms: tuple[Arm, ...], log_rate: np.ndarray) -> np.ndarray:
    """The dispersions. The log rates move in place, by scoring steps between its secant steps."""
    dispersion = np.full(log_rate.shape[1], 0.5)
    last_k, last_score = np.full((2, len(dispersion)), np.nan)
    active = np.flatnonzero(np.isfinite(log_rate[0]))
    for _ in range(MOST_STEPS):
        k = dispersion[active]
        by_arm = []
        for code, arm in enumerate(arms):
            steps = _steps(arm.trials(active), log_rate[code, active, None], k[:, None])
            log_rate[code, active] += steps[0].clip(-1, 1)
            by_arm.append(steps)
        moves, scores, informations = np.swapaxes(by_arm, 0, 1)
        score, rough = scores.sum(axis=0), informations.sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = (last_score[active] - score) / (k - last_k[active])
        step = score / np.where(secant > 0, secant.clip(rough / 10, rough * 10), rough)
        last_k[active], last_score[active] = k, score
        updated = (k + step).clip(k / 10, 3 * k + 0.1).clip(LEAST_DISPERSION, MOST_DISPERSION)
        dispersion[active] = updated
        active = active[(abs(updated - k) > SETTLED * k) | (abs(moves).max(axis=0) > SETTLED)]
        if not len(active):
            break
    return dispersion


def _digamma(counts: np.ndarray, size: np.ndarray) -> np.ndarray:
    """digamma(counts + size). It is slow, so a table serves where that is the smaller."""
    if (width := counts.max(initial=0) + 1) >= counts.shape[1]:
        return digamma(counts + size)
    return digamma(np.arange(width) + size).take(counts + width * np.arange(len(size))[:, None])


def _steps(arm: Arm, log_rate: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, ...]:
    """The log rate's step, and the dispersion's score with a rough value of its information."""
    mean = np.exp(log_rate) * arm.days
    variance_factor = 1 + k * mean
    residual, weight = (arm.counts - mean) / variance_factor, mean / variance_factor
    logs = np.log(variance_factor) + digamma(1 / k) - _digamma(arm.counts, 1 / k)
    misfit = arm.total(residual)
    score = (arm.total(logs) / k[:, 0] + misfit) / k[:, 0]
    return misfit / arm.total(weight), score, arm.total(weight**2) / 2
