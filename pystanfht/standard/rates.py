"""One table of events, patient-years and rate ratios by arm, by a method of analysis plans."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..data.events import Events
from ..data.reading.options import UNITS
from ..definition.arms import Arms, independent_columns
from ..errors import listed, subjects_named
from .by_type import NO_EVENTS
from .mean_count import Horizon, usual_days
from .methods import (
    FEWEST_SUBJECTS,
    LEAST_ERROR,
    Method,
    Summary,
    method_named,
    owners_of,
    suited,
)
from .negative_binomial import Regression
from .separation import is_separated

RATIO = ["rate_ratio", "ci_low", "ci_high"]
ESTIMATE = ["estimate", "estimate_low", "estimate_high"]


class Rates(NamedTuple):
    table: pd.DataFrame
    doubts: list[str]
    # The method that gave them.
    method: str = "nb"


def rate_table(
    events: Events,
    arms: Arms,
    others: np.ndarray | None = None,
    among: np.ndarray | None = None,
    method: str = "nb",
    days: float | None = None,
    robust: bool = False,
    prob: float = 0.95,
    since: float | None = None,
) -> Rates:
    """`others` has a column for each term to adjust for. `among` marks the subjects to use.

    If the arms are of subjects that were split, both are of those rows. If the rows marked are
    those of one period, it runs from `since` to `days`, which count from the events' origin.
    """
    rows = arms.rows_of(events)
    counts = pd.DataFrame({"arm": arms.codes, "events": rows.counts(), "days": rows.follow_up()})
    if among is not None:
        counts = counts[among]
    method = suited(method, rows, arms, among)
    table = _totals(counts, owners_of(rows)[counts.index], arms)
    # The multiples of a standard error that give an estimate, its lower end and its upper end.
    z_points = ndtri((1 + prob) / 2) * np.array([0, -1, 1])
    doubts: list[str] = []
    if isinstance(chosen := method_named(method, robust), Summary):
        horizon = Horizon(events, days or usual_days(events), since or 0)
        members = arm_members(events, arms, among if since is None else None)
        results = _summaries(horizon, members, arms, chosen, z_points, doubts)
    else:
        instant = counts.index[(counts["days"] == 0) & (counts["events"] > 0)]
        if len(instant):
            doubts.append(
                f"The regression leaves out {subjects_named(rows.subjects.index[instant])}, with "
                "events but no time at risk."
            )
        results = _regression(
            rows, counts[counts["days"] > 0], arms, others, chosen, z_points, doubts
        )
    if isinstance(chosen, Summary) or chosen.is_robust:
        _drop_thin_intervals(results, table["subjects"], arms, doubts)
    return Rates(table.join(results), doubts, method)


def arm_members(events: Events, arms: Arms, among: np.ndarray | None) -> np.ndarray:
    """As (arm, subject), whether the subject has a row in that arm among those marked."""
    used = slice(None) if among is None else among
    members = np.zeros((len(arms.levels), len(events.subjects)), bool)
    members[arms.codes[used], owners_of(arms.rows_of(events))[used]] = True
    return members


def _totals(counts: pd.DataFrame, owners: np.ndarray, arms: Arms) -> pd.DataFrame:
    totals = counts.groupby([owners, "arm"]).sum()
    totals = totals.assign(subjects=1, with_event=totals["events"] > 0).groupby("arm").sum()
    totals = totals.reindex(range(len(arms.levels)), fill_value=0)
    years = totals.pop("days") / UNITS["year"]
    table = totals[["subjects", "with_event", "events"]].reset_index(drop=True)
    table.insert(0, "level", arms.levels)
    return table.assign(years=years, crude_rate=table["events"] / years.where(years > 0))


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


def _wald(log_ratios: np.ndarray, errors: np.ndarray, z_points: np.ndarray) -> np.ndarray:
    """A row for each ratio: its estimate, its interval and its two-sided p-value."""
    # A robust error is 0 if every subject has the very same ratio, and then tells nothing.
    errors = np.where(errors > LEAST_ERROR, errors, np.nan)
    ends = np.exp(log_ratios[:, None] + errors[:, None] * z_points[1:])
    return np.column_stack([np.exp(log_ratios), ends, 2 * ndtr(-abs(log_ratios / errors))])


def _summaries(
    horizon: Horizon,
    members: np.ndarray,
    arms: Arms,
    method: Summary,
    z_points: np.ndarray,
    doubts: list[str],
) -> pd.DataFrame:
    """The intervals are Wald's on the log scale."""
    ratios = _empty_results(arms)
    logs, variances = np.full((2, len(arms.levels)), np.nan)
    for arm, is_member in enumerate(members):
        if obstacle := horizon.obstacle(is_member, arms.label(arm)):
            doubts.append(obstacle)
        else:
            logs[arm], influence = method.estimate(horizon, is_member)
            variances[arm] = influence @ influence
    ratios[ESTIMATE] = np.exp(logs[:, None] + np.sqrt(variances[:, None]) * z_points)
    errors = np.sqrt(variances[1:] + variances[0])
    ratios.loc[1:, [*RATIO, "p_value"]] = _wald(logs[1:] - logs[0], errors, z_points)
    return ratios


def _regression(
    events: Events,
    counts: pd.DataFrame,
    arms: Arms,
    others: np.ndarray | None,
    method: Method,
    z_points: np.ndarray,
    doubts: list[str],
) -> pd.DataFrame:
    ratios = _empty_results(arms)
    is_pooled = len(arms.levels) == 1
    with_events = np.unique(counts["arm"][counts["events"] > 0])
    if is_pooled and not len(with_events):
        doubts.append(f"{NO_EVENTS}these subjects, so the regression can give no rate.")
        return ratios
    if eventless := [arms.label(code) for code in ratios.index if code not in with_events]:
        doubts.append(
            f"{NO_EVENTS}{listed(eventless)}, so the regression can give no ratio "
            "that involves it. Report the counts, or use an exact method."
        )
        if len(with_events) < 2 or 0 not in with_events:
            return ratios
    counts = counts[counts["arm"].isin(with_events)]
    compared = with_events[1:]
    terms = np.ones((len(counts), 1))
    share_kept = 1.0
    if others is not None:
        terms = independent_columns(np.hstack([terms, others[counts.index]]))
        is_kept = ~is_separated(terms, counts["events"].to_numpy() > 0)
        counts = counts[is_kept]
        terms = independent_columns(terms[is_kept])
        share_kept = is_kept.mean()
    first_tested = terms.shape[1]
    terms = np.hstack([terms, counts["arm"].to_numpy()[:, None] == compared])
    if independent_columns(terms).shape != terms.shape:
        doubts.append(f"The covariates determine {arms.name!r}, so it has no adjusted ratio.")
        return ratios
    if not (fit := method.fit(events, counts.index.to_numpy(), terms, first_tested)):
        doubts.append(
            f"The {method.name} did not converge, so it gives no "
            f"{'rate' if is_pooled else 'ratio'}. There may be too few events for so many terms."
        )
        return ratios
    if fit.dispersion == 0:
        doubts.append(
            "The counts show no overdispersion, so the negative binomial regression reduces to "
            f"Poisson regression, whose {'rates' if is_pooled else 'ratios'} and intervals these "
            "are."
        )
    tests = _wald(fit.coefficients[first_tested:], fit.errors[first_tested:], z_points)
    ratios.loc[compared, [*RATIO, "p_value"]] = tests
    for arm in with_events:
        terms[:, first_tested:] = arm == compared
        ratios.loc[arm, ESTIMATE] = share_kept * _mean_rate(fit, terms, z_points)
    return ratios.assign(dispersion=fit.dispersion)


def _mean_rate(fit: Regression, terms: np.ndarray, z_points: np.ndarray) -> np.ndarray:
    """The mean of exp(terms . beta) a year, with the delta method's interval for its log."""
    subject_rates = np.exp(terms @ fit.coefficients) * UNITS["year"]
    gradient = subject_rates @ terms / subject_rates.sum()
    error = np.sqrt(max(gradient @ fit.covariance @ gradient, 0))  # a sandwich's can be 0
    return subject_rates.mean() * np.exp(error * z_points)
