"""Where the Stan program integrates the frailties."""

from dataclasses import dataclass

import numpy as np

from .expansion import Expansion


@dataclass(frozen=True)
class Rule:
    """Where the frailties are integrated: at importance points, on a grid, or not at all."""

    log_lik_peak: np.ndarray  # (subjects,)
    # s, k and log weight, each (components, subjects, points).
    points: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    # s and k, each (subjects, values). A shared frailty needs no values of k.
    grid: tuple[np.ndarray, np.ndarray] | None = None
    # The number of values of a random starting point.
    starts: int = 1
    # For a clock that changes speed.
    expansion: Expansion | None = None

    def __str__(self) -> str:
        speeds = f" at {len(self.expansion.nodes)} speeds" if self.expansion else ""
        return self._of_frailties() + speeds

    def _of_frailties(self) -> str:
        if self.grid:
            along_s, along_k = (values.shape[1] for values in self.grid)
            return f"{along_s} x {along_k} grid" if along_k else f"{along_s}-point line"
        return f"{self.points[0].shape[2]} importance points" if self.points else "exact value"
