"""What `rates` and the tipping point found, as tables of a study report."""

import math

import pandas as pd

from ..definition.arms import Arms
from ..fitting.answer_tables import fitting_a_page, ratio_cell
from ..posterior.arms.effects import EVERYONE, SPREAD
from ..refitting.tipping import WORSE, tipping_sentences
from ..standard.confirmatory import LEAST_P_VALUE
from ..standard.rates import ESTIMATE, RATIO
from .exhibits import Exhibit
from .tables import with_interval

P_VALUES = {
    "p_value": "Two-sided p-value",
    "p_adjusted": "Two-sided p-value, adjusted",
    "p_margin": "One-sided p-value against the margin",
    "p_margin_adjusted": "One-sided p-value against the margin, adjusted",
}


def of_everyone(rates: pd.DataFrame) -> pd.DataFrame:
    return rates[rates["subgroup"] == EVERYONE] if "subgroup" in rates else rates


def confirmatory_exhibits(rates: pd.DataFrame, arms: Arms, heading: str) -> list[Exhibit]:
    """For each type of event, a table of everyone's tests and one of any subgroups."""
    interval = f"{100 * rates.attrs['prob']:g}% CI"
    exhibits = []
    notes = [*rates.attrs["footnotes"], *rates.attrs["notes"]]
    types = rates.groupby("type", sort=False) if "type" in rates else [("", rates)]
    for kind, rows in types:
        name = f"{heading}, {kind}" if kind else heading
        everyone = of_everyone(rows)
        labels = [_label(arms, value) for value in everyone["level"]]
        tests = fitting_a_page(_tests(everyone, interval).set_axis(labels))
        exhibits.append(Exhibit(f"{name}: the confirmatory analysis", tests, notes=notes))
        within = rows.drop(everyone.index)
        if len(within) and "p_interaction" in within:
            about = (
                f"These are the confirmatory analysis's ratios against {labels[0]}, with their "
                f"{interval}s. Each subgroup is analysed apart."
            )
            cells = _subgroups(within, labels)
            exhibits.append(Exhibit(f"{name}: subgroups", cells, notes=[about]))
    return exhibits


def _label(arms: Arms, level: object) -> str:
    """The confirmatory analysis may compare the levels of another column."""
    return arms.label(arms.levels.index(level)) if level in arms.levels else str(level)


def _tests(rows: pd.DataFrame, interval: str) -> pd.DataFrame:
    columns = {
        "Subjects": rows["subjects"].map("{:,}".format),
        "Events": rows["events"].map("{:,}".format),
        f"Estimate ({interval})": [with_interval(*row) for row in rows[ESTIMATE].to_numpy()],
    }
    if "rate_ratio" in rows:
        ratios = [ratio_cell(*row) for row in rows[RATIO].to_numpy()[1:]]
        columns[f"Ratio ({interval})"] = ["Reference", *ratios]
    columns |= {label: rows[name].map(_p_value) for name, label in P_VALUES.items() if name in rows}
    if "margin_met" in rows:
        words = ["" if pd.isna(met) else "Yes" if met else "No" for met in rows["margin_met"]]
        columns[f"Margin of {rows['margin'].max():g} met"] = words
    return pd.DataFrame(columns)


def _subgroups(rows: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    table = {}
    for subgroup, block in rows.groupby("subgroup", sort=False):
        ratios = [ratio_cell(*row) for row in block[RATIO].to_numpy()[1:]]
        table[subgroup] = {
            "Subjects by arm": ", ".join(map(str, block["subjects"])),
            **dict(zip(labels[1:], ratios, strict=True)),
            "p for interaction": _p_value(block["p_interaction"].iloc[0]),
        }
    return pd.DataFrame.from_dict(table, "index")


def _p_value(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"<{LEAST_P_VALUE:g}" if value < LEAST_P_VALUE else f"{value:.4f}"


def tipping_cells(table: pd.DataFrame) -> pd.DataFrame:
    columns: dict[str, dict[str, str]] = {}
    for _, row in table.iterrows():
        assumption = "Jump to reference"
        if row["assumption"] == WORSE:
            assumption = f"{row['factor']:g} times their rate"
        cells = columns.setdefault(f"Rate ratio: {row['level']} / {row['reference']}", {})
        cells[assumption] = with_interval(*row[SPREAD])
    return pd.DataFrame(columns)


def tipping_exhibit(table: pd.DataFrame, heading: str) -> Exhibit:
    about = (
        "These are anchored rate ratios, with 95% intervals. Each row imputes the time after "
        "drop-out under another assumption, in every arm but the reference."
    )
    heading = f"{heading}: if those who dropped out fared worse"
    return Exhibit(heading, tipping_cells(table), notes=[about, *tipping_sentences(table)])
