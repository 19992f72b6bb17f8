"""How many subjects the next trial needs."""

import warnings
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

from ..data.course import PERIOD
from ..data.reading.options import UNITS
from ..definition.arms import Arms
from ..errors import FitWarning, InputError, check_count, option
from ..fitting.answer import Inquiry
from ..fitting.fit import Fit
from ..fitting.question import Question
from ..posterior.prediction.predictor import random_stream
from .pilot import Pilot
from .power import TESTS, Curve, Trials
from .protocol import Protocol
from .recruits import Recruits, at_rate
from .result import Plan, plan_doubts

DRAWS = 20
# The curve's totals, as multiples of the one that large-sample theory gives.
MULTIPLES = (0.25, 0.5, 0.7, 0.85, 1, 1.2, 1.5)
FEWEST_IN_ARM, MOST_SUBJECTS, MOST_EVENTS_EACH = 5, 100_000, 2000
# By default, the trials of one size hold about so many subjects between them.
SIMULATED_SUBJECTS, FEWEST_TRIALS, MOST_TRIALS = 1_200_000, 400, 5000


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
    robust: bool = False,
    arm: str | None = None,
    reference: object = None,
    trials: int | None = None,
    seed: int = 1,
) -> Plan:
    """The subjects that a two-arm trial needs, if negative binomial regression analyses it.

    Args:
        fit: The fit of a pilot trial.
        rate_ratio: The true ratio of the treated arm's event rate to the control arm's.
        power: The chance wanted that the trial succeeds.
        follow_up: Each subject's planned days; by default the pilot's median.
        allocation: The treated subjects for each control.
        dropout: The share who drop out, at random, before the planned end. By default subjects
            drop out as the fit says, or not at all if it was not told who did.
        alpha: The two-sided significance level.
        margin: For non-inferiority, the ratio under which the confidence interval must lie.
        control_rate: The control arm's events a patient-year; by default from the pilot.
        robust: Whether the regression will use robust standard errors.
        arm: The covariate that holds the pilot's arm; by default an evident one.
        reference: The pilot's arm that the controls will be like; by default its reference.
        trials: The number to simulate at each size; by default from 400 to 5,000.
        seed: For the simulation.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"plan takes a fit; got {type(fit).__name__}.")
    events, rng = fit.events, random_stream(seed)
    days = events.usual_follow_up() if follow_up is None else follow_up
    asked = Protocol(
        rate_ratio, power, days, allocation, dropout, alpha, margin, control_rate, robust
    )
    asked = replace(asked, follow_up=events.in_whole_units(asked.follow_up))
    if trials is not None:
        check_count("trials", trials, 100)
    arms = _parallel_arms(fit, Question.of(arm, reference))
    with threadpool_limits(1):
        recruits = Recruits(fit.posterior.predictor(DRAWS), arms, asked.follow_up, rng)
        pilot = Pilot(events, arms, recruits.alike)
        _check_rate(asked, pilot)
        hoped, null, facts = _trials(recruits, asked, pilot)
        rate, *dispersions = pilot.errors(rng)
        needs = hoped.rough_totals(1 if control_rate else rate, *dispersions) / hoped.rough_totals()
        found, curve = _sizes(hoped, null, needs[int(robust)], trials, seed)
    closed, curve["closed_form"] = _closed_form(asked, facts, pilot, curve["subjects"].to_numpy())
    record = found | {"closed_form": closed} | asdict(asked) | facts
    record |= {"nominal_level": asked.nominal_level, "pilot": pilot.summary(), "seed": int(seed)}
    result = Plan(record | {"warnings": plan_doubts(record)}, curve)
    for doubt in result.warnings:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return result


def _parallel_arms(fit: Fit, question: Question) -> Arms | None:
    arms = Inquiry(fit.posterior, question).arms
    if arms and arms.name == PERIOD and fit.events.periods and question == Question():
        return None  # it passes for the arm only as the model's one covariate
    if arms and arms.split:
        raise InputError(
            f"plan sizes a trial with parallel arms, but here subjects change {arms.name!r}. "
            f"Fit the time before the first change, with {option('window')}, and plan from that."
        )
    return arms


def _check_rate(asked: Protocol, pilot: Pilot) -> None:
    each = (asked.control_rate or pilot.rate) * asked.follow_up / UNITS["year"]
    if not 0.005 <= each <= MOST_EVENTS_EACH / max(1, asked.rate_ratio, asked.margin):
        raise InputError(
            f"A control would have about {each:.3g} events in {asked.follow_up:g} day(s), which is "
            f"too {'few' if each < 1 else 'many'} to simulate. Check {option('follow_up')}, which "
            f"is in days, and any {option('control_rate')}, which is in events a year."
        )


def _trials(
    recruits: Recruits, asked: Protocol, pilot: Pilot
) -> tuple[Trials, Trials, dict[str, float]]:
    """Those with the ratio hoped for, those with the margin's, and what their controls are like."""
    planned = partial(recruits.as_planned, dropout=asked.dropout)
    speed = recruits.match(pilot.rate, pilot.dispersion)
    if rate := asked.control_rate:
        control = at_rate(planned, rate, speed + np.log(rate / pilot.rate))
    else:
        control = planned(speed)

    def with_ratio(ratio: float) -> Trials:
        speed = control.speed + np.log(ratio)
        treated = control if ratio == 1 else at_rate(planned, ratio * control.rate, speed)
        return Trials(asked, control.subjects, treated.subjects, ratio)

    days = control.subjects.days
    hoped = with_ratio(asked.rate_ratio)
    facts = {
        "dispersion": hoped.whole.dispersion.item(),
        "control_rate": asked.control_rate or control.rate,
        "mean_follow_up": float(days.mean()),
        "leave_early": float((days < asked.follow_up - 1e-7).mean()),
    }
    return hoped, with_ratio(asked.margin), facts


def _sizes(
    hoped: Trials, null: Trials, relative: np.ndarray, count: int | None, seed: int
) -> tuple[dict[str, Any], pd.DataFrame]:
    asked, rough = hoped.protocol, hoped.rough_totals()[:, 0]
    if not rough[int(asked.robust)] <= MOST_SUBJECTS:
        raise InputError(
            f"This trial would need about {rough[int(asked.robust)]:,.0f} subjects, and plan stops "
            f"at {MOST_SUBJECTS:,}. Give a {option('rate_ratio')} further from {asked.margin:g}."
        )
    least = FEWEST_IN_ARM * (1 + max(asked.allocation, 1 / asked.allocation))

    def whole(total: float) -> int:
        return sum(asked.arm_sizes(max(total, least)))

    count = count or int(np.clip(SIMULATED_SUBJECTS // rough[0], FEWEST_TRIALS, MOST_TRIALS))
    # The test that was not asked for needs a point near its own total too.
    grid = [*np.multiply(MULTIPLES, max(rough[int(asked.robust)], 2 * least)), *rough]
    shares = hoped.power(sorted(set(map(whole, grid))), count, seed)
    curves = {test: Curve.through(shares[test], count, asked.power) for test in TESTS}
    tests: dict[str, Any] = {}
    for number, test in enumerate(TESTS):
        total, error = curves[test].total(asked.power)
        level = float(null.level(whole(total), 2 * count, seed + 1)[number])
        tests[test] = {"subjects": whole(total), "subjects_mcse": error, "level": level}
        tests[test]["level_mcse"] = float(np.sqrt(level * (1 - level) / (2 * count)))
    test = TESTS[asked.robust]
    total = tests[test]["subjects"]
    if total not in shares.index:
        shares = pd.concat([shares, hoped.power([total], count, seed)]).sort_index()
    # Sizes that are nearly the same would differ mostly by chance.
    is_crowded = (abs(shares.index / total - 1) < 0.05) & (shares.index != total)
    shares = shares[~is_crowded]
    power, ends = shares[test].to_numpy(), np.quantile(relative, [0.025, 0.975])
    table = pd.DataFrame({"subjects": shares.index, "power": power})
    table["power_mcse"] = np.sqrt(power * (1 - power) / count)
    table["pilot_low"], table["pilot_high"] = curves[test].power(
        shares.index.to_numpy() / ends[::-1, None]
    )
    found = tests[test] | dict(zip(("control", "treated"), asked.arm_sizes(total), strict=True))
    needed = curves[test].total(asked.power)[0]
    found |= {"subjects_low": whole(needed * ends[0]), "subjects_high": whole(needed * ends[1])}
    found |= {"assurance": float(curves[test].power(total / relative).mean())}
    return found | {"is_least": needed < least, "tests": tests, "trials": count}, table


def _closed_form(
    asked: Protocol, facts: dict[str, float], pilot: Pilot, totals: np.ndarray
) -> tuple[int, np.ndarray]:
    """The total, and the power of others, were counts negative binomial and follow-up equal."""
    mean = facts["control_rate"] * facts["mean_follow_up"] / UNITS["year"]
    variances = 1 / (mean * np.array([1, asked.rate_ratio])) + pilot.dispersion
    needed = float(asked.large_sample_total(variances, variances))
    reach = (asked.critical + ndtri(asked.power)) * np.sqrt(totals / needed)
    return sum(asked.arm_sizes(needed)), ndtr(reach - asked.critical)
