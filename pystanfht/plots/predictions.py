"""Predictions over time, by component and covariate level."""

from collections.abc import Mapping

import numpy as np

from ..definition.arms import natural_levels
from ..errors import InputError, check_choice
from ..fitting.fit import Fit
from ..labels import component_label
from ..posterior.prediction.predictor import checked_days
from ..posterior.prediction.profiles import used_covariate
from .style import Target, legend, line, new_panels, plain

AXIS_LABELS = {
    "risk": "Chance of at least one event",
    "survival": "Chance of no event",
    "density": "Density of the gap time",
    "hazard": "Hazard, per day",
    "expected_events": "Expected events",
}


def predictions(
    fit: Fit,
    by: str | Mapping[str, object] | None = None,
    quantity: str = "risk",
    days: float | None = None,
    *,
    ax: Target = None,
) -> np.ndarray:
    """Posterior medians with 95% bands: a panel overall and for each component, a line per level.

    `by` names a covariate, shown at its levels or quartiles, or is a dict of values as in
    `Fit.predict`. Other covariates are typical. `days` is by default the median follow-up.
    """
    check_choice("quantity", quantity, AXIS_LABELS)
    predictor = fit.posterior.predictor()
    if not isinstance(by, str | Mapping | None):
        raise InputError(f"by is a covariate's name, or a dict of values; got {type(by).__name__}.")
    if isinstance(by, str):
        column = predictor.covariates[used_covariate(predictor, by)]
        by = {by: natural_levels(column) or column.quantile([0.25, 0.5, 0.75]).unique().tolist()}
    last_day = checked_days(predictor.usual_follow_up if days is None else days).max()
    # Squares put more points early, where gaps' distributions change fastest.
    at = np.linspace(0, 1, 25) ** 2 * last_day
    table = fit.predict(by, at, quantity)
    names = [used_covariate(predictor, name) for name in by or {}]
    names = [f"{name}_covariate" if f"{name}_covariate" in table else name for name in names]
    axes = new_panels(ax, table["component"].nunique())
    for panel, (component, rows) in zip(axes, table.groupby("component", sort=False), strict=True):
        for index, (_, curve) in enumerate(rows.groupby("profile")):
            values = [curve[name].iloc[0] for name in names]
            shown = [f"{value:.4g}" if isinstance(value, float) else value for value in values]
            label = ", ".join(
                f"{name} = {value}" for name, value in zip(by or {}, shown, strict=True)
            )
            style = line(index)
            panel.plot(at, curve["median"], label=plain(label), **style)
            panel.fill_between(
                at,
                curve["hdi_low"],
                curve["hdi_high"],
                color=style["color"],
                alpha=0.15,
                linewidth=0,
            )
        if quantity in ("risk", "survival"):
            top = 1
        else:  # a band can be so wide that it would flatten the lines
            top = min(rows["hdi_high"].max(), 5 * rows["median"].max()) or 1
        panel.set(xlabel="Days", xlim=(0, at[-1]), ylim=(0, 1.02 * top))
        if len(axes) > 1:
            panel.set_title(component_label(component), fontsize="medium")
    axes[0].set_ylabel(AXIS_LABELS[quantity])
    if names:
        legend(axes[0], ax)
    return axes
