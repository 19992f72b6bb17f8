"""Event rates if every patient of the trial had been given one level of a covariate."""

import numpy as np
import pandas as pd
from scipy.interpolate import RectBivariateSpline

from ..errors import InputError
from .frailty_grid import FrailtyGrid, cell_masses
from .posterior import Posterior, summarise_draws
from .profiles import used_covariate
from .renewal import expected_events

# The log count is a smooth function of the two locations, so a spline with knots this far
# apart stands in for an integral at every patient.
KNOT_STEP, MOST_KNOTS = 0.3, 200
# Counts are good to about FLOOR, so two that are under NEGLIGIBLE have no meaningful ratio.
FLOOR, NEGLIGIBLE = 1e-10, 1e-8


def contrast(
    posterior: Posterior, covariate: str, levels: list[object], days: float, prob: float
) -> pd.DataFrame:
    name = used_covariate(posterior, covariate)
    levels = levels or natural_levels(posterior.covariates[name])
    if len(levels) < 2:
        raise InputError(f"Give two or more levels of {name!r} to compare, the reference first.")
    rates = [_rates(posterior, name, level, days) for level in levels]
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
    return pd.DataFrame(labels, columns=columns).join(summarise_draws(np.array(values), prob))


def natural_levels(column: pd.Series) -> list[object]:
    """A category's levels in their order, or the two values of an indicator. Otherwise none."""
    if column.dtype == "category":
        return column.cat.categories.tolist()
    values = sorted(column.unique().tolist()) if column.nunique() == 2 else []
    return [int(value) if value % 1 == 0 else value for value in values]


def _rates(posterior: Posterior, name: str, level: object, days: float) -> dict[str, np.ndarray]:
    x, w = posterior.matrices(posterior.events.subjects.assign(**{name: level}))
    grid, draws = FrailtyGrid(posterior, x, w), posterior.draws
    given_frailties = expected_events(days * grid.speed, grid.r)
    counts = np.empty(draws.rho.shape)
    for d in range(len(draws)):
        draw = draws[d]
        k_location = w @ draw.alpha
        k_knots = _knots(k_location)
        given_s = given_frailties @ cell_masses(grid.k, k_knots, draw.theta2).T
        for c, s_location in enumerate((x @ draw.beta).T):
            s_knots = _knots(s_location)
            at_knots = cell_masses(grid.s, s_knots, draw.theta1[c, None]) @ given_s
            spline = RectBivariateSpline(s_knots, k_knots, np.log(at_knots + FLOOR))
            counts[d, c] = np.exp(spline.ev(s_location, k_location)).mean()
    return posterior.with_overall(counts / days)


def _knots(location: np.ndarray) -> np.ndarray:
    count = min(4 + int(np.ptp(location) / KNOT_STEP), MOST_KNOTS)
    return np.linspace(location.min() - 0.1, location.max() + 0.1, count)
