"""The report's tables, as text for the templates to escape."""

import math
from typing import Any, NamedTuple

import pandas as pd

from ..fitting.fit import Fit
from ..labels import (
    MINUS,
    component_label,
    decimals_for,
    number_text,
    parameter_label,
    short_number,
    term_label,
)

# The rows below the terms, in their order.
LAST_ROWS = {"theta1": "Frailty variance", "theta2": "Frailty variance", "rho": "Weight"}
IN_MAIN_TABLE = ("alpha", "beta", *LAST_ROWS)
MEANINGS = {
    "theta_between": "variance of log volatility between components",
    "occupied": "number of occupied components",
}


class Estimate(NamedTuple):
    mean: str
    sd: str
    interval: str
    excludes_zero: bool


Row = tuple[str, list[Estimate | None]]


def estimates(fit: Fit) -> tuple[list[str], list[Row]]:
    """The paper's table: a row per term, and a column for each component and for the barrier."""
    model, summary = fit.model, fit.summary()
    count = model.component_count if model.has_labels else 1
    sides = {"Volatility": count, "Barrier": model.counts.alpha}
    headings = [
        f"{side}, component {k + 1}" if columns > 1 else side
        for side, columns in sides.items()
        for k in range(columns)
    ]
    rows: dict[tuple[bool, str], list[Estimate | None]] = {}
    for row in summary[summary["parameter"].isin(IN_MAIN_TABLE)].itertuples():
        is_term = row.parameter not in LAST_ROWS
        name = LAST_ROWS.get(row.parameter, row.term)
        if model.law.shape.is_heavy_tailed and not is_term:
            name = name.replace("variance", "squared scale")
        cells = rows.setdefault((is_term, name), [None] * len(headings))
        is_barrier = row.parameter in ("alpha", "theta2")
        side = range(count, len(headings)) if is_barrier else range(count)
        for column in side if pd.isna(row.component) else [side[row.component - 1]]:
            cells[column] = _estimate(row, is_term and row.term != "Intercept")
    in_order = sorted(rows.items(), key=lambda item: not item[0][0])
    return headings, [(term_label(name), cells) for (_, name), cells in in_order]


def other_estimates(fit: Fit) -> pd.DataFrame:
    """What the paper's table has no place for."""
    summary = fit.summary()
    rest = summary[~summary["parameter"].isin(IN_MAIN_TABLE)]
    meanings = MEANINGS | {
        name: fit.model.parameters[name].label for name in fit.model.parameter_names
    }
    names = [
        f"{parameter_label(row)}: {meanings.get(row['parameter'], 'from the edited program')}"
        for _, row in rest.iterrows()
    ]
    cells = [_estimate(row, False)[:3] for row in rest.itertuples()]
    return pd.DataFrame(cells, names, ["Mean", "SD", "95% HPD"])


def _estimate(row: Any, is_slope: bool) -> Estimate:
    values = (row.mean, row.sd, row.hdi_low, row.hdi_high)
    mean, sd, low, high = (_fixed(value, decimals_for(row.sd)) for value in values)
    return Estimate(mean, sd, f"{low} to {high}", is_slope and row.hdi_low * row.hdi_high > 0)


def with_intervals(table: pd.DataFrame, row_names: pd.Series) -> pd.DataFrame:
    """Predictions as 'median (low to high)', with a column for each component."""
    cells = map(with_interval, table["median"], table["hdi_low"], table["hdi_high"])
    columns = table["component"].map(component_label)
    long = pd.DataFrame({"row": row_names, "column": columns, "cell": list(cells)})
    wide = long.pivot(index="row", columns="column", values="cell")
    return wide.loc[long["row"].unique(), long["column"].unique()]


def _fixed(value: float, decimals: int) -> str:
    return number_text(value, decimals).replace("-", MINUS)


def with_interval(median: float, low: float, high: float) -> str:
    if math.isnan(median):
        return "undefined"
    return f"{short_number(median)} ({short_number(low)} to {short_number(high)})"
