"""Rows whose fitted rate runs off to 0, as at a site that has no events."""

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import linprog


def is_separated(terms: np.ndarray, has_events: np.ndarray) -> np.ndarray:
    """For each row, whether some coefficients can lower its rate and raise no other.

    At the maximum of the likelihood such rows add nothing, so a regression can leave them out.
    """
    separated = np.zeros(len(terms), bool)
    free = null_space(np.linalg.qr(terms[has_events], mode="r"), rcond=1e-9)
    if not free.shape[1] or has_events.all():
        return separated
    # Among the directions that leave the rows with events alone, lower as many others as can be.
    moves = (terms[~has_events] @ free).round(10)
    rows, directions = moves.shape
    best = linprog(
        np.append(np.zeros(directions), -np.ones(rows)),
        sparse.hstack([moves, sparse.identity(rows)]),
        np.zeros(rows),
        bounds=[(None, None)] * directions + [(0, 1)] * rows,
    )
    if best.success:
        separated[~has_events] = best.x[directions:] > 0.5
    return separated
