"""Make one series of a subject's readings, and say where they contradicted each other."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from ...errors import listed, subjects_named
from ..reading.notes import Notes
from .clock_changes import ROUNDING, unfolded, unfolded_by_order
from .episodes import clock_texts
from .labels import DEVICE, choice
from .readings import Readings
from .strays import of_a_higher_source, of_a_reset_clock
from .trace import Trace

# The seconds between the readings of the slowest sensors.
SLOWEST = 900
# Two readings clash if they are out of step with their neighbours and differ by this many mg/dL,
CLASH = 5
# and either lie within these seconds, or are among so many such pairs within an hour and a half.
CLOSE, PAIRS_IN_A_ROW, ROW_SECONDS = 150, 6, 5400


class Overlaps:
    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.device_columns = list(filter(DEVICE.fullmatch, trace.labels.columns))
        self.devices = None
        if self.device_columns:
            groups = trace.labels.groupby(self.device_columns, observed=True, dropna=False)
            self.devices = groups.ngroup().to_numpy()
        self.repeats = 0
        # By subject: readings of a second device, the clock's first change, and pairs of rows.
        self.second_device: Counter[str] = Counter()
        self.clock_changes: dict[str, float] = {}
        self.clashes: dict[str, np.ndarray] = {}
        self.partly_zoned: list[str] = []
        # By subject: the clock's times where it was reset, and pairs of rows that alternate.
        self.resets: dict[str, np.ndarray] = {}
        self.alternating: dict[str, np.ndarray] = {}

    def series(self, id: str, rows: np.ndarray, glucose: np.ndarray) -> Readings:
        """In order, with one reading at each time."""
        stamps = self.trace.stamps
        clock, ahead = stamps.clock[rows], stamps.ahead[rows].astype(float)
        is_zoned = np.isfinite(ahead).all()
        if not is_zoned:
            if np.isfinite(ahead).any():
                self.partly_zoned.append(id)
            ahead = np.zeros(len(rows))
        readings = Readings(clock - ahead, ahead, glucose, rows).in_order()
        if stamps.has_dates and (is_reset := of_a_reset_clock(readings)).any():
            self.resets[id] = stamps.clock[readings.rows[is_reset]]
            readings = readings.take(~is_reset)
        readings = self._of_one_device(id, readings)
        # Copies are dropped only after a first look, as the two passes of an hour can agree.
        if stamps.has_time_of_day and not is_zoned:
            readings = self._unfolded(id, readings, unfolded_by_order)
            readings = self._unfolded(id, readings, unfolded)
            readings = self._without_copies(readings)
            readings = self._unfolded(id, readings, unfolded)
        else:
            readings = self._without_copies(readings)
        if len(higher := of_a_higher_source(readings)):
            self.alternating[id] = np.column_stack(
                [readings.rows[higher], readings.rows[abs(higher - 1)]]
            )
            readings = readings.take(np.delete(np.arange(len(readings.rows)), higher))
        if len(firsts := _clashing(readings)):
            self.clashes[id] = np.column_stack([readings.rows[firsts], readings.rows[firsts + 1]])
        is_new = np.diff(readings.seconds, prepend=-np.inf) > 0
        self.repeats += (~is_new).sum()
        moment = is_new.cumsum() - 1
        means = np.bincount(moment, readings.glucose) / np.bincount(moment)
        return readings.take(is_new)._replace(glucose=means)

    def _unfolded(self, id: str, readings: Readings, unfold: Callable) -> Readings:
        readings, changes = unfold(readings)
        if changes:
            self.clock_changes.setdefault(id, changes[0])
        return readings

    def _without_copies(self, readings: Readings) -> Readings:
        if (np.diff(readings.seconds) > 0).all():
            return readings
        is_copy = pd.DataFrame({"time": readings.seconds, "glucose": readings.glucose}).duplicated()
        self.repeats += is_copy.sum()
        return readings.take(~is_copy.to_numpy())

    def _of_one_device(self, id: str, readings: Readings) -> Readings:
        """The device with most readings comes first, and each other one only fills its holes."""
        if self.devices is None:
            return readings
        devices = self.devices[readings.rows]
        counts = pd.Series(devices).value_counts(sort=False)
        first, *others = counts.sort_values(ascending=False, kind="stable").index
        is_kept = devices == first
        if not 0 < readings.take(is_kept).interval() < 1.1 * SLOWEST:
            return readings  # the column numbers something else
        for device in others:
            kept = readings.take(is_kept)
            theirs = np.flatnonzero(devices == device)
            times = readings.seconds[theirs]
            edges = np.r_[-np.inf, kept.seconds, np.inf]
            after = np.searchsorted(edges, times)
            since, until = times - edges[after - 1], edges[after] - times
            interval = min(kept.interval(), SLOWEST)
            is_near = np.minimum(since, until) <= interval / 2
            is_covered = is_near | (since + until < 1.5 * interval)
            is_kept[theirs[~is_covered]] = True
            nearest = after - 1 - (since < until)
            differences = readings.glucose[theirs][is_covered] - kept.glucose[nearest[is_covered]]
            if (abs(differences) > ROUNDING).any():
                self.second_device[id] += len(differences)
            else:
                self.repeats += len(differences)
        return readings.take(is_kept)

    def report(self, notes: Notes) -> None:
        if self.repeats:
            notes.add(
                f"{self.repeats} reading(s) share their time with another, and were averaged."
            )
        if self.partly_zoned:
            notes.doubt(
                f"Only some times name a known zone for {subjects_named(self.partly_zoned)}, so "
                "all of theirs were read as they stand, without zones."
            )
        if self.second_device:
            notes.doubt(
                f"Devices overlap for {subjects_named(self.second_device)}, by column "
                f"{listed(map(repr, self.device_columns))}. The one with most readings was used "
                f"there, and {self.second_device.total()} reading(s) of the others were left out. "
                "To choose one yourself, give rows_where= (--rows-where)."
            )
        if self.clock_changes:
            first = self._when(next(iter(self.clock_changes.values())))
            notes.doubt(
                f"The clock seems to have gone back for {subjects_named(self.clock_changes)}, as "
                f"at {first}, since it shows the same times twice. The repeated readings were put "
                "after one another. If two devices overlap there instead, remove one's readings."
            )
        if self.resets:
            times = np.concatenate(list(self.resets.values()))
            notes.doubt(
                f"{len(times)} reading(s) of {subjects_named(self.resets)}, from "
                f"{self._when(times.min())} to {self._when(times.max())}, lie years from the rest, "
                "as if the clock had been reset. They were left out. To use them, mend their dates."
            )
        if self.alternating:
            pairs = np.concatenate(list(self.alternating.values()))
            first = self._when(self.trace.stamps.clock[pairs[0]].min())
            notes.doubt(
                f"Two sources alternate for {subjects_named(self.alternating)}, as from {first}. "
                f"The lower was used there, and {len(pairs)} reading(s) of the higher were left "
                f"out. {self._cause(pairs)}"
            )
        if self.clashes:
            pairs = np.concatenate(list(self.clashes.values()))
            first = self._when(self.trace.stamps.clock[pairs[0, 0]])
            notes.doubt(
                f"{len(pairs)} pair(s) of readings at nearly the same time disagree for "
                f"{subjects_named(self.clashes)}, as at {first}. They were merged, which can hide "
                f"episodes. {self._cause(pairs)}"
            )

    def _when(self, clock: float) -> str:
        return clock_texts(np.array([clock]), self.trace.stamps.has_dates)[0]

    def _cause(self, pairs: np.ndarray) -> str:
        for name, column in self.trace.labels.items():
            codes = column.array.codes
            is_apart = codes[pairs[:, 0]] != codes[pairs[:, 1]]
            is_mostly_filled = (codes >= 0).mean() > 0.5
            if is_mostly_filled and is_apart.mean() > 0.9 and 4 * column.nunique() < len(column):
                return (
                    f"Column {name!r} tells them apart, so devices, people or kinds of row may "
                    f"overlap. To read one, give {choice(name, column.mode()[0])}."
                )
        return "Two devices may overlap, the clock may have gone back, or people may share an id."


def _clashing(readings: Readings) -> np.ndarray:
    """The first of each pair of readings that one sensor would not have given."""
    steps = np.diff(readings.seconds)
    around = np.r_[SLOWEST, steps.clip(max=SLOWEST), SLOWEST]
    is_early = (steps == 0) | (steps < 0.75 * np.minimum(around[:-2], around[2:]))
    is_close = is_early & (steps <= min(CLOSE, readings.interval() / 2))
    # In a file that is mostly in order, a stretch that stands elsewhere has a beat of its own.
    in_file = np.argsort(readings.rows)
    if len(steps) and (beat := np.median(abs(np.diff(readings.seconds[in_file])))) < 1.1 * SLOWEST:
        is_close |= (steps < 0.75 * beat) & (abs(np.diff(np.argsort(in_file))) > 1)
    firsts = np.flatnonzero((is_early | is_close) & (abs(np.diff(readings.glucose)) > CLASH))
    times = readings.seconds[firsts]
    nearby = np.searchsorted(times, times + ROW_SECONDS) - np.arange(len(times))
    return firsts[is_close[firsts] | (nearby >= PAIRS_IN_A_ROW)]
