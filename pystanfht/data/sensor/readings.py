"""One subject's readings."""

from typing import NamedTuple

import numpy as np

# No sensor gives two readings within these seconds.
FASTEST = 20


class Readings(NamedTuple):
    # Elapsed time, and how far the patient's clock is ahead of that.
    seconds: np.ndarray
    ahead: np.ndarray
    # In mg/dL.
    glucose: np.ndarray
    # Their rows in the trace.
    rows: np.ndarray

    def take(self, which: np.ndarray) -> "Readings":
        return Readings(*(column[which] for column in self))

    def in_order(self) -> "Readings":
        return self.take(np.argsort(self.seconds, kind="stable"))

    def interval(self) -> float:
        """The usual seconds between two readings, which must be in order."""
        steps = np.diff(self.seconds)
        steps = steps[steps > FASTEST] if (steps > FASTEST).any() else steps
        return float(np.median(steps)) if len(steps) else 0.0
