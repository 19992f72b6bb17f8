"""Draw trials from pools of simulated subjects, and count those that the test rejects."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..sampling.side_by_side import side_by_side
from ..standard.two_arms import Arm, regress_arms
from .protocol import Protocol

TESTS = ("usual", "robust")
SUBJECTS_AT_ONCE = 50_000


class Trials:
    def __init__(self, protocol: Protocol, control: Arm, treated: Arm, ratio: float) -> None:
        self.protocol, self.pools = protocol, (control, treated)
        self.whole = regress_arms(control, treated)
        # A pool is finite, so its own ratio misses the true one by a little, which is taken off.
        self.offset = np.log(ratio / protocol.margin) - self.whole.log_ratio

    def z_values(self, total: int, count: int, seed: int) -> np.ndarray:
        """Against the margin, as (test, trial). They are positive on the side hoped for."""
        rng = np.random.default_rng([seed, total])
        batches = []
        at_once = max(1, SUBJECTS_AT_ONCE // total)
        for done in range(0, count, at_once):
            arms = []
            for pool, size in zip(self.pools, self.protocol.arm_sizes(total), strict=True):
                chosen = rng.integers(pool.days.size, size=(min(at_once, count - done), size))
                arms.append(Arm(pool.counts.take(chosen), pool.days.take(chosen)))
            fit = regress_arms(*arms)
            errors = np.sqrt([fit.usual.sum(axis=0), fit.robust.sum(axis=0)])
            with np.errstate(divide="ignore", invalid="ignore"):
                batches.append((fit.log_ratio + self.offset) / errors)
        return np.hstack(batches) * np.sign(self.protocol.distance)

    def at_totals(self, totals: set[int], count: int, seed: int) -> dict[int, np.ndarray]:
        """The z values of trials of each size."""
        tasks = {
            total: partial(self.z_values, total, count, seed)
            for total in sorted(totals, reverse=True)
        }
        return side_by_side(tasks, None)

    def level(self, total: int, count: int, seed: int, critical: float) -> np.ndarray:
        z = self.z_values(total, count, seed)
        if self.protocol.margin == 1:  # the test is two-sided
            z = abs(z)
        return (z > critical).mean(axis=1)

    def variance_ratio(self) -> float:
        """The log ratio's variance in a large trial, over the one that the usual errors assume."""
        sizes = self._pool_sizes()
        true = self.protocol.variance(sizes * self.whole.robust)
        assumed = self.protocol.variance(sizes * self.whole.usual)
        return (true / assumed).item()

    def _pool_sizes(self) -> np.ndarray:
        return np.array([[pool.days.size] for pool in self.pools])

    def rough_totals(self, rate: Any = 1, usual: Any = 0, robust: Any = 0) -> np.ndarray:
        """By large-sample theory, with a row for each test. It takes the errors of `Pilot`."""
        sizes = self._pool_sizes()
        poisson = sizes / np.array([[pool.counts.sum()] for pool in self.pools])
        variances = [
            np.maximum(sizes * variance + poisson * (1 / rate - 1) + change, sizes * variance / 10)
            for variance, change in ((self.whole.usual, usual), (self.whole.robust, robust))
        ]
        return np.array(
            [self.protocol.large_sample_total(variance, variances[1]) for variance in variances]
        )


class Curve(NamedTuple):
    """Power is the normal CDF of a line in the root of the total."""

    line: np.ndarray
    covariance: np.ndarray

    @classmethod
    def through(cls, shares: pd.Series, count: int, target: float) -> "Curve":
        """By weighted least squares. Powers far from the target count less, as the line bends."""
        probits = ndtri((shares.to_numpy() * count + 0.5) / (count + 1))
        power = ndtr(probits)
        terms = np.vander(np.sqrt(shares.index), 2)
        variance = power * (1 - power) * 2 * np.pi * np.exp(probits**2) / count
        weights = 1 / variance / (1 + (2 * (probits - ndtri(target))) ** 2) ** 2
        solver = np.linalg.pinv(terms * np.sqrt(weights)[:, None]) * np.sqrt(weights)
        return cls(solver @ probits, (solver * variance) @ solver.T)

    def power(self, total: np.ndarray) -> np.ndarray:
        return ndtr(np.polyval(self.line, np.sqrt(total)))

    def total(self, power: float) -> tuple[float, float]:
        """The total that has this power, and its Monte Carlo error."""
        slope = max(self.line[0], 1e-9)
        root = max((ndtri(power) - self.line[1]) / slope, 0)
        error = np.sqrt([root, 1] @ self.covariance @ [root, 1]) / slope
        return float(root**2), float(2 * root * error)
