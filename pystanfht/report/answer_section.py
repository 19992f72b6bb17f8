"""The comparison between arms, as the report's tables and figures."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from ..fitting.answer import Answer, period_text
from ..fitting.answer_tables import (
    estimate_table,
    ratio_cell,
    stage_table,
    standard_ratio,
    subgroup_label,
)
from ..fitting.answer_text import death_lines, stage_sentences, standard_doubts
from ..fitting.opening import Opening
from ..labels import short_number
from ..plots.effects import draw_curves, subgroups
from ..plots.ratios import draw_ratios
from ..posterior.arms.effects import EVERYONE
from ..posterior.checks.misfit import missed_in_arms
from ..standard.rates import ESTIMATE, RATIO
from .pictures import Picture, picture
from .tables import with_interval

ROW_NAMES = {
    "rate": "Events a patient-year: {0}",
    "rate_ratio": "Rate ratio: {0} / {1}",
    "rate_difference": "Rate difference: {0} \u2212 {1}",
    "risk": "Risk of an event: {0}",
    "risk_ratio": "Risk ratio: {0} / {1}",
    "risk_difference": "Risk difference: {0} \u2212 {1}",
    "mean_count": "Mean count: {0}",
    "mean_count_ratio": "Mean count ratio: {0} / {1}",
    "years_alive": "Years alive: {0}",
    "years_alive_difference": "Years alive difference: {0} \u2212 {1}",
}
# The quantities that a standard method estimates, when death competes.
COMPETING = {"while-alive": "rate", "mean-count": "mean_count"}
CHECK_COLUMNS = {
    "events": ("Events", "{:,.0f}".format),
    "event_free": ("Subjects with no event", "{:.0%}".format),
    "sd_count": ("SD of the counts", short_number),
}


def answer_content(answer: Answer, margin: float | None = None) -> dict[str, Any]:
    return {
        "is_anchored": answer.is_anchored,
        "has_deaths": answer.has_deaths,
        "has_link": answer.has_link,
        "estimates": estimate_table(answer, margin),
        "notes": [*death_lines(answer), *standard_doubts(answer)],
        "stages": [
            (stage_table(answer, name), stage_sentences(answer, name)) for name in answer.stages
        ],
        "effects": _effects(answer),
        "subgroups": subgroup_table(answer) if has_subgroups(answer) else None,
        # Anchored subgroups rest on their own events. Only the stages' tables show the model's too.
        "subgroup_doubts": (
            [*answer.assumed_alike.values()] if answer.is_anchored else answer.subgroup_doubts
        ),
    }


def forest_picture(endpoints: Mapping[str, Opening], with_png: bool) -> Picture:
    caption = "A ratio under 1 means fewer events than with the reference."
    return picture("Rate ratios", caption, draw_ratios, endpoints, with_png=with_png)


def answer_pictures(opening: Opening, with_png: bool) -> dict[str, Callable[[], Picture]]:
    if not (answer := opening.answer):
        return {}
    events = opening.fit.events
    follow_up = "planned follow-up" if answer.has_link or "death" in events.causes else "follow-up"
    caption = (
        "Solid lines are observed. Dashed lines and bands come from trials simulated from the "
        f"fit, with the same subjects and {follow_up}. "
    )
    if answer.competing:
        caption += "Death competes, so those who have died add no more events. "
    pictures: dict[str, Callable[[], Picture]] = {}
    if answer.replicates:
        pictures["cumulative"] = partial(
            picture,
            "Mean cumulative number of events",
            f"{caption}The rows below count the subjects at risk.",
            partial(draw_curves, answer.replicates.curves, events, answer.arms),
            with_png=with_png,
        )
    pictures["forest"] = partial(forest_picture, {"": opening}, with_png)
    if has_subgroups(answer):
        standard = {name: rates.table for name, rates in answer.standard.items()}
        caption = "Rate ratios with 95% intervals."
        pictures["subgroups"] = partial(
            picture, "Subgroups", caption, subgroups, answer.effects, standard
        )
    return pictures


def rivals_table(rivals: pd.DataFrame) -> pd.DataFrame:
    fitted = rivals.dropna().set_index("model")
    leads = ["{our_lead:+.1f} ({our_lead_se:.1f})".format(**row) for _, row in fitted.iterrows()]
    elpds = fitted["elpd_loo"].map("{:,.1f}".format)
    return pd.DataFrame({"LOO elpd": elpds, "Our lead (SE)": ["", *leads[1:]]})


def has_subgroups(answer: Answer) -> bool:
    return answer.effects["subgroup"].nunique() > 1


def _label(answer: Answer, level: object) -> str:
    return answer.arms.label(answer.arms.levels.index(level))


def arm_checks(answer: Answer) -> pd.DataFrame:
    assert answer.replicates
    checks = answer.replicates.checks
    missed = missed_in_arms(checks)
    cells = {}
    for name, (heading, form) in CHECK_COLUMNS.items():
        for row in checks[checks["check"] == name].itertuples():
            spread = map(form, (row.median, row.hdi_low, row.hdi_high))
            cells[f"{heading}: {answer.arms.label(row.arm)}"] = {
                "Observed": form(row.observed),
                "Predicted (95%)": "{} ({} to {})".format(*spread),
                "Missed": "Yes" if row.arm in missed.get(name, ()) else "",
            }
    return pd.DataFrame.from_dict(cells, "index")


def _effects(answer: Answer) -> pd.DataFrame:
    """A row for each quantity. Each period has a column, and the longest has the model's too."""
    cells: dict[str, dict[str, str]] = {}
    rows = answer.effects[answer.effects["subgroup"] == EVERYONE]
    is_incomplete = answer.is_anchored and (rows["unobserved"] > 0).any()
    for row in rows.itertuples():
        period = _period(answer, row.days)
        label = _label(answer, row.level)
        column = cells.setdefault(f"{period}, anchored" if answer.is_anchored else period, {})
        name = ROW_NAMES[row.quantity].format(label, answer.arms.label(0))
        column[name] = with_interval(row.median, row.hdi_low, row.hdi_high)
        is_longest = row.days == answer.effects["days"].max()
        if answer.has_model_alone and is_longest:
            cells.setdefault(f"{period}, the model alone", {})[name] = _model_alone(row)
        if row.quantity == "rate_ratio" and not pd.isna(row.margin):
            name = f"Probability that the rate ratio is under {row.margin:g}: {label}"
            column[name] = _probability(row.p_below_margin)
        if is_incomplete and row.quantity == "rate" and pd.notna(row.unobserved):
            column[f"Time not observed: {label}"] = f"{row.unobserved:.0%}"
    for method, (table, *_) in answer.competing.items():
        period = _period(answer, answer.effects["days"].max())
        column = cells.setdefault(f"{period}, without a model", {})
        for position, row in table.iterrows():
            labels = answer.arms.label(position), answer.arms.label(0)
            column[ROW_NAMES[COMPETING[method]].format(*labels)] = with_interval(*row[ESTIMATE])
            if position:
                name = ROW_NAMES[f"{COMPETING[method]}_ratio"].format(*labels)
                column[name] = with_interval(*row[RATIO])
    return pd.DataFrame(cells).fillna("")


def _period(answer: Answer, days: float) -> str:
    text = period_text(days, answer.blocks.over(days) if answer.blocks else None)
    return text[0].upper() + text[1:]


def _model_alone(row: Any) -> str:
    return with_interval(row.model_median, row.model_hdi_low, row.model_hdi_high)


def subgroup_table(answer: Answer) -> pd.DataFrame:
    rows = answer.effects.query("quantity == 'rate_ratio' and days == days.max()")
    method = "Standard" if answer.arms.split else "Negative binomial"
    cells = {}
    for row in rows.itertuples():
        position = answer.arms.levels.index(row.level)
        name = subgroup_label(row.subgroup, answer.arms, position)
        ours = ratio_cell(row.median, row.hdi_low, row.hdi_high)
        cells[name] = {
            "Subjects": f"{row.subjects:,}",
            "Anchored" if answer.is_anchored else "This model": ours,
            f"{method}, unadjusted": standard_ratio(answer.standard[row.subgroup], position),
        }
    return pd.DataFrame.from_dict(cells, "index")


def _probability(value: float) -> str:
    if value < 0.01:
        return "under 0.01"
    return "over 0.99" if value > 0.99 else f"{value:.2f}"
