"""When each reading was taken, both in elapsed time and by the patient's clock."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype, is_timedelta64_dtype

from ...errors import InputError, option
from ..reading.dates import DAY, EPOCH, ORDER_NAMES, ORDERS, Times, read_times
from ..reading.notes import Notes
from ..reading.table import Table, as_text, clean_text
from .codes import Codes
from .options import TraceOptions

# Where a timestamp's time of day starts, unless its year comes after that.
CLOCK_START = re.compile(r"[-_T: ](?<!\d{5}-)\d\d?:\d\d(?!.* \d{4}$)")
SHORTEST_DATE = 6
MAY_NAME_ZONE = r"[A-Za-z]|:.*[-+]"
ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
# So many fit in a 64-bit integer.
MOST_DIGITS = 18
NUMERIC_DATE = r"\d\d?\D\d\d?\D\d\d"
NO_DATE = "1970-01-01"
DAY_SECONDS = 86400
# The years 1990 to 2100 in days since 1970, and that origin in a spreadsheet's days.
OUR_TIMES, SPREADSHEET_EPOCH = (7305, 47482), 25569


class Stamps(NamedTuple):
    # Seconds by the clock, and NaN where they cannot be read.
    clock: np.ndarray
    # The seconds by which that clock is ahead of UTC, and NaN where it names no zone.
    ahead: np.ndarray
    is_blank: np.ndarray
    has_dates: bool
    has_time_of_day: bool
    # Whether the user named the patients' zone, so that the clock is theirs.
    is_local: bool = False

    def are_in_utc(self, rows: np.ndarray) -> bool:
        """Databases keep times so wherever the patient lives, and they then tell no night."""
        return not self.is_local and bool((self.ahead[rows] == 0).all())


class StampReader:
    """Dates and times of day are read apart, because each has few distinct values."""

    def __init__(self, options: TraceOptions, notes: Notes) -> None:
        self.options, self.notes = options, notes
        self.dates, self.clocks = Codes(), Codes()
        self.is_split = self.are_numbers = False
        # By first row, the days and offsets of the pieces that hold no text.
        self.ready: dict[int, tuple[np.ndarray, np.ndarray | float]] = {}

    def add(self, first_row: int, times: list[pd.Series], file: str) -> None:
        column = times[0]
        self.is_split = len(times) == 2
        if self.is_split:
            self.dates.add(first_row, column, file)
            clocks = times[1]
            if is_timedelta64_dtype(clocks):
                clocks = clocks / DAY
            elif is_datetime64_any_dtype(clocks):
                clocks = clocks.dt.time
            self.clocks.add(first_row, clocks)
        elif is_datetime64_any_dtype(column):
            wall = column.dt.tz_localize(None)
            ahead = (
                ((wall - column.dt.tz_convert(None)) / DAY).to_numpy() if column.dt.tz else np.nan
            )
            self.ready[first_row] = ((wall - EPOCH) / DAY).to_numpy(float), ahead
        elif self.options.time_unit is not None:
            self.are_numbers = True
            if not is_numeric_dtype(column):
                column = pd.to_numeric(column.astype(str).str.replace(",", "."), "coerce")
            self.ready[first_row] = column.to_numpy(float) * self.options.time_unit, np.nan
        else:
            texts = list(map(str, column.to_numpy(object, na_value="")))
            dates, clocks = _dates_and_clocks(texts)
            self.dates.add(first_row, dates, file)
            self.clocks.add(first_row, clocks)

    def read(self, rows: int) -> Stamps:
        stamps = self._of_text(rows)
        for first, (days, ahead) in self.ready.items():
            piece = slice(first, first + len(days))
            stamps.clock[piece] = days * DAY_SECONDS
            stamps.is_blank[piece] = np.isnan(days)
            stamps.ahead[piece] = np.round(ahead * DAY_SECONDS)
        if self.are_numbers:
            stamps = self._of_numbers(stamps)
        if not stamps.has_time_of_day:
            self.notes.add("The times tell no time of day, so clock_time and night are blank.")
        stamps.clock.round(out=stamps.clock)
        return self._in_zone(stamps)

    def _of_text(self, rows: int) -> Stamps:
        dates, clocks = (clean_text(as_text(codes.values)) for codes in (self.dates, self.clocks))
        (days, kind, is_bare), date_zones = self._dates(dates.astype(object).str.rstrip(", "))
        (hours, *_), zones = self._days(f"{NO_DATE} " + clocks.astype(object).fillna("0:00"))
        # Lengths of time, as in 2 days 04:30:00, count from a moment that we do not know.
        has_time_of_day = self.is_split or kind == "date" or is_bare
        if self.is_split:
            # A spreadsheet keeps a time of day as a fraction.
            fractions = pd.to_numeric(clocks, "coerce")
            if fractions.max() < 1:
                hours = fractions.fillna(hours)
            days = np.floor(days)
            hours = hours.mask(clocks.isna())
        elif is_bare or not (clocks.count() or (days % 1).any()):
            days = days * np.nan
        clock = self.dates.spread(days * DAY_SECONDS, rows)
        clock += self.clocks.spread(hours * DAY_SECONDS, rows)
        ahead = self.clocks.spread(zones, rows)
        if not self.is_split:
            np.fmax(ahead, self.dates.spread(date_zones, rows), out=ahead)
        is_blank = self.dates.spread(dates.isna(), rows) & self.clocks.spread(clocks.isna(), rows)
        return Stamps(clock, ahead, is_blank, kind == "date" or not self.is_split, has_time_of_day)

    def _dates(self, texts: pd.Series) -> tuple[Times, pd.Series]:
        """Exports follow the settings of each site's computer, so each file has its own order."""
        files = self.dates.groups
        is_unclear = texts.str.match(NUMERIC_DATE, na=False)
        if files[texts.notna()].nunique() < 2 or not is_unclear.any():
            return self._days(texts)
        readings = {order: self._days(texts, order) for order in ORDERS}
        given = self.options.table.date_order
        times, zones = readings[given or "dmy"]
        days, zones = times.days.copy(), zones.copy()
        by_order = pd.DataFrame({order: read.days for order, (read, _) in readings.items()})
        orders = []
        for file, dates in by_order[is_unclear].groupby(files):
            order = _order_of(dates, given, str(file), texts)
            orders.append(order)
            days[dates.index] = dates[order]
            zones[dates.index] = readings[order][1][dates.index]
        counts = [
            f"{ORDER_NAMES[order]} in {count} file(s)" for order, count in Counter(orders).items()
        ]
        self.notes.add(f"Dates were read as {' and as '.join(counts)}.")
        return times._replace(days=days), zones

    def _days(self, texts: pd.Series, order: str | None = None) -> tuple[Times, pd.Series]:
        """Days by the clock, and the seconds by which it is ahead of UTC."""
        table = Table(texts.to_frame("time"), "the trace")
        options = replace(self.options.table, date_order=order or self.options.table.date_order)
        wall = read_times(table, ["time"], options, self.notes)["time"]
        if not texts.str.contains(MAY_NAME_ZONE, na=False).any():
            return wall, pd.Series(np.nan, texts.index, np.float32)
        zoned = read_times(table, ["time"], replace(options, unit=0), Notes())["time"]
        ahead = (wall.days - zoned.days) * (DAY_SECONDS if zoned.kind == "zoned" else np.nan)
        return wall, ahead.round().astype(np.float32)

    def _of_numbers(self, stamps: Stamps) -> Stamps:
        """Only two kinds of number tell the time of day: Unix times, and a spreadsheet's dates."""
        if np.isnan(stamps.clock).all():
            raise InputError(f"{option('time_unit')} is for times that are numbers. Leave it out.")
        day = np.nanmedian(stamps.clock) / DAY_SECONDS
        unit = self.options.time_unit or 1
        if unit <= 1 / DAY_SECONDS and OUR_TIMES[0] < day < OUR_TIMES[1]:
            self.notes.add("The times were taken to count from 1970 in UTC, as Unix times do.")
            return stamps._replace(ahead=np.zeros_like(stamps.ahead))
        if unit == 1 and OUR_TIMES[0] < day - SPREADSHEET_EPOCH < OUR_TIMES[1]:
            self.notes.add("The times were taken to be a spreadsheet's dates.")
            return stamps._replace(clock=stamps.clock - SPREADSHEET_EPOCH * DAY_SECONDS)
        return stamps._replace(has_dates=False, has_time_of_day=False)

    def _in_zone(self, stamps: Stamps) -> Stamps:
        zone = self.options.time_zone
        if zone is None:
            return stamps
        is_zoned = np.isfinite(stamps.ahead + stamps.clock)
        if not is_zoned.any():
            raise InputError(
                "The times name no zone, so they are taken as the patients' own. Leave "
                f"{option('time_zone')} out."
            )
        seconds = (stamps.clock - stamps.ahead)[is_zoned]
        utc = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
        local = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
        stamps.ahead[is_zoned] = (local - utc).total_seconds()
        stamps.clock[is_zoned] = seconds + stamps.ahead[is_zoned]
        return stamps._replace(is_local=True)


def _dates_and_clocks(texts: list[str]) -> list[pd.Series] | list[list[str]]:
    """Most traces give each time one shape, in which only digits differ. That needs one search."""
    raw = "\0".join([*texts, ""]).encode()
    shape = texts[0].encode().translate(ZEROS) + b"\0"
    has_one_shape = shape.isascii() and raw.translate(ZEROS) == shape * len(texts)
    if not has_one_shape or shape.count(b"0") > MOST_DIGITS:
        dates = [text[: _clock_start(text)] for text in texts]
        return [dates, [text[len(date) + 1 :] for text, date in zip(texts, dates, strict=True)]]
    letters = np.frombuffer(raw, np.uint8).reshape(len(texts), -1)
    cut = _clock_start(texts[0])
    parts = []
    for part in (slice(cut), slice(cut + 1, None)):
        number = np.zeros(len(texts), np.int64)
        for place in range(len(shape))[part]:
            if shape[place] == ord("0"):
                number = 10 * number + (letters[:, place] - ord("0"))
        _, firsts, codes = np.unique(number, return_index=True, return_inverse=True)
        distinct = pd.Index([texts[row][part] for row in firsts])
        parts.append(pd.Series(pd.Categorical.from_codes(codes, distinct)))
    return parts


def _clock_start(text: str) -> int:
    return hit.start() if (hit := CLOCK_START.search(text, SHORTEST_DATE)) else len(text)


def _order_of(days: pd.DataFrame, given: str | None, file: str, texts: pd.Series) -> str:
    """`days` has a file's dates in each order. A sensor is worn from one day into the next."""
    fitting = days.loc[:, days.count() == days.count().max()]
    if given in fitting:
        return str(given)
    runs = fitting.apply(lambda column: (np.diff(np.unique(column // 1)) == 1).sum())
    best, *rivals = runs.index[runs == runs.max()]
    for rival in rivals:
        if (differs := days[best].fillna(0) != days[rival].fillna(0)).any():
            raise InputError(
                f"In {file}, the date {texts[differs.idxmax()]} could be {ORDER_NAMES[best]} or "
                f"{ORDER_NAMES[rival]}. Give {option('date_order', best)} or "
                f"{option('date_order', rival)}."
            )
    return best
