"""Judge the predictive checks: where the model misses the trial, by how much, and likely why."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ...errors import option

OPENING = "The model does not fit these events well, so its rates and predictions may mislead."
CHECK_NAMES = {
    "event_free": "the share of event-free subjects",
    "mean_count": "the mean number of events",
    "sd_count": "the spread of the number of events",
    "count_at_least": "the distribution of counts",
    "gap_at_most": "the distribution of gaps",
    "mean_cumulative": "the course of events over time",
    "early_share": "the share of events early in follow-up",
    "same_day_share": "the share of events on a day that already had one",
    "rate_follow_up_correlation": "the link between a subject's rate and follow-up",
}


class Aspect(NamedTuple):
    """A check misses if few replicates reach the trial, and the difference is worth knowing."""

    label: str
    # The largest share of replicates that may lie beyond the trial.
    tail: float
    # The least difference: a share's in itself, and a count's relative to the larger figure.
    least: float
    is_share: bool = False


# A fit aims at the counts, which keeps their p-values near a half, so a wider tail is safe there.
# A curve has many points, and timing has many checks, so theirs is narrow.
NARROW_TAIL = 0.001
ASPECTS = {
    "mean_count": Aspect("Events a subject", 0.025, 0.1),
    "sd_count": Aspect("The SD of those counts", 0.01, 0.2),
    "event_free": Aspect("Subjects with no event", 0.005, 0.05, is_share=True),
    "mean_cumulative": Aspect("Events a subject by day {at}", NARROW_TAIL, 0.2),
    "early_share": Aspect(
        "Events in the first quarter of follow-up", NARROW_TAIL, 0.04, is_share=True
    ),
    "gap_at_most": Aspect("Gaps of up to {at} days", NARROW_TAIL, 0.08, is_share=True),
    "same_day_share": Aspect(
        "Events on a day that already had one", NARROW_TAIL, 0.08, is_share=True
    ),
}
# In a small trial the replicates' totals vary so much that they can hide a gross miss.
GROSS_COUNT = Aspect("Events a subject", 0.15, 0.2)
# An arm's spread is missed if it lies this many SDs from the replicates with the same totals.
LARGEST_Z = 2.5
# A cause is named only beside a miss, so it needs less evidence.
CAUSE_TAIL, LEAST_CORRELATION, MANY_ON_ONE_DAY = 0.025, 0.1, 0.25
FEW_ON_ONE_DAY = 0.02
# There are enough replicates once this many Monte Carlo errors either way would change no finding.
ERRORS = 2.5
# Times the root of their number: a z's relative error, and a median's as a share of the 95% range.
Z_ERROR, MEDIAN_ERROR = 1.5, 0.32
ODD_GAPS = (
    "the gaps have a shape that a hitting time cannot take, as when they are very regular. That "
    "harms a risk over a short time more than a rate."
)
UNEXPLAINED = (
    "subjects differ in a way that the covariates and frailties do not describe. Compare this fit "
    "with one that has other terms or more components."
)


def missed_checks(checks: pd.DataFrame) -> dict[str, pd.Series]:
    """The worst row of each check that the model misses. `checks` is from `Fit.checks`."""
    missed = {}
    for name in ASPECTS:
        row = _worst_miss(checks[checks["check"] == name], name)
        if row is not None:
            missed[name] = row
    overall = checks[checks["at"].isna()].set_index("check")
    if _lacks_same_day_events(overall.loc["same_day_share"]):
        missed["same_day_share"] = overall.loc["same_day_share"]
    return missed


def missed_in_arms(checks: pd.DataFrame) -> dict[str, list[int]]:
    """The arms in which the model misses each check. `checks` is from `by_arm`."""
    missed = {}
    for name, rows in checks.groupby("check", sort=False):
        if name == "events":
            is_miss = _is_miss(rows, "mean_count")
        else:
            is_unusual = rows[["z", "z_apart"]].abs().max(axis=1) >= LARGEST_Z
            is_miss = is_unusual & _is_large(rows, ASPECTS[name])
        if is_miss.any():
            missed[name] = rows["arm"][is_miss].tolist()
    return missed


def is_follow_up_related(checks: pd.DataFrame) -> bool:
    """Whether subjects' rates and follow-up go together more than they do in the replicates."""
    row = checks[checks["check"] == "rate_follow_up_correlation"].iloc[0]
    is_further = row["observed"] * (row["observed"] - row["median"]) > 0
    is_unusual = row["tail"] <= CAUSE_TAIL
    return bool(is_unusual and is_further and abs(row["observed"]) >= LEAST_CORRELATION)


def is_trial_settled(checks: pd.DataFrame) -> bool:
    """Whether more replicates would leave the same checks missed."""
    nearer, further = (
        (set(missed_checks(table)), is_follow_up_related(table)) for table in _extremes(checks)
    )
    return nearer == further


def are_arms_settled(checks: pd.DataFrame) -> bool:
    nearer, further = map(missed_in_arms, _extremes(checks))
    return nearer == further


def _extremes(checks: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """With the trial as near to the replicates as their chance errors allow, and then as far."""
    for errors in (-ERRORS, ERRORS):
        move = errors / np.sqrt(checks["replicates"])
        distance = checks["median"] - checks["observed"]
        spread = checks["hdi_high"] - checks["hdi_low"]
        moved = (distance.abs() + move * MEDIAN_ERROR * spread).clip(lower=0)
        factor = 1 + move * Z_ERROR
        yield checks.assign(
            median=checks["observed"] + np.sign(distance) * moved,
            tail=ndtr(ndtri(checks["tail"]) * factor),
            **{name: checks[name] * factor for name in ("z", "z_apart") if name in checks},
        )


def misfit_doubts(checks: pd.DataFrame) -> list[str]:
    """One warning if the model misses the trial."""
    if not (missed := missed_checks(checks)):
        return []
    overall = checks[checks["at"].isna()].set_index("check")
    causes = [ODD_GAPS]
    if list(missed) != ["gap_at_most"]:
        # The other figures are read against the number of events.
        missed = {"mean_count": overall.loc["mean_count"]} | missed
        causes = list(_causes(overall, checks.attrs)) or [UNEXPLAINED]
    figures = " ".join(_figures(ASPECTS[name], row) for name, row in missed.items())
    why = " Another is that ".join(causes)
    return [f"{OPENING} {figures} A likely cause is that {why}"]


def _lacks_same_day_events(row: pd.Series) -> bool:
    return row["observed"] == 0 and row["tail"] <= NARROW_TAIL and row["median"] >= FEW_ON_ONE_DAY


def _worst_miss(rows: pd.DataFrame, name: str) -> pd.Series | None:
    difference = (rows["observed"] - rows["median"]).abs()
    is_miss = _is_miss(rows, name)
    return rows.loc[difference[is_miss].idxmax()] if is_miss.any() else None


def _is_miss(rows: pd.DataFrame, name: str) -> pd.Series:
    rules = [ASPECTS[name], GROSS_COUNT] if name == "mean_count" else [ASPECTS[name]]
    return np.any([(rows["tail"] <= rule.tail) & _is_large(rows, rule) for rule in rules], axis=0)


def _is_large(rows: pd.DataFrame, aspect: Aspect) -> pd.Series:
    scale = 1 if aspect.is_share else np.maximum(rows["observed"], rows["median"])
    difference = (rows["observed"] - rows["median"]).abs()
    return (difference >= aspect.least * scale) & (difference > 0)


def _figures(aspect: Aspect, row: pd.Series) -> str:
    observed, predicted = (
        f"{row[name]:.0%}" if aspect.is_share else _short(row[name])
        for name in ("observed", "median")
    )
    label = aspect.label.format(at=_short(row["at"]))
    return f"{label}: {observed} observed, {predicted} predicted."


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _trend_advice(about: Mapping) -> str:
    if about.get("has_clock"):
        return f", in a way that the model's terms in time miss. Try other {option('periods')}."
    return f". To let the model follow that, give {option('trend', '1')}."


def _causes(overall: pd.DataFrame, about: Mapping) -> Iterator[str]:
    """`overall` has the checks that are one number each, by name."""
    excess = overall["observed"] - overall["median"]
    is_unusual = overall["tail"] <= CAUSE_TAIL
    if is_follow_up_related(overall.reset_index()):
        correlation = overall.at["rate_follow_up_correlation", "observed"]
        finding = (
            f"subjects with a high rate were followed for {'less' if correlation < 0 else 'more'} "
            f"time (rate and follow-up have a rank correlation of {correlation:.2f})"
        )
        if about.get("has_leaving"):
            yield f"{finding}, which the model's hazards of leaving do not reproduce."
        else:
            yield (
                f"{finding}, but the model takes follow-up to be unrelated to risk. If they died "
                f"or dropped out, say who did with {option('death')}, or with {option('dropout')} "
                f"and {option('link_dropout', True)}."
            )
    same_day = overall.at["same_day_share", "observed"]
    is_too_many = is_unusual["same_day_share"] and excess["same_day_share"] >= 0.05
    if same_day >= MANY_ON_ONE_DAY or is_too_many:
        yield (
            f"{same_day:.0%} of the events were recorded at the same time as an earlier one, which "
            "the model reads as very short gaps. If such rows describe one episode, count days "
            f"with an event: give {option('once_a_day', True)}."
        )
    elif _lacks_same_day_events(overall.loc["same_day_share"]):
        yield (
            "the file holds at most one event a day, where the model expects repeats. If it lists "
            f"days with an event, give {option('once_a_day', True)}."
        )
    if is_unusual["early_share"] and excess["early_share"] > 0:
        yield f"events grow rarer with time in the trial{_trend_advice(about)}"
    elif is_unusual["early_share"] and about.get("first_gap") == "stationary":
        yield f"events grow more frequent with time in the trial{_trend_advice(about)}"
    elif is_unusual["early_share"]:
        yield (
            "the model starts each subject as if just after an event, so it expects more events "
            "soon after entry than this trial had. If entry is just any moment, give "
            f"{option('first_gap', 'stationary')}."
        )
