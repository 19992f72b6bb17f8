"""Forecast from what was known at a landmark, and score the forecasts by what followed."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from ..data.course import PERIOD
from ..data.events import Events
from ..data.landmark import events_until
from ..data.reading.clock import SAME_TIME
from ..data.reading.options import UNITS
from ..definition.parts.mixture import AUTO
from ..definition.problem import Problem
from ..errors import FitWarning, InputError, listed, option
from ..fitting.answer import rivals_terms
from ..fitting.fit import Fit
from ..model import Model
from ..posterior.prediction.patient_draws import draw_patients
from ..posterior.prediction.patients import given_history
from ..posterior.prediction.predictor import random_stream
from ..standard.forecasts import past_rates, standard_risks
from ..standard.rivals import OURS
from ..standard.scores import Outcomes, calibration_table, score_table
from .comparison import refit_options
from .validation_result import Validation, validation_doubts
from .validation_times import FEWEST_SUBJECTS, landmark_in


def validate(fit: Fit, landmark: float, days: float, **options: Any) -> Validation:
    """Score forecasts of an event within some days of a landmark, beside the standard ones.

    The model is fitted again, to the events up to the landmark alone.

    Args:
        fit: Its model and its events are used, but none of its estimates.
        landmark: The day after entry on which the forecasts are made.
        days: How far ahead they look. If the landmark lies between two blocks of wear, they are
            the first days of each subject's next block.
        **options: For `Model.fit`; by default the fit's settings, engine, cores and seed.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"validate takes a fit; got {type(fit).__name__}.")
    fit.posterior.require_formulas()
    options = refit_options(fit, "validate", options)
    events = fit.events
    mark = landmark_in(events, landmark, days)
    landmark, days = mark.day, mark.days
    known, is_at_risk = mark.known, mark.is_at_risk
    _check_periods(fit, landmark, mark.last_day - landmark)
    if not is_at_risk.any():
        raise InputError(
            f"Nobody was at risk both before and just after day {landmark:g}. Give another "
            f"{option('landmark')}."
        )
    ids = known.subjects.index[is_at_risk]
    resumed = mark.resumed()
    present, whole = known.select(ids), events.select(ids)
    outcomes, died = mark.outcomes(whole, past_rates(present))
    _check_enough(known, outcomes, landmark, days)
    refit = _refit(_unsettled(fit), known, options)
    with threadpool_limits(1):
        terms = rivals_terms(refit.posterior)
        rng = random_stream(refit.info["seed"])
        others = standard_risks(known, refit.model.observation, terms, days, resumed)
        risks = pd.DataFrame({OURS: _our_risks(refit, present, resumed.select(ids), days)})
        risks = risks.assign(**{name: risk[is_at_risk] for name, risk in others.items()})
        tables = {"scores": score_table(risks, outcomes, rng)}
    tables["calibration"] = calibration_table(risks, outcomes)
    seen = {"id": present.subjects.index, "days": outcomes.time}
    seen["event"] = pd.Series(outcomes.has_event, dtype="Int64").mask(outcomes.is_censored)
    tables["forecasts"] = pd.DataFrame(seen).join(risks)
    grouped = refit
    if fit.model.has_labels and not refit.model.has_labels:
        grouped = _refit(replace(fit.model, trend_days=None), known, options)
    if grouped.model.has_labels:
        component = grouped.membership()["component"].to_numpy()[is_at_risk]
        tables["forecasts"]["component"] = component
        tables["groups"] = _groups(component, present, events_until(whole, mark.last_day), rng)
    facts = {"landmark": landmark, "days": days, "died": died, "is_regrouped": grouped is not refit}
    doubts = validation_doubts(tables, [refit, grouped])
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return Validation(refit, doubts, tables, facts | {"next_block": mark.next_block})


def _check_periods(fit: Fit, landmark: float, days: float) -> None:
    if not (fit.events.periods and PERIOD in (fit.model.changing or ())):
        return
    cuts = [cut for cut in fit.events.periods if cut > fit.events.origin]
    is_entered = any(landmark - SAME_TIME < cut < landmark + days - SAME_TIME for cut in cuts)
    if is_entered or landmark < cuts[0] + SAME_TIME:
        raise InputError(
            "A fit up to the landmark knows only the periods that have begun, and needs two. They "
            f"change after day(s) {listed(f'{cut:g}' for cut in cuts)}. Put {option('landmark')} "
            f"within a later period than the first, and let {option('days')} end within it too."
        )


def _check_enough(known: Events, outcomes: Outcomes, landmark: float, days: float) -> None:
    if not known.counts().any():
        raise InputError(
            f"There are no events up to day {landmark:g}. Give a later {option('landmark')}."
        )
    if (count := (~outcomes.is_censored).sum()) < FEWEST_SUBJECTS:
        raise InputError(
            f"Only {count} subject(s) had an event in the {days:g} days after day {landmark:g}, or "
            f"were at risk throughout, and scores need {FEWEST_SUBJECTS}."
        )


def _unsettled(fit: Fit) -> Model:
    """Its model as it was asked for. What the fit chose for itself rests on the later events."""
    model = replace(fit.model, trend_days=None)
    if not (choice := fit.info.get("structure_choice")):
        return model
    offered = {
        name: AUTO for proposal in choice.get("proposals", []) for name in proposal["options"]
    }
    if choice["candidates"]:
        model = replace(model, structure=AUTO, components=None)
    return replace(model, **offered)


def _refit(model: Model, events: Events, options: dict[str, Any]) -> Fit:
    try:
        Problem(model, events)
    except InputError as error:
        raise InputError(f"The model cannot be fitted up to the landmark. {error}") from error
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return model.fit(events, **options)


def _our_risks(fit: Fit, present: Events, resumed: Events, days: float) -> np.ndarray:
    """As `Fit.predict_patients` gives them."""
    predictor = fit.posterior.predictor()
    drawn = list(draw_patients(predictor, present, random_stream(1)))
    table = given_history(predictor, resumed, drawn, np.array([days]), 0.95)
    return table.loc[table["quantity"] == "risk", "mean"].to_numpy()


def _groups(
    component: np.ndarray, before: Events, after: Events, rng: np.random.Generator
) -> pd.DataFrame:
    """Events a patient-year in each component, and in groups of those sizes by past rate alone."""
    past = np.array([before.counts(), before.follow_up() / UNITS["year"]])
    later = np.array([after.counts(), after.follow_up() / UNITS["year"]]) - past
    numbers, sizes = np.unique(component, return_counts=True)
    members = component == numbers[:, None]
    past_events, past_years = past @ members.T
    past_rate = past_events / past_years
    by_past_rate = np.empty_like(component)
    order = np.argsort(past_rate)
    # A shuffle breaks ties, as ids may follow the site or the arm.
    ranked = np.lexsort((rng.random(len(component)), past_rates(before)))
    by_past_rate[ranked] = numbers[order].repeat(sizes[order])
    events, years = later @ members.T
    table = pd.DataFrame({"component": numbers, "subjects": sizes, "past_rate": past_rate})
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = events / years
        # The robust variance of each log rate, but never under the Poisson one.
        scatter = (members * (later[0] - rate[:, None] * later[1]) ** 2).sum(axis=1)
        variance = np.maximum(scatter, events) / events**2
        table = table.assign(events=events.round().astype(int), years=years)
        table = table.assign(**_wald("rate", rate, variance))
        # With no events, the interval is Poisson's exact one.
        table.loc[events == 0, "rate_low"] = 0.0
        table["rate_high"] = table["rate_high"].mask(events == 0, -np.log(0.025) / years)
        ratio_variance = (variance + variance[0]) * (numbers != numbers[0])
        table = table.assign(**_wald("rate_ratio", rate / rate[0], ratio_variance))
        regrouped_events, regrouped_years = later @ (by_past_rate == numbers[:, None]).T
        table["rate_by_past"] = regrouped_events / regrouped_years
    return table


def _wald(name: str, value: np.ndarray, log_variance: np.ndarray) -> dict[str, np.ndarray]:
    factor = np.exp(ndtri(0.975) * np.sqrt(log_variance))
    return {name: value, f"{name}_low": value / factor, f"{name}_high": value * factor}
