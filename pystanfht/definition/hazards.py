"""The hazards of death and drop-out: their likelihood's data, and draws from them.

A cause's hazard, a year, is exp(level + period + link * u + after * r). u is the subject's log
event rate less the trial's, and r is 1 for a while after each event.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ..data.events import Events
from ..data.reading.options import UNITS
from .frailties import Levels
from .observation import rounded
from .parameters import Matrices, Parameters

CAUSES = ("death", "dropout")
YEAR = UNITS["year"]
# The baseline's periods hold equal numbers of those who leave.
MOST_PERIODS, FEWEST_IN_PERIOD = 4, 8
# The share of the median follow-up for which an event raises the hazard.
AFTER_EVENT = 1 / 8
# A log-likelihood, from values of s and h whose first axis is the draw's or has length 1.
Likelihood = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Frame(NamedTuple):
    """What the hazards take from the trial, so that their parameters keep one meaning."""

    # By cause, the days on which its periods change.
    cuts: dict[str, list[float]]
    # The formula by which the link and the term after an event differ.
    by: str
    after_days: float
    # The trial's events a day.
    usual_rate: float
    # False if it was taken from some events, so that other events get their own.
    is_fixed: bool = True

    @classmethod
    def of(cls, events: Events, by: str) -> Self:
        ends = events.spans()[1]
        days = events.follow_up()
        cuts = {
            cause: _cuts(ends[has_left], ends.max()) for cause, has_left in events.causes.items()
        }
        after_days = max(float(f"{np.median(days) * AFTER_EVENT:.2g}"), events.unit)
        rate = max(events.counts().sum(), 0.5) / max(days.sum(), 1e-9)
        return cls(cuts, by, after_days or 1.0, float(f"{rate:.3g}"), is_fixed=False)

    def period_names(self, cause: str) -> list[str]:
        cuts = [f"{day:g}" for day in self.cuts[cause]]
        return ["first period", *(f"after day {day}" for day in cuts)]


def _cuts(days: np.ndarray, last: float) -> list[float]:
    count = min(MOST_PERIODS, len(days) // FEWEST_IN_PERIOD)
    cuts = np.quantile(days, np.arange(1, count) / count, method="lower")
    return [float(f"{day:.6g}") for day in np.unique(cuts) if 0 < day < min(last, days.max())]


def log_rate(s: np.ndarray, h: np.ndarray, drop: float) -> np.ndarray:
    """Of events a day in the long run: one over the mean gap, for an s and h from x0.

    With drop = x0 - nu, the mean gap is drop (drop + 2 exp(h)) / sigma^2.
    """
    return 2 * np.clip(s, -60, 60) - np.log(drop * (drop + 2 * np.exp(np.minimum(h, 60))))


class Stretches(NamedTuple):
    """Follow-up, cut wherever an event begins or ceases to raise the hazard."""

    subject: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    is_raised: np.ndarray

    @classmethod
    def of(
        cls, subject: np.ndarray, time: np.ndarray, spans: np.ndarray, after_days: float
    ) -> Self:
        """From each event's subject and time, and each subject's first and last moment."""
        count = spans.shape[1]
        subject = np.append(subject, np.arange(count))
        time = np.append(time, np.full(count, -np.inf))  # the time before any event
        order = np.lexsort((time, subject))
        subject, time = subject[order], time[order]
        following = np.where(np.diff(subject, append=-1) == 0, np.roll(time, -1), np.inf)
        # Each event gives two stretches: raised until `calm`, and then calm until the next event.
        calm = np.minimum(time + after_days, following)
        owner = np.tile(subject, 2)
        start, stop = np.clip([[time, calm], [calm, following]], *spans[:, subject]).reshape(2, -1)
        is_kept = stop > start
        is_raised = np.arange(len(owner)) < len(subject)
        return cls(owner[is_kept], start[is_kept], stop[is_kept], is_raised[is_kept])


class Exposure(NamedTuple):
    """Each subject's years in each period, and how its follow-up ended, for one cause."""

    calm: np.ndarray
    raised: np.ndarray
    # 1 in the period in which it left by this cause, if it did.
    left: np.ndarray
    left_raised: np.ndarray

    @classmethod
    def of(cls, events: Events, frame: Frame, cause: str) -> Self:
        starts, ends = events.spans()
        half = events.unit / 2
        seen = events.event_times()
        subject = seen["subject"].to_numpy()
        time = seen["time"].to_numpy() - half
        # Those who stayed outlasted their last recording unit, and the others left within it.
        has_stayed = events.has_history() & ~events.has_left(*frame.cuts)
        spans = np.array([starts + events.entry_lag, ends + half * has_stayed])
        stretches = Stretches.of(subject, time, spans, frame.after_days)
        edges = np.array([0, *np.add(frame.cuts[cause], half), np.inf])
        years = np.diff(np.clip(edges, stretches.start[:, None], stretches.stop[:, None])) / YEAR
        totals = np.zeros((2, len(ends), len(edges) - 1))
        np.add.at(totals, (stretches.is_raised.astype(int), stretches.subject), years)
        has_left = events.has_left(cause)
        left = np.eye(len(edges) - 1)[np.searchsorted(edges[1:] + 1e-6 * edges[1:], ends)]
        is_recent = np.bincount(subject, ends[subject] - time < frame.after_days, len(ends)) > 0
        return cls(totals[0], totals[1], left * has_left[:, None], 1.0 * (has_left & is_recent))


class Hazard(NamedTuple):
    """One cause's terms. The first three are (subject, ...), and `periods` is (..., period)."""

    level: np.ndarray
    link: np.ndarray
    after: np.ndarray
    periods: np.ndarray

    @classmethod
    def of(cls, point: Parameters, terms: Matrices, cause: str) -> Self:
        names = (cause, f"{cause}_link", f"{cause}_after")
        level, link, after = (np.inner(terms[name], point.values[name][..., 0]) for name in names)
        return cls(level, link, after, point.values[f"{cause}_period"][..., 0])

    def cumulative(self, exposure: Exposure) -> np.ndarray:
        """Over each subject's follow-up, at the trial's own event rate, where u = 0.

        It is exp(level) sum_p exp(period_p) (calm years_p + exp(after) raised years_p).
        """
        calm = np.inner(exposure.calm, np.exp(self.periods))
        raised = np.inner(exposure.raised, np.exp(self.periods))
        return np.exp(self.level) * (calm + np.exp(self.after) * raised)

    def baseline(self, cuts: np.ndarray, last: float) -> tuple[np.ndarray, np.ndarray]:
        """Days up to `last`, between which one draw's cumulative baseline is straight; and that."""
        days = np.array([0, *cuts, max([last, *cuts]) + 1])
        return days, np.append(0, np.cumsum(np.diff(days) * np.exp(self.periods) / YEAR))


class Cohort(NamedTuple):
    """Some subjects under one draw of the parameters, with their frailties and their events."""

    point: Parameters
    terms: Matrices
    levels: Levels
    # Each event's subject and recorded time.
    events: Sequence[np.ndarray]
    # Each subject's first and last moment at risk of leaving.
    spans: np.ndarray


class Hazards:
    """The hazards of a model whose events came with deaths or drop-outs."""

    def __init__(self, frame: Mapping[str, Any], drop: float, unit: float) -> None:
        self.frame = Frame(**frame)
        self.drop = drop
        self.unit = unit
        self.causes = [cause for cause in CAUSES if cause in self.frame.cuts]

    def relative_rate(self, s: np.ndarray, h: np.ndarray) -> np.ndarray:
        """u, for an s and h from x0."""
        return log_rate(s, h, self.drop) - np.log(self.frame.usual_rate)

    def cuts(self, cause: str) -> np.ndarray:
        return np.add(self.frame.cuts[cause], self.unit / 2)

    def likelihoods(self, draws: Parameters, terms: Matrices, events: Events) -> list[Likelihood]:
        """Each subject's, of how its follow-up ended, up to a factor that the frailties leave.

        Each cause adds d link u - H exp(link u) to its log. Here d is 1 if the subject left by that
        cause, and H is its cumulative hazard at u = 0.
        """
        by_cause = []
        for cause in self.causes:
            hazard = Hazard.of(draws, terms, cause)
            exposure = Exposure.of(events, self.frame, cause)
            by_cause.append((events.has_left(cause), hazard.link, hazard.cumulative(exposure)))

        def log_lik(i: int, s: np.ndarray, h: np.ndarray) -> np.ndarray:
            # Single precision is ample, and takes half of the time.
            u = self.relative_rate(s, h).astype(np.float32)
            by_draw = (-1,) + (1,) * (u.ndim - 1)
            total = np.float32(0)
            for has_left, links, cumulatives in by_cause:
                link = np.float32(links[i]).reshape(by_draw)
                cumulative = np.float32(cumulatives[i]).reshape(by_draw)
                log_ratio = np.clip(link * u, -40, 40)
                total = total - cumulative * np.exp(log_ratio) + (log_ratio if has_left[i] else 0)
            return np.asarray(total)

        return [partial(log_lik, i) for i in range(len(events.subjects))]

    def draw(
        self, cohort: Cohort, rng: np.random.Generator, causes: Sequence[str] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """The recorded day on which each subject leaves within its span, or infinity; and why."""
        causes = causes or self.causes
        times = np.full((len(causes), cohort.spans.shape[1]), np.inf)
        for row, cause in zip(times, causes, strict=True):
            stretches, factor, (days, totals) = self._course(cohort, cause)
            # A hazard has no memory, so each stretch may draw its own wait.
            wait = rng.standard_exponential(len(factor)) / factor
            time = np.interp(np.interp(stretches.start, days, totals) + wait, totals, days)
            is_within = time < stretches.stop
            np.minimum.at(row, stretches.subject[is_within], time[is_within])
        first = times.min(axis=0)
        first_cause = np.take(causes, times.argmin(axis=0))
        return rounded(first, self.unit), np.where(first < np.inf, first_cause, "")

    def risks(self, cohort: Cohort, cause: str) -> np.ndarray:
        """Each subject's chance to leave so in its span, were there no other cause: 1 - exp(-H)."""
        stretches, factor, baseline = self._course(cohort, cause)
        growth = np.interp(stretches.stop, *baseline) - np.interp(stretches.start, *baseline)
        return -np.expm1(-np.bincount(stretches.subject, factor * growth, cohort.spans.shape[1]))

    def _course(
        self, cohort: Cohort, cause: str
    ) -> tuple[Stretches, np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The stretches, the multiple of the baseline in each, and the baseline."""
        point, terms, levels, (subject, time), spans = cohort
        # An event raises the hazard from the start of the unit in which it was recorded.
        stretches = Stretches.of(subject, time - self.unit / 2, spans, self.frame.after_days)
        hazard = Hazard.of(point, terms, cause)
        u = self.relative_rate(*levels.from_x0())
        log_factor = (hazard.level + hazard.link * u)[stretches.subject]
        log_factor += hazard.after[stretches.subject] * stretches.is_raised
        baseline = hazard.baseline(self.cuts(cause), spans.max())
        return stretches, np.exp(np.clip(log_factor, -100, 100)), baseline
