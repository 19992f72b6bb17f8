"""Event rates if every patient of the trial had been given one level of a covariate."""

import math

import numpy as np
import pandas as pd
from scipy.interpolate import RectBivariateSpline
from scipy.stats import iqr

from ...errors import InputError
from ...model.parameters import Parameters
from .frailty_grid import FrailtyGrid, cell_masses
from .predictor import Predictor, summarise_draws
from .profiles import used_covariate

# The log count is a smooth function of the two locations, so a spline with knots this far
# apart stands in for an integral at every patient.
KNOT_STEP, MOST_KNOTS = 0.3, 200
# Counts are good to about FLOOR, so two that are under NEGLIGIBLE have no meaningful ratio.
FLOOR, NEGLIGIBLE = 1e-10, 1e-8
# Draws have run away if this share of them moves the mean by this many robust SDs.
RUNAWAY_SHARE, RUNAWAY_SHIFT = 0.01, 0.5


def contrast(
    predictor: Predictor, covariate: str, levels: list[object], days: float, prob: float
) -> pd.DataFrame:
    name = used_covariate(predictor, covariate)
    levels = levels or natural_levels(predictor.covariates[name])
    if len(levels) < 2:
        raise InputError(f"Give two or more levels of {name!r} to compare, the reference first.")
    rates = [_rates(predictor, name, level, days) for level in levels]
    labels = []
    values: list[np.ndarray] = []
    for position, (level, rate) in enumerate(zip(levels, rates, strict=True)):
        for component, own in rate.items():
            results = {"rate": own}
            if position:
                reference = rates[0][component]
                ratio = own / reference
                if (np.maximum(own, reference) * days < NEGLIGIBLE).mean() > 0.05:
                    ratio = np.full_like(own, np.nan)
                results |= {"rate_ratio": ratio, "rate_difference": own - reference}
            labels += [(name, level, levels[0], quantity, component, days) for quantity in results]
            values += results.values()
    columns = ["covariate", "level", "reference", "quantity", "component", "days"]
    summary = summarise_draws(np.array(values), prob)[["median", "mean", "hdi_low", "hdi_high"]]
    table = pd.DataFrame(labels, columns=columns).join(summary)
    return table.assign(runaway=has_runaway_draws(np.array(values)))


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


def natural_levels(column: pd.Series) -> list[object]:
    """A category's levels in their order, or the two values of an indicator. Otherwise none."""
    if column.dtype == "category":
        return column.cat.categories.tolist()
    values = sorted(column.unique().tolist()) if column.nunique() == 2 else []
    return [int(value) if value % 1 == 0 else value for value in values]


def _rates(predictor: Predictor, name: str, level: object, days: float) -> dict[str, np.ndarray]:
    """A component's rate is the mean over the patients, weighted by their chance of being in it."""
    terms = predictor.matrices(predictor.events.subjects.assign(**{name: level}))
    grid, draws = FrailtyGrid(predictor, terms), predictor.draws
    given_frailties = grid.counts(days)
    shifts, start_weights = predictor.model.law.start_rule(draws)
    counts, weights = np.empty((2, *draws.theta1.shape))
    for d in range(len(draws)):
        draw = draws[d]
        where = draw.locate(terms)
        weights[d] = where.weight.mean(axis=0)
        for c in range(len(draw.theta1)):
            s, k = where.s[:, c] - shifts[:, d, None], where.k[:, c] - shifts[:, d, None]
            each = start_weights[:, d] @ _mean_counts(grid, given_frailties, draw, c, s, k)
            counts[d, c] = each @ where.weight[:, c] / (len(each) * weights[d, c] + 1e-300)
    return predictor.with_overall(counts / days, weights)


def _mean_counts(
    grid: FrailtyGrid, table: np.ndarray, draw: Parameters, c: int, s: np.ndarray, k: np.ndarray
) -> np.ndarray:
    """The table's mean over component c's frailties, at each pair of locations."""
    # Given s, k depends on the two locations only through this.
    base = k - draw.gamma * s
    s_knots, base_knots = _knots(s), _knots(base)
    k_location = base_knots[:, None] + draw.gamma * (grid.s if draw.gamma else np.zeros(1))
    k_mass = cell_masses(grid.shape, grid.k, k_location, draw.theta2[c, None])
    given_s = np.einsum("bsk,sk->sb", k_mass, table) if draw.gamma else table @ k_mass[:, 0].T
    s_mass = cell_masses(grid.shape, grid.s, s_knots, draw.theta1[c, None])
    spline = RectBivariateSpline(s_knots, base_knots, np.log(s_mass @ given_s + FLOOR))
    return np.exp(spline.ev(s, base))


def _knots(location: np.ndarray) -> np.ndarray:
    count = min(4 + int(np.ptp(location) / KNOT_STEP), MOST_KNOTS)
    return np.linspace(location.min() - 0.1, location.max() + 0.1, count)
