"""A figure of a simulation study."""

from typing import Protocol

import numpy as np
import pandas as pd

from ..errors import InputError, listed
from ..labels import parameter_label
from .style import GREY, INK, Target, colour, legend, panels, plain


class Study(Protocol):
    """Studies draw this figure, so it names only what it needs of one."""

    def estimates(self) -> pd.DataFrame: ...


def replicates(
    study: Study, term: str | None = None, n: int | None = None, *, ax: Target = None
) -> np.ndarray:
    """Every replicate's interval for one of the volatility's terms, sorted, in each candidate.

    By default it shows the first slope, at the largest n.
    """
    rows = study.estimates().query("parameter == 'beta'")
    if rows.empty:
        raise InputError("The study has no finished fit to show.")
    terms, sizes = list(rows["term"].unique()), list(rows["n"].unique())
    term, n = terms[:2][-1] if term is None else term, max(sizes) if n is None else n
    if term not in terms or n not in sizes:
        raise InputError(f"The study has the terms {listed(terms, 40)}, at n = {listed(sizes)}.")
    rows = rows[(rows["term"] == term) & (rows["n"] == n)]
    groups = [own for _, own in rows.groupby(["model", "component"], sort=False, dropna=False)]
    axes = panels(ax, len(groups), height=3.6)
    for one, own in zip(axes, groups, strict=True):
        own = own.sort_values("mean").assign(rank=np.arange(len(own)) + 1)
        is_clear = (own["hdi_low"] > 0) | (own["hdi_high"] < 0)
        looks = {"Excludes 0": (is_clear, colour(0)), "Holds 0": (~is_clear, colour(4))}
        for label, (chosen, shade) in looks.items():
            some = own[chosen]
            one.hlines(some["rank"], some["hdi_low"], some["hdi_high"], shade, lw=0.9, label=label)
        is_sound = own["status"] == "converged"
        one.plot("mean", "rank", ".", data=own[is_sound], color=INK, markersize=2, label="Mean")
        one.plot(
            "mean", "rank", "x", data=own[~is_sound], color=colour(1), ms=3, label="Unconverged"
        )
        one.axvline(0, color=GREY, linewidth=0.6)
        one.axvline(own["true"].iloc[0], color=INK, linestyle="--", linewidth=0.8, label="True")
        title = f"{own['model'].iloc[0]}: {is_clear.sum()} of {len(own)} exclude 0"
        one.set_title(plain(title), fontsize="medium")
        one.set(xlabel=plain(parameter_label(own.iloc[0])), yticks=[])
    axes[0].set_ylabel(f"Replicates at n = {n}, sorted")
    legend(axes[0], ax)
    return axes
