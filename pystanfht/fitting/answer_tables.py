"""The answer as tables of text, for the report, the Word file and the print-out alike."""

import math
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..data.description import LEAVERS
from ..data.events import Events
from ..data.reading.options import UNITS
from ..definition.arms import Arms
from ..labels import ratio_text, short_number
from ..posterior.arms.effects import EVERYONE, SPREAD
from ..standard.rates import RATIO, Rates
from .answer import Answer

ANCHORED, MODEL_ALONE = "Anchored estimate", "Hitting-time model alone"
STANDARD_NAMES = {
    "nb": "Negative binomial",
    "paired": "Paired analysis",
    "lwyy": "Andersen-Gill",
    "while-alive": "Standard estimate while alive",
    "mean-count": "Ghosh-Lin mean count",
}
# A page has room for so many arms side by side.
MOST_COLUMNS = 5


class Ratios(NamedTuple):
    """One method's rate ratios."""

    method: str
    # The ratio and the two ends of its interval, with a row for each arm but the reference.
    values: np.ndarray
    prob: float = 0.95

    @classmethod
    def ours(cls, answer: Answer) -> Self:
        name = ANCHORED if answer.is_anchored else MODEL_ALONE
        return cls(name, answer.ratios[SPREAD].to_numpy(float))

    @classmethod
    def standard(cls, rates: Rates, is_adjusted: bool = False) -> Self:
        name = STANDARD_NAMES[rates.method]
        return cls(f"{name}, adjusted" if is_adjusted else name, rates.table[RATIO][1:].to_numpy())

    @property
    def cells(self) -> list[str]:
        return [ratio_cell(*row) for row in self.values]


def ratio_cell(ratio: float, low: float, high: float) -> str:
    if math.isnan(low):
        return "no ratio"
    return f"{ratio_text(ratio)} ({ratio_text(low)} to {ratio_text(high)})"


def standard_ratio(rates: Rates, position: int) -> str:
    return ratio_cell(*rates.table.loc[position, RATIO])


def comparison_labels(arms: Arms) -> list[str]:
    return [f"{arms.label(i)} against {arms.label(0)}" for i in range(1, len(arms.levels))]


def arm_table(answer: Answer, beside: Ratios) -> pd.DataFrame:
    """The usual table of a study report, with our ratio and a standard one."""
    table = _counts(answer.crude.table, answer.leavers)
    table["Rate ratio (95% interval)"] = ["Reference", *Ratios.ours(answer).cells]
    table[f"{beside.method} ({100 * beside.prob:g}% CI)"] = ["", *beside.cells]
    return fitting_a_page(table.set_axis([answer.arms.label(i) for i in table.index]))


def pooled_table(events: Events) -> pd.DataFrame:
    """The same counts for a trial without arms."""
    counts, years = events.counts(), events.follow_up().sum() / UNITS["year"]
    totals = {
        "subjects": len(counts),
        "with_event": np.count_nonzero(counts),
        "events": counts.sum(),
        "years": years,
        "crude_rate": counts.sum() / years if years else np.nan,
    }
    leavers = {cause: np.array([has_left.sum()]) for cause, has_left in events.leaving.items()}
    return _counts(pd.DataFrame(totals, ["All subjects"]), leavers).T


def _counts(totals: pd.DataFrame, leavers: dict[str, np.ndarray]) -> pd.DataFrame:
    def with_shares(counts: np.ndarray) -> list[str]:
        pairs = zip(counts, totals["subjects"], strict=True)
        return [f"{count:,} ({count / size:.1%})" for count, size in pairs]

    columns = {
        "Subjects": totals["subjects"].map("{:,}".format),
        "With an event, n (%)": with_shares(totals["with_event"].to_numpy()),
        **{f"{LEAVERS[cause]}, n (%)": with_shares(left) for cause, left in leavers.items()},
        "Events": totals["events"].map("{:,}".format),
        "Patient-years": totals["years"].map("{:,.1f}".format),
        "Events a patient-year": totals["crude_rate"].map(short_number, "ignore").fillna(""),
    }
    return pd.DataFrame(columns)


def every_estimate(answer: Answer) -> list[Ratios]:
    """Of the rate ratio. Ours comes first."""
    estimates = [Ratios.ours(answer)]
    if answer.has_model_alone:
        alone = answer.ratios[[f"model_{name}" for name in SPREAD]]
        estimates.append(Ratios(MODEL_ALONE, alone.to_numpy(float)))
    estimates.append(Ratios.standard(answer.crude))
    if answer.adjusted:
        estimates.append(Ratios.standard(answer.adjusted, is_adjusted=True))
    if answer.competing:
        estimates.append(Ratios.standard(answer.competing["while-alive"]))
    return estimates


def estimate_table(answer: Answer, margin: float | None) -> pd.DataFrame:
    """Each method's ratios and, if there is a margin, whether they meet it."""
    columns = {}
    for estimate in every_estimate(answer):
        cells = estimate.cells
        if margin:
            pairs = zip(cells, estimate.values[:, 2], strict=True)
            cells = [_against_margin(cell, high, margin) for cell, high in pairs]
        columns[estimate.method] = cells
    return fitting_a_page(pd.DataFrame(columns, comparison_labels(answer.arms)))


def _against_margin(cell: str, high: float, margin: float) -> str:
    if math.isnan(high):
        return cell
    return f"{cell}, margin met" if high < margin else f"{cell}, margin not met"


def standard_rows(answer: Answer, margin: float | None) -> pd.DataFrame:
    """The numbers of every standard analysis: a block of rows for each, as `rates` gives it."""
    of_everyone = [(EVERYONE, False, answer.crude)]
    if answer.adjusted:
        of_everyone.append((EVERYONE, True, answer.adjusted))
    of_everyone += [(EVERYONE, False, rates) for rates in answer.competing.values()]
    within = [(name, False, rates) for name, rates in answer.standard.items() if name != EVERYONE]
    blocks = []
    for subgroup, is_adjusted, rates in [*of_everyone, *within]:
        labels = {"subgroup": subgroup, "method": rates.method, "adjusted": is_adjusted}
        block = pd.DataFrame(labels, rates.table.index).join(rates.table)
        block.insert(len(labels) + 1, "reference", answer.arms.levels[0])
        blocks.append(block)
    table = pd.concat(blocks, ignore_index=True)
    return table.assign(**margin_columns(table["ci_high"], margin))


def margin_columns(high: pd.Series, margin: float | None) -> dict[str, pd.Series]:
    """For the rows that have an interval, the margin and whether the interval lies under it."""
    if not margin:
        return {}
    return {
        "margin": pd.Series(margin, high.index).where(high.notna()),
        "margin_met": (high < margin).astype("boolean").where(high.notna()),
    }


def stage_table(answer: Answer, name: str) -> pd.DataFrame:
    """The rate ratio in each period, or at each level of another column that changes."""
    rows, arms = answer.stages[name], answer.arms
    table = {}
    for _, row in rows[rows["quantity"] == "rate_ratio"].iterrows():
        position, standard = arms.levels.index(row["level"]), answer.standard[row["subgroup"]]
        cells = {"Events": "{:,} against {:,}".format(*standard.table["events"][[position, 0]])}
        cells["Anchored ratio" if answer.is_anchored else "Rate ratio"] = ratio_cell(*row[SPREAD])
        if answer.has_model_alone:
            cells["The model alone"] = ratio_cell(*row[[f"model_{end}" for end in SPREAD]])
        cells["Standard, unadjusted"] = standard_ratio(standard, position)
        table[subgroup_label(row["subgroup"], arms, position)] = cells
    return pd.DataFrame.from_dict(table, "index")


def subgroup_label(subgroup: str, arms: Arms, position: int) -> str:
    return f"{subgroup}: {arms.label(position)}" if len(arms.levels) > 2 else subgroup


def fitting_a_page(by_arm: pd.DataFrame) -> pd.DataFrame:
    """Study reports give each arm a column."""
    return by_arm.T if len(by_arm) <= MOST_COLUMNS else by_arm
