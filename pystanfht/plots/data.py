"""Figures of the data."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from pandas.api.types import is_numeric_dtype

from ..data.events import Events
from ..data.reading import as_events
from ..data.reading.options import as_list
from ..data.reading.sources import Source
from ..data.reading.table import as_text
from ..definition.columns import baseline_covariate
from ..errors import InputError, check_count
from ..fitting.fit import Fit
from ..labels import component_label
from .style import GREY, INK, Target, colour, label_height, legend, new_panel, new_panels, plain

MOST_LEVELS = 8
SHORT_NAME = 15


def covariates(
    data: Events | Fit | Source, by: str, names: Iterable[str] | None = None, *, ax: Target = None
) -> np.ndarray:
    """Each covariate by arm: boxes for measurements, and shares for categories."""
    events = _events_of(data)
    arm = baseline_covariate(by, events.subjects, events.changing, allow_missing=True)
    if arm.nunique() > MOST_LEVELS:
        raise InputError(f"Column {by!r} has more than {MOST_LEVELS} values, too many to group by.")
    usable = [name for name, column in events.subjects.items() if _can_be_drawn(column)]
    by_default = [name for name in usable if name != arm.name and name not in events.changing]
    chosen = as_list(names) or by_default
    if not chosen:
        raise InputError(f"There is no covariate to show by {by!r}.")
    arms = as_text(pd.Series(arm.dropna().sort_values().unique())).map(plain)
    columns = 3 if arms.str.len().max() <= SHORT_NAME else 2
    axes = new_panels(ax, len(chosen), columns, height=1.05 + label_height(arms, 0.35))
    for panel, name in zip(axes, chosen, strict=True):
        column = baseline_covariate(name, events.subjects, events.changing, allow_missing=True)
        groups = [values.dropna() for _, values in column.groupby(arm, observed=True)]
        if is_numeric_dtype(column) and column.nunique() > 2:
            _boxes(panel, groups)
            panel.set(xlabel=plain(name), yticks=range(len(arms)), yticklabels=arms)
        else:
            _shares(panel, groups, column, arms)
            panel.set_xlabel(f"{plain(name)}, share of arm")
        panel.invert_yaxis()
    if columns == 2:
        for index, label in enumerate(arms):
            axes[0].fill_between([], [], color=colour(index), alpha=0.6, label=label)
        legend(axes[0], ax)
    return axes


def timeline(data: Events | Fit | Source, subjects: int = 40, *, ax: Target = None) -> Axes:
    """Follow-up and events of some subjects, taken evenly from the fewest events to the most."""
    events = _events_of(data)
    check_count("subjects", subjects, 1)
    ranked = np.argsort(events.counts(), kind="stable")
    shown = ranked[np.unique(np.linspace(0, len(ranked) - 1, subjects).round().astype(int))]
    component = np.ones(len(ranked), dtype=int)
    if is_mixture := isinstance(data, Fit) and data.model.has_labels:
        component = data.membership()["component"].to_numpy()
    panel = new_panel(ax, height=1 + 0.12 * len(shown))
    spells = _with_rows(events.spells(), shown)
    seen = _with_rows(events.event_times(), shown)
    ends = spells["start"] + spells["length"]
    panel.hlines(spells["row"], spells["start"], ends, color=GREY, linewidth=0.5)
    for number, marks in seen.groupby(component[seen["subject"]]):
        label = f"Likeliest in {component_label(number).lower()}"
        marker = "o|x+^"[(number - 1) % 5]
        panel.scatter(
            marks["time"], marks["row"], 14, colour(number - 1), marker=marker, label=label
        )
    panel.set_yticks(np.arange(len(shown)), map(plain, events.subjects.index[shown]), fontsize=7)
    panel.set(xlabel="Days since entry", ylabel="Subject", ylim=(-1, len(shown)))
    if is_mixture and len(seen):
        legend(panel, ax)
    return panel


def _with_rows(table: pd.DataFrame, shown: np.ndarray) -> pd.DataFrame:
    """The part of the table for the subjects shown, with each subject's row in the figure."""
    return table.assign(row=pd.Index(shown).get_indexer(table["subject"])).query("row >= 0")


def _events_of(data: Events | Fit | Source) -> Events:
    return data.events if isinstance(data, Fit) else as_events(data)


def _can_be_drawn(column: pd.Series) -> bool:
    return column.nunique() > 1 and (is_numeric_dtype(column) or column.nunique() <= MOST_LEVELS)


def _boxes(ax: Axes, groups: list[pd.Series]) -> None:
    drawn = ax.boxplot(
        [values.astype(float) for values in groups],
        positions=range(len(groups)),
        orientation="horizontal",
        widths=0.6,
        patch_artist=True,
        medianprops={"color": INK},
        flierprops={"markersize": 2, "markeredgecolor": GREY},
    )
    for index, box in enumerate(drawn["boxes"]):
        box.set_facecolor((colour(index), 0.6))


def _shares(ax: Axes, groups: list[pd.Series], column: pd.Series, arms: pd.Series) -> None:
    """A bar for each level and arm. The bars carry the arms' names, if those are short."""
    is_short = arms.str.len().max() <= SHORT_NAME
    levels = column.dropna().sort_values().unique()
    height = 0.85 / len(groups)
    for index, values in enumerate(groups):
        rows = np.arange(len(levels)) + (index - (len(groups) - 1) / 2) * height
        shares = [(values == level).mean() for level in levels]
        bars = ax.barh(rows, shares, height, color=colour(index), alpha=0.6)
        if is_short:
            ax.bar_label(bars, [arms[index]] * len(levels), fontsize=7, padding=2)
    ax.set(
        yticks=range(len(levels)), yticklabels=as_text(pd.Series(levels)).map(plain), xlim=(0, 1)
    )
