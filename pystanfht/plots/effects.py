"""Figures of the comparison between arms."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..data.events import Events
from ..data.wear import Wear
from ..definition.arms import Arms
from ..errors import InputError
from ..fitting.answer import Inquiry
from ..fitting.fit import Fit
from ..fitting.question import Question
from ..posterior.checks.by_arm import at_risk_by_arm, wear_by_row
from .ratios import draw_margin, ratio_ticks
from .style import GREY, INK, Target, colour, label_height, legend, new_panel, new_panels, plain

ROW_POINTS = 11


def cumulative_events(fit: Fit, arm: str | None = None, *, ax: Target = None) -> Axes:
    """Each arm's mean cumulative number of events, observed and fitted."""
    inquiry = Inquiry(fit.posterior, Question(arm))
    arms = inquiry.required_arms()
    _, replicates = fit.posterior.checked(arms)
    return draw_curves(replicates.curves, fit.events, arms, ax=ax)


def draw_curves(curves: pd.DataFrame, events: Events, arms: Arms, *, ax: Target = None) -> Axes:
    panel = new_panel(ax, height=3.6 + ROW_POINTS / 72 * len(arms.levels))
    if (wear := wear_by_row(events, arms)).is_in_blocks:
        curves = curves.assign(days=[wear.between(-np.inf, day).days for day in curves["days"]])
    for position, curve in curves.groupby("arm"):
        shade = colour(arms.places[position])
        label = plain(arms.label(position))
        panel.fill_between(
            curve["days"], curve["hdi_low"], curve["hdi_high"], color=shade, alpha=0.13, lw=0
        )
        panel.plot(curve["days"], curve["median"], "--", color=shade, linewidth=1.2)
        panel.plot(curve["days"], curve["observed"], color=shade, linewidth=1.8, label=label)
    panel.plot([], [], "--", color=GREY, label="Fitted, with 95% band")
    panel.set(xlabel="Days since entry", ylabel="Mean cumulative events", ylim=(0, _top(curves)))
    panel.margins(x=0)
    if wear.is_in_blocks:
        _mark_blocks(panel, wear)
    _numbers_at_risk(panel, events, arms, wear)
    legend(panel, ax)
    return panel


def event_rates(fit: Fit, arm: str | None = None, *, ax: Target = None) -> Axes:
    """Each arm's event rate over time, observed and fitted."""
    inquiry = Inquiry(fit.posterior, Question(arm))
    arms = inquiry.required_arms()
    _, replicates = fit.posterior.checked(arms)
    return draw_rates(replicates.rates, arms, ax=ax)


def draw_rates(rates: pd.DataFrame, arms: Arms, *, ax: Target = None) -> Axes:
    panel = new_panel(ax)
    for position, rows in rates.groupby("arm"):
        shade = colour(arms.places[position])
        label = plain(arms.label(position))
        days = rows[["start", "stop"]].to_numpy().ravel()
        steps = rows.loc[rows.index.repeat(2)]
        # Nothing is drawn across a stretch with nobody at risk.
        breaks = 2 + 2 * np.flatnonzero(days[2::2] > days[1:-1:2])
        days = np.insert(days.astype(float), breaks, np.nan)
        steps = steps.iloc[np.insert(np.arange(len(steps)), breaks, breaks)]
        panel.fill_between(days, steps["hdi_low"], steps["hdi_high"], color=shade, alpha=0.13, lw=0)
        panel.plot(days, steps["median"], "--", color=shade, linewidth=1.2)
        panel.hlines(rows["observed"], rows["start"], rows["stop"], shade, linewidth=2, label=label)
    panel.plot([], [], "--", color=GREY, label="Fitted, with 95% band")
    panel.set(xlabel="Days since entry", ylabel="Events a patient-year", ylim=(0, _top(rates)))
    panel.margins(x=0)
    legend(panel, ax)
    return panel


def _top(table: pd.DataFrame) -> float:
    """A band can be so wide that it would flatten the lines."""
    top = min(table["hdi_high"].max(), 2.5 * table[["median", "observed"]].max(axis=None))
    return 1.02 * (max(top, table["observed"].max()) or 1)


def _mark_blocks(ax: Axes, wear: Wear) -> None:
    """They stand side by side, since the curves say nothing of the time between."""
    lengths = wear.stops - wear.starts
    for junction in lengths.cumsum()[:-1]:
        ax.axvline(junction, color=GREY, linewidth=0.6, linestyle=":")
    names = [
        f"{start:.0f}\u2013{stop:.0f}" for start, stop in zip(wear.starts, wear.stops, strict=True)
    ]
    ax.set_xticks(lengths.cumsum() - lengths / 2, names)
    ax.set(xlabel="Days of wear, since entry", ylabel="Mean cumulative events during wear")


def _numbers_at_risk(ax: Axes, events: Events, arms: Arms, wear: Wear) -> None:
    """Under the ticks, a row for each arm in its colour."""
    low, high = ax.get_xlim()
    days = np.array([day for day in ax.get_xticks() if low <= day <= high])
    if wear.is_in_blocks:
        counted_on = (wear.starts + wear.stops) / 2
    else:
        counted_on = days
        ax.set_xticks(days)  # so that a later layout cannot move them from the numbers

    def write(text: str, day: float, row: int, shade: str, left: float = 0) -> None:
        offset = (-left, -42 - ROW_POINTS * row)
        align = "right" if left else "center"
        where = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        ax.annotate(text, (day, 0), offset, ha=align, color=shade, fontsize="small", **where)  # type: ignore[arg-type]

    write("At risk", low, 0, INK, left=16)
    for position, at_risk in enumerate(at_risk_by_arm(events, arms, wear)):
        for day, count in zip(days, at_risk.followed(counted_on), strict=True):
            write(f"{count:,}", day, position, colour(arms.places[position]))


def subgroups(
    effects: pd.DataFrame, standard: dict[str, pd.DataFrame] | None = None, *, ax: Target = None
) -> np.ndarray:
    """A forest plot of the rate ratios in a table from `Fit.effects`, over its longest period.

    `standard` may hold a table from `rates` for each subgroup, to draw beside them.
    """
    if not isinstance(effects, pd.DataFrame) or "subgroup" not in effects:
        raise InputError("subgroups takes the table that Fit.effects gives.")
    rows = effects[effects["quantity"] == "rate_ratio"]
    rows = rows[rows["days"] == rows.groupby("subgroup")["days"].transform("max")]
    groups = rows.drop_duplicates("subgroup")
    names = [plain(f"{row.subgroup} (n = {row.subjects})") for row in groups.itertuples()]
    y = np.arange(len(names))
    margin = next(iter(rows["margin"].dropna()), 1)
    axes = new_panels(ax, rows["level"].nunique(), height=1.1 + label_height(names, 0.36))
    for panel, (level, ratios) in zip(axes, rows.groupby("level", sort=False), strict=True):
        ours = "Anchored" if "imputed" in ratios else "This model"
        series = {ours: ratios[["median", "hdi_low", "hdi_high"]].to_numpy()}
        if standard:
            tables = (standard[name].set_index("level") for name in ratios["subgroup"])
            cells = [table.loc[level, ["rate_ratio", "ci_low", "ci_high"]] for table in tables]
            series["Standard, unadjusted"] = np.array(cells, float)
        for index, (label, values) in enumerate(series.items()):
            heights = y + (index - (len(series) - 1) / 2) * 0.28
            shade = (INK, GREY)[index]
            panel.hlines(heights, values[:, 1], values[:, 2], color=shade)
            panel.plot(values[:, 0], heights, "os"[index], color=shade, markersize=4.5, label=label)
        panel.axvline(1, color=INK, linewidth=0.6)
        if margin != 1:
            draw_margin(panel, margin, -0.5, len(y) - 0.5)
        panel.set_yticks(y, names if panel.get_subplotspec().is_first_col() else [])
        panel.set(xscale="log", ylim=(len(y) - 0.5, -0.5))
        comparison = plain(f"{level} against {ratios['reference'].iloc[0]}")
        panel.set_xlabel(f"Rate ratio\n{comparison}")
        ratio_ticks(panel)
    if standard or margin != 1:
        legend(axes[0], ax)
    return axes


def tipping_point(table: pd.DataFrame, *, ax: Target = None) -> Axes:
    """The rate ratio, by how much worse those who left fared, from `Sensitivity.tipping`."""
    if not isinstance(table, pd.DataFrame) or "assumption" not in table:
        raise InputError("tipping_point takes the table that Sensitivity.tipping gives.")
    panel = new_panel(ax)
    factors = table["factor"].dropna().unique()
    for index, (level, rows) in enumerate(table.groupby("level", sort=False)):
        worse = rows.dropna(subset="factor")
        shade = colour(index + 1)
        panel.fill_between(
            factors, worse["hdi_low"], worse["hdi_high"], color=shade, alpha=0.13, lw=0
        )
        panel.plot(factors, worse["median"], color=shade, label=plain(str(level)))
        panel.axhline(rows["median"][rows["factor"].isna()].item(), color=shade, linestyle=":")
    panel.plot([], [], ":", color=GREY, label="Jump to reference")
    panel.axhline(table["margin"].max(), color=INK, linewidth=0.6)
    panel.set(xscale="log", xlabel="Rate after leaving, as a multiple of the fit's")
    panel.set_ylabel(plain(f"Rate ratio against {table['reference'].iloc[0]}"))
    panel.set_xticks(factors, [f"{factor:g}" for factor in factors])
    panel.minorticks_off()
    panel.margins(x=0)
    legend(panel, ax)
    return panel
