"""The time in which subjects were meant to be at risk: all of it, or a few blocks of wear."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..errors import InputError, option
from ..labels import joined

# In a pause, at most this share of those in the blocks on either side are at risk.
ALMOST_NOBODY = 0.1
# A block holds at least this share of the busiest one's subjects, or it is a few stragglers.
LEAST_BLOCK = 0.2
# A pause lasts this share of the trial at least, so that a change of sensors is none.
SHORTEST_PAUSE = 0.05


class Wear(NamedTuple):
    """Time outside the blocks is outside the question: it is neither event-free nor missing.

    A trial without pauses has one block, from its origin to infinity.
    """

    # The usual days (start, stop] of each block: the median start, and the median length.
    starts: np.ndarray
    stops: np.ndarray
    # How much later than usual each subject began each block, as (subject, block). Visits have
    # windows, and a subject who came a week late has missed nothing.
    delays: np.ndarray
    # The day from which periods count.
    origin: float

    @classmethod
    def unbroken(cls, n_subjects: int, origin: float) -> Self:
        return cls(np.array([origin], float), np.array([np.inf]), np.zeros((n_subjects, 1)), origin)

    @classmethod
    def from_spells(cls, spells: pd.DataFrame, n_subjects: int, origin: float) -> Self:
        """The blocks are what the pauses in these spells at risk leave between them."""
        spells = spells.query("length > 0")
        spells = spells.assign(stop=spells["start"] + spells["length"])
        if spells.empty or not (pauses := _pauses(spells, origin)):
            return cls.unbroken(n_subjects, origin)
        middles = [(start + stop) / 2 for start, stop in pauses if start > origin]
        starts, stops, delays = [], [], []
        for low, high in zip([origin, *middles], [*middles, np.inf], strict=True):
            within = spells[(spells["stop"] > low) & (spells["start"] < high)]
            spans = within.groupby("subject").agg({"start": "min", "stop": "max"}).clip(low, high)
            start = spans["start"].quantile(0.5, interpolation="lower")
            length = (spans["stop"] - spans["start"]).quantile(0.5, interpolation="lower")
            began = spans["start"].reindex(range(n_subjects), fill_value=start)
            starts.append(start)
            stops.append(start + length)
            delays.append(began.clip(upper=max(start, high - length)) - start)
        return cls(np.array(starts), np.array(stops), np.transpose(delays), origin)

    @property
    def is_in_blocks(self) -> bool:
        return bool(np.isfinite(self.stops[-1]))

    def between(self, first: float, last: float) -> Self:
        """The wear within the days (first, last], which may be none."""
        starts, stops = np.clip([self.starts, self.stops], first, last)
        is_kept = stops > starts
        return type(self)(starts[is_kept], stops[is_kept], self.delays[:, is_kept], self.origin)

    def over(self, days: float, since: float = 0) -> Self:
        """The wear in so many days from the origin, less the first few."""
        return self.between(self.origin + since, self.origin + days)

    def horizons(self, asked: Sequence[float], usual_follow_up: float) -> tuple[float, ...]:
        """By default the median follow-up, or the days to the end of the last block."""
        if not asked:
            return (self.stops[-1] - self.origin if self.is_in_blocks else usual_follow_up,)
        if not self.over(min(asked)).days:
            raise InputError(
                f"Almost nobody was at risk in the first {min(asked):g} days: the wear is on "
                f"{self}. Give more {option('days')}."
            )
        return tuple(asked)

    @property
    def days(self) -> float:
        """The same for every subject."""
        return float((self.stops - self.starts).sum())

    @property
    def planned(self) -> tuple[np.ndarray, np.ndarray]:
        """Each subject's starts and stops, as (subject, block)."""
        return self.starts + self.delays, self.stops + self.delays

    def continued(self, spells: pd.DataFrame, has_left: np.ndarray) -> pd.DataFrame:
        """The spells at risk, had those who left gone on to the rest of their blocks."""
        if not self.is_in_blocks:
            return spells
        starts, stops = self.planned
        last = spells.drop_duplicates("subject", keep="last")
        ends = (last["start"] + last["length"]).to_numpy()[:, None]
        rest = np.where((starts <= ends) & has_left[:, None], stops - ends, 0).max(axis=1).clip(0)
        longer = spells["length"].add(pd.Series(rest, last.index), fill_value=0)
        subject, block = ((starts > ends) & has_left[:, None]).nonzero()
        later = {"start": starts[subject, block], "length": (stops - starts)[subject, block]}
        later = pd.DataFrame({"subject": subject, **later, "head_start": 0.0})
        both = pd.concat([spells.assign(length=longer), later])
        return both.sort_values(["subject", "start"], ignore_index=True)

    def __str__(self) -> str:
        blocks = zip(self.starts.round(1), self.stops.round(1), strict=True)
        return "days " + joined([f"{start:g} to {stop:g}" for start, stop in blocks])


def _pauses(spells: pd.DataFrame, origin: float) -> list[tuple[float, float]]:
    """The long stretches with almost nobody at risk. One may come before the first block."""
    opened, closed = np.sort(spells["start"]), np.sort(spells["stop"])
    days = np.unique([origin, *opened, *closed])
    at_risk = opened.searchsorted(days, "right") - closed.searchsorted(days, "right")
    # The most who were at risk up to each day, and from it on.
    before = np.maximum.accumulate(at_risk)
    after = np.maximum.accumulate(at_risk[::-1])[::-1]
    least_block = LEAST_BLOCK * at_risk.max()
    beside = np.where(before < least_block, after, np.minimum(before, after))
    is_paused = (at_risk <= ALMOST_NOBODY * beside) & (beside >= least_block)
    ends = days[np.diff(is_paused, prepend=False)].reshape(-1, 2)
    shortest = SHORTEST_PAUSE * (days[after < least_block].min() - origin)
    # Whatever few were at risk before the first block, the time up to it is one pause.
    first_block = days[np.argmax(at_risk >= least_block)]
    inner = [(start, stop) for start, stop in ends if start > first_block]
    leading = [(origin, stop) for start, stop in ends if start <= first_block][-1:]
    return [(start, stop) for start, stop in leading + inner if stop - start >= shortest]
