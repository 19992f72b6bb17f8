"""The expected number of events by a given time, when each gap starts as the last one ends."""

import numpy as np

# Talbot's contour loses digits to cancellation beyond this many nodes.
NODES = 20


def expected_events(u: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The renewal function in the standard units of `series`, good to about 1e-11 * max(1, it).

    With a = sqrt(2 z), p = exp(-r a) and q = exp(-(2 - r) a), its Laplace transform is
    (p + q) / (z (1 - p) (1 - q)). That is inverted along the fixed Talbot contour.
    """
    angle = np.arange(1, NODES) * np.pi / NODES
    cot = 1 / np.tan(angle)
    contour = 0.4 * NODES * np.append(1, angle * (cot + 1j))
    weights = (
        0.4 * np.exp(contour) / contour * np.append(0.5, 1 + 1j * (angle + (angle * cot - 1) * cot))
    )
    total = np.zeros(np.broadcast(u, r).shape)
    for z, weight in zip(contour, weights, strict=True):
        a = np.sqrt(2 * z) / np.sqrt(u)
        p_less_1, q_less_1 = np.expm1(-r * a), np.expm1((r - 2) * a)
        total += (weight * (2 + p_less_1 + q_less_1) / (p_less_1 * q_less_1)).real
    return np.maximum(total, 0)
