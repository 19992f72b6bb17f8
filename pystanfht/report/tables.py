"""The report's tables, as text for the templates to escape."""

import math
from typing import NamedTuple

import pandas as pd

from ..fit import Fit
from ..labels import component_label, decimals_for, term_label

MINUS = "\u2212"
# The rows below the terms, in their order.
LAST_ROWS = {"theta1": "Frailty variance", "theta2": "Frailty variance", "rho": "Weight"}


class Estimate(NamedTuple):
    mean: str
    sd: str
    interval: str
    excludes_zero: bool


Row = tuple[str, list[Estimate | None]]


def estimates(fit: Fit) -> tuple[list[str], list[Row]]:
    """The paper's table: a row per term, and a column for each component and for the barrier."""
    count = fit.model.component_count
    rows: dict[tuple[bool, str], list[Estimate | None]] = {}
    for row in fit.summary().itertuples():
        is_term = row.parameter not in LAST_ROWS
        cells = rows.setdefault(
            (is_term, LAST_ROWS.get(row.parameter, row.term)), [None] * (count + 1)
        )
        values = (row.mean, row.sd, row.hdi_low, row.hdi_high)
        mean, sd, low, high = (_fixed(value, decimals_for(row.sd)) for value in values)
        is_clear = is_term and row.term != "Intercept" and row.hdi_low * row.hdi_high > 0
        components = range(count) if pd.isna(row.component) else [row.component - 1]
        for column in [count] if row.parameter in ("alpha", "theta2") else components:
            cells[column] = Estimate(mean, sd, f"{low} to {high}", is_clear)
    headings = (
        [f"Volatility, component {c + 1}" for c in range(count)] if count > 1 else ["Volatility"]
    )
    return [*headings, "Barrier"], [(term_label(name), cells) for (_, name), cells in rows.items()]


def with_intervals(table: pd.DataFrame, row_names: pd.Series) -> pd.DataFrame:
    """Predictions as 'median (low to high)', with a column for each component."""
    cells = map(_with_interval, table["median"], table["hdi_low"], table["hdi_high"])
    columns = table["component"].map(component_label)
    long = pd.DataFrame({"row": row_names, "column": columns, "cell": list(cells)})
    wide = long.pivot(index="row", columns="column", values="cell")
    return wide.loc[long["row"].unique(), long["column"].unique()]


def _fixed(value: float, decimals: int) -> str:
    text = f"{value:.{decimals}f}" if abs(value) < 1e5 else f"{value:.2e}"
    return text.replace("-", MINUS)


def _with_interval(median: float, low: float, high: float) -> str:
    if math.isnan(median):
        return "undefined"
    return f"{_short(median)} ({_short(low)} to {_short(high)})"


def _short(value: float) -> str:
    """Three digits, but none where they would be the grid's and not the data's."""
    if abs(value) < 1e-4:
        return "0.000"
    if abs(value) > 1e5:
        return "over 100,000" if value > 0 else f"under {MINUS}100,000"
    text = f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".")
    return text.replace("-", MINUS)
