"""What the report opens with: the comparison between arms."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from ..data.events import Events
from ..fitting.answer import Answer
from ..fitting.answer_text import (
    arm_table,
    headlines,
    stage_sentences,
    stage_table,
    standard_doubts,
    standard_ratio,
)
from ..fitting.basis_text import basis_text
from ..labels import short_number
from ..plots.effects import draw_curves, draw_rates, subgroups
from ..posterior.prediction.effects import EVERYONE
from ..posterior.prediction.misfit import missed_in_arms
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


def answer_content(answer: Answer) -> dict[str, Any]:
    return {
        "name": answer.arms.name,
        "headlines": headlines(answer),
        "is_anchored": answer.is_anchored,
        "has_deaths": answer.has_deaths,
        "stages": [
            (stage_table(answer, name), stage_sentences(answer, name)) for name in answer.stages
        ],
        "has_link": answer.has_link,
        "basis": basis_text(answer),
        "arms": arm_table(answer),
        "arm_checks": _arm_checks(answer),
        "notes": standard_doubts(answer),
        "effects": _effects(answer),
        "subgroups": _subgroups(answer) if _has_subgroups(answer) else None,
        "subgroup_doubts": answer.subgroup_doubts,
    }


def answer_pictures(answer: Answer, events: Events) -> dict[str, Callable[[], Picture]]:
    has_hazards = answer.has_link or "death" in events.causes
    pictures: dict[str, Callable[[], Picture]] = {
        "cumulative": partial(
            picture,
            "Mean cumulative number of events",
            "Solid lines are observed. Dashed lines and bands come from trials simulated from "
            f"the fit, with the same subjects and {'planned ' * has_hazards}follow-up. "
            + "Death competes, so those who have died add no more events. " * bool(answer.competing)
            + "The rows below count the subjects at risk.",
            draw_curves,
            answer.replicates.curves,
            events,
            answer.arms,
        ),
        "rates": partial(
            picture,
            "The event rate over time",
            "Solid steps are the events seen in each stretch of time, over the time at risk in "
            "it. Dashed lines and bands come from trials simulated from the fit.",
            draw_rates,
            answer.replicates.rates,
            answer.arms,
        ),
    }
    if _has_subgroups(answer):
        standard = {name: own.table for name, own in answer.standard.items()}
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


def _has_subgroups(answer: Answer) -> bool:
    return answer.effects["subgroup"].nunique() > 1


def _label(answer: Answer, level: object) -> str:
    return answer.arms.label(answer.arms.levels.index(level))


def _arm_checks(answer: Answer) -> pd.DataFrame:
    checks = answer.replicates.checks
    missed, cells = missed_in_arms(checks), {}
    for name, (heading, form) in CHECK_COLUMNS.items():
        for row in checks[checks["check"] == name].itertuples():
            spread = map(form, (row.median, row.hdi_low, row.hdi_high))
            cells[f"{heading}: {answer.arms.label(row.arm)}"] = {
                "Observed": form(row.observed),
                "Predicted (95%)": "{} ({} to {})".format(*spread),
                "Missed": "Yes" * (row.arm in missed.get(name, ())),
            }
    return pd.DataFrame.from_dict(cells, "index")


def _effects(answer: Answer) -> pd.DataFrame:
    """A row for each quantity. Each period has a column, and the longest has the model's too."""
    cells: dict[str, dict[str, str]] = {}
    for row in answer.effects[answer.effects["subgroup"] == EVERYONE].itertuples():
        period, label = f"Over {row.days:g} days", _label(answer, row.level)
        own = cells.setdefault(period + ", anchored" * answer.is_anchored, {})
        name = ROW_NAMES[row.quantity].format(label, answer.arms.label(0))
        own[name] = with_interval(row.median, row.hdi_low, row.hdi_high)
        is_longest = row.days == answer.effects["days"].max()
        if answer.is_anchored and is_longest:
            cells.setdefault(f"{period}, the model alone", {})[name] = _model_alone(row)
        if row.quantity == "rate_ratio" and not pd.isna(row.margin):
            name = f"Probability that the rate ratio is under {row.margin:g}: {label}"
            own[name] = _probability(row.p_below_margin)
        if answer.is_anchored and row.quantity == "rate" and not pd.isna(row.unobserved):
            own[f"Time not observed: {label}"] = f"{row.unobserved:.0%}"
    for method, (table, *_) in answer.competing.items():
        own = cells.setdefault(f"Over {answer.effects['days'].max():g} days, without a model", {})
        for position, row in table.iterrows():
            labels = answer.arms.label(position), answer.arms.label(0)
            own[ROW_NAMES[COMPETING[method]].format(*labels)] = with_interval(*row[ESTIMATE])
            if position:
                name = ROW_NAMES[f"{COMPETING[method]}_ratio"].format(*labels)
                own[name] = with_interval(*row[RATIO])
    return pd.DataFrame(cells).fillna("")


def _model_alone(row: Any) -> str:
    return with_interval(row.model_median, row.model_hdi_low, row.model_hdi_high)


def _subgroups(answer: Answer) -> pd.DataFrame:
    rows = answer.effects.query("quantity == 'rate_ratio' and days == days.max()")
    cells = {}
    for row in rows.itertuples():
        position = answer.arms.levels.index(row.level)
        name = row.subgroup + f": {answer.arms.label(position)}" * (len(answer.arms.levels) > 2)
        ours = with_interval(row.median, row.hdi_low, row.hdi_high)
        cells[name] = {
            "Subjects": f"{row.subjects:,}",
            **(
                {"Anchored": ours, "The model alone": _model_alone(row)}
                if answer.is_anchored
                else {"This model": ours}
            ),
            "Standard" if answer.arms.split else "Negative binomial": standard_ratio(
                answer.standard[row.subgroup], position
            ),
        }
    return pd.DataFrame.from_dict(cells, "index")


def _probability(value: float) -> str:
    return "under 0.01" if value < 0.01 else "over 0.99" if value > 0.99 else f"{value:.2f}"
