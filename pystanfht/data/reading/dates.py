"""Read columns of times: numbers, durations, or dates and timestamps in their usual spellings."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import (
    is_bool_dtype,
    is_datetime64_any_dtype,
    is_numeric_dtype,
    is_timedelta64_dtype,
)

from ...errors import InputError, option
from .durations import days_in
from .notes import Notes
from .options import ReadingOptions
from .table import Table, as_text

# Formats apply once every separator is a space. None accepts a date without its day.
CLEAR_FORMATS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%Y %b %d")
SHORT_YEAR_FORMATS = ("%d %b %y", "%d %B %y", "%b %d %y")
ORDERS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}
ORDER_NAMES = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
COMPACT_DATE = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)")
# A day of the week, the ending of 4th, and the t of Sept.
ORNAMENTS = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|(?<=sep)t\b", re.IGNORECASE
)
TIME_OF_DAY = re.compile(
    r"(?:(?<=\d)T|(?:T|:|,? +)(?=\d\d?:))(?P<hour>[01]?\d|2[0-3])"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" *(?P<half>[AP]M)?"
    r" *(?P<zone>Z|[A-Z]{3,5}|[A-Z]+/[A-Z_]+)??"
    r" *(?:(?P<sign>[-+])(?P<zone_hour>\d\d??):?(?P<zone_minute>\d\d)?)?"
    r"(?: \([^()]*\))?$",  # JavaScript spells the zone out
    re.IGNORECASE,
)
# Other ways to write a time of day, each with its usual form.
RESPELLINGS = [
    (re.compile(r"(?i)\s*([ap])\.? ?m\b\.?$"), r" \1m"),  # 3:00 p.m.
    (re.compile(r"^(.*[A-Za-z] +\d\d?)( \d\d?:\d\d.*)( \d{4})$"), r"\1\3\2"),  # May 14 03:00 2024
    (re.compile(r"^(\d\d?:[\d:]+(?: [AaPp][Mm])?),? +(.*\d)$"), r"\2 \1"),  # 03:00 14/05/2024
    (re.compile(r"^(\S{8,} +\d\d?)\.(\d\d)\.(\d\d)$"), r"\1:\2:\3"),  # 14.5.2024 03.00.00
    (re.compile(r"^(\S{8,} +\d\d?)\.(\d\d)$"), r"\1:\2"),
    (re.compile(r"^([\d./-]{8,10})[-_](\d\d?:\d\d)"), r"\1 \2"),  # 2024-05-14-03:00
    (re.compile(r"^(\d{8}T\d\d)(\d\d)(\d\d)"), r"\1:\2:\3"),  # 20240514T030000
]
# Hours east of Greenwich. Names that mean several zones, such as CST and IST, are not here.
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2}
ZONES |= {"EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
ZONES |= {"EDT": -4, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
EPOCH = pd.Timestamp("1970-01-01").as_unit("s")
DAY = pd.Timedelta(days=1).as_unit("s")


class Times(NamedTuple):
    """Days, NaN where missing or unreadable. Those of a date count from 1970."""

    days: pd.Series
    kind: Literal["number", "date", "zoned"]
    # Whether they were bare numbers, which do not say what they count.
    is_bare: bool = False


def read_times(
    table: Table, names: list[str], options: ReadingOptions, notes: Notes
) -> dict[str, Times]:
    """A table's columns are read together, as one may show the order of day and month for all."""
    # A recording unit of days follows the calendar on the wall; a finer one, elapsed time.
    use_zones = options.unit < 1
    times, spelt = {}, {}
    for name in names:
        column = table.frame[name]
        if is_datetime64_any_dtype(column):
            is_zoned = column.dt.tz is not None and use_zones
            stamps = column.dt.tz_convert(None) if is_zoned else column.dt.tz_localize(None)
            times[name] = Times((stamps - EPOCH) / DAY, "zoned" if is_zoned else "date")
        elif is_timedelta64_dtype(column):
            times[name] = Times(column / DAY, "number")
        elif (numbers := _numbers(column)) is not None:
            times[name] = Times(numbers, "number", is_bare=True)
        elif (lengths := _durations(column)) is not None:
            times[name] = Times(lengths, "number")
        else:
            spelt[name] = as_text(column)
    if spelt:
        distinct = pd.concat(spelt.values()).dropna().unique()
        dates, fractions, offsets = zip(*map(_split_time_of_day, distinct), strict=True)
        days = _calendar_days(pd.Series(dates, distinct), table.name, options.date_order, notes)
        zones = pd.Series(offsets if use_zones else np.nan, distinct, dtype=float)
        for name, text in spelt.items():
            offset = text.map(zones)
            wall_days = text.map(days + np.array(fractions))
            # Among zoned times, one without a zone has no definite place.
            is_zoned = offset.notna().any()
            elapsed = (wall_days - offset).where(np.isfinite(offset))
            times[name] = Times(elapsed, "zoned") if is_zoned else Times(wall_days, "date")
    return times


def _numbers(column: pd.Series) -> pd.Series | None:
    """The column as numbers, unless it mostly holds something else."""
    if is_bool_dtype(column):
        return pd.Series(np.nan, column.index)
    cells = column
    if not is_numeric_dtype(column):  # a whole number of 400 digits would overflow
        cells = column.where(column.astype(str).str.len() < 100)
    numbers = pd.to_numeric(cells.astype(object), errors="coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    is_compact_date = numbers.between(19000101, 20991231).sum() > numbers.count() / 2
    return None if is_compact_date or numbers.count() < column.count() / 2 else numbers


def _durations(column: pd.Series) -> pd.Series | None:
    """The column in days, unless it mostly holds something else."""
    text = as_text(column)
    distinct = text.dropna().unique()
    if np.isnan([days_in(cell) for cell in distinct[:20]]).mean() > 0.5:
        return None
    return text.map({cell: days_in(cell) for cell in distinct}).astype(float)


def _split_time_of_day(text: str) -> tuple[str, float, float]:
    """The date with spaces as separators; the time of day and the zone's offset, in days.

    The offset is NaN without a zone, and infinite for one that is not known.
    """
    fraction, offset = 0.0, np.nan
    for pattern, usual in RESPELLINGS:
        text = pattern.sub(usual, text)
    if clock := TIME_OF_DAY.search(text):
        text, hour = text[: clock.start()], int(clock["hour"])
        if clock["half"]:
            hour %= 12
            if clock["half"].upper() == "PM":
                hour += 12
        second = float((clock["second"] or "0").replace(",", "."))
        fraction = (hour * 3600 + int(clock["minute"] or 0) * 60 + second) / 86400
        if clock["zone"]:
            offset = ZONES.get(clock["zone"].upper(), np.inf) / 24
        if clock["sign"]:
            minutes = int(clock["zone_hour"]) * 60 + int(clock["zone_minute"] or 0)
            offset = (-minutes if clock["sign"] == "-" else minutes) / 1440
    compact = COMPACT_DATE.fullmatch(text)
    parts = compact.groups() if compact else re.findall(r"\d+|[^\W\d]+", ORNAMENTS.sub("", text))
    return " ".join(parts), fraction, offset


def _calendar_days(dates: pd.Series, source: str, order: str | None, notes: Notes) -> pd.Series:
    """Days since 1970 of dates whose index holds their original spelling."""
    short = ("%y %b %d", "%y %B %d") if order == "ymd" else SHORT_YEAR_FORMATS
    clear = _parse(dates, (*CLEAR_FORMATS, *short))
    if (rest := dates[clear.isna()]).empty:
        return clear
    readings = {name: _parse(rest, ORDERS[name]) for name in ([order] if order else ORDERS)}
    most = max(days.count() for days in readings.values())
    best, *rivals = (name for name, days in readings.items() if days.count() == most)
    for rival in rivals:
        differs = readings[best].fillna(0) != readings[rival].fillna(0)
        if differs.any():
            raise InputError(
                f"In {source}, a date such as {differs.idxmax()} could be {ORDER_NAMES[best]} or "
                f"{ORDER_NAMES[rival]}. Give {option('date_order', best)} or "
                f"{option('date_order', rival)}."
            )
    if most and not order:
        notes.add(f"Dates in {source} were read as {ORDER_NAMES[best]}, the order that fits them.")
    return clear.fillna(readings[best])


def _parse(dates: pd.Series, formats: tuple[str, ...]) -> pd.Series:
    days = pd.Series(np.nan, dates.unique())
    for form in formats:
        if (left := days.index[days.isna()]).empty:
            break
        days[left] = (pd.to_datetime(left, format=form, errors="coerce") - EPOCH) / DAY
    return dates.map(days).astype(float)
