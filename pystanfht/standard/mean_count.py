"""The mean count with death competing (Ghosh and Lin), and the rate while alive (Mao)."""

from typing import NamedTuple

import numpy as np

from ..data.at_risk import AtRisk, marked_spells
from ..data.events import Events
from ..data.reading.options import UNITS


class LogEstimate(NamedTuple):
    value: float
    variance: float


def mean_count(events: Events, days: float) -> LogEstimate:
    """Events a subject in so many days. The dead have no more."""
    count, _ = _with_influence(events, days)
    return LogEstimate(np.log(count[0]), (count[1:] ** 2).sum() / count[0] ** 2)


def while_alive(events: Events, days: float) -> LogEstimate:
    """That count, over the mean years alive."""
    count, alive = _with_influence(events, days)
    influence = count[1:] / count[0] - alive[1:] / alive[0]
    return LogEstimate(np.log(count[0] / alive[0] * UNITS["year"]), (influence**2).sum())


def _with_influence(events: Events, days: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean count and the mean days alive, each followed by every subject's influence on it."""
    spells, seen, end = marked_spells(events), events.event_times(), events.origin + days
    at_risk = AtRisk(spells, events.unit)
    slack, stops = at_risk.slack, spells["start"] + spells["length"]

    def by_subject(subject: np.ndarray, time: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Each one's own weighted jumps, less its share of all those while it was at risk."""
        order = np.argsort(time)
        shares = np.append(0, np.cumsum((weight / np.maximum(at_risk.followed(time), 1))[order]))
        first = np.searchsorted(time[order], spells["start"] + spells["head_start"] - slack)
        due = shares[np.searchsorted(time[order], stops + slack)] - shares[first]
        size = len(events.subjects)
        return np.bincount(subject, weight, size) - np.bincount(spells["subject"], due, size)

    seen = seen[seen["time"] <= end + slack]
    times = seen["time"].to_numpy()
    steps = at_risk.alive(times) / np.maximum(at_risk.followed(times), 1)
    of_events = by_subject(seen["subject"].to_numpy(), times, steps)

    is_death = spells["died"] & (stops <= end + slack)
    dead, when = spells["subject"][is_death].to_numpy(), stops[is_death].to_numpy()
    edges = np.unique([events.origin, *when, end])
    area = np.append(0, np.cumsum(np.diff(edges) * at_risk.alive(edges[1:])))
    # A death takes its share of all that comes after it.
    survivors = at_risk.followed(when) * (
        1 - np.interp(when, [*at_risk.death_days, end + 1], [*at_risk.death_risks, 0])
    )
    share = 1 / np.maximum(survivors, 1)
    later_count = steps.sum() - at_risk.mean_cumulative(times, when)
    later_days = area[-1] - np.interp(when, edges, area)
    return (
        np.append(steps.sum(), of_events - by_subject(dead, when, share * later_count)),
        np.append(area[-1], -by_subject(dead, when, share * later_days)),
    )
