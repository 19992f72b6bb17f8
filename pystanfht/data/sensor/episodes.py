"""One subject's episodes, by the consensus rule of 15 minutes under a threshold."""

import numpy as np
import pandas as pd

from ..reading import AT_RISK, EPISODE_DETAILS
from .levels import Scale
from .options import TraceOptions
from .readings import Readings
from .stamps import DAY_SECONDS, Stamps

# In minutes: the longest hole to bridge, and the shortest episode or recovery.
LONGEST_HOLE, SHORTEST_RUN = 45, 15


def episode_rows(
    readings: Readings, scale: Scale, stamps: Stamps, options: TraceOptions
) -> pd.DataFrame | None:
    """Start-stop rows in days, with the details of each episode; or None without time at risk.

    Each point of the grid stands for the step after it, and an episode begins in the middle of
    its first. Time within an episode counts as time at risk, as it does in a trial's rates.
    """
    seconds, step = readings.seconds, 60 * options.grid
    holes = np.flatnonzero(np.diff(seconds) > 60 * LONGEST_HOLE) + 1
    rows: list[tuple[float, ...]] = []
    for times, values in zip(
        *(np.split(own, holes) for own in (seconds, readings.glucose)), strict=True
    ):
        if len(times) < 2:
            continue
        points = step * np.arange(np.ceil(times[0] / step), np.floor(times[-1] / step) + 1)
        if not len(points):
            continue
        levels, start = np.interp(points, times, values) + 1e-9, points[0]
        severe = _episodes(levels < scale.level_2, options.grid)
        for first, last in _episodes(levels < scale.below, options.grid):
            # The readings from which its points were interpolated.
            a, b = (
                np.searchsorted(times, points[first], "right"),
                np.searchsorted(times, points[last]),
            )
            level = 1 + ((severe[:, 0] <= last) & (severe[:, 1] >= first)).any()
            details = points[first], last + 1 - first, values[a - 1 : b + 1].min(), level
            rows.append((start, points[first] + step / 2, 1, *details))
            start = rows[-1][1]
        rows.append((start, points[-1] + step, 0, *[np.nan] * 4))
    if not rows:
        return None
    table = pd.DataFrame(rows, columns=[*AT_RISK, "event", "onset", "points", "lowest", "level"])
    onsets = table["onset"].dropna()
    clock = onsets + readings.ahead[np.searchsorted(seconds, onsets, "right") - 1]
    clock = clock if stamps.has_time_of_day else clock[:0]
    table = table.assign(
        **{name: ((table[name] - rows[0][0]) / DAY_SECONDS).round(9) for name in AT_RISK},
        clock_time=pd.Series(clock_texts(clock.to_numpy(), stamps.has_dates), clock.index, object),
        duration=table["points"] * options.grid,
        lowest=(table["lowest"] / scale.factor).round(2),
        night=_is_within(clock // 60, *options.night).astype(float),
    )
    whole = dict.fromkeys(("duration", "level", "night"), "Int64")
    return table[[*AT_RISK, "event", *EPISODE_DETAILS]].astype(whole)


def clock_texts(seconds: np.ndarray, has_dates: bool) -> list[str]:
    """As 2024-01-31 14:30, or as day 3 14:30."""
    texts = [str(own).replace("T", " ") for own in (seconds // 60).astype("datetime64[m]")]
    if has_dates:
        return texts
    return [
        f"day {day:.0f} {own[-5:]}" for day, own in zip(seconds // DAY_SECONDS, texts, strict=True)
    ]


def _episodes(is_low: np.ndarray, minutes: int) -> np.ndarray:
    """The first and last low point of each. A short run neither starts an episode nor ends one."""
    starts = np.flatnonzero(np.diff(is_low, prepend=~is_low[0]))
    long_runs = starts[np.diff(starts, append=len(is_low)) * minutes >= SHORTEST_RUN]
    changes = np.diff(is_low[long_runs].astype(int), prepend=0)
    firsts, lows = long_runs[changes == 1], np.flatnonzero(is_low)
    recoveries = np.append(long_runs[changes == -1], len(is_low))[: len(firsts)]
    return np.column_stack([firsts, lows[np.searchsorted(lows, recoveries) - 1]])


def _is_within(minutes: pd.Series, first: int, last: int) -> pd.Series:
    """The span may run over midnight."""
    return (minutes - first) % 1440 <= (last - first) % 1440
