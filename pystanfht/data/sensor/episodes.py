"""One subject's episodes, by the consensus rule of 15 minutes under a threshold."""

import numpy as np
import pandas as pd

from ..reading.episode_file import AT_RISK, EPISODE_DETAILS, ORIGIN, origin_cells
from ..start_stop import cut_rows
from .carried import changes_in
from .levels import GlucoseScale
from .options import TraceOptions
from .readings import Readings
from .stamps import DAY_SECONDS, Stamps

# In minutes: the longest hole to bridge, and the shortest episode or recovery.
LONGEST_HOLE, SHORTEST_RUN = 45, 15
# An extended episode has more minutes than these in a row under 70 mg/dL.
EXTENDED = 120


def episode_rows(
    readings: Readings,
    scale: GlucoseScale,
    stamps: Stamps,
    labels: pd.DataFrame,
    options: TraceOptions,
) -> pd.DataFrame | None:
    """Start-stop rows in days, with the details of each episode; or None without time at risk.

    Each point of the grid stands for the step after it, and an episode begins in the middle of
    its first. Time within an episode counts as time at risk, as it does in a trial's rates.
    Rows are also cut where one of the columns of `labels` changes.
    """
    seconds = readings.seconds
    step = 60 * options.grid
    holes = np.flatnonzero(np.diff(seconds) > 60 * LONGEST_HOLE) + 1
    spells = zip(np.split(seconds, holes), np.split(readings.glucose, holes), strict=True)
    rows = []
    for times, glucose in spells:
        rows += _spell_rows(times, glucose, scale, options.grid)
    if not rows:
        return None
    entry = rows[0][0]
    names = ["onset", "points", "lowest", "level", "extended"]
    table = pd.DataFrame(rows, columns=[*AT_RISK, "event", *names])
    changes, covariates = changes_in(labels, readings)
    changes = step * np.ceil(changes / step)
    if len(changes) > 1:
        cuts = pd.DataFrame({"subject": 0, "time": changes})
        table = table.set_axis(np.zeros(len(table), int))
        table = cut_rows(table, cuts, AT_RISK, "event", names).reset_index(drop=True)
    starts = table[AT_RISK[0]].to_numpy()
    origins = entry + readings.ahead[np.searchsorted(seconds, starts, "right") - 1]
    covariates = covariates.iloc[np.searchsorted(changes, starts, "right") - 1]
    onsets = table["onset"].dropna()
    clock = onsets + readings.ahead[np.searchsorted(seconds, onsets, "right") - 1]
    if not stamps.has_time_of_day:
        clock = clock[:0]
    local_clock = clock[:0] if stamps.are_in_utc(readings.rows) else clock
    table = table.assign(
        **{name: ((table[name] - entry) / DAY_SECONDS).round(9) for name in AT_RISK},
        clock_time=pd.Series(clock_texts(clock.to_numpy(), stamps.has_dates), clock.index, object),
        duration=table["points"] * options.grid,
        lowest=(table["lowest"] / scale.factor).round(2),
        night=_is_within(local_clock // 60, *options.night).astype(float),
        **{ORIGIN: origin_cells(origins / DAY_SECONDS, stamps.has_dates)},
    )
    whole = dict.fromkeys(("duration", "level", "night", "extended"), "Int64")
    table = table[[*AT_RISK, "event", *EPISODE_DETAILS, ORIGIN]].astype(whole)
    return table.join(covariates.reset_index(drop=True))


def _spell_rows(
    times: np.ndarray, glucose: np.ndarray, scale: GlucoseScale, grid: int
) -> list[tuple[float, ...]]:
    """For readings without a hole: a row that ends in each episode, and then a censored one.

    A row holds its start and stop in seconds, the event flag, and the episode's onset, number of
    points, lowest reading, level and whether it is extended.
    """
    if len(times) < 2:
        return []
    step = 60 * grid
    points = step * np.arange(np.ceil(times[0] / step), np.floor(times[-1] / step) + 1)
    if not len(points):
        return []
    levels = np.interp(points, times, glucose) + 1e-9
    severe = _episodes(levels < scale.level_2, grid)
    extended = _long_runs(levels < scale.level_1, EXTENDED / grid)
    rows: list[tuple[float, ...]] = []
    start = points[0]
    for first, last in _episodes(levels < scale.below, grid):
        # The readings from which its points were interpolated.
        first_reading = np.searchsorted(times, points[first], "right") - 1
        last_reading = np.searchsorted(times, points[last])
        lowest = glucose[first_reading : last_reading + 1].min()
        level = 2 if _overlaps(severe, first, last) else 1
        is_extended = int(_overlaps(extended, first, last))
        stop = points[first] + step / 2
        rows.append((start, stop, 1, points[first], last + 1 - first, lowest, level, is_extended))
        start = stop
    rows.append((start, points[-1] + step, 0, *[np.nan] * 5))
    return rows


def clock_texts(seconds: np.ndarray, has_dates: bool) -> list[str]:
    """As 2024-01-31 14:30, or as day 3 14:30."""
    texts = [str(stamp).replace("T", " ") for stamp in (seconds // 60).astype("datetime64[m]")]
    if has_dates:
        return texts
    return [
        f"day {day:.0f} {text[-5:]}"
        for day, text in zip(seconds // DAY_SECONDS, texts, strict=True)
    ]


def _episodes(is_low: np.ndarray, minutes: int) -> np.ndarray:
    """The first and last low point of each. A short run neither starts an episode nor ends one."""
    starts = np.flatnonzero(np.diff(is_low, prepend=~is_low[0]))
    long_runs = starts[np.diff(starts, append=len(is_low)) * minutes >= SHORTEST_RUN]
    changes = np.diff(is_low[long_runs].astype(int), prepend=0)
    firsts = long_runs[changes == 1]
    lows = np.flatnonzero(is_low)
    recoveries = np.append(long_runs[changes == -1], len(is_low))[: len(firsts)]
    return np.column_stack([firsts, lows[np.searchsorted(lows, recoveries) - 1]])


def _long_runs(is_low: np.ndarray, points: float) -> np.ndarray:
    """The first and last point of each run of more than so many low ones."""
    runs = np.flatnonzero(np.diff(is_low, prepend=False, append=False)).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] > points] - [0, 1]


def _overlaps(runs: np.ndarray, first: int, last: int) -> bool:
    following = runs[:, 1].searchsorted(first)
    return bool(following < len(runs) and runs[following, 0] <= last)


def _is_within(minutes: pd.Series, first: int, last: int) -> pd.Series:
    """The span may run over midnight."""
    return (minutes - first) % 1440 <= (last - first) % 1440
