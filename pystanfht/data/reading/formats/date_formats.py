"""What the number under each of SAS's, Stata's and SPSS's display formats counts.

pyreadstat knows only the commonest formats, and takes some that count seconds to count days.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..table import Table

SECOND, DAY = 1000, 86_400_000
# Beyond this many milliseconds, some 30,000 years, a number is no date.
FARTHEST = 1e15


class DateStorage(NamedTuple):
    """A stored number counts steps of so many milliseconds from the epoch."""

    milliseconds: int
    epoch: str | None  # a duration has none


ISO = "(?:[BE]|IS|ND)8601"
SAS = {
    rf"DATETIME|DATEAMPM|MDYAMPM|{ISO}(?:DN|DT|DX|DZ|LX)|NLDATM\w*|[A-Z]{{3}}DFDT"
    "|DT(?:DATE|MONYY|WEEKV|WKDATX|YEAR|YYQC)|JDATEYT|JNENGOT": DateStorage(SECOND, "1960-01-01"),
    rf"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|{ISO}(?:TM|TX|TZ|LZ)|NLTIME|NLTIMAP": DateStorage(
        SECOND, None
    ),
    rf"DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY"
    rf"|WEEK[UVW]|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?"
    rf"|{ISO}DA|NLDATE\w*|[A-Z]{{3}}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)|HE?B?DATE|MINGUO|NENGO"
    r"|JDATE\w+|JNENGO": DateStorage(DAY, "1960-01-01"),
}
SPSS = {
    "[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS": DateStorage(SECOND, "1582-10-14"),
    "[MD]?TIME": DateStorage(SECOND, None),
}
STATA = {"%-?t[cC].*": DateStorage(1, "1960-01-01"), "%-?t?d.*": DateStorage(DAY, "1960-01-01")}
# Stata's coarser dates count periods since 1960. Its year always has 52 weeks.
PERIODS = {"w": ("week", 52), "m": ("month", 12), "q": ("quarter", 4), "h": ("half-year", 2)}
# The months that began after a leap second, which Stata's %tC counts.
LEAPS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    "datetime64[ms]",
)


def read_dates(table: Table, formats: dict[str, str | None], kind: str) -> None:
    """Turn the table's formatted numbers into dates and durations."""
    storages = {"dta": STATA, "sav": SPSS}.get(kind, SAS)
    for name, written in formats.items():
        if not written or name not in table.frame:
            continue
        form = written if kind == "dta" else re.sub(r"\d*\.?\d*$", "", written.upper())
        matching = (way for pattern, way in storages.items() if re.fullmatch(pattern, form))
        storage = next(matching, None)
        period = re.match("%-?t([wmqh])", form)
        if not (storage or period):
            continue
        numbers = pd.to_numeric(table.frame[name], errors="coerce").to_numpy(float)
        if storage:
            values = _from_storage(numbers, storage)
            table.frame[name] = _without_leaps(values) if re.match("%-?tC", form) else values
        elif period:
            word, in_year = PERIODS[period[1]]
            table.frame[name] = _period_starts(numbers, in_year)
            table.cautions[name] = f"Column {name!r} gives only the {word}; its first day was used."


def from_epoch(numbers: np.ndarray, milliseconds: int) -> np.ndarray:
    """The time that has passed, from a count of units of this length."""
    is_known = np.abs(numbers) < FARTHEST / milliseconds
    whole = np.round(np.where(is_known, numbers, 0) * milliseconds).astype(np.int64)
    return np.where(is_known, whole.astype("timedelta64[ms]"), np.timedelta64("NaT", "ms"))


def _from_storage(numbers: np.ndarray, storage: DateStorage) -> np.ndarray:
    elapsed = from_epoch(numbers, storage.milliseconds)
    return np.datetime64(storage.epoch, "ms") + elapsed if storage.epoch else elapsed


def _without_leaps(stamps: np.ndarray) -> np.ndarray:
    second = np.timedelta64(SECOND, "ms")
    counted = np.sort(LEAPS) + second * np.arange(1, len(LEAPS) + 1)
    return stamps - second * np.searchsorted(counted, stamps, side="right")


def _period_starts(numbers: np.ndarray, in_year: int) -> np.ndarray:
    is_known = np.abs(numbers) < 1e4
    years, periods = np.divmod(np.where(is_known, numbers, 0).astype(int), in_year)
    if in_year == 52:
        months, days = np.zeros_like(periods), 7 * periods
    else:
        months, days = periods * 12 // in_year, np.zeros_like(periods)
    first = np.datetime64("1960-01") + (12 * years + months).astype("timedelta64[M]")
    starts = first.astype("datetime64[ms]") + days.astype("timedelta64[D]")
    return np.where(is_known, starts, np.datetime64("NaT", "ms"))
