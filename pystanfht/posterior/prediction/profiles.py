"""Gap times and counts of events for a patient known only by their covariates."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates

from ...data.course import PERIOD
from ...data.reading import read_covariate_table
from ...data.reading.options import as_list
from ...data.reading.sources import Source
from ...definition.parameters import Matrices
from ...distribution import areas, series
from ...errors import InputError, find_name, listed
from .frailty_grid import FrailtyGrid, largest_move
from .predictor import Predictor, summarise_draws

QUANTITIES = ("risk", "survival", "density", "hazard", "expected_events", "median_gap")
# Only on request, unless the weights have covariates.
MEMBERSHIP = "membership"
RESULT_COLUMNS = (
    "profile",
    "quantity",
    "component",
    "days",
    "mean",
    "median",
    "hdi_low",
    "hdi_high",
)
# The median gap is interpolated between these days, and kept within them.
LOG_DAYS = np.arange(-8, 20.1, 0.2)


def profile_table(predictor: Predictor, at: Mapping[str, object] | Source | None) -> pd.DataFrame:
    """A table's rows, or else every combination of the values named, with the rest typical."""
    if at is None or isinstance(at, Mapping):
        choices = {name: [typical(column)] for name, column in predictor.covariates.items()}
        if predictor.events.periods:  # unless it is named, it moves on with the days
            choices.pop(PERIOD, None)
        for name, values in (at or {}).items():
            group = find_name(name, predictor.designs.groups)
            choices[group or used_covariate(predictor, name)] = as_list(values)
        table = pd.DataFrame(list(product(*choices.values())), columns=list(choices))
    elif isinstance(at, pd.DataFrame):
        table = at
    else:
        table = read_covariate_table(at, list(predictor.covariates))
    if not len(table):
        raise InputError("There are no profiles to predict for.")
    if table.index.name and table.index.name not in table:
        table = table.reset_index()
    return table.set_axis(np.arange(1, len(table) + 1))


def typical(column: pd.Series) -> object:
    """The commonest category, or the median of the values that occur."""
    if column.dtype == "category":
        return column.mode().iloc[0]
    return column.quantile(0.5, interpolation="lower")


def used_covariate(predictor: Predictor, name: str) -> str:
    if (covariate := find_name(name, predictor.covariates)) is None:
        raise InputError(
            f"The model does not use {name!r}. "
            f"Its covariates are: {listed(predictor.covariates, 40) or 'none'}."
        )
    return covariate


def predict_profiles(
    predictor: Predictor,
    profiles: pd.DataFrame,
    days: np.ndarray,
    quantities: list[str],
    prob: float,
) -> pd.DataFrame:
    terms = predictor.matrices(profiles)
    grid = FrailtyGrid(predictor, terms, largest_move(predictor, terms, days))
    tabled = set(quantities) - {"hazard", MEMBERSHIP}
    if "hazard" in quantities:
        tabled |= {"density", "survival"}
    tables = {name: quantity_tables(name, grid, days) for name in tabled}
    parts = []
    for row, number in enumerate(profiles.index):
        where = predictor.draws.locate(terms.rows(row))
        means = {MEMBERSHIP: predictor.labelled(where.weight[None])}
        for name, table in tables.items():
            by_component = _averages(name, grid, table, terms.rows(row), days)
            means[name] = predictor.with_overall(by_component, where.weight)
        if "hazard" in quantities:
            means["hazard"] = {
                component: density / np.maximum(means["survival"][component], 1e-300)
                for component, density in means["density"].items()
            }
        for name in quantities:
            at = np.array([np.nan]) if name in ("median_gap", MEMBERSHIP) else days
            for component, values in means[name].items():
                labels = {"profile": number, "quantity": name, "component": component, "days": at}
                summary = summarise_draws(_median(values) if name == "median_gap" else values, prob)
                parts.append(pd.DataFrame(labels).join(summary))
    shown = profiles.rename(columns={name: f"{name}_covariate" for name in RESULT_COLUMNS})
    return shown.rename_axis("profile").reset_index().merge(pd.concat(parts), on="profile")


def _averages(
    name: str, grid: FrailtyGrid, tables: np.ndarray, terms: Matrices, days: np.ndarray
) -> np.ndarray:
    """Over one profile's frailties, as (day, draw, component)."""
    predictor = grid.predictor
    where = predictor.draws.locate(terms)
    if not predictor.model.has_clock:  # one integral then serves all the days
        return grid.for_one_subject(tables, where)
    clock = predictor.model.clock(predictor.draws, terms)
    start = predictor.events.origin
    if name == "median_gap":
        steady = grid.for_one_subject(tables, where)
        log_days = LOG_DAYS[:, None, None]
        wanted = log_days + clock.mean_log_speed(start, np.exp(log_days))
        position = np.indices(steady.shape).astype(float)
        position[0] = (wanted - LOG_DAYS[0]) / (LOG_DAYS[1] - LOG_DAYS[0])
        return map_coordinates(steady, position, order=1, mode="nearest")
    means = []
    for table, day in zip(tables, days, strict=True):
        log_speed = clock.mean_log_speed(start, day)
        factor = np.exp(clock.log_speed(start + day) - log_speed) if name == "density" else 1
        means.append(grid.for_one_subject(table[None], where.faster(log_speed))[0] * factor)
    return np.array(means)


def quantity_tables(name: str, grid: FrailtyGrid, days: np.ndarray) -> np.ndarray:
    """The quantity given s and h, as (day, s, h)."""
    if name == "median_gap":
        return _risk_tables(grid)
    u = np.maximum(days, 1e-100)[:, None, None] * grid.speed
    if grid.predictor.model.observation.is_stationary:
        if name == "expected_events":
            return grid.counts(days[:, None, None])
        return _from_any_moment(name, u, grid)
    if name == "expected_events":
        # The inversion's absolute error would swamp a tiny count, which is the risk anyway.
        risk = np.exp(series.log_cdf(u, grid.r))
        return np.where(risk < 1e-5, risk, grid.counts(days[:, None, None]))
    if name == "density":
        return np.exp(series.log_density(u, grid.r)) * grid.speed
    if name == "survival":
        return np.exp(series.log_sf(u, grid.r))
    return np.exp(series.log_cdf(u, grid.r))


def _from_any_moment(name: str, u: np.ndarray, grid: FrailtyGrid) -> np.ndarray:
    """Of the wait for the first event, when entry is not itself one.

    Its density is S(u) / m, where S is a gap's survival function and m is the mean gap.
    """
    mean_gap = areas.mean(grid.r)
    if name == "density":
        return np.exp(series.log_sf(u, grid.r)) * grid.speed / mean_gap
    if name == "survival":
        return np.exp(areas.log_area(u, np.inf, grid.r)) / mean_gap
    return np.exp(areas.log_area(0, u, grid.r)) / mean_gap


def _risk_tables(grid: FrailtyGrid) -> np.ndarray:
    """At all of LOG_DAYS. The series' working arrays are many times the size of their result."""
    # The risk depends on the day and s only through this sum, whose values mostly repeat.
    sums, position = np.unique((LOG_DAYS[:, None] + 2 * grid.s).round(9), return_inverse=True)
    speed = grid.speed[0] / np.exp(2 * grid.s[0])
    parts = np.array_split(np.exp(sums)[:, None], len(LOG_DAYS))
    risks = np.vstack([np.exp(series.log_cdf(part * speed, grid.r)) for part in parts])
    return risks[position.reshape(len(LOG_DAYS), -1)]


def _median(risk: np.ndarray) -> np.ndarray:
    """Where each draw's risk, given at LOG_DAYS, reaches a half; as a single row."""
    return np.exp([[np.interp(0.5, curve, LOG_DAYS) for curve in risk.T]])
