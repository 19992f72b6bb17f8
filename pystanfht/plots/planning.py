"""Figures of a planned trial's power, and of how well forecasts held."""

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..planning.result import Plan
from ..refitting.validation_result import Validation
from .style import GREY, INK, Target, colour, legend, new_panel, new_panels


def power_curve(plan: Plan, *, ax: Target = None) -> Axes:
    """Power by the number of subjects, with its Monte Carlo error and the pilot's uncertainty."""
    if not isinstance(plan, Plan):
        raise InputError("power_curve takes the result of plan.")
    panel = new_panel(ax, 3.8)
    table = plan.power()
    total, power = table["subjects"], table["power"]
    error = 1.96 * table["power_mcse"]
    band = table["pilot_low"], table["pilot_high"]
    panel.fill_between(total, *band, color=colour(0), alpha=0.13, lw=0, label="Pilot's uncertainty")
    panel.plot(total, power, "o-", color=colour(0), markersize=3, label="Simulated")
    panel.vlines(total, power - error, power + error, color=colour(0))
    panel.plot(total, table["closed_form"], "--", color=colour(1), label="Closed form")
    panel.axhline(plan.summary()["power"], color=INK, linewidth=0.6)
    panel.axvline(plan.subjects, color=INK, linewidth=0.6)
    panel.annotate(f" {plan.subjects:,} subjects", (plan.subjects, 0.04))
    panel.set(xlabel="Subjects in both arms", ylabel="Power", ylim=(0, 1))
    legend(panel, ax)
    return panel


def calibration(validation: Validation, *, ax: Target = None) -> np.ndarray:
    """The observed risk against the forecast, in groups of subjects, for each forecaster."""
    if not isinstance(validation, Validation):
        raise InputError("calibration takes the result of validate.")
    table = validation.calibration()
    axes = new_panels(ax, table["forecaster"].nunique(), columns=2)
    top = min(1, 1.1 * table[["predicted", "observed_high"]].max(axis=None))
    limits = (-0.03 * top, 1.03 * top)
    for panel, (name, groups) in zip(axes, table.groupby("forecaster", sort=False), strict=True):
        panel.plot([0, top], [0, top], color=GREY, linewidth=0.8)
        panel.vlines(
            groups["predicted"], groups["observed_low"], groups["observed_high"], color=colour(0)
        )
        panel.plot(groups["predicted"], groups["observed"], "o", color=colour(0), markersize=4.5)
        panel.set(title=name, xlabel="Forecast risk", ylabel="Observed", xlim=limits, ylim=limits)
    return axes
