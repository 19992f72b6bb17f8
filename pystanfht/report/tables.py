"""The report's tables, as text for the templates to escape."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..fit import Fit
from ..labels import component_label, decimals_for, term_label


class Estimate(NamedTuple):
    mean: str
    sd: str
    interval: str
    excludes_zero: bool = False


def number(value: float, decimals: int) -> str:
    text = f"{value:.{decimals}f}" if abs(value) < 1e5 else f"{value:.2e}"
    return text.replace("-", "\u2212")


def estimates(fit: Fit) -> tuple[list[str], dict[str, list[Estimate | None]]]:
    """The paper's table: a row per term, and a column for each component and for the barrier."""
    summary, count = fit.summary(), fit.model.component_count
    headings = [f"Volatility, {component_label(c + 1).lower()}" for c in range(count)]
    rows: dict[tuple[int, str], list[Estimate | None]] = {}
    for row in summary.itertuples():
        is_coefficient = row.parameter in ("alpha", "beta")
        key = (
            (0, row.term)
            if is_coefficient
            else (2, "Weight")
            if row.parameter == "rho"
            else (1, "Frailty variance")
        )
        columns = range(count) if pd.isna(row.component) else [row.component - 1]
        mean, sd, low, high = (
            number(value, decimals_for(row.sd))
            for value in (row.mean, row.sd, row.hdi_low, row.hdi_high)
        )
        is_clear = is_coefficient and row.term != "Intercept" and row.hdi_low * row.hdi_high > 0
        cells = rows.setdefault(key, [None] * (count + 1))
        for column in [count] if row.parameter in ("alpha", "theta2") else columns:
            cells[column] = Estimate(mean, sd, f"{low} to {high}", is_clear)
    ordered = sorted(rows.items(), key=lambda item: item[0][0])
    return [*(headings if count > 1 else ["Volatility"]), "Barrier"], {
        term_label(name) + " " * kind: cells for (kind, name), cells in ordered
    }


def with_intervals(table: pd.DataFrame, row_names: pd.Series) -> pd.DataFrame:
    """Predictions as 'median (low to high)', with a column for each component."""

    def short(value: float) -> str:
        if not 1e-4 <= abs(value) <= 1e5:  # out there, the digits are the grid's, not the data's
            return (
                "0.000"
                if abs(value) < 1
                else "over 100,000"
                if value > 0
                else "under \u2212100,000"
            )
        text = f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".")
        return text.replace("-", "\u2212")

    cells = [
        f"{short(row.median)} ({short(row.hdi_low)} to {short(row.hdi_high)})"
        if np.isfinite(row.median)
        else "undefined"
        for row in table.itertuples()
    ]
    long = pd.DataFrame(
        {"row": row_names, "column": table["component"].map(component_label), "cell": cells}
    )
    wide = long.pivot(index="row", columns="column", values="cell")
    return wide.loc[long["row"].unique(), long["column"].unique()]
