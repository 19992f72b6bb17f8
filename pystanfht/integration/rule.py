"""Where the Stan program integrates the frailties."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..definition.observation import alike_terms, log_term
from ..definition.problem import Problem
from .expansion import Expansion


@dataclass(frozen=True)
class Rule:
    """Where the frailties are integrated: at importance points, on a grid, or not at all.

    The paper's observed likelihood of subject i, with g_k the density of s and h in component k, is

        L_obs = sum_k rho_k int L_i(s, h) g_k(s, h) ds dh.

    A rule turns each integral into a weighted sum over fixed values of s and h. In the paper's
    model, L_i at those values does not depend on the parameters, so Stan works it out only once.
    """

    log_lik_peak: np.ndarray  # (subjects,)
    # s, h and log weight, each (components, subjects, points).
    points: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    # s and h, each (subjects, values). A shared frailty needs no values of h.
    grid: tuple[np.ndarray, np.ndarray] | None = None
    # The number of values of a random starting point.
    starts: int = 1
    # For a clock that changes speed.
    expansion: Expansion | None = None

    @property
    def size(self) -> int:
        """How many pairs of s and h each subject has."""
        if self.points:
            return self.points[0][:, 0].size
        return self.grid[0].shape[1] * self.grid[1].shape[1] if self.grid else 0

    def of_subjects(self, rows: np.ndarray, problem: Problem) -> "Rule":
        """For some of the problem's subjects."""
        subset = replace(self, log_lik_peak=self.log_lik_peak[rows])
        if self.points:
            s, h, log_weight = (values[:, rows] for values in self.points)
            subset = replace(subset, points=(s, h, log_weight))
        if self.grid:
            subset = replace(subset, grid=(self.grid[0][rows], self.grid[1][rows]))
        if self.expansion:
            anchor, nodes, reach, pools = self.expansion
            is_kept = problem.gap_terms["subject"].isin(rows).to_numpy()
            pools = pools and pools.of_terms(is_kept)
            subset = replace(subset, expansion=Expansion(anchor[is_kept], nodes, reach, pools))
        return subset

    def log_lik(self, terms: pd.DataFrame, drop: float) -> np.ndarray:
        """Of these terms, as (subject, s, h) on a grid and (subject, component, point) else."""
        if self.points:
            s, h = self.points[0].swapaxes(0, 1), self.points[1].swapaxes(0, 1)
        else:
            assert self.grid
            s, h = self.grid[0][..., None], self.grid[1][:, None]
        # The same bounds as in Stan's term_log_lik.
        width = drop + np.exp(np.minimum(h, 60))  # kappa - nu
        sigma = np.exp(np.maximum(s, np.log(drop) - 14))
        speed = (sigma / width) ** 2
        r = drop / width
        table = np.zeros(speed.shape)
        for form, rows in alike_terms(terms, self.size):
            subject = rows["subject"].to_numpy()
            lower, upper, count = rows[["lower", "upper", "count"]].to_numpy().T[..., None, None]
            np.add.at(
                table, subject, count * log_term(form, lower, upper, speed[subject], r[subject])
            )
        return table

    def __str__(self) -> str:
        speeds = f" at {len(self.expansion.nodes)} speeds" if self.expansion else ""
        return self._of_frailties() + speeds

    def _of_frailties(self) -> str:
        if self.grid:
            along_s, along_h = (values.shape[1] for values in self.grid)
            return f"{along_s} x {along_h} grid" if along_h else f"{along_s}-point line"
        return f"{self.points[0].shape[2]} importance points" if self.points else "exact value"
