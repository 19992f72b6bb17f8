"""The mean count with death competing (Ghosh and Lin), and the rate while alive (Mao)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.at_risk import AtRisk, lives_in_wear, marked_spells, spells_in_wear, times_in_wear
from ..data.course import SLACK
from ..data.events import Events
from ..data.reading.options import UNITS
from ..errors import option

# An arm's count falls short by the share of the days on which none of it was at risk.
MOST_UNCOVERED = 0.01


class LogEstimate(NamedTuple):
    value: float
    # Each subject's. The sum of their squares is the variance.
    influence: np.ndarray


def usual_days(events: Events) -> float:
    """The median follow-up or, with blocks of wear, the days until the last one ends."""
    return float(events.wear().horizons((), events.usual_follow_up())[0])


class Horizon:
    """A trial over the days (since, days] from its origin, less those with nobody at risk."""

    def __init__(self, events: Events, days: float, since: float = 0) -> None:
        wear = events.wear()
        spells, seen = marked_spells(events), events.event_times()
        self.events, self.days, self.since = events, days, since
        self.is_in_blocks = wear.is_in_blocks
        self.spells, self.lives = spells_in_wear(spells, wear), lives_in_wear(spells, wear)
        self.wear = wear.over(days, since)
        subject = seen["subject"].to_numpy()
        time = times_in_wear(subject, seen["time"].to_numpy(), wear)
        self.end = events.origin + days
        low = self.wear.starts.min(initial=np.inf)
        # A block holds the moment at which it opens, but a period does not.
        low += -SLACK if low in wear.starts else SLACK
        is_counted = (low < time) & (time <= self.wear.stops.max(initial=-np.inf) + SLACK)
        self.seen = pd.DataFrame({"subject": subject, "time": time})[is_counted]
        # Between two of these days nobody comes or goes.
        moves = [self.spells["start"], _stops(self.spells), _stops(self.lives)]
        edges = np.concatenate([[events.origin, events.origin + since, self.end], *moves])
        self.edges = np.unique(edges.round(7).clip(events.origin, self.end))
        self.middles = (self.edges[1:] + self.edges[:-1]) / 2
        is_asked = self.middles > events.origin + since
        is_asked &= self.at_risk(np.ones(len(events.subjects), bool)).followed(self.middles) > 0
        self.lengths = np.where(is_asked, np.diff(self.edges), 0)

    def at_risk(self, is_member: np.ndarray) -> AtRisk:
        spells, lives = _rows_of(self.spells, is_member), _rows_of(self.lives, is_member)
        return AtRisk(spells, self.events.unit, lives)

    def obstacle(self, is_member: np.ndarray, label: str) -> str | None:
        """Why these subjects have no estimate, if they have none."""
        lives = _rows_of(self.lives, is_member)
        if lives.empty or not self.lengths.any():
            return f"Nobody with {label} was at risk on those days, so it has no estimate."
        ends = _stops(lives) - self.events.origin
        all_died = lives["died"][ends == ends.max()].all()
        if ends.max() < self.days - SLACK and not (all_died or self.is_in_blocks):
            return (
                f"Nobody with {label} was followed for more than {ends.max():g} days, so there is "
                f"no estimate over {self.days:g}. Give fewer with {option('days')}."
            )
        at_risk = self.at_risk(is_member)
        lived = self.lengths * at_risk.alive(self.middles)
        is_uncovered = (at_risk.followed(self.middles) == 0) & (lived > 0)
        if lived[is_uncovered].sum() > MOST_UNCOVERED * lived.sum():
            return (
                f"Nobody with {label} was at risk for {self.lengths[is_uncovered].sum():.4g} of "
                f"the {self.lengths.sum():.4g} days, from day {self.edges[is_uncovered.argmax()]:g}"
                f", so it has no estimate. Choose other days with {option('window')}, or "
                f"use the time at risk as exposure with {option('method', 'nb')}."
            )
        if _rows_of(self.seen, is_member).empty:
            return f"There are no events for {label}, so it has no estimate."
        return None

    def __str__(self) -> str:
        worn = self.lengths.sum()
        if self.is_in_blocks and worn:
            return f"over the {worn:.4g} days of wear ({self.wear})"
        last = min(_stops(self.spells).max() - self.events.origin, self.days)
        if worn < last - self.since - 1e-5:
            return f"over the {worn:.4g} of the first {self.days:g} days with anybody at risk"
        return f"over {self.days:g} days"


Estimator = Callable[[Horizon, np.ndarray], LogEstimate]


def mean_count(horizon: Horizon, is_member: np.ndarray) -> LogEstimate:
    """Events a subject. The dead have no more."""
    return _count_and_days_alive(horizon, is_member)[0]


def while_alive(horizon: Horizon, is_member: np.ndarray) -> LogEstimate:
    """That count, over the mean years alive."""
    count, alive = _count_and_days_alive(horizon, is_member)
    return LogEstimate(
        count.value - alive.value + np.log(UNITS["year"]), count.influence - alive.influence
    )


def _count_and_days_alive(
    horizon: Horizon, is_member: np.ndarray
) -> tuple[LogEstimate, LogEstimate]:
    """The logs of the mean count and of the mean days alive, with their influence functions.

    With S(t) the Kaplan-Meier chance of being alive and Y(t) the number followed, the mean count is
    the sum of S(t) / Y(t) over the events' times. The mean days alive are the area under S.
    """
    spells = _rows_of(horizon.spells, is_member)
    lives = _rows_of(horizon.lives, is_member)
    seen = _rows_of(horizon.seen, is_member)
    at_risk = horizon.at_risk(is_member)
    slack = at_risk.slack
    size = len(is_member)

    def by_subject(
        rows: pd.DataFrame, jumps: pd.DataFrame, weight: np.ndarray, followed: np.ndarray
    ) -> np.ndarray:
        """Each subject's weighted jumps, less its share of all those that fell within its rows."""
        time = jumps["time"].to_numpy()
        order = np.argsort(time)
        shares = np.append(0, np.cumsum((weight / np.maximum(followed, 1))[order]))
        first = np.searchsorted(time[order], rows["start"] + rows["head_start"] - slack)
        due = shares[np.searchsorted(time[order], _stops(rows) + slack)] - shares[first]
        return np.bincount(jumps["subject"], weight, size) - np.bincount(rows["subject"], due, size)

    times = seen["time"].to_numpy()
    steps = at_risk.alive(times) / np.maximum(at_risk.followed(times), 1)
    event_influence = by_subject(spells, seen, steps, at_risk.followed(times))

    deaths = lives.assign(time=_stops(lives))
    deaths = deaths[deaths["died"] & (deaths["time"] <= horizon.end + slack)]
    death_times = deaths["time"].to_numpy()
    area = np.append(0, np.cumsum(horizon.lengths * at_risk.alive(horizon.middles)))
    # A death takes its share of all that comes after it.
    living = at_risk.living(death_times)
    risks = np.interp(
        death_times, [*at_risk.death_days, horizon.end + 1], [*at_risk.death_risks, 0]
    )
    share = 1 / np.maximum(living * (1 - risks), 1)
    later_count = steps.sum() - at_risk.mean_cumulative(times, death_times)
    later_days = area[-1] - np.interp(death_times, horizon.edges, area)
    count_influence = event_influence - by_subject(lives, deaths, share * later_count, living)
    days_influence = -by_subject(lives, deaths, share * later_days, living)
    return (
        LogEstimate(np.log(steps.sum()), count_influence / steps.sum()),
        LogEstimate(np.log(area[-1]), days_influence / area[-1]),
    )


def _rows_of(rows: pd.DataFrame, is_member: np.ndarray) -> pd.DataFrame:
    return rows[is_member[rows["subject"]]]


def _stops(spells: pd.DataFrame) -> np.ndarray:
    return (spells["start"] + spells["length"]).to_numpy()
