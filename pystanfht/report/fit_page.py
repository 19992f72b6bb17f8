"""What the report of one fit holds."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import plots
from ..data.description import caveats, covariate_text, data_facts
from ..fitting.fit import Fit
from ..posterior.prediction.contrasts import natural_levels
from ..posterior.prediction.predictor import Predictor
from ..sampling.side_by_side import side_by_side
from .findings import predictive_finding, sampler_findings
from .pictures import MOST_PANELS, Picture, forests, picture
from .tables import estimates, other_estimates, with_intervals

# These keep the report to a few seconds, and its figures to a page each.
DRAWS, MOST_ARMS = 400, 4
# The covariate to group by is named like one of these, or else is the first with few levels.
ARM_NAMES = (r"(?i)(?:^|[^a-z])(?:(?:act)?arm(?:cd)?(?:$|[^a-z])|treat|trt)", r"(?i)^group$")
Pictures = dict[str, Callable[[], Picture]]


def fit_content(fit: Fit) -> dict[str, Any]:
    predictor, description = fit.posterior.predictor(), fit.events.describe()
    arm, checks = _arm(predictor), fit.posterior.checks
    headings, rows = estimates(fit)
    jobs: dict[str, Callable[[], Any]] = {
        "contrast": lambda: fit.contrast(arm, draws=DRAWS) if arm else None,
        **_result_pictures(fit, arm, checks),
        **_data_pictures(fit, predictor, arm),
        "forests": partial(forests, {"": fit}),
        "typical": partial(_typical_patient, fit, predictor),
    }
    made = side_by_side(jobs, fit.info.get("cores"))
    contrast, typical, effects = (made.pop(name) for name in ("contrast", "typical", "forests"))
    return {
        "fit": fit,
        "data": data_facts(description),
        "caveats": caveats(fit.events.describe()),
        "covariates": {
            name: covariate_text(description["covariates"][name]) for name in predictor.covariates
        },
        "estimate_headings": headings,
        "estimates": rows,
        "other_estimates": other_estimates(fit),
        "occupied": fit.occupied() if fit.model.sparse else None,
        "criteria": fit.criteria(),
        "criteria_doubt": fit.posterior.criteria_doubt,
        "findings": sampler_findings(fit),
        "predictive_finding": predictive_finding(checks),
        "days": predictor.usual_follow_up,
        "arm": arm,
        "rates": None if contrast is None else _rates(contrast),
        "has_runaway_draws": contrast is not None and contrast["runaway"].any(),
        **typical,
        "pictures": made | effects,
    }


def _arm(predictor: Predictor) -> str | None:
    columns = predictor.covariates
    few = [name for name in columns if 1 < len(natural_levels(columns[name])) <= MOST_ARMS]
    likely = [name for pattern in ARM_NAMES for name in few if re.search(pattern, name)]
    return next(iter([*likely, *few]), None)


def _typical_patient(fit: Fit, predictor: Predictor) -> dict[str, Any]:
    days = predictor.usual_follow_up
    names = {
        "risk": f"Chance of an event within {days:g} days",
        "expected_events": f"Expected events in {days:g} days",
        "median_gap": "Median gap, days",
    }
    table = fit.predict(None, days, list(names), draws=DRAWS)
    values = table.iloc[0, 1 : 1 + len(predictor.covariates)]
    shown = [f"{v:.4g}" if isinstance(v, float) else v for v in values]
    return {
        "typical": with_intervals(table, table["quantity"].map(names)),
        "typical_values": dict(zip(predictor.covariates, shown, strict=True)),
    }


def _rates(contrast: pd.DataFrame) -> pd.DataFrame:
    table, arm = contrast.sort_values("quantity", kind="stable"), contrast["covariate"].iloc[0]
    yearly = np.where(table["quantity"] == "rate_ratio", 1, 365.25)
    table = table.assign(
        **{name: table[name] * yearly for name in ("median", "hdi_low", "hdi_high")}
    )
    names = {
        "rate": "Events a year: {0}",
        "rate_difference": "Difference: {0} \u2212 {1}",
        "rate_ratio": "Ratio: {0} / {1}",
    }
    prefix = "" if isinstance(table["level"].iloc[0], str) else f"{arm} = "  # a bare 1 says nothing
    labels = [
        names[row.quantity].format(f"{prefix}{row.level}", f"{prefix}{row.reference}")
        for row in table.itertuples()
    ]
    return with_intervals(table, pd.Series(labels, table.index))


def _data_pictures(fit: Fit, predictor: Predictor, arm: str | None) -> Pictures:
    pictures: Pictures = {
        "timeline": partial(
            picture,
            "Events over time",
            "A line is one subject's follow-up, and a mark is an event. The subjects shown run "
            "evenly from the fewest events to the most.",
            plots.timeline,
            fit,
        ),
        "path": partial(
            picture,
            "How the model makes events",
            "An illustration, not data or estimates. A higher volatility or a lower barrier "
            "brings the path to the boundary sooner.",
            plots.path,
            fit.model.x0,
            fit.model.nu,
            kappa=fit.model.x0 + 1.5 * (fit.model.x0 - fit.model.nu),
            sigma=(fit.model.x0 - fit.model.nu) / 2,
        ),
    }
    others = [
        name
        for name, column in predictor.covariates.items()
        if name != arm and len(natural_levels(column)) <= plots.data.MOST_LEVELS
    ]
    if arm and others:
        caption = "Boxes span the middle half of the subjects, with a line at the median."
        pictures["covariates"] = partial(
            picture,
            f"Covariates by {arm}",
            caption + _first_only(others),
            plots.covariates,
            fit,
            arm,
            others[:MOST_PANELS],
        )
    return pictures


def _result_pictures(fit: Fit, arm: str | None, checks: pd.DataFrame) -> Pictures:
    is_mixture = fit.model.has_labels
    plans: dict[str, tuple] = {
        "frailty_densities": (
            "Volatility across subjects",
            "The fitted spread of log volatility among subjects with the same covariates."
            + " Each component's area is its weight." * is_mixture,
            plots.frailty_densities,
            fit,
        ),
        "frailties": (
            "Fitted frailties",
            "How far each subject lies from what its covariates"
            + " and component" * is_mixture
            + " predict. Subjects with few events are drawn towards zero or share one value.",
            plots.frailties,
            fit,
        ),
        "predictions": (
            "Time to the next event",
            "A typical patient's chance of an event by each day after entry, with 95% bands.",
            plots.predictions,
            fit,
            arm,
        ),
        "checks": (
            "The trial and its replicates",
            "The trial was simulated many times from the fit, with the same covariates "
            "and follow-up. The observed lines should lie mostly within the 95% bands.",
            plots.checks,
            checks,
        ),
        "traces": (
            "The chains that mixed least well",
            "Each colour is a chain. They should overlap, and show no trend.",
            plots.traces,
            fit,
        ),
        "pareto_k": (
            "Influence of single subjects",
            "A high Pareto k marks a subject whose removal would change the fit markedly.",
            plots.pareto_k,
            fit,
        ),
    }
    if fit.model.frailty == "none":
        del plans["frailty_densities"], plans["frailties"]
    if is_mixture:
        plans["membership"] = (
            "Who belongs to which component",
            "Each subject is a thin bar. The steeper the edge between colours, the more surely "
            "subjects are classified.",
            plots.membership,
            fit,
        )
    return {name: partial(picture, *plan) for name, plan in plans.items()}


def _first_only(names: list[str]) -> str:
    return f" Only the first {MOST_PANELS} covariates are shown." * (len(names) > MOST_PANELS)
