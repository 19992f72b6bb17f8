"""Where a clock went back, put the repeated hours after one another.

Where the rows stand as they were taken, their times step back and run on from there. An export
that is sorted by the clock shuffles the two passes together instead. The sign is then a stretch in
which every reading has a twin with another value.
"""

import math

import numpy as np

from .readings import FASTEST, Readings

HOUR, MOST_HOURS = 3600, 12
# Twins lie this close, as a share of the sensor's interval. A stretch may lack them for so long.
TWINS, LONGEST_LACK = 0.3, 1200
# In mg/dL: what rounding can explain, and how much smoother a swap must make the trace.
ROUNDING, SWAP = 1.5, 2.0
# Rows are in order if no more than this share of their steps go the other way.
OUT_OF_ORDER = 0.2
# Summer time ends within these hours of the day.
SUMMER_TIME_ENDS = (23, 0, 1, 2, 3)


def unfolded_by_order(readings: Readings) -> tuple[Readings, list[float]]:
    """As `unfolded`, from the order of the rows, which may be the newest first."""
    order = np.argsort(readings.rows, kind="stable")
    steps = np.diff(readings.seconds[order])
    forward, backward = (steps > 0).sum(), (steps < 0).sum()
    if not 0 < min(forward, backward) <= OUT_OF_ORDER * len(steps):
        return readings, []
    taken = readings.take(order if forward > backward else order[::-1])
    seconds = taken.seconds
    interval = readings.interval()
    edges = [0, *np.flatnonzero(np.diff(seconds) < 0) + 1, len(seconds)]
    shift = np.zeros(len(seconds))
    changes = []
    for first, turn, end in zip(edges, edges[1:], edges[2:], strict=False):
        before, after = taken.take(np.arange(first, turn)), taken.take(np.arange(turn, end))
        if length := _set_back(before, after, interval):
            shift[turn:end][after.seconds <= seconds[turn - 1]] += length
            if seconds[turn] not in changes:  # an export that stands twice shows it twice
                shift[seconds > seconds[turn - 1]] += length
                changes.append(seconds[turn])
    if not changes:
        return readings, []
    return taken._replace(seconds=seconds + shift, ahead=taken.ahead - shift).in_order(), changes


def _set_back(before: Readings, after: Readings, interval: float) -> float:
    """By how much the clock went back between two runs of rows, or 0 if it does not seem to."""
    last, first = before.seconds[-1], after.seconds[0]
    hours = (last - first + FASTEST) // HOUR + 1
    is_within = before.seconds[0] < first and last < after.seconds[-1]
    if hours > MOST_HOURS or not is_within:
        return 0
    # Readings that came late fill a hole, but those of a second pass have twins in the first.
    again = after.take(after.seconds <= last + FASTEST)
    nearest = abs(again.seconds[:, None] - before.seconds[-1000:]).argmin(axis=1)
    twins = before.take(nearest + max(len(before.seconds) - 1000, 0))
    is_twin = abs(twins.seconds - again.seconds) <= interval / 2
    if is_twin.mean() < 0.5:
        return 0
    step = first + hours * HOUR - last
    is_summer_time = hours == 1 and first // HOUR % 24 in SUMMER_TIME_ENDS
    is_on_beat = step < 1.5 * interval
    if (abs(twins.glucose - again.glucose)[is_twin] == 0).all():
        # Exports that overlap repeat their readings. So does a night that is Low throughout.
        is_flat = np.ptp(again.glucose) == 0
        return HOUR if is_flat and is_summer_time and is_on_beat else 0
    lacks_readings = step < 0.8 * HOUR and abs(math.remainder(step, interval)) <= TWINS * interval
    if is_on_beat or (is_summer_time and lacks_readings):
        return hours * HOUR
    return last - first + interval if hours == 1 and is_twin.sum() > 1 else 0


def unfolded(readings: Readings) -> tuple[Readings, list[float]]:
    """The readings in their true order, and the clock times from which hours were repeated."""
    interval = readings.interval()
    changes = []
    is_close = np.r_[False, np.diff(readings.seconds) <= TWINS * interval, False]
    firsts = np.flatnonzero(is_close[1:-1] & ~is_close[:-2] & ~is_close[2:])
    seconds = readings.seconds
    shift = np.zeros(len(seconds))
    is_apart = np.diff(seconds[firsts]) > max(LONGEST_LACK, 2.5 * interval)
    for stretch in np.split(firsts, np.flatnonzero(is_apart) + 1):
        if length := _repeated_seconds(readings, stretch, interval):
            shift[_second_pass(readings, stretch)] += length
            shift[stretch[-1] + 2 :] += length
            changes.append(seconds[stretch[0]] + readings.ahead[stretch[0]])
    if not changes:
        return readings, []
    moved = readings._replace(seconds=seconds + shift, ahead=readings.ahead - shift)
    return moved.in_order(), changes


def _repeated_seconds(readings: Readings, firsts: np.ndarray, interval: float) -> int:
    """By how much the clock went back, or 0 if these twins do not look like that."""
    seconds, glucose = readings.seconds, readings.glucose
    if (abs(glucose[firsts] - glucose[firsts + 1]) > ROUNDING).sum() < 2:
        return 0
    if firsts[0] == 0 or firsts[-1] + 2 == len(seconds):
        return 0
    length = seconds[firsts[-1]] - seconds[firsts[0]] + interval
    hours = round(length / HOUR + 0.01)
    # The hour of summer time is common enough to be known even with some readings missing.
    is_whole = abs(length - hours * HOUR) < 1.5 * interval or (hours == 1 and length < HOUR)
    is_full = len(firsts) * interval > 0.6 * length
    return hours * HOUR if is_whole and is_full and hours <= MOST_HOURS else 0


def _second_pass(readings: Readings, firsts: np.ndarray) -> np.ndarray:
    """Twins keep the file's order, except where a swap makes the trace clearly smoother."""
    seconds, glucose, rows = readings.seconds, readings.glucose, readings.rows
    twins = np.column_stack([firsts, firsts + 1])
    is_newest_first = np.median(np.diff(rows)) < 0
    is_reversed = (rows[firsts] > rows[firsts + 1]) ^ is_newest_first
    twins = np.where(is_reversed[:, None], twins[:, ::-1], twins)

    def passes(swaps: list[int]) -> tuple[np.ndarray, np.ndarray]:
        pairs, sides = np.arange(len(swaps)), np.array(swaps)
        return twins[pairs, sides], twins[pairs, 1 - sides]

    def roughness(swaps: list[int]) -> float:
        """The sum of the absolute steps in glucose, plus a penalty for each swap."""
        first, second = (glucose[positions] for positions in passes(swaps))
        paths = [np.r_[glucose[firsts[0] - 1], first], second]
        if len(swaps) == len(twins):
            paths = [np.r_[paths[0], second, glucose[firsts[-1] + 2]]]
        return sum(abs(np.diff(path)).sum() for path in paths) + SWAP * sum(swaps)

    # For each first choice and each latest one, only the smoothest way between them can win.
    ways = [[[0]], [[1]]]
    for _ in twins[1:]:
        for first_choice, candidates in enumerate(ways):
            ways[first_choice] = [
                min(([*way, swap] for way in candidates), key=roughness) for swap in (0, 1)
            ]
    first, second = passes(min([*ways[0], *ways[1]], key=roughness))
    lone = np.setdiff1d(np.arange(firsts[0], firsts[-1]), twins)
    misses = [
        abs(glucose[lone] - np.interp(seconds[lone], seconds[positions], glucose[positions]))
        for positions in (first, second)
    ]
    return np.r_[second, lone[misses[1] < misses[0]]]
