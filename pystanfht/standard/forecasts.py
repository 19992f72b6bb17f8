"""The standard ways to forecast whether a subject has an event soon after follow-up ends."""

from dataclasses import replace

import numpy as np

from ..data.events import Events
from ..definition.observation import Observation
from .rivals import POISSON, WEIBULL, Rival
from .weibull import WeibullFrailty

PAST_RATE = "Own past rate"


def standard_risks(
    events: Events,
    observation: Observation,
    terms: np.ndarray,
    days: float,
    resumed: Events | None = None,
) -> dict[str, np.ndarray]:
    """By subject, and NaN if a model cannot be fitted. The intercept is the first of `terms`.

    The chance of no event is the likelihood with the last wait made longer, over that without.
    If the forecasts begin after a break, `resumed` has an empty spell there for each subject.
    """
    now = resumed or events
    is_last = ~now.gaps["subject"].duplicated(keep="last")
    later = replace(now, gaps=now.gaps.assign(length=now.gaps["length"] + days * is_last))
    models = [WeibullFrailty(history, observation) for history in (events, now, later)]
    for model in models:
        model.scale = models[0].scale  # so that the parameters keep their meaning
    risks = {}
    start = np.zeros(terms.shape[1])
    for name, has_shape in ((POISSON, False), (WEIBULL, True)):
        fitted, before, after = (Rival(model, terms, has_shape) for model in models)
        risks[name] = np.full(len(terms), np.nan)
        start = np.append(start, 0)  # each model adds one parameter
        with np.errstate(over="ignore", under="ignore"):
            if mode := fitted.mode(start):
                start = mode.point
                log_no_event = after.log_likelihood(start) - before.log_likelihood(start)
                risks[name] = -np.expm1(np.minimum(log_no_event, 0))
    return risks | {PAST_RATE: -np.expm1(-days * past_rates(events))}


def past_rates(events: Events) -> np.ndarray:
    """Each subject's events a day so far."""
    return events.counts() / np.maximum(events.follow_up(), events.unit / 2 or 1e-9)
