"""Who was at risk, and who was alive, at each time."""

from typing import Self

import numpy as np
import pandas as pd

from .course import SLACK
from .events import Events
from .wear import Wear


def marked_spells(events: Events) -> pd.DataFrame:
    """The spells at risk, with whether each ended in death."""
    spells = events.spells()
    is_last = _is_last(spells["subject"].to_numpy())
    return spells.assign(died=events.has_left("death")[spells["subject"]] & is_last)


def cut_spells(spells: pd.DataFrame, ends: np.ndarray, died: np.ndarray) -> pd.DataFrame:
    """Had each subject's follow-up ended on these days, which may be later than it did.

    The index holds the positions of the spells that are left.
    """
    subject, start = spells["subject"].to_numpy(), spells["start"].to_numpy()
    remaining = ends[subject] - start
    length = np.where(
        _is_last(subject), remaining, np.minimum(spells["length"].to_numpy(), remaining)
    )
    kept = np.flatnonzero(remaining >= 0)
    columns = {
        "subject": subject[kept],
        "start": start[kept],
        "length": length[kept],
        "head_start": spells["head_start"].to_numpy()[kept],
        "died": died[subject[kept]] & _is_last(subject[kept]),
    }
    return pd.DataFrame(columns, kept)


def _is_last(subject: np.ndarray) -> np.ndarray:
    return np.diff(subject, append=-1) != 0


def planned_ends(ends: np.ndarray, has_left: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """When follow-up would have ended had nobody left.

    Those who left draw that day from the later ones of those who stayed. With G the Kaplan-Meier
    curve of the planned ends, in which leaving censors, one who left on day t gets the first day
    s with G(s) <= U G(t), for a uniform U.
    """
    order = np.lexsort((~has_left, ends))
    survival = np.cumprod(1 - ~has_left[order] / np.arange(len(ends), 0, -1))
    planned = np.empty(len(ends))
    later = np.searchsorted(-survival, -survival * rng.random(len(ends)))
    planned[order] = ends[order][np.minimum(later, len(ends) - 1)]
    return np.where(has_left, planned, ends)


def spells_in_wear(spells: pd.DataFrame, wear: Wear) -> pd.DataFrame:
    """The parts of the spells within the blocks, moved to the usual days from each subject's."""
    if not wear.is_in_blocks:
        return spells
    subject, start = spells["subject"].to_numpy(), spells["start"].to_numpy()
    delays = wear.delays[subject]
    moved = start[:, None] - delays
    starts = np.maximum(moved, wear.starts)
    stops = np.minimum(moved + spells["length"].to_numpy()[:, None], wear.stops)
    kept = np.nonzero(stops > starts + SLACK)
    is_cut = starts[kept] > moved[kept] + SLACK
    return spells.iloc[kept[0]].assign(
        start=starts[kept],
        length=stops[kept] - starts[kept],
        head_start=lambda parts: np.where(is_cut, 0.0, parts.get("head_start", 0.0)),
    )


def times_in_wear(subject: np.ndarray, time: np.ndarray, wear: Wear) -> np.ndarray:
    """These subjects' moments, moved in the same way. One outside the blocks becomes NaN."""
    moved = time[:, None] - wear.delays[subject]
    is_within = (moved >= wear.starts - SLACK) & (moved <= wear.stops + SLACK)
    moved = moved[np.arange(len(time)), is_within.argmax(axis=1)]
    return np.where(is_within.any(axis=1), moved, np.nan) if wear.is_in_blocks else time


def lives_in_wear(spells: pd.DataFrame, wear: Wear) -> pd.DataFrame:
    """The spells in which a death would be seen. With blocks, a subject has one for them all.

    A death between two blocks counts at the end of the first.
    """
    if not wear.is_in_blocks:
        return spells
    starts = spells_in_wear(spells, wear).groupby("subject")["start"].min()
    last = spells[_is_last(spells["subject"].to_numpy()) & spells["subject"].isin(starts.index)]
    moved = (last["start"] + last["length"]).to_numpy()[:, None] - wear.delays[last["subject"]]
    ends = np.where(moved >= wear.starts, np.minimum(moved, wear.stops), -np.inf).max(axis=1)
    return last.assign(start=starts.to_numpy(), length=ends - starts.to_numpy(), head_start=0.0)


class AtRisk:
    """Of some subjects, from their `marked_spells`. Deaths come from `lives`, if those differ."""

    def __init__(
        self, spells: pd.DataFrame, unit: float, lives: pd.DataFrame | None = None
    ) -> None:
        subject = spells["subject"].to_numpy()
        start = spells["start"].to_numpy()
        length = spells["length"].to_numpy()
        ends = start + length
        self.starts, self.ends = np.sort(start), np.sort(ends)
        # A later spell that opens after its recorded start does not hold that day.
        is_later = start > start.min(initial=np.inf)
        self.opens = np.sort(start + np.where(is_later, spells.get("head_start", 0), 0))
        # Past here too few subjects are left for a steady estimate.
        self.last_steady_day = np.quantile(ends[_is_last(subject)], 0.9) if len(ends) else np.nan
        # Sums of recorded times carry rounding noise, which must not move one across a threshold.
        self.slack = max(unit * 1e-6, 1e-7)
        self._lives = None if lives is None else AtRisk(lives, unit)
        if lives is not None:
            spells = lives
            ends = (lives["start"] + lives["length"]).to_numpy()
        died = spells["died"].to_numpy()
        self.death_days, deaths = np.unique(ends[died].round(7), return_counts=True)
        self.death_risks = deaths / self.living(self.death_days)

    @classmethod
    def in_wear(cls, spells: pd.DataFrame, unit: float, wear: Wear) -> Self:
        """For times from `times_in_wear`."""
        if not wear.is_in_blocks:
            return cls(spells, unit)
        return cls(spells_in_wear(spells, wear), unit, lives_in_wear(spells, wear))

    def followed(self, days: np.ndarray) -> np.ndarray:
        """Y(t), the number at risk on each day."""
        begun = np.searchsorted(self.opens, days + self.slack, side="right")
        return begun - np.searchsorted(self.ends, days - self.slack)

    def living(self, days: np.ndarray) -> np.ndarray:
        """How many would have been seen to die on each day."""
        return (self._lives or self).followed(days)

    def days_between(self, edges: np.ndarray) -> np.ndarray:
        """The time at risk in each of the intervals that these days bound."""
        until = edges[:, None]
        return np.diff((np.minimum(self.ends, until) - np.minimum(self.starts, until)).sum(axis=1))

    def alive(self, days: np.ndarray) -> np.ndarray:
        """S(t-), the Kaplan-Meier estimate of the share alive just before each day.

        It is the product of 1 - deaths(u) / living(u) over the days of death u < t.
        """
        shares = np.append(1, np.cumprod(1 - self.death_risks))
        return shares[np.searchsorted(self.death_days, days - self.slack)]

    def mean_cumulative(self, times: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Ghosh and Lin's mean count: the sum of S(u-) / Y(u) over the events' times u <= t.

        S is `alive` and Y is `followed`. Without deaths it is the Nelson-Aalen estimate.
        """
        times = np.sort(times)
        steps = self.alive(times) / np.maximum(self.followed(times), 1)
        return np.append(0, steps.cumsum())[np.searchsorted(times, days + self.slack, side="right")]
