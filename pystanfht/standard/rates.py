"""Events, patient-years and rate ratios by arm, by the regressions that analysis plans name."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ..data.events import Events
from ..data.reading import EventSource, as_events
from ..data.reading.options import UNITS, as_list
from ..data.split import Split
from ..definition.arms import Arms, independent_columns
from ..definition.cautions import cautioned
from ..definition.design import Design
from ..definition.formula_traps import formula_traps
from ..definition.formulas import parse_formula
from ..definition.parts.base import check_switch
from ..errors import FitWarning, InputError, check_choice, is_finite, listed, option, subjects_named
from .andersen_gill import regress_times
from .by_type import NO_EVENTS, rates_by_type
from .mean_count import LogEstimate, mean_count, while_alive
from .negative_binomial import Regression, regress_counts
from .paired import is_cross_over, regress_within, within_subjects
from .periods import period_terms, with_period
from .separation import is_separated

Z_95 = 1.959963984540054
# A log ratio with a larger standard error has run off towards 0 or infinity.
LARGEST_ERROR = 10
# Robust errors come from the scatter within each arm, of which fewer subjects show too little.
FEWEST_SUBJECTS = 4
RATIO = ["rate_ratio", "ci_low", "ci_high"]
ESTIMATE = ["estimate", "estimate_low", "estimate_high"]


class Method(NamedTuple):
    name: str
    # It takes the events, some subjects' positions and their terms.
    regress: Callable[[Events, np.ndarray, np.ndarray], Regression]
    is_robust: bool = True


class Summary(NamedTuple):
    """An analysis of each arm apart, over some days."""

    name: str
    estimate: Callable[[Events, float], LogEstimate]


METHODS: dict[str, Method | Summary] = {
    "nb": Method("negative binomial regression", regress_counts, is_robust=False),
    "lwyy": Method("Andersen-Gill regression with robust errors", regress_times),
    "paired": Method("Poisson regression within subjects, with robust errors", regress_within),
    "mean-count": Summary("Ghosh and Lin's mean count, with any deaths competing", mean_count),
    "while-alive": Summary("the mean count over the mean years alive", while_alive),
}
ROBUST_NB = Method(
    "negative binomial regression with robust errors", partial(regress_counts, robust=True)
)


class Rates(NamedTuple):
    table: pd.DataFrame
    doubts: list[str]
    # The method that gave them.
    method: str = "nb"


def rates(
    events: EventSource,
    by: str,
    adjust: str | Iterable[str] | None = None,
    *,
    reference: object = None,
    method: str = "nb",
    days: float | None = None,
    types: str | Iterable[str] | None = None,
    robust: bool = False,
) -> pd.DataFrame:
    """The standard analysis: a row for each level of `by`, the reference first.

    `crude_rate` is in events a patient-year. So is `estimate`, the regression's rate had every
    subject been given that arm. `rate_ratio` is against the reference. The 95% intervals and the
    two-sided `p_value` are Wald's. With `dispersion` k, a count's variance is mean + k * mean^2.
    A cross-over is adjusted for its periods. The table's `attrs["notes"]` say so, and say if no
    control was evident.

    Args:
        events: From `read_events`, or anything that it reads with its defaults.
        by: The column that holds the arm.
        adjust: A formula of other covariates, such as "age + sex".
        reference: The level to compare with; by default an evident control, such as placebo,
            or else the first.
        method: "nb" for negative binomial regression with the time at risk as exposure, or "lwyy"
            for the Andersen-Gill model with robust errors. With "mean-count", `estimate` is the
            mean number of events a subject, to which the dead add no more. With "while-alive", it
            is that number over the mean years alive. In a cross-over, "nb" gives way to
            "paired", which compares each subject with itself. It gives way to "lwyy" where a
            covariate changes in any other way.
        days: The period of those last two; by default the median follow-up.
        types: Columns that describe the events, such as ["level", "night"]. Each type of event
            gets a block of rows, with exact intervals where an arm has none of it.
        robust: Whether "nb" takes sandwich errors, which hold even if the counts are not negative
            binomial. The other methods' errors are always robust.
    """
    check_choice("method", method, METHODS)
    check_switch("robust", robust)
    data = as_events(events)
    if isinstance(METHODS[method], Summary):
        if as_list(adjust):
            raise InputError(
                f"{option('method', method)} cannot adjust. Leave {option('adjust')} out."
            )
        if "death" not in data.leaving:
            warnings.warn(
                f"No deaths were read, so none competes, and the mean count is Nelson and Aalen's. "
                f"If subjects died, say who with {option('death')}.",
                FitWarning,
                stacklevel=2,
            )
        if days is not None and not (is_finite(days) and days > 0):
            raise InputError(f"days must be one number above 0; got {days!r}.")
    elif days is not None:
        raise InputError(
            f"{option('method', method)} uses all follow-up. Leave {option('days')} out, or read "
            f"the events with {option('window')}."
        )
    arms, formula = Arms.in_events(data, by, reference), " + ".join(as_list(adjust))
    if reference is None:
        arms = arms.against_control()
    notes = [arms.reference_note()] if arms.is_assumed else []
    adjusted_for = parse_formula(formula or "1")[1]
    timed = columns = data.course.timed([by, *adjusted_for])
    data, period = with_period(data, arms, adjusted_for)
    if period and period not in timed:
        arms, columns = arms._replace(period=period), [*timed, period]
        notes.append("This is a cross-over, so the ratios allow for its periods.")
    if columns:
        arms = arms.over(Split(data, columns))
    others, rows = period_terms(arms), arms.rows_of(data)
    if formula:
        for trap in formula_traps(formula):
            raise InputError(trap)
        cautioned(data, [formula], period)
        design = Design(formula, rows.subjects, rows.changing)
        if arms.name in design.covariates:
            raise InputError(f"Leave {arms.name!r} out of the covariates to adjust for.")
        others = design.standardised if others is None else np.hstack([design.standardised, others])
    used = _suited(method, rows, arms)
    if robust and used != "nb":
        raise InputError(
            f"{option('robust', True)} is for negative binomial regression. This is "
            f"{METHODS[used].name}, whose errors are always robust, so leave it out."
        )

    def analyse(some: Events) -> tuple[pd.DataFrame, list[str]]:
        split_arms = arms.over(Split(some, columns)) if columns else arms
        return rate_table(some, split_arms, others, method=used, days=days, robust=robust)[:2]

    if names := [name.strip() for own in as_list(types) for name in str(own).split(",")]:
        table, doubts = rates_by_type(data, names, analyse, isinstance(METHODS[method], Method))
    else:
        table, doubts = analyse(data)
    if used != method:
        allowance = ", allowing for the cross-over's periods" if arms.period else ""
        doubts.append(
            f"A negative binomial regression cannot follow a change of {listed(timed)} "
            f"within subjects, so this is {METHODS[used].name}{allowance}. To ask for that, give "
            f"{option('method', used)}."
        )
    table.attrs |= {"method": used, "notes": notes}
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return table


def rate_table(
    events: Events,
    arms: Arms,
    others: np.ndarray | None = None,
    among: np.ndarray | None = None,
    method: str = "nb",
    days: float | None = None,
    robust: bool = False,
) -> Rates:
    """`others` has a column for each term to adjust for. `among` marks the subjects to use.

    If the arms are of subjects that were split, both are of those rows.
    """
    events = arms.rows_of(events)
    own = pd.DataFrame({"arm": arms.codes, "events": events.counts(), "days": events.follow_up()})
    own = own if among is None else own[among]
    owners = own.index if events.owners is None else events.owners[own.index]
    method = _suited(method, events, arms, among)
    totals = own.groupby([owners, "arm"]).sum()
    totals = totals.assign(subjects=1, with_event=totals["events"] > 0).groupby("arm").sum()
    totals = totals.reindex(range(len(arms.levels)), fill_value=0)
    years = totals.pop("days") / UNITS["year"]
    table = totals[["subjects", "with_event", "events"]].reset_index(drop=True)
    table.insert(0, "level", arms.levels)
    table = table.assign(years=years, crude_rate=table["events"] / years.where(years > 0))
    doubts: list[str] = []
    if isinstance(chosen := METHODS[method], Summary):
        period = days or events.usual_follow_up()
        results = _summaries(events, own, arms, chosen, period, doubts)
        _drop_thin_intervals(results, table["subjects"], arms, doubts)
        return Rates(table.join(results), doubts, method)
    if len(instant := own.index[(own["days"] == 0) & (own["events"] > 0)]):
        doubts.append(
            f"The regression leaves out {subjects_named(events.subjects.index[instant])}, with "
            "events but no time at risk."
        )
    chosen = ROBUST_NB if robust else chosen
    results = _regression(events, own[own["days"] > 0], arms, others, chosen, doubts)
    if chosen.is_robust:
        _drop_thin_intervals(results, table["subjects"], arms, doubts)
    return Rates(table.join(results), doubts, method)


def _suited(method: str, rows: Events, arms: Arms, among: np.ndarray | None = None) -> str:
    """Counts of one subject under several arms or covariates are not independent."""
    used = slice(None) if among is None else among
    owners = (np.arange(len(arms.codes)) if rows.owners is None else rows.owners)[used]
    marks = 1.0 * (arms.codes[used, None] == np.arange(1, len(arms.levels)))
    can_pair = len(within_subjects(owners, marks)) == marks.shape[1]
    if method == "paired" and not can_pair:
        raise InputError(
            f"{option('method', method)} compares subjects with themselves, so it needs "
            f"start-stop rows in which they move between all the levels of {arms.name!r}."
        )
    if pd.Index(owners).is_unique:
        return method
    if isinstance(METHODS[method], Summary):
        raise InputError(
            f"{option('method', method)} follows each arm's subjects from entry, but "
            f"{arms.name!r} changes within them. Give {option('method', 'paired')} or 'lwyy'."
        )
    if method != "nb":
        return method
    return "paired" if can_pair and is_cross_over(rows, arms.codes) else "lwyy"


def _empty_results(arms: Arms) -> pd.DataFrame:
    columns = [*RATIO, "p_value", *ESTIMATE, "dispersion"]
    ratios = pd.DataFrame(np.nan, range(len(arms.levels)), columns)
    ratios.loc[0, "rate_ratio"] = 1.0
    return ratios


def _drop_thin_intervals(
    results: pd.DataFrame, subjects: pd.Series, arms: Arms, doubts: list[str]
) -> None:
    is_thin = (subjects < FEWEST_SUBJECTS) & results["estimate"].notna()
    if is_thin.any():
        results.loc[is_thin, ESTIMATE[1:]] = np.nan
        results.loc[is_thin | is_thin[0], [*RATIO[1:], "p_value"]] = np.nan
        doubts.append(
            f"Fewer than {FEWEST_SUBJECTS} subjects have "
            f"{listed(map(arms.label, results.index[is_thin]))}. That is too few for robust "
            "errors, so there is no interval or p-value that involves it."
        )


def _summaries(
    events: Events, own: pd.DataFrame, arms: Arms, method: Summary, days: float, doubts: list[str]
) -> pd.DataFrame:
    """The intervals are Wald's on the log scale."""
    ratios, logs = _empty_results(arms), np.full((len(arms.levels), 2), np.nan)
    for arm, rows in own.groupby("arm"):
        some = events.select(events.subjects.index[rows.index])
        ends, times = some.spans()[1] - events.origin, some.event_times()["time"] - events.origin
        if ends.max() < days - 1e-7 and not some.has_left("death")[ends == ends.max()].all():
            doubts.append(
                f"Nobody with {arms.label(arm)} was followed for more than {ends.max():g} days, so "
                f"there is no estimate over {days:g}. Give fewer with {option('days')}."
            )
        elif not (times <= days + 1e-7).any():
            doubts.append(f"There are no events for {arms.label(arm)}, so it has no estimate.")
        else:
            logs[arm] = method.estimate(some, days)
    sides = Z_95 * np.array([0, -1, 1])
    ratios[ESTIMATE] = np.exp(logs[:, :1] + np.sqrt(logs[:, 1:]) * sides)
    differences, errors = logs[1:, :1] - logs[0, 0], np.sqrt(logs[1:, 1:] + logs[0, 1])
    ratios.loc[1:, RATIO] = np.exp(differences + errors * sides)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios.loc[1:, "p_value"] = 2 * ndtr(-abs(differences / errors))[:, 0]
    return ratios


def _regression(
    events: Events,
    counts: pd.DataFrame,
    arms: Arms,
    others: np.ndarray | None,
    method: Method,
    doubts: list[str],
) -> pd.DataFrame:
    ratios = _empty_results(arms)
    active = np.unique(counts["arm"][counts["events"] > 0])
    if silent := [arms.label(i) for i in ratios.index if i not in active]:
        doubts.append(
            f"{NO_EVENTS}{listed(silent)}, so the regression can give no ratio "
            "that involves it. Report the counts, or use an exact method."
        )
    if len(active) < 2 or active[0]:
        return ratios
    counts, compared = counts[counts["arm"].isin(active)], active[1:]
    terms, share_kept = np.ones((len(counts), 1)), 1.0
    if others is not None:
        terms = independent_columns(np.hstack([terms, others[counts.index]]))
        is_kept = ~is_separated(terms, counts["events"].to_numpy() > 0)
        counts, terms, share_kept = (
            counts[is_kept],
            independent_columns(terms[is_kept]),
            is_kept.mean(),
        )
    terms = np.hstack([terms, counts["arm"].to_numpy()[:, None] == compared])
    if independent_columns(terms).shape != terms.shape:
        doubts.append(f"The covariates determine {arms.name!r}, so it has no adjusted ratio.")
        return ratios
    try:
        fit = method.regress(events, counts.index.to_numpy(), terms)
    except (ValueError, np.linalg.LinAlgError):
        fit = None
    if not (fit and fit.has_converged and (fit.errors[-len(compared) :] < LARGEST_ERROR).all()):
        doubts.append(
            f"The {method.name} did not converge, so it gives no ratio. There may "
            "be too few events for so many terms."
        )
        return ratios
    if fit.dispersion == 0:
        doubts.append(
            "The counts show no overdispersion, so the negative binomial regression reduces to "
            "Poisson regression, whose ratios and intervals these are."
        )
    estimates, errors = (values[-len(compared) :, None] for values in fit[:2])
    ratios.loc[compared, RATIO] = np.exp(estimates + Z_95 * errors * [0, -1, 1])
    # If an arm's subjects are all alike, a robust error is 0, and a test would be of the rounding.
    z = estimates / np.where(errors > 1e-9, errors, np.nan)
    ratios.loc[compared, "p_value"] = 2 * ndtr(-abs(z))[:, 0]
    for arm in active:
        terms[:, -len(compared) :] = arm == compared
        ratios.loc[arm, ESTIMATE] = share_kept * _mean_rate(fit, terms)
    return ratios.assign(dispersion=fit.dispersion)


def _mean_rate(fit: Regression, terms: np.ndarray) -> np.ndarray:
    """Over subjects with these terms, with the delta method's interval for its log."""
    each = np.exp(terms @ fit.coefficients) * UNITS["year"]
    gradient = each @ terms / each.sum()
    error = np.sqrt(max(gradient @ fit.covariance @ gradient, 0))  # a sandwich's can be 0
    return each.mean() * np.exp(Z_95 * error * np.array([0, -1, 1]))
