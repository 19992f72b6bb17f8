"""Figures of data and fits.

Each function draws on `ax` and returns it. One with several panels takes and returns an array of
axes. Given a matplotlib Figure instead, it lays its panels out there; given nothing, in a new one.
"""

from .checks import checks, pareto_k, traces
from .data import covariates, timeline
from .effects import cumulative_events, event_rates, subgroups, tipping_point
from .estimates import coefficients, forest, frailty_densities
from .model import path
from .patients import frailties, membership
from .planning import calibration, power_curve
from .predictions import predictions
from .ratios import rate_ratios
from .replicates import replicates

__all__ = [
    "calibration",
    "checks",
    "coefficients",
    "covariates",
    "cumulative_events",
    "event_rates",
    "forest",
    "frailties",
    "frailty_densities",
    "membership",
    "pareto_k",
    "path",
    "power_curve",
    "predictions",
    "rate_ratios",
    "replicates",
    "subgroups",
    "timeline",
    "tipping_point",
    "traces",
]
