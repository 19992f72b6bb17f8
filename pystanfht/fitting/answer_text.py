"""The answer in plain words, for the report and the print-out alike."""

import math
from typing import Any

from ..data.course import PERIOD
from ..data.events import Events
from ..labels import joined, margin_sentence, ratio_text, short_number
from ..posterior.arms.anchoring import FEWEST_SUBJECTS
from ..posterior.arms.effects import SPREAD
from ..posterior.arms.stages import CHANGE
from .answer import Answer
from .answer_tables import Ratios, ratio_cell, standard_ratio


def headlines(answer: Answer, event_name: str | None = None) -> list[str]:
    """A sentence for each arm but the reference."""
    arms, sizes = answer.arms, answer.crude.table["subjects"]
    rate = f"rate of {event_name}" if event_name else "event rate"
    if answer.has_deaths:
        rate += " while alive"
    proviso = "Had nobody dropped out: with" if answer.has_link else "With"
    lines = []
    for position, row in answer.ratios.iterrows():
        if math.isnan(row["median"]):
            is_small = answer.is_anchored and sizes[[0, position]].min() < FEWEST_SUBJECTS
            lines.append(
                f"There are too few {'subjects' if is_small else 'events'} to compare "
                f"{arms.label(position)} with {arms.label(0)}."
            )
        else:
            lines.append(
                f"{proviso} {arms.label(position)}, the {rate} {answer.period_text} "
                f"is {ratio_text(row['median'])} times that with {arms.label(0)} "
                f"(95% interval {ratio_text(row['hdi_low'])} to {ratio_text(row['hdi_high'])})."
            )
    return lines


def margin_dissents(ours: Ratios, beside: Ratios, margin: float) -> list[str]:
    """For each comparison, the standard analysis's conclusion if it is not ours, or nothing."""
    lines = []
    for our_high, (_, low, high) in zip(ours.values[:, 2], beside.values, strict=True):
        if math.isnan(high) or (high < margin) == (our_high < margin):
            lines.append("")
        else:
            sentence = margin_sentence(low, high, margin, beside.prob)
            lines.append(f"By the standard analysis, {sentence[0].lower()}{sentence[1:]}")
    return lines


def death_lines(answer: Answer) -> list[str]:
    """Those who live longer have more time for events, so the count alone can mislead."""
    if not answer.competing:
        return []
    arms = answer.arms
    counts = answer.of_everyone("mean_count", 0)["median"]
    years = answer.of_everyone("years_alive", 0)["median"]
    gains = answer.of_everyone("years_alive_difference", 1)
    within = f" within the {answer.blocks.days:.4g} days at risk" if answer.blocks else ""
    lines = []
    for position, row in answer.of_everyone("mean_count_ratio", 1).iterrows():
        if counts[[0, position]].isna().any():
            continue
        gain, low, high = gains.loc[position, SPREAD]
        standard = answer.competing["mean-count"]
        beside = f"the standard estimate is {standard_ratio(standard, position)}"
        if math.isnan(standard.table.loc[position, "rate_ratio"]):
            beside = "there is no standard estimate"
        lines.append(
            f"With death competing, the mean count is {short_number(counts[position])} with "
            f"{arms.label(position)} against {short_number(counts[0])} with {arms.label(0)}, a "
            f"ratio of {ratio_cell(*row[SPREAD])}; {beside}. The mean years alive{within} "
            f"are {short_number(years[position])} against {short_number(years[0])}, a difference "
            f"of {gain:.3f} ({low:.3f} to {high:.3f})."
        )
    return lines


def scope_lines(events: Events) -> list[str]:
    """What was counted, where that is not simply every event in the file."""
    losses = [_loss(loss) for loss in events.dropped]
    lines = [f"The analysis leaves out {joined(losses)}."] if losses else []
    if events.once_a_day:
        lines.append(
            "Each day with an event counts once, so the counts and rates are of such days."
        )
    return lines


def _loss(loss: dict[str, Any]) -> str:
    count, what = (loss["subjects"], "subject") if loss["subjects"] else (loss["rows"], "row")
    return f"{count:,} {what}{'' if count == 1 else 's'} with {loss['reason']}"


def standard_doubts(answer: Answer) -> list[str]:
    analyses = filter(None, (answer.crude, answer.adjusted, *answer.competing.values()))
    return list(dict.fromkeys(doubt for analysis in analyses for doubt in analysis.doubts))


def stage_sentences(answer: Answer, name: str) -> list[str]:
    """For each arm, whether its ratio differs between them."""
    if name in answer.assumed_alike and not answer.is_anchored:
        return [answer.assumed_alike[name]]
    rows = answer.stages[name]
    among = "between the periods" if name.casefold() == PERIOD else f"with {name}"

    def short(label: str) -> str:
        return f"'{label.removeprefix(f'{name} = ')}'"

    changes = rows[rows["quantity"] == CHANGE].dropna(subset="median")
    lines = []
    for level, of_arm in changes.groupby("level", sort=False):
        is_clear = (of_arm["hdi_low"] > 1) | (of_arm["hdi_high"] < 1)
        multiples = [
            f"{ratio_cell(*row[SPREAD])} in {short(row['subgroup'])}"
            for _, row in of_arm.iterrows()
        ]
        finding = "differs" if is_clear.any() else "does not clearly differ"
        arm = answer.arms.label(answer.arms.levels.index(level))
        first = rows["subgroup"].iloc[0]
        lines.append(
            f"The ratio for {arm} {finding} {among}. As a multiple of that in {short(first)}, it "
            f"is {joined(multiples)}."
        )
    return lines
