"""One subject's episodes, by the consensus rule that the R package iglu also follows."""

from itertools import pairwise

import numpy as np
import pandas as pd

# In minutes: the grid's step, the longest hole to bridge, and the shortest episode or recovery.
STEP, LONGEST_HOLE, SHORTEST_RUN = 5, 45, 15


def episode_rows(seconds: np.ndarray, glucose: np.ndarray, below: float) -> pd.DataFrame | None:
    """Start, stop and event, in days; or None if there is no time at risk.

    Each point of the grid stands for the next five minutes, and an episode begins in the middle
    of its first. Time within an episode counts as time at risk, as it does in a trial's rates.
    """
    holes = np.flatnonzero(np.diff(seconds) > 60 * LONGEST_HOLE) + 1
    rows = []
    for times, values in zip(np.split(seconds, holes), np.split(glucose, holes), strict=True):
        steps = np.arange(np.ceil(times[0] / (60 * STEP)), np.floor(times[-1] / (60 * STEP)) + 1)
        if len(times) > 1 and len(steps):
            is_low = np.interp(steps * 60 * STEP, times, values) < below - 1e-9
            ends = [steps[0], *(steps[_onsets(is_low)] + 0.5), steps[-1] + 1]
            rows += [(a, b, int(b != ends[-1])) for a, b in pairwise(ends)]
    if not rows:
        return None
    table = pd.DataFrame(rows)
    table[[0, 1]] = ((table[[0, 1]] - rows[0][0]) * STEP / 1440).round(9)
    return table


def _onsets(is_low: np.ndarray) -> np.ndarray:
    """A run that is too short neither starts an episode nor ends one."""
    starts = np.flatnonzero(np.diff(is_low, prepend=~is_low[0]))
    long_runs = starts[np.diff(starts, append=len(is_low)) * STEP >= SHORTEST_RUN]
    return long_runs[np.diff(is_low[long_runs].astype(int), prepend=0) == 1]
