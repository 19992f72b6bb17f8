"""Event rates if every patient of the trial had been given one level of a covariate."""

import math
from itertools import product

import numpy as np
import pandas as pd
from scipy.stats import iqr

from ...data.wear import Wear
from ...definition.arms import natural_levels
from ...errors import InputError
from ..prediction.predictor import Predictor, summarise_draws
from ..prediction.profiles import used_covariate
from .records import COUNT
from .standardise import Counterfactuals, under_each

# Two counts that are under this have no meaningful ratio.
NEGLIGIBLE = 1e-8
# Draws have run away if this share of them moves the mean by this many robust SDs.
RUNAWAY_SHARE, RUNAWAY_SHIFT = 0.01, 0.5
RATE_UNIT = "events a day"


def contrast(
    predictor: Predictor,
    covariate: str,
    levels: list[object],
    days: np.ndarray,
    prob: float,
    wear: Wear,
) -> pd.DataFrame:
    name = used_covariate(predictor, covariate)
    levels = levels or natural_levels(predictor.covariates[name])
    if len(levels) < 2:
        raise InputError(f"Give two or more levels of {name!r} to compare, the reference first.")
    courses = under_each(predictor.events, name, levels)
    periods = [wear.over(day) for day in days]
    everyone = np.ones((1, len(wear.delays)))
    means = Counterfactuals(predictor, courses, periods).by_component(everyone)
    labels = []
    values: list[np.ndarray] = []
    for (j, day), (position, level), component in product(
        enumerate(days), enumerate(levels), means
    ):
        count, reference = means[component][COUNT, j, [position, 0], 0]
        results = {"rate": count / periods[j].days}
        if position:
            results["rate_ratio"] = ratio_of(count, reference)
            results["rate_difference"] = (count - reference) / periods[j].days
        labels += [(name, level, levels[0], quantity, component, day) for quantity in results]
        values += results.values()
    columns = ["covariate", "level", "reference", "quantity", "component", "days"]
    table, drawn = pd.DataFrame(labels, columns=columns), np.array(values)
    summary = summarise_comparisons(drawn, table["quantity"], prob)
    table = table.join(summary[["median", "mean", "hdi_low", "hdi_high"]])
    unit = np.where(table["quantity"] == "rate_ratio", "", RATE_UNIT)
    return table.assign(runaway=has_runaway_draws(drawn), unit=unit)


def summarise_comparisons(drawn: np.ndarray, quantity: pd.Series, prob: float) -> pd.DataFrame:
    """A ratio's interval is that of its log, so that swapping the arms only inverts it."""
    summary = summarise_draws(drawn, prob)
    is_ratio = quantity.str.endswith("ratio")
    logs = np.log(drawn[is_ratio].clip(min=np.finfo(float).tiny))
    ends = ["hdi_low", "hdi_high"]
    summary.loc[is_ratio, ends] = np.exp(summarise_draws(logs, prob)[ends].to_numpy())
    return summary


def ratio_of(counts: np.ndarray, reference: np.ndarray) -> np.ndarray:
    is_negligible = (np.maximum(counts, reference) < NEGLIGIBLE).mean() > 0.05
    return np.full_like(counts, np.nan) if is_negligible else counts / reference


def has_runaway_draws(values: np.ndarray) -> np.ndarray:
    """For each row of draws, whether the few that lie furthest out decide its mean."""
    offsets = values - np.median(values, axis=1, keepdims=True)
    nearest_first = np.take_along_axis(offsets, abs(offsets).argsort(axis=1), axis=1)
    kept = nearest_first[:, : -math.ceil(RUNAWAY_SHARE * values.shape[1])]
    shift = abs(offsets.mean(axis=1) - kept.mean(axis=1))
    return shift > RUNAWAY_SHIFT * iqr(values, axis=1, scale="normal")


def runaway_doubts(table: pd.DataFrame) -> list[str]:
    if not table["runaway"].any():
        return []
    rows = table[table["runaway"]]
    worst = rows.loc[(rows["mean"] / rows["median"]).abs().idxmax()]
    return [
        f"A few runaway draws drive the mean in {len(rows)} row(s) of this contrast, marked "
        f"runaway. For {worst['level']}, the {worst['quantity'].replace('_', ' ')} has median "
        f"{worst['median']:.3g} but mean {worst['mean']:.3g}. Use the median and the interval. "
        "Such draws come from a part of the model that the data hardly inform; weak priors "
        "(--priors weak), or fewer components or terms, hold them in."
    ]
