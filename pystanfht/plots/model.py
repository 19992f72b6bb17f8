"""A picture of the model itself."""

import numpy as np
from matplotlib.axes import Axes

from ..distribution import hitting_time
from .style import GREY, Target, colour, legend, panel

STEPS, MEAN_GAPS_SHOWN = 3000, 5


def path(
    x0: float = 10.0,
    nu: float = 3.9,
    *,
    kappa: float = 20.0,
    sigma: float = 3.0,
    days: float | None = None,
    seed: int = 1,
    ax: Target = None,
) -> Axes:
    """One simulated path. It reflects at kappa, and restarts from x0 after each event at nu."""
    mean_gap = float(hitting_time(x0, nu, kappa=kappa, sigma=sigma).mean())
    times, step = np.linspace(0, days or MEAN_GAPS_SHOWN * mean_gap, STEPS + 1, retstep=True)
    levels = [float(x0)]
    for move in np.random.default_rng(seed).normal(0, sigma * np.sqrt(step), STEPS):
        level = x0 if levels[-1] == nu else levels[-1] + move
        levels.append(max(nu, kappa - abs(kappa - level)))
    one, hits = panel(ax), times[np.array(levels) == nu]
    one.plot(times, levels, color=colour(0), linewidth=0.6, label="Hidden level (simulated)")
    one.plot(hits, np.full(len(hits), nu), "v", color=colour(1), label="Event")
    marks = {"Boundary": nu, "Start": x0, "Barrier": kappa}
    for level in marks.values():
        one.axhline(level, color=GREY, linewidth=0.8, linestyle="--")
    one.set_yticks(list(marks.values()), [f"{name}, {level:.3g}" for name, level in marks.items()])
    one.set(xlabel="Days", xlim=(0, times[-1]))
    legend(one, ax)
    return one
