"""What the report of one fit holds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from .. import plots
from ..data.description import caveats, covariate_text, data_facts
from ..definition.arms import natural_levels
from ..fitting.answer import Inquiry, answer_and_rivals
from ..fitting.answer_text import scope_lines
from ..fitting.basis_text import overall_lines
from ..fitting.fit import Fit
from ..fitting.leaving_text import HAZARDS_HEADING, hazard_ratios
from ..fitting.question import Question
from ..fitting.reference import against_reference
from ..fitting.verdict import judgement
from ..posterior.prediction.predictor import Predictor
from ..posterior.prediction.profiles import profile_table
from ..sampling.side_by_side import side_by_side
from .answer_section import answer_content, answer_pictures, rivals_table
from .findings import predictive_finding, sampler_findings
from .pictures import MOST_PANELS, Picture, forests, picture
from .tables import estimates, other_estimates, with_intervals

MOST_LINES = 4
Pictures = dict[str, Callable[[], Picture]]


def fit_content(fit: Fit, question: Question) -> dict[str, Any]:
    predictor, (answer, rivals) = (
        fit.posterior.predictor(),
        answer_and_rivals(fit.posterior, question),
    )
    description = fit.events.describe(answer.arms.name if answer else None)
    group, checks = answer.arms.name if answer else _first_category(predictor), fit.posterior.checks
    shown = replace(
        fit, posterior=against_reference(fit.posterior, answer.arms if answer else None)
    )
    headings, rows = estimates(shown)
    tasks: dict[str, Callable[[], Any]] = {
        **_result_pictures(fit, group, checks),
        **_data_pictures(fit, predictor, group),
        "forests": partial(forests, {"": shown}),
        "typical": partial(_typical_patient, fit, predictor),
        **(answer_pictures(answer, fit.events) if answer else {}),
    }
    made = side_by_side(tasks, fit.info.get("cores"))
    typical, slopes, doubts = made.pop("typical"), made.pop("forests"), fit.warnings
    verdicts, worth = judgement(fit.posterior, doubts, answer, rivals)
    return {
        "fit": fit,
        "doubts": doubts,
        "answer": answer and answer_content(answer),
        "overall": overall_lines(
            Inquiry(fit.posterior, question).overall(), fit.model.link_dropout
        ),
        "scope": scope_lines(fit.events),
        "verdicts": verdicts,
        "worth": worth,
        "rivals": None if fit.posterior.other_data else rivals_table(rivals),
        "data": data_facts(description),
        "caveats": caveats(description),
        "covariates": {
            name: covariate_text(description["covariates"][name]) for name in predictor.covariates
        },
        "estimate_headings": headings,
        "estimates": rows,
        "other_estimates": other_estimates(shown),
        "hazards_heading": HAZARDS_HEADING,
        "hazard_ratios": hazard_ratios(shown.posterior),
        "occupied": fit.occupied() if fit.model.sparse else None,
        "criteria": fit.criteria(),
        "criteria_doubt": fit.posterior.criteria_doubt,
        "findings": sampler_findings(fit),
        "predictive_finding": predictive_finding(checks),
        **typical,
        "pictures": made | slopes,
    }


def _first_category(predictor: Predictor) -> str | None:
    """With no arm, the figures group by this."""
    sizes = {name: len(natural_levels(own)) for name, own in predictor.covariates.items()}
    return next((name for name, size in sizes.items() if 1 < size <= MOST_LINES), None)


def _typical_patient(fit: Fit, predictor: Predictor) -> dict[str, Any]:
    days = predictor.usual_follow_up
    names = {
        "risk": f"Chance of an event within {days:g} days",
        "expected_events": f"Expected events in {days:g} days",
        "median_gap": "Median gap, days",
    }
    table = fit.predict(None, days, list(names))
    values = profile_table(predictor, None).astype(object).iloc[0]
    shown = [f"{v:.4g}" if isinstance(v, float) else v for v in values]
    return {
        "typical": with_intervals(table, table["quantity"].map(names)),
        "typical_values": dict(zip(values.index, shown, strict=True)),
    }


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
        if not {name, arm} & set(fit.events.changing)
    ]
    if arm and others and predictor.covariates[arm].nunique() <= plots.data.MOST_LEVELS:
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
