"""From the trial's time to the path's, when the volatility changes with time.

The path is a plain Brownian motion on a clock whose speed is (sigma(t) / exp(s))^2:

    log speed(t) = 2 (X(t) - X(0))' beta + slope * log((t + lead) / (pivot + lead)).

The covariates X(t) are constant within each piece of time, and the slope is the subject's trend.
This is the twin of clock.stan, trend.stan and changes.stan.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from .parameters import Matrices, Parameters

# As shares of the trial's length: the time that a trend adds to each day, which keeps the rate at
# entry finite, and the day on which the trend's speed is 1.
LEAD, PIVOT = 1 / 20, 1 / 3
# A steep trend all but stops the clock, and a wait then ends on this day.
NEVER = 1e12


class LogTime(NamedTuple):
    """The scale on which a trend is straight."""

    lead: float
    pivot: float

    @classmethod
    def of(cls, trend_days: float) -> "LogTime":
        return cls(LEAD * trend_days, PIVOT * trend_days)

    def at(self, days: ArrayLike) -> np.ndarray:
        return np.log(np.add(days, self.lead) / (self.pivot + self.lead))


class Clock:
    """The trial's own time. Its subclass changes speed, and arguments broadcast against that."""

    def at(self, index: Any) -> "Clock":
        """Of some of its subjects, draws or components."""
        return self

    def elapsed(self, start: Any, days: Any) -> Any:
        """The path's time in so many days from each start."""
        return days

    def mean_log_speed(self, start: Any, days: Any) -> Any:
        """The log of its mean speed in them."""
        return 0.0

    def log_speed(self, day: Any) -> Any:
        return 0.0

    def gaps_in_days(self, start: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """From each start, a row of gaps that follow each other in the path's time."""
        return gaps


@dataclass(frozen=True)
class ChangingClock(Clock):
    # On a last axis of pieces: the moment from which each holds, and its covariates' log speed.
    edges: np.ndarray
    log_speeds: np.ndarray
    slope: np.ndarray
    log_time: LogTime

    @classmethod
    def of(cls, point: Parameters, terms: Matrices, trend_days: float | None) -> "ChangingClock":
        """Its axes are those of `locate`: the subject's if any, the draws', and the component."""
        subject_shape = terms.volatility.shape[:-1]
        parameter_shape = point.theta1.shape
        if terms.schedule:
            edges, steps = terms.schedule
        else:  # one piece, from day 0
            edges = np.zeros((*subject_shape, 1))
            steps = terms.volatility[..., None, :] * 0
        log_speeds = 2 * np.tensordot(steps, point.beta, (-1, -2))
        log_speeds = np.moveaxis(log_speeds, len(subject_shape), -1)
        slope = np.zeros(subject_shape + parameter_shape)
        if "trend" in terms:
            slope = np.tensordot(terms["trend"], point.trend, (-1, -2))
        edges = edges.reshape(*subject_shape, *[1] * len(parameter_shape), -1)
        edges = np.broadcast_to(edges, log_speeds.shape)
        return cls(edges, log_speeds.clip(-60, 60), slope, LogTime.of(trend_days or 1))

    def at(self, index: Any) -> "ChangingClock":
        return ChangingClock(
            self.edges[index], self.log_speeds[index], self.slope[index], self.log_time
        )

    def elapsed(self, start: Any, days: Any) -> np.ndarray:
        return self._by_piece(start, np.add(start, days))[1].sum(axis=-1)

    def mean_log_speed(self, start: Any, days: Any) -> np.ndarray:
        days = np.maximum(days, 1e-6)
        return np.log(self.elapsed(start, days) / days + 1e-300)

    def log_speed(self, day: Any) -> np.ndarray:
        has_begun = self.edges < np.maximum(day, 1e-300)[..., None]
        steps = np.diff(self.log_speeds, prepend=0)
        return (steps * has_begun).sum(axis=-1) + self.slope * self.log_time.at(day)

    def gaps_in_days(self, start: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """It finds the piece in which each gap ends, and there inverts `_by_piece`'s integral."""
        begins, lengths = self._by_piece(start, NEVER)
        before = np.hstack([0 * begins[:, :1], lengths[:, :-1].cumsum(axis=1)])
        wanted = gaps.cumsum(axis=1)
        piece = (before[:, None, 1:] < wanted[..., None]).sum(axis=2)
        begin = np.take_along_axis(begins, piece, axis=1)
        passed = np.take_along_axis(before, piece, axis=1)
        log_speed = np.take_along_axis(self.log_speeds, piece, axis=1)
        slope = self.slope[:, None]
        scale = begin + self.log_time.lead
        # The rest, in multiples of `scale` at the speed with which the piece begins.
        rest = (wanted - passed) / scale * np.exp(-log_speed - slope * self.log_time.at(begin))
        power = np.where(slope == -1, 1e-9, slope + 1)
        growth = np.log1p(np.maximum(power * rest, -1 + 1e-15)) / power
        days = np.minimum(begin + scale * np.expm1(np.minimum(growth, 60)), NEVER)
        return np.maximum(np.diff(days, prepend=start[:, None]), 1e-100)

    def _by_piece(self, start: Any, stop: Any) -> tuple[np.ndarray, np.ndarray]:
        """Where the interval's share of each piece begins, and the path's time in it.

        From b to e the speed's integral is speed(b) (b + lead) (q^(slope + 1) - 1) / (slope + 1),
        where q = (e + lead) / (b + lead).
        """
        start, stop = np.asarray(start)[..., None], np.asarray(stop)[..., None]
        begin = np.clip(self.edges, start, stop)
        days = np.diff(begin, append=np.broadcast_to(stop, begin[..., :1].shape))
        slope = self.slope[..., None]
        scale = begin + self.log_time.lead
        growth = np.log1p(days / scale)
        speed = np.exp(self.log_speeds + slope * self.log_time.at(begin))
        return begin, speed * scale * growth * exprel((slope + 1) * growth)
