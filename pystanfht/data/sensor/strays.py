"""Readings that do not belong in a subject's series: of a reset clock, or of a second source."""

import numpy as np

from ..reading.scales import LONGEST_SILENCE
from .readings import Readings
from .stamps import DAY_SECONDS

# Two sources alternate if so many readings in a row zigzag by more than these mg/dL,
ZIGZAG_READINGS, ZIGZAG = 24, 5
# while every other one is this much smoother, and comes within these seconds.
SMOOTHER, LONGEST_BEAT = 3, 990


def of_a_reset_clock(readings: Readings) -> np.ndarray:
    """Those ten years from the rest, or a year before them and from a 1 January on."""
    days = (readings.seconds + readings.ahead) / DAY_SECONDS
    firsts = np.r_[0, np.flatnonzero(np.diff(days) > 365) + 1]
    is_stray = np.zeros(len(days), bool)
    if len(firsts) == 1:
        return is_stray
    eras = np.split(np.arange(len(days)), firsts[1:])
    for era in eras[:-1]:
        is_stray[era] = str(np.datetime64(int(days[era[0]] // 1), "D")).endswith("-01-01")
    longest = max((era for era in eras if not is_stray[era[0]]), key=len)
    for era in eras:
        silence = max(days[era[0]] - days[longest[-1]], days[longest[0]] - days[era[-1]])
        is_stray[era] |= silence > LONGEST_SILENCE
    return is_stray


def of_a_higher_source(readings: Readings) -> np.ndarray:
    """Where two sources alternate, the positions of the readings of the higher one."""
    seconds = readings.seconds
    rises = np.diff(readings.glucose)
    is_leap = (abs(rises) > ZIGZAG) & (np.diff(seconds) > 0)
    # For each reading but the first and the last: whether the trace turns round at it.
    turns = is_leap[:-1] & is_leap[1:] & (rises[:-1] * rises[1:] < 0)
    beats = seconds[2:] - seconds[:-2]
    turns &= beats <= LONGEST_BEAT
    runs = np.flatnonzero(np.diff(turns, prepend=False, append=False)).reshape(-1, 2)
    higher = [np.zeros(0, int)]
    done = 0
    for first, end in runs[runs[:, 1] + 2 - runs[:, 0] >= ZIGZAG_READINGS]:
        levels = readings.glucose[first : end + 2]
        roughness = np.median(abs(levels[2:] - levels[:-2]))
        if first < done or SMOOTHER * roughness >= np.median(abs(np.diff(levels))):
            continue
        # The two go on alternating for as long as the beat holds, even where they agree.
        breaks = np.flatnonzero(abs(beats / np.median(beats[first:end]) - 1) > 0.2)
        start = max(breaks[breaks < first].max(initial=-1) + 1, done)
        done = breaks[breaks >= end].min(initial=len(beats)) + 2
        stretch = np.arange(start, done)
        higher.append(stretch[(stretch - first) % 2 == (rises[first] > 0)])
    return np.concatenate(higher)
