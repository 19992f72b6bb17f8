"""How the comparison of arms moves if those who dropped out fared worse. It needs no refit."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..definition.arms import Arms
from ..errors import InputError
from ..fitting.answer import Inquiry
from ..fitting.question import Question
from ..labels import ratio_text
from ..posterior.arms.anchoring import COMPLETIONS, anchored_effects
from ..posterior.arms.effects import EVERYONE, SPREAD
from ..posterior.posterior import Posterior, Tasks
from ..posterior.prediction.unobserved import WhatIf

FACTORS = (1, 1.25, 1.5, 2, 3, 5, 10)
WORSE, JUMP = "worse", "jump to reference"
# For each conclusion, what the interval does.
RELATIONS = {"open": "includes", "below the margin": "lies below", "above the margin": "lies above"}


def tipping_table(fit: Posterior) -> pd.DataFrame:
    events = fit.events
    inquiry = Inquiry(fit, Question())
    arms = inquiry.required_arms()
    days = max(inquiry.days)
    if arms.split:
        raise InputError(
            f"{arms.name!r} changes within subjects, so those who dropped out belong to no one "
            "arm, and there is no tipping point."
        )
    arms.require_control("The tipping point")
    everyone = {EVERYONE: np.ones(len(arms.codes), bool)}
    comparison = replace(inquiry.comparison(arms), days=np.array([days]), groups=everyone)
    # Where the data does not say who dropped out, any early end but a death may be one.
    has_left = events.has_left("dropout") if "dropout" in events.leaving else ~events.has_left()
    has_left &= inquiry.records.ended_early() & (arms.codes > 0)
    if not has_left.any():
        raise InputError(
            f"Nobody left an arm other than {arms.label(0)} before day {events.origin + days:g}, "
            "so no assumption about their drop-out can change the answer."
        )
    on_reference = events.course.held({arms.name: arms.levels[0]})
    courses = {(WORSE, factor): WhatIf(has_left, factor) for factor in FACTORS}
    courses[JUMP, np.nan] = WhatIf(has_left, covariates=on_reference)
    predictor = fit.some_draws(COMPLETIONS)
    tasks: Tasks = {
        ("tipping", number, arms.name, *arms.levels, days, comparison.margin): partial(
            anchored_effects, predictor, comparison, course
        )
        for number, course in enumerate(courses.values())
    }
    with threadpool_limits(1):
        tables = dict(zip(courses, fit.worked_out(tasks), strict=True))
    table = pd.concat(
        effects[effects["quantity"] == "rate_ratio"].assign(
            arm=arms.name,
            assumption=assumption,
            factor=factor,
            dropouts=np.bincount(arms.codes, has_left)[1:],
        )
        for (assumption, factor), effects in tables.items()
    ).astype({"dropouts": int})
    sides = [table["hdi_high"] < comparison.margin, table["hdi_low"] > comparison.margin]
    table["conclusion"] = np.select(sides, ["below the margin", "above the margin"], "open")
    period = ["days", "days_of_wear"] if inquiry.blocks else ["days"]
    columns = ["assumption", "factor", *period, "arm", "level", "reference", "dropouts", *SPREAD]
    return table[[*columns, "margin", "p_below_margin", "conclusion"]].reset_index(drop=True)


def tipping_sentences(table: pd.DataFrame) -> list[str]:
    return [
        _sentence(rows) for _, rows in table.dropna(subset="median").groupby("level", sort=False)
    ]


def _sentence(rows: pd.DataFrame) -> str:
    worse = rows[rows["assumption"] == WORSE]
    jump = rows[rows["assumption"] == JUMP].iloc[0]
    first = worse.iloc[0]
    margin, state = first["margin"], first["conclusion"]
    tip = f"That holds even if their rate was {FACTORS[-1]} times what the fit expects."
    if state == "above the margin":
        tip = "A worse course for them would only raise it."
    elif (worse["conclusion"] != state).any():
        end = worse["hdi_low" if state == "open" else "hdi_high"]
        factor = np.interp(margin, np.maximum.accumulate(end), worse["factor"])
        tip = f"That changes if their rate was about {factor:.2g} times what the fit expects."
    arms = Arms(first["arm"], [first["reference"], first["level"]], np.empty(0), [0, 1])
    when = f"within the period of {first['days']:.4g} days"
    if pd.notna(first.get("days_of_wear")):
        when = f"before the end of the planned {first['days_of_wear']:.4g} days at risk"
    return (
        f"With {arms.label(1)}, {first['dropouts']} subject(s) left {when}. "
        f"As fitted, the rate ratio is {_ratio(first)}, so its interval "
        f"{RELATIONS[state]} {margin:g}. {tip} Had they gone on as if with {arms.label(0)}, the "
        f"ratio would be {_ratio(jump)}."
    )


def _ratio(row: pd.Series) -> str:
    return "{} ({} to {})".format(*map(ratio_text, row[SPREAD]))
