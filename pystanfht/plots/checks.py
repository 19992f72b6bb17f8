"""Figures that test the fit: its chains, its predictions and its most influential subjects."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ..errors import InputError, check_choice
from ..fitting.fit import Fit
from ..labels import parameter_label
from ..posterior.cross_validation import pareto_threshold
from .style import GREY, INK, Target, colour, legend, new_panel, new_panels, plain

CURVES = {
    "count_at_least": ("Events in a subject", "Share with at least so many"),
    "gap_at_most": ("Gap between events, days", "Share of gaps no longer"),
    "mean_cumulative": ("Days since entry", "Mean cumulative events"),
}
WORST_SHOWN = 6
NAMED_SUBJECTS = 3


def checks(fit: Fit | pd.DataFrame, *, ax: Target = None) -> np.ndarray:
    """The trial against its replicates. It takes a fit, or the table from `Fit.checks`."""
    table = fit.checks() if isinstance(fit, Fit) else fit
    *curves, last = axes = new_panels(ax, 4, columns=2, height=2.7)
    for panel, (name, (x_label, y_label)) in zip(curves, CURVES.items(), strict=True):
        rows = table[table["check"] == name]
        band = {"color": colour(0), "alpha": 0.3, "linewidth": 0, "label": "Replicates: HPD"}
        panel.plot(rows["at"], rows["observed"], ".-", color=INK, linewidth=1, label="Observed")
        panel.plot(rows["at"], rows["median"], "--", color=colour(0), label="Replicates: median")
        panel.fill_between(rows["at"], rows["hdi_low"], rows["hdi_high"], **band)
        panel.set(xlabel=x_label, ylabel=y_label, ylim=(0, None))
        positive = rows["at"][rows["at"] > 0]
        if name != "mean_cumulative" and positive.max() > 15 * positive.min():
            _stretch_small_values(panel, positive.min(), rows["at"].min())
    event_free = table[table["check"] == "event_free"].iloc[0]
    last.axvspan(
        event_free["hdi_low"], event_free["hdi_high"], color=colour(0), alpha=0.3, linewidth=0
    )
    last.axvline(event_free["median"], color=colour(0), linestyle="--")
    last.axvline(event_free["observed"], color=INK)
    right = min(1, 1.5 * max(event_free["hdi_high"], event_free["observed"], 0.02))
    last.set(xlabel="Share of subjects with no event", yticks=[], xlim=(-0.01 * right, right))
    last.spines["left"].set_visible(False)
    legend(axes[0], ax)
    return axes


def traces(
    fit: Fit, parameter: str | None = None, component: int | str | None = None, *, ax: Target = None
) -> np.ndarray:
    """The chains of "alpha", "beta" and so on; by default, of the six that mixed least well."""
    rows = fit.summary()
    draws = fit.posterior.chains[1]
    if component is not None:
        rows = rows[rows["component"].astype("string").fillna(str(component)) == str(component)]
    if parameter is None:
        # The worst by each measure come first, and then the second worst by each.
        ranks = (rows[["r_hat", "ess_bulk", "ess_tail"]] * [-1, 1, 1]).rank(
            method="first", na_option="top"
        )
        rows = rows.loc[ranks.min(axis=1).sort_values(kind="stable").index[:WORST_SHOWN]]
    else:
        check_choice("parameter", parameter, fit.summary()["parameter"].unique())
        rows = rows[rows["parameter"] == parameter]
    if rows.empty:
        raise InputError(f"The fit has no component {component}.")
    axes = new_panels(ax, len(rows), height=1.9)
    for panel, (position, row) in zip(axes, rows.iterrows(), strict=True):
        for number, chain in enumerate(draws[position]):
            panel.plot(chain, color=colour(number), linewidth=0.4, alpha=0.7)
        figures = "R-hat {r_hat:.3f}, ESS {ess_bulk:.0f}, tail ESS {ess_tail:.0f}".format(**row)
        panel.set_title(f"{plain(parameter_label(row))}\n{figures}", fontsize="small")
        panel.set_xlabel("Draw")
    return axes


def pareto_k(fit: Fit, *, ax: Target = None) -> Axes:
    """Each subject's Pareto k against its number of events. The highest flagged are named."""
    table = fit.loo().assign(events=fit.events.counts())
    panel = new_panel(ax)
    for is_flagged, rows in table.groupby("flagged"):
        marker, shade = ("x", colour(1)) if is_flagged else (".", colour(0))
        panel.plot(rows["events"], rows["pareto_k"], marker, color=shade, markersize=4)
    for row in table[table["flagged"]].nlargest(NAMED_SUBJECTS, "pareto_k").itertuples():
        panel.annotate(f"  {plain(row.id)}", (row.events, row.pareto_k), fontsize="small")
    threshold = pareto_threshold(fit.info["chains"] * fit.info["draws"])
    panel.axhline(threshold, color=GREY, linestyle="--", label="Above this, a subject is flagged")
    panel.set(xlabel="Events in the subject", ylabel="Pareto k")
    legend(panel, ax)
    return panel


def _stretch_small_values(ax: Axes, smallest: float, left: float) -> None:
    """A log axis, which is linear below `smallest` so that a gap of 0 has a place."""
    ax.set_xscale("symlog", linthresh=smallest, linscale=0.3)
    ax.set_xlim(left=left)
    right = ax.get_xlim()[1]
    candidates = LogLocator(subs=(1, 3)).tick_values(smallest, right)
    ticks = [tick for tick in candidates if smallest <= tick <= right]
    ax.set_xticks([0, *ticks] if left == 0 else ticks)
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
