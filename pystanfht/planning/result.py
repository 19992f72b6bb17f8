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
ERRORS_NAMED = {"usual": "the usual standard errors", "robust": "robust standard errors"}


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
    own, pilot, is_superiority = record, record["pilot"], record["margin"] == 1
    goal = f"detect a rate ratio of {own['rate_ratio']:g}, at a two-sided level of"
    if not is_superiority:
        goal = (
            f"show a rate ratio under {own['margin']:g} if it is truly {own['rate_ratio']:g}, at a "
            "one-sided level of"
        )
    test, other = ("robust", "usual") if own["robust"] else ("usual", "robust")
    source = f"The pilot had {short_number(pilot['rate'])}"
    source += f" with {pilot['arm']}" if pilot["arm"] else " among all its subjects"
    leaving = f"{own['leave_early']:.0%} leave early" if own["leave_early"] else "nobody leaves"
    return [
        f"The trial needs {own['subjects']:,} subjects ({own['control']:,} controls and "
        f"{own['treated']:,} treated), followed for {own['follow_up']:g} days, for a power of "
        f"{_percent(own['power'])} to {goal} {_percent(own['nominal_level'])}.",
        f"The controls have {short_number(own['control_rate'])} events a patient-year, and "
        f"{leaving}. {source}.",
        f"Given the pilot's uncertainty, the need lies between {own['subjects_low']:,} and "
        f"{own['subjects_high']:,} subjects (95% interval), and the chance of success with "
        f"{own['subjects']:,} is {own['assurance']:.0%}.",
        f"The closed form for the negative binomial gives {own['closed_form']:,} subjects, with "
        f"the pilot's dispersion of {pilot['dispersion']:.2f}. The simulated trials have "
        f"{own['dispersion']:.2f}.",
        f"The analysis is negative binomial regression with {ERRORS_NAMED[test]}. "
        f"{'With no effect' if is_superiority else 'At the margin'}, it rejects in "
        f"{own['level']:.1%} of trials. With {ERRORS_NAMED[other]}, that is "
        f"{own['tests'][other]['level']:.1%}, and the trial needs "
        f"{own['tests'][other]['subjects']:,} subjects.",
        f"The Monte Carlo error is {own['subjects_mcse']:.1f} subjects in the total, and "
        f"{own['level_mcse']:.1%} in the level. Each power below is from {own['trials']:,} trials.",
    ]


def plan_doubts(record: dict[str, Any]) -> list[str]:
    own, pilot, doubts = record, record["pilot"], []
    robust, nominal = own["tests"]["robust"], own["nominal_level"]
    if own["level"] > max(HIGH_LEVEL * nominal, nominal + ERRORS * own["level_mcse"]):
        advice = "The trial is too small for Wald's test, so enrol more or use a permutation test."
        if robust["level"] < own["level"] - own["level_mcse"]:
            advice = (
                "The counts have a longer tail than the negative binomial's. Name robust standard "
                f"errors in the protocol, and plan with {option('robust', True)}: that needs "
                f"{robust['subjects']:,} subjects."
            )
        doubts.append(
            f"The test's true level is {own['level']:.1%}, and not {_percent(nominal)}. {advice}"
        )
    simulated, closed = own["tests"]["usual"]["subjects"], own["closed_form"]
    if own["is_least"]:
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
    if own["follow_up"] > 1.1 * pilot["longest_follow_up"]:
        doubts.append(
            f"Nobody in the pilot was followed for more than {pilot['longest_follow_up']:g} days, "
            "so the events after that are the model's guess."
        )
    return doubts


def _percent(share: float) -> str:
    return f"{100 * share:g}%"
