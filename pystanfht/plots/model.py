"""A picture of the model itself."""

import numpy as np
from matplotlib.axes import Axes

from ..distribution.hitting_time import hitting_time
from ..errors import InputError
from .style import GREY, Target, colour, legend, new_panel

STEPS_PER_MEAN_GAP = 600
MEAN_GAPS_SHOWN = 5
MOST_MEAN_GAPS = 1000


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
    days = MEAN_GAPS_SHOWN * mean_gap if days is None else days
    if not 0 < days <= MOST_MEAN_GAPS * mean_gap:
        raise InputError(
            f"days must lie between 0 and {MOST_MEAN_GAPS * mean_gap:.3g}; got {days!r}."
        )
    steps = round(STEPS_PER_MEAN_GAP * max(days / mean_gap, MEAN_GAPS_SHOWN))
    times, step = np.linspace(0, days, steps + 1, retstep=True)
    levels = [float(x0)]
    for move in np.random.default_rng(seed).normal(0, sigma * np.sqrt(step), steps):
        level = x0 if levels[-1] == nu else levels[-1] + move
        levels.append(max(nu, kappa - abs(kappa - level)))
    hits = times[np.array(levels) == nu]
    panel = new_panel(ax)
    panel.plot(times, levels, color=colour(0), linewidth=0.6, label="Hidden level (simulated)")
    panel.plot(hits, np.full(len(hits), nu), "v", color=colour(1), label="Event")
    marks = {"Boundary": nu, "Start": x0, "Barrier": kappa}
    for level in marks.values():
        panel.axhline(level, color=GREY, linewidth=0.8, linestyle="--")
    panel.set_yticks(
        list(marks.values()), [f"{name}, {level:.3g}" for name, level in marks.items()]
    )
    panel.set(xlabel="Days", xlim=(0, times[-1]))
    legend(panel, ax)
    return panel
