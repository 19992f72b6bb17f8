"""The standard analysis that users ask for: a table of rates for each type and subgroup."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..data.course import PERIOD
from ..data.events import Events
from ..data.reading import EventSource, as_events
from ..data.reading.options import as_list
from ..definition.arms import Arms
from ..definition.cautions import cautioned
from ..definition.formula_traps import formula_traps
from ..definition.formulas import parse_formula
from ..definition.parts.base import check_switch
from ..errors import FitWarning, InputError, check_choice, is_finite, listed, option
from .by_subgroup import BySubgroup
from .by_type import rates_by_type
from .confirmatory import Hypotheses
from .mean_count import Horizon, usual_days
from .methods import METHODS, Summary, method_named
from .periods import with_period
from .rates import RATIO
from .subgroups import EVERYONE


def rates(
    events: EventSource,
    by: str | None = None,
    adjust: str | Iterable[str] | None = None,
    *,
    reference: object = None,
    method: str = "nb",
    days: float | None = None,
    types: str | Iterable[str] | None = None,
    robust: bool = False,
    margin: float | None = None,
    prob: float = 0.95,
    subgroups: str | Iterable[str] | None = None,
    multiplicity: str | None = None,
) -> pd.DataFrame:
    """The standard analysis: a row for each level of `by`, the reference first.

    `crude_rate` is in events a patient-year. So is `estimate`, the regression's rate had every
    subject been given that arm. `rate_ratio` is against the reference. The intervals and the
    two-sided `p_value` are Wald's. With `dispersion` k, a count's variance is mean + k * mean^2.
    A cross-over is adjusted for its periods. The table's `attrs["notes"]` say so, and say if no
    control was evident. Its `attrs["footnotes"]` describe the method.

    Args:
        events: From `read_events`, or anything that it reads with its defaults.
        by: The column that holds the arm. Without it, one row gives the pooled rate and
            dispersion, for a blinded look.
        adjust: A formula of other covariates, such as "age + sex".
        reference: The level to compare with; by default an evident control, such as placebo,
            or else the first.
        method: "nb" for negative binomial regression with the time at risk as exposure, or "lwyy"
            for the Andersen-Gill model with robust errors. With "mean-count", `estimate` is the
            mean number of events a subject, to which the dead add no more. With "while-alive", it
            is that number over the mean years alive. In a cross-over, "nb" gives way to
            "paired", which compares each subject with itself. It gives way to "lwyy" where a
            covariate changes in any other way.
        days: The period of "mean-count" and "while-alive"; by default the median follow-up, or
            every block of wear.
        types: Columns that describe the events, such as ["level", "night"]. Each type of event
            gets a block of rows, with exact intervals where an arm has none of it.
        robust: Whether "nb" takes sandwich errors, which hold even if the counts are not negative
            binomial. The other methods' errors are always robust.
        margin: The ratio to rule out, such as 1.3 for non-inferiority. It adds the one-sided
            `p_margin` and `margin_met`, and `attrs["conclusions"]` say in words if it was met.
        prob: The confidence level of the intervals. A margin is tested at (1 - prob) / 2.
        subgroups: Columns within whose levels to compare the arms too, with `p_interaction` for
            each column. A measurement is split at its median. Periods that were read with the
            events make subgroups too, unless `by` or `adjust` uses them.
        multiplicity: "holm", "hochberg", "hommel", "bonferroni" or "sidak", to adjust for the
            comparisons of several arms with the reference. It adds `p_adjusted`. With a margin it
            adds `p_margin_adjusted`, which then decides whether the margin was met.
    """
    check_choice("method", method, METHODS)
    check_switch("robust", robust)
    hypotheses = Hypotheses(margin, prob, multiplicity)
    if by is None:
        _check_pooled(method, reference=reference, margin=margin, multiplicity=multiplicity)
    data = as_events(events)
    formula = " + ".join(as_list(adjust))
    _check_method(data, method, formula, days)
    arms = _arms(data, by, reference)
    notes = [arms.reference_note()] if arms.is_assumed else []
    adjusted_for = parse_formula(formula or "1")[1]
    timed = data.course.timed([arms.name, *adjusted_for])
    data, period = with_period(data, arms, adjusted_for)
    if period and period not in timed:
        arms = arms._replace(period=period)
        notes.append("This is a cross-over, so the ratios allow for its periods.")
    if formula:
        if trap := next(formula_traps(formula), None):
            raise InputError(trap)
        cautioned(data, [formula], period)
    columns = _names(subgroups)
    if data.periods and PERIOD not in timed and not period:
        columns.append(PERIOD)
    type_names = _names(types)
    analysis = BySubgroup(
        data, arms, formula, timed, columns, method, days, robust, hypotheses, bool(type_names)
    )
    if type_names:
        table, doubts = rates_by_type(data, type_names, analysis.table)
    else:
        table, doubts = analysis.table(data)
    if (actual := analysis.method) != method:
        allowance = ", allowing for the cross-over's periods" if arms.period else ""
        doubts.append(
            f"A negative binomial regression cannot follow a change of {listed(timed)} "
            f"within subjects, so this is {METHODS[actual].name}{allowance}. To ask for that, give "
            f"{option('method', actual)}."
        )
    if by is None:
        table = table.drop(columns=[*RATIO, "p_value"])
    of_everyone = table[table["subgroup"] == EVERYONE] if columns else table
    table.attrs |= {
        "method": actual,
        "prob": prob,
        "notes": notes + analysis.notes,
        "footnotes": _footnotes(analysis, table),
        "conclusions": hypotheses.conclusions(of_everyone, arms),
    }
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return table


def _names(names: str | Iterable[str] | None) -> list[str]:
    return [name.strip() for text in as_list(names) for name in str(text).split(",")]


def _arms(events: Events, by: str | None, reference: object) -> Arms:
    if by is None:
        return Arms("", [EVERYONE], np.zeros(len(events.subjects), int), [0])
    arms = Arms.in_events(events, by, reference)
    return arms.against_control() if reference is None else arms


def _check_pooled(method: str, **comparing: object) -> None:
    given = [option(name) for name, value in comparing.items() if value is not None]
    if method == "paired":
        given.append(option("method", method))
    if given:
        raise InputError(
            f"{given[0]} is for comparing arms. Name their column with {option('by')}."
        )


def _check_method(events: Events, method: str, formula: str, days: float | None) -> None:
    if not isinstance(METHODS[method], Summary):
        if days is not None:
            raise InputError(
                f"{option('method', method)} uses all follow-up. Leave {option('days')} out, or "
                f"read the events with {option('window')}."
            )
        return
    if formula:
        raise InputError(f"{option('method', method)} cannot adjust. Leave {option('adjust')} out.")
    if "death" not in events.leaving:
        warnings.warn(
            f"No deaths were read, so none competes, and the mean count is Nelson and Aalen's. "
            f"If subjects died, say who with {option('death')}.",
            FitWarning,
            stacklevel=3,
        )
    if days is not None and not (is_finite(days) and days > 0):
        raise InputError(f"days must be one number above 0; got {days!r}.")


def _footnotes(analysis: BySubgroup, table: pd.DataFrame) -> list[str]:
    events, hypotheses = analysis.events, analysis.hypotheses
    comparisons = len(analysis.arms.levels) - 1
    method = method_named(analysis.method, analysis.robust)
    units = "Crude rates and estimates are events a patient-year."
    if analysis.method == "mean-count":
        units = "Crude rates are events a patient-year, and estimates are events a subject."
    intervals = f"{100 * hypotheses.prob:g}% intervals"
    figures = f"estimates and {intervals}"
    if comparisons:
        figures = f"estimates, ratios, {intervals} and p-values"
    if isinstance(method, Summary):
        figures += f" {Horizon(events, analysis.days or usual_days(events))}"
    source = method.name
    if analysis.formula:
        source += f", adjusted for {analysis.formula}"
    if "type" in table:
        source += ", unless marked exact"
    sentences = [f"{units} The {figures} are by {source}."]
    if "type" not in table and (dispersion := table["dispersion"][0]) > 0:
        sentences.append(
            f"The dispersion k is {dispersion:.4g}: a count's variance is mean + k * mean^2."
        )
    if not comparisons:
        sentences.append("All subjects are pooled, whatever their arm.")
        if table["dispersion"].gt(0).any():
            sentences[-1] += " Any difference between the arms adds to the dispersion."
    if "p_interaction" in table:
        sentences.append(
            "Each subgroup is analysed apart. The p-value for interaction is Wald's, and tests "
            "whether every arm's ratio is the same in all of a column's subgroups."
        )
    return sentences + hypotheses.footnotes(comparisons)
