"""What the report of a comparison holds."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .. import plots
from ..data.description import caveats, data_facts
from ..fitting.fit import Fit
from ..fitting.printing import comparison_cells
from .pictures import MOST_PANELS, Picture, forests, picture


def comparison_content(fits: Mapping[str, Fit], table: pd.DataFrame) -> dict[str, Any]:
    fits = {name: fits[name] for name in table.index}
    events = next(iter(fits.values())).events
    return {
        "fits": fits,
        "data": data_facts(events.describe()),
        "caveats": caveats(events.describe()),
        "table": comparison_cells(table),
        "verdict": _verdict(table.rename(index=_quoted)),
        "pictures": _pictures(fits),
    }


def _quoted(name: object) -> str:
    return f"\u201c{name}\u201d"


def _verdict(table: pd.DataFrame) -> str:
    sound = table[table["doubt"] == ""]
    left_out = "".join(
        f" The criteria of {name} cannot be trusted: {doubt}."
        for name, doubt in table["doubt"].drop(sound.index).items()
    )
    if len(sound) < 2:
        return f"These fits cannot be ranked.{left_out}"
    return _preference(sound) + left_out


def _preference(table: pd.DataFrame) -> str:
    best = {
        "DIC": table["dic"].idxmin(),
        "LPML": table["lpml"].idxmax(),
        "LOO": table["elpd_loo"].idxmax(),
    }
    text = f"DIC, LPML and LOO all prefer {best['LOO']}."
    if len(set(best.values())) > 1:
        choices = ", ".join(f"{criterion} prefers {name}" for criterion, name in best.items())
        text = f"The criteria disagree: {choices}."
    rest = table.drop(best["LOO"])
    close = rest.index[-rest["elpd_loo_diff"] <= 2 * rest["elpd_loo_diff_se"]]
    if len(close):
        rivals = " or ".join(map(str, close))
        return (
            f"{text} By LOO, the data cannot tell {best['LOO']} from {rivals}: "
            "the difference is within two standard errors."
        )
    return f"{text} By LOO, {best['LOO']} leads every other fit by more than two standard errors."


def _pictures(fits: Mapping[str, Fit]) -> list[Picture]:
    pictures = list(forests(fits).values())
    mixtures = [name for name, fit in fits.items() if fit.model.component_count > 1]
    singles = [name for name in fits if name not in mixtures]
    if mixtures and singles:
        mixture, single = fits[mixtures[0]], fits[singles[0]]
        terms = list(mixture.posterior.designs["beta"].matrix.columns[1 : MOST_PANELS + 1])
        caption = (
            f"Up to {MOST_PANELS} of the volatility's coefficients in {_quoted(mixtures[0])} and "
            f"{_quoted(singles[0])}. A single model blurs an effect that differs by component."
        )
        title = "The mixture against the single model"
        pictures.append(picture(title, caption, plots.coefficients, mixture, single, terms))
    for name, fit in fits.items():
        if fit.posterior.no_replicates:
            continue
        caption = "The observed lines should lie mostly within the 95% bands."
        pictures.append(
            picture(
                f"The trial and its replicates under {_quoted(name)}",
                caption,
                plots.checks,
                fit.posterior.checks,
            )
        )
    return pictures
