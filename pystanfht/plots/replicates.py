"""A figure of a simulation study."""

from typing import Protocol

import numpy as np
import pandas as pd

from ..errors import InputError, listed
from ..labels import parameter_label
from .style import GREY, INK, Target, colour, legend, new_panels, plain


class HasEstimates(Protocol):
    """Studies draw this figure, so it names only what it needs of one."""

    def estimates(self) -> pd.DataFrame: ...


def replicates(
    study: HasEstimates, term: str | None = None, n: int | None = None, *, ax: Target = None
) -> np.ndarray:
    """Every replicate's interval for one of the volatility's terms, sorted, in each candidate.

    By default it shows the first slope, at the largest n.
    """
    rows = study.estimates().query("parameter == 'beta'")
    if rows.empty:
        raise InputError("The study has no finished fit to show.")
    terms, sizes = list(rows["term"].unique()), list(rows["n"].unique())
    if term is None:
        term = terms[1] if len(terms) > 1 else terms[0]
    if n is None:
        n = max(sizes)
    if term not in terms or n not in sizes:
        raise InputError(f"The study has the terms {listed(terms, 40)}, at n = {listed(sizes)}.")
    rows = rows[(rows["term"] == term) & (rows["n"] == n)]
    groups = [group for _, group in rows.groupby(["model", "component"], sort=False, dropna=False)]
    axes = new_panels(ax, len(groups), height=3.6)
    for panel, group in zip(axes, groups, strict=True):
        group = group.sort_values("mean").assign(rank=np.arange(len(group)) + 1)
        is_clear = (group["hdi_low"] > 0) | (group["hdi_high"] < 0)
        looks = {"Excludes 0": (is_clear, colour(0)), "Holds 0": (~is_clear, colour(4))}
        for label, (chosen, shade) in looks.items():
            part = group[chosen]
            panel.hlines(
                part["rank"], part["hdi_low"], part["hdi_high"], shade, lw=0.9, label=label
            )
        is_sound = group["status"] == "converged"
        panel.plot("mean", "rank", ".", data=group[is_sound], color=INK, markersize=2, label="Mean")
        panel.plot(
            "mean", "rank", "x", data=group[~is_sound], color=colour(1), ms=3, label="Unconverged"
        )
        panel.axvline(0, color=GREY, linewidth=0.6)
        panel.axvline(group["true"].iloc[0], color=INK, linestyle="--", linewidth=0.8, label="True")
        title = f"{group['model'].iloc[0]}: {is_clear.sum()} of {len(group)} exclude 0"
        panel.set_title(plain(title), fontsize="medium")
        panel.set(xlabel=plain(parameter_label(group.iloc[0])), yticks=[])
    axes[0].set_ylabel(f"Replicates at n = {n}, sorted")
    legend(axes[0], ax)
    return axes
