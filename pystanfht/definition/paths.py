"""The simulator: paths within spells at risk, and their events as a trial would record them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..data.events import Events
from .clock import Clock
from .observation import Observation, rounded

# From the spells still going, and the gaps that each has had: some more gaps for each, in the
# path's time.
NextGaps = Callable[[np.ndarray, int], np.ndarray]


class Histories(NamedTuple):
    """An entry for each event."""

    subject: np.ndarray
    time: np.ndarray
    gap: np.ndarray
    # Not by event: the subjects whose follow-up was cut off at the cap.
    capped: tuple[int, ...] = ()
    # Nor is this: the `marked_spells` at risk, if they are not the real trial's.
    spells: pd.DataFrame | None = None

    @classmethod
    def of(cls, events: Events) -> Self:
        seen = events.event_times()
        return cls(*(seen[name].to_numpy() for name in ("subject", "time", "length")))

    def until(self, ends: np.ndarray) -> "Histories":
        """Without the events after each subject's end."""
        is_kept = self.time <= ends[self.subject] + 1e-7
        cut_short = set(self.subject[~is_kept]) if self.capped else ()
        capped = tuple(subject for subject in self.capped if subject not in cut_short)
        return Histories(self.subject[is_kept], self.time[is_kept], self.gap[is_kept], capped)

    def split(self, subjects: int, trials: int) -> Iterator["Histories"]:
        """Into so many trials, whose subjects were numbered one trial after the other."""
        trial, subject = np.divmod(self.subject, subjects)
        order = np.argsort(trial.astype(np.uint16), kind="stable")
        edges = np.cumsum(np.bincount(trial, minlength=trials))[:-1]
        capped_trial, capped = np.divmod(np.array(self.capped, int), subjects)
        for number, rows in enumerate(np.split(order, edges)):
            cut_off = tuple(capped[capped_trial == number])
            yield Histories(subject[rows], self.time[rows], self.gap[rows], cut_off)


def simulate_paths(
    next_gaps: NextGaps,
    clock: Clock,
    spells: pd.DataFrame,
    observation: Observation,
    unit: float,
    cap: int,
    once_a_day: bool = False,
) -> Histories:
    """Each spell has its own clock, and is followed to its end or to `cap` gaps."""
    subject = spells["subject"].to_numpy()
    start = spells["start"].to_numpy()
    length = spells["length"].to_numpy()
    head_start = spells["head_start"].to_numpy()
    active = np.arange(len(spells))
    now = np.zeros(len(spells))  # the time that has passed in each spell
    parts = []
    drawn = 0
    while len(active) and drawn < cap:
        late = 0 if drawn else head_start
        gaps = next_gaps(active, drawn)
        gaps = clock.at(active).gaps_in_days(start[active] + now[active] + late, gaps)
        gaps[:, 0] += late
        true_times = now[active, None] + observation.advance(gaps, unit).cumsum(axis=1)
        times = rounded(true_times, unit)
        if unit:
            gaps = np.diff(times, prepend=rounded(now[active, None], unit))
        is_seen = is_within = times <= length[active, None] + unit / 2
        if once_a_day:
            is_seen = is_within & ((gaps > 0) | (drawn + np.arange(gaps.shape[1]) == 0))
        spell = active[is_seen.nonzero()[0]]
        parts.append((subject[spell], start[spell] + times[is_seen], gaps[is_seen]))
        now[active] = true_times[:, -1]
        active = active[is_within[:, -1]]
        drawn += gaps.shape[1]
    subjects, times, gaps = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Histories(subjects, times, gaps, tuple(subject[active]))
