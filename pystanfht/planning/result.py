"""A plan, and its wording."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..errors import option
from ..labels import short_number

# A level is too high if it passes the nominal one by this factor, and by so many of its errors.
HIGH_LEVEL, ERRORS = 1.3, 3
# The simulated total and the closed form's disagree if one is so many times the other.
FAR_APART = 1.5
FEW_EVENTS = 20
# By default, the intervals that `rates` gives leave out this much.
RATES_ALPHA = 0.05
ERRORS_NAMED = {"usual": "the usual standard errors", "robust": "robust standard errors"}
COMMANDS = {"usual": "`rates` runs by default", "robust": "`rates --robust` runs"}


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The size of a trial. Get one from `plan`."""

    _record: dict[str, Any]
    _curve: pd.DataFrame

    @property
    def subjects(self) -> int:
        """In both arms together."""
        return self._record["subjects"]

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt it. Each was also given as a FitWarning."""
        return list(self._record["warnings"])

    def summary(self) -> dict[str, Any]:
        """The totals, the test's level and what was assumed, as plan.json holds them."""
        return deepcopy(self._record)

    def power(self) -> pd.DataFrame:
        """By the number of subjects: simulated, across the pilot's doubt, and in closed form."""
        return self._curve.copy()

    def __repr__(self) -> str:
        answer, *rest = plan_sentences(self._record)
        table = self._curve.to_string(index=False, float_format="{:.3f}".format)
        return "\n\n".join([answer, "\n".join(rest), table])


def plan_sentences(record: dict[str, Any]) -> list[str]:
    """The answer comes first."""
    pilot = record["pilot"]
    if record["margin"] == 1:
        goal = f"detect a rate ratio of {record['rate_ratio']:g}, at a two-sided level of"
    else:
        goal = (
            f"show a rate ratio under {record['margin']:g} if it is truly "
            f"{record['rate_ratio']:g}, at a one-sided level of"
        )
    leaving = (
        f"{record['leave_early']:.0%} leave early" if record["leave_early"] else "nobody leaves"
    )
    return [
        f"The trial needs {record['subjects']:,} subjects ({record['control']:,} controls and "
        f"{record['treated']:,} treated), followed for {record['follow_up']:g} days, for a power "
        f"of {_percent(record['power'])} to {goal} {_percent(record['nominal_level'])}.",
        f"The controls have {short_number(record['control_rate'])} events a patient-year, and "
        f"{leaving}. {_source(record)}{_dropout_sentence(record)}",
        *_wear_sentences(record),
        f"Given the pilot's uncertainty, the need lies between {record['subjects_low']:,} and "
        f"{record['subjects_high']:,} subjects (95% interval), and the chance of success with "
        f"{record['subjects']:,} is {record['assurance']:.0%}.",
        f"The closed form for the negative binomial gives {record['closed_form']:,} subjects, with "
        f"the pilot's dispersion of {pilot['dispersion']:.2f}. The simulated trials have "
        f"{record['dispersion']:.2f}.",
        *_test_sentences(record),
        f"The Monte Carlo error is {record['subjects_mcse']:.1f} subjects in the total, and "
        f"{record['level_mcse']:.1%} in the level. Each power below is from "
        f"{record['trials']:,} trials.",
    ]


def _source(record: dict[str, Any]) -> str:
    pilot = record["pilot"]
    if pooled := pilot["pooled"]:
        return (
            f"Both arms together had {short_number(pooled['rate'])}, with a dispersion of "
            f"{pooled['dispersion']:.2f}. If the ratio is {record['rate_ratio']:g}, its controls "
            f"had {short_number(pilot['rate'])}, with {pilot['dispersion']:.2f} within an arm."
        )
    if pilot["arm"]:
        return f"The pilot had {short_number(pilot['rate'])} with {pilot['arm']}."
    return (
        f"The pilot had {short_number(pilot['rate'])} among all its subjects, who stand for "
        f"controls. If they are both arms of a blinded trial, give {option('pooled', True)}."
    )


def _wear_sentences(record: dict[str, Any]) -> list[str]:
    if not (wear := record["wear"]):
        return []
    return [
        f"The time at risk is the {wear['days']:.4g} days of wear ({wear['blocks']}). Subjects "
        f"miss wear as the pilot's did, and are at risk for {record['mean_follow_up']:.1f} days on "
        "average."
    ]


def _dropout_sentence(record: dict[str, Any]) -> str:
    if record["dropout_from"] == "link":
        return " Drop-out is linked to each subject's event rate, as in the fit."
    if record["dropout_from"] == "pilot":
        return (
            f" Drop-out is missing at random, at the rate of the pilot's "
            f"{'controls' if record['pilot']['arm'] else 'subjects'}, which is "
            f"{record['dropout']:.0%} in {record['follow_up']:g} days."
        )
    return ""


def _test_sentences(record: dict[str, Any]) -> list[str]:
    """The test that was sized, and then those that were not."""
    errors = "robust" if record["robust"] else "usual"
    threshold = record["threshold"]
    if record["margin"] == 1:
        rule = f"its p-value is under {threshold:g}"
        null = "With no effect"
    else:
        rule = f"its {_percent(1 - threshold)} interval lies under {record['margin']:g}"
        null = "At the margin"
        if threshold != RATES_ALPHA:
            rule += f" (`rates --prob {1 - threshold:g}` gives that interval)"
    others = [
        f"With {ERRORS_NAMED[name]} at the nominal {_percent(record['nominal_level'])}, the true "
        f"level is {test['level']:.1%}, and the trial needs {test['subjects']:,} subjects."
        for name, test in record["tests"].items()
        if name != errors or threshold != record["alpha"]
    ]
    return [
        f"The test is negative binomial regression with {ERRORS_NAMED[errors]}, which "
        f"{COMMANDS[errors]}. The trial succeeds if {rule}. {null}, the test rejects in "
        f"{record['level']:.1%} of trials.",
        " ".join(others),
    ]


def plan_doubts(record: dict[str, Any]) -> list[str]:
    pilot, nominal = record["pilot"], record["nominal_level"]
    doubts = []
    if record["level"] > max(HIGH_LEVEL * nominal, nominal + ERRORS * record["level_mcse"]):
        advice = "The trial is too small for Wald's test, so enrol more or use a permutation test."
        if record["is_test_named"]:
            flag = "--robust" if record["robust"] else "--no-robust"
            advice = f"Leave robust= ({flag}) out, and plan will size a test that holds its level."
        doubts.append(
            f"The test's true level is {record['level']:.1%}, and not {_percent(nominal)}. "
            + advice
        )
    simulated, closed = record["tests"]["usual"]["subjects"], record["closed_form"]
    if record["is_least"]:
        doubts.append("Fewer subjects would have this power, but plan gives no smaller trial.")
    elif not 1 / FAR_APART < simulated / closed < FAR_APART:
        doubts.append(
            f"The simulation and the closed form disagree, with {simulated:,} and {closed:,} "
            "subjects. They differ in what they assume of the counts, so the larger is the safer."
        )
    if pilot["events"] < FEW_EVENTS:
        doubts.append(
            f"The pilot's rate rests on {pilot['events']} event(s). Try others with "
            f"{option('control_rate')}."
        )
    if record["follow_up"] > 1.1 * pilot["longest_follow_up"]:
        doubts.append(
            f"Nobody in the pilot was followed for more than {pilot['longest_follow_up']:g} days, "
            "so the events after that are the model's guess."
        )
    return doubts


def _percent(share: float) -> str:
    return f"{100 * share:g}%"
