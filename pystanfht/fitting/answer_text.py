"""The answer in plain words, for the report and the print-out alike."""

import math
from typing import Any

import pandas as pd

from ..data.course import PERIOD
from ..data.description import LEAVERS
from ..data.events import Events
from ..labels import joined, ratio_text, short_number
from ..posterior.prediction.anchoring import FEWEST_SUBJECTS
from ..posterior.prediction.effects import SPREAD
from ..posterior.prediction.stages import CHANGE
from ..standard.rates import Rates
from .answer import Answer
from .basis_text import basis_text

STANDARD_NAMES = {
    "nb": "Negative binomial regression",
    "paired": "The paired analysis, which compares each subject with itself,",
    "lwyy": "The Andersen-Gill model with robust errors",
}


def headlines(answer: Answer) -> list[tuple[str, str]]:
    """For each arm but the reference: our ratio, and those that stand beside it."""
    arms, lines, sizes = answer.arms, [], answer.crude.table["subjects"]
    which = " while alive" * answer.has_deaths
    proviso = "Had nobody dropped out: with" if answer.has_link else "With"
    for position, row in answer.ratios.iterrows():
        is_small = answer.is_anchored and sizes[[0, position]].min() < FEWEST_SUBJECTS
        ours = (
            f"There are too few {'subjects' if is_small else 'events'} to compare "
            f"{arms.label(position)} with {arms.label(0)}."
        )
        if not math.isnan(row["median"]):
            ours = (
                f"{proviso} {arms.label(position)}, the event rate{which} {answer.period_text} "
                f"is {ratio_text(row['median'])} times that with {arms.label(0)} "
                f"(95% interval {ratio_text(row['hdi_low'])} to {ratio_text(row['hdi_high'])})."
            )
        beside = f"{STANDARD_NAMES[answer.crude.method]} gives "
        beside += standard_ratio(answer.crude, position)
        if answer.adjusted:
            adjusted = standard_ratio(answer.adjusted, position)
            beside += f", or {adjusted} adjusted for the same covariates"
            if answer.adjusted.method != answer.crude.method:
                beside += " by the Andersen-Gill model"
        if answer.competing:
            plain = standard_ratio(answer.competing["while-alive"], position)
            beside = f"The standard estimate while alive is {plain}. {beside}"
        if answer.is_anchored:
            alone = _ratio(*row[["model_median", "model_hdi_low", "model_hdi_high"]])
            beside = f"The model alone gives {alone}. {beside}"
        lines.append((ours, f"{beside}.{_with_deaths(answer, position)}"))
    return lines


def _with_deaths(answer: Answer, position: int) -> str:
    """Those who live longer have more time for events, so the count alone can mislead."""
    if not answer.competing:
        return ""
    counts, years = (answer.of_everyone(own, 0)["median"] for own in ("mean_count", "years_alive"))
    if counts[[0, position]].isna().any():
        return ""
    ratio = _ratio(*answer.of_everyone("mean_count_ratio", 1).loc[position, SPREAD])
    gain, low, high = answer.of_everyone("years_alive_difference", 1).loc[position, SPREAD]
    return (
        f"\nWith death competing, the mean count is {short_number(counts[position])} against "
        f"{short_number(counts[0])}, a ratio of {ratio}; the standard estimate is "
        f"{standard_ratio(answer.competing['mean-count'], position)}. The mean years alive are "
        f"{short_number(years[position])} against {short_number(years[0])}, a difference of "
        f"{gain:.3f} ({low:.3f} to {high:.3f})."
    )


def scope_lines(events: Events) -> list[str]:
    """What was counted, where that is not simply every event in the file."""
    losses = [_loss(own) for own in events.dropped]
    lines = [f"The analysis leaves out {joined(losses)}."] if losses else []
    if events.once_a_day:
        lines.append(
            "Each day with an event counts once, so the counts and rates are of such days."
        )
    return lines


def _loss(loss: dict[str, Any]) -> str:
    count, what = (loss["subjects"], "subject") if loss["subjects"] else (loss["rows"], "row")
    return f"{count:,} {what}{'s' * (count != 1)} with {loss['reason']}"


def standard_ratio(rates: Rates, position: int) -> str:
    return _ratio(*rates.table.loc[position, ["rate_ratio", "ci_low", "ci_high"]])


def _ratio(ratio: float, low: float, high: float) -> str:
    if math.isnan(low):
        return "no ratio"
    return f"{ratio_text(ratio)} ({ratio_text(low)} to {ratio_text(high)})"


def standard_doubts(answer: Answer) -> list[str]:
    analyses = filter(None, (answer.crude, answer.adjusted, *answer.competing.values()))
    return list(dict.fromkeys(doubt for own in analyses for doubt in own.doubts))


def arm_table(answer: Answer) -> pd.DataFrame:
    """As text, with a row for each arm."""
    crude, predicted = answer.crude.table, answer.replicates.totals
    columns = {
        "Subjects": crude["subjects"].map("{:,}".format),
        "Patient-years": crude["years"].map("{:,.1f}".format),
        **{LEAVERS[cause]: own for cause, own in answer.leavers.items()},
        "Events a year": crude["crude_rate"].map(short_number),
        "Events": crude["events"].map("{:,}".format),
        "Predicted (95%)": [
            "{median:,.0f} ({hdi_low:,.0f} to {hdi_high:,.0f})".format(**row)
            for _, row in predicted.iterrows()
        ],
    }
    return pd.DataFrame(columns).set_axis([answer.arms.label(i) for i in crude.index])


def stage_table(answer: Answer, name: str) -> pd.DataFrame:
    """The rate ratio in each period, or at each level of another column that changes."""
    rows, cells, arms = answer.stages[name], {}, answer.arms
    for _, row in rows[rows["quantity"] == "rate_ratio"].iterrows():
        position, standard = arms.levels.index(row["level"]), answer.standard[row["subgroup"]]
        own = {"Events": "{:,} against {:,}".format(*standard.table["events"][[position, 0]])}
        own["Anchored ratio" if answer.is_anchored else "Rate ratio"] = _ratio(*row[SPREAD])
        if answer.is_anchored:
            own["The model alone"] = _ratio(*row[[f"model_{end}" for end in SPREAD]])
        own["Standard, unadjusted"] = standard_ratio(standard, position)
        cells[row["subgroup"] + f": {arms.label(position)}" * (len(arms.levels) > 2)] = own
    return pd.DataFrame.from_dict(cells, "index")


def stage_sentences(answer: Answer, name: str) -> list[str]:
    """For each arm, whether its ratio differs between them."""
    if name in answer.assumed_alike and not answer.is_anchored:
        return [answer.assumed_alike[name]]
    rows, lines = answer.stages[name], []
    among = "between the periods" if name.casefold() == PERIOD else f"with {name}"

    def short(label: str) -> str:
        return f"'{label.removeprefix(f'{name} = ')}'"

    changes = rows[rows["quantity"] == CHANGE].dropna(subset="median")
    for level, own in changes.groupby("level", sort=False):
        is_clear = (own["hdi_low"] > 1) | (own["hdi_high"] < 1)
        each = [f"{_ratio(*row[SPREAD])} in {short(row['subgroup'])}" for _, row in own.iterrows()]
        finding = "differs" if is_clear.any() else "does not clearly differ"
        arm, first = answer.arms.label(answer.arms.levels.index(level)), rows["subgroup"].iloc[0]
        lines.append(
            f"The ratio for {arm} {finding} {among}. As a multiple of that in {short(first)}, it "
            f"is {joined(each)}."
        )
    return lines


def answer_lines(answer: Answer) -> list[str]:
    sentences = [sentence for pair in headlines(answer) for sentence in pair]
    notes = [f"Note: {doubt}" for doubt in standard_doubts(answer)]
    lines = [*sentences, basis_text(answer), "", arm_table(answer).to_string(), ""]
    for name in answer.stages:
        lines += [stage_table(answer, name).to_string(), *stage_sentences(answer, name), ""]
    return [*lines, *notes]
