"""How many subjects the next trial needs."""

import warnings
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

from ..data.course import PERIOD
from ..data.description import named_like_arm
from ..data.reading.options import UNITS
from ..definition.arms import Arms
from ..definition.parts.base import check_switch
from ..errors import FitWarning, InputError, check_count, option
from ..fitting.answer import Inquiry
from ..fitting.fit import Fit
from ..fitting.question import Question
from ..posterior.prediction.predictor import random_stream
from ..standard.mean_count import usual_days
from .pilot import Pilot
from .power import Trials
from .protocol import Protocol
from .recruits import Recruits, at_rate
from .result import Plan, plan_doubts
from .schedule import WearSchedule
from .sizing import Sizing

DRAWS = 20
MOST_EVENTS_A_SUBJECT = 2000


def plan(
    fit: Fit,
    rate_ratio: float,
    power: float = 0.8,
    follow_up: float | None = None,
    *,
    allocation: float = 1,
    dropout: float | None = None,
    alpha: float = 0.05,
    margin: float = 1,
    control_rate: float | None = None,
    robust: bool | None = None,
    arm: str | None = None,
    reference: object = None,
    pooled: bool = False,
    trials: int | None = None,
    seed: int = 1,
) -> Plan:
    """The subjects that a two-arm trial needs, if negative binomial regression analyses it.

    Args:
        fit: The fit of a pilot trial.
        rate_ratio: The true ratio of the treated arm's event rate to the control arm's.
        power: The chance wanted that the trial succeeds.
        follow_up: Each subject's planned days; by default the pilot's median. If the pilot has
            blocks of wear, so has the new trial, and by default it runs until the last one ends.
        allocation: The treated subjects for each control.
        dropout: The share who drop out, at random, before the planned end. By default subjects
            drop out as the pilot's controls did, or not at all if the fit was not told who did.
        alpha: The two-sided significance level.
        margin: For non-inferiority, the ratio under which the confidence interval must lie.
        control_rate: The control arm's events a patient-year; by default from the pilot.
        robust: Whether the regression will use robust standard errors. By default the plan takes
            a test that holds its level: it chooses the errors, and lowers the threshold for the
            p-value if the trial is too small for Wald's test.
        arm: The covariate that holds the pilot's arm; by default an evident one.
        reference: The pilot's arm that the controls will be like; by default its evident control.
        pooled: Whether the fit is a blinded look at both arms together, in the `allocation` given.
            The controls' rate and the dispersion within an arm then follow from `rate_ratio`.
        trials: The number to simulate at each size; by default from 400 to 5,000.
        seed: For the simulation.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"plan takes a fit; got {type(fit).__name__}.")
    events = fit.events
    rng = random_stream(seed)
    days = usual_days(events) if follow_up is None else follow_up
    protocol = Protocol(
        rate_ratio, power, days, allocation, dropout, alpha, margin, control_rate, robust
    )
    protocol = replace(protocol, follow_up=events.in_whole_units(protocol.follow_up))
    schedule = WearSchedule(events)
    schedule.check(protocol.follow_up)
    if trials is not None:
        check_count("trials", trials, 100)
    check_switch("pooled", pooled)
    arms = _parallel_arms(fit, Question.of(arm, reference), pooled)
    with threadpool_limits(1):
        recruits = Recruits(fit.posterior.predictor(DRAWS), arms, schedule, protocol.follow_up, rng)
        pilot = Pilot(events, arms, recruits.alike)
        if pooled:
            pilot.unpool(protocol.rate_ratio, protocol.allocation)
        _check_rate(protocol, pilot, schedule.planned_days(protocol.follow_up))
        leaving = _dropout(protocol, recruits, pilot)
        hoped, null, facts = _trials(recruits, protocol, pilot, leaving["dropout"])
        rate_factor, *dispersion_errors = pilot.errors(rng)
        totals = hoped.rough_totals(1 if control_rate else rate_factor, *dispersion_errors)
        needs = totals / hoped.rough_totals()
        sizes, curve = Sizing(hoped, null, trials, seed).results(needs)
    closed_total, curve["closed_form"] = _closed_form(
        protocol, facts, pilot, curve["subjects"].to_numpy()
    )
    record = asdict(protocol) | sizes | {"closed_form": closed_total} | leaving | facts
    record |= {"nominal_level": protocol.nominal_level, "pilot": pilot.summary(), "seed": int(seed)}
    record["wear"] = schedule.summary(protocol.follow_up)
    result = Plan(record | {"warnings": plan_doubts(record)}, curve)
    for doubt in result.warnings:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return result


def _parallel_arms(fit: Fit, question: Question, pooled: bool) -> Arms | None:
    if pooled and question != Question():
        raise InputError(
            f"A blinded fit has no arms, so {option('pooled', True)} cannot go with "
            f"{option('arm')} or {option('reference')}."
        )
    arms = Inquiry(fit.posterior, question).arms
    if arms and pooled:
        if fit.model.arm or named_like_arm([arms.name]):
            raise InputError(
                f"{option('pooled', True)} is for a fit with no arms, but this one has "
                f"{arms.name!r}. Leave it out, and the plan takes the controls' own rate."
            )
        return None  # a covariate such as sex passes for the arm if the model has no other
    if arms and arms.name == PERIOD and fit.events.periods and question == Question():
        return None  # it passes for the arm only as the model's one covariate
    if arms and arms.split:
        raise InputError(
            f"plan sizes a trial with parallel arms, but here subjects change {arms.name!r}. "
            f"Fit the time before the first change, with {option('window')}, and plan from that."
        )
    if arms:
        arms.require_control("The size of a trial")
    return arms


def _check_rate(protocol: Protocol, pilot: Pilot, days: float) -> None:
    count = (protocol.control_rate or pilot.rate) * days / UNITS["year"]
    if not 0.005 <= count <= MOST_EVENTS_A_SUBJECT / max(1, protocol.rate_ratio, protocol.margin):
        raise InputError(
            f"A control would have about {count:.3g} events in {days:g} day(s), which is "
            f"too {'few' if count < 1 else 'many'} to simulate. Check {option('follow_up')}, which "
            f"is in days, and any {option('control_rate')}, which is in events a year."
        )


def _dropout(protocol: Protocol, recruits: Recruits, pilot: Pilot) -> dict[str, Any]:
    """The share who drop out at random, if any do, and where the plan's drop-out comes from."""
    if protocol.dropout is not None:
        return {"dropout": protocol.dropout, "dropout_from": "option"}
    if "dropout" in recruits.causes:
        return {"dropout": None, "dropout_from": "link"}
    if "dropout" in pilot.events.leaving:
        return {
            "dropout": pilot.dropout_by(protocol.follow_up, recruits.schedule),
            "dropout_from": "pilot",
        }
    return {"dropout": None, "dropout_from": None}


def _trials(
    recruits: Recruits, protocol: Protocol, pilot: Pilot, dropout: float | None
) -> tuple[Trials, Trials, dict[str, float]]:
    """Trials with the ratio hoped for, trials at the margin, and what their controls are like."""
    planned = partial(recruits.as_planned, dropout=dropout)
    speed = recruits.match(pilot.rate, pilot.dispersion)
    if rate := protocol.control_rate:
        control = at_rate(planned, rate, speed + np.log(rate / pilot.rate))
    else:
        control = planned(speed)

    def with_ratio(ratio: float) -> Trials:
        speed = control.speed + np.log(ratio)
        treated = control if ratio == 1 else at_rate(planned, ratio * control.rate, speed)
        return Trials(protocol, control.subjects, treated.subjects, ratio)

    hoped = with_ratio(protocol.rate_ratio)
    facts = {
        "dispersion": hoped.whole.dispersion.item(),
        "control_rate": protocol.control_rate or control.rate,
        "mean_follow_up": float(control.subjects.days.mean()),
        "leave_early": control.leave_early,
    }
    return hoped, with_ratio(protocol.margin), facts


def _closed_form(
    protocol: Protocol, facts: dict[str, float], pilot: Pilot, totals: np.ndarray
) -> tuple[int, np.ndarray]:
    """The total, and the power at `totals`, were counts negative binomial and follow-up equal.

    One subject's log rate then has the variance 1 / mean count + dispersion.
    """
    mean = facts["control_rate"] * facts["mean_follow_up"] / UNITS["year"]
    variances = 1 / (mean * np.array([1, protocol.rate_ratio])) + pilot.dispersion
    needed = float(protocol.large_sample_total(variances, variances))
    reach = (protocol.critical + ndtri(protocol.power)) * np.sqrt(totals / needed)
    return sum(protocol.arm_sizes(needed)), ndtr(reach - protocol.critical)
