"""The reader's settings, checked and in one form."""

import codecs
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

from ...errors import InputError, check_choice, option
from ...limits import LONGEST_FOLLOW_UP

UNITS = {
    "year": 365.25,
    "month": 365.25 / 12,
    "week": 7,
    "day": 1,
    "hour": 1 / 24,
    "minute": 1 / 1440,
    "second": 1 / 86400,
    "millisecond": 1 / 86_400_000,
    "exact": 0,
}
DROPPABLE = ("missing", "early", "late", "broken", "unlisted", "copies")
ACCEPTABLE = (
    "copies",
    "columns",
    "ids",
    "times",
    "codes",
    "spellings",
    "subjects",
    "quotes",
    "totals",
    "dropouts",
)


class Filter(NamedTuple):
    """The values of a column to keep. `option` is the argument that gave them."""

    option: str
    column: str
    values: list[object]


class Mark(NamedTuple):
    """How the data says who left by a cause. No column means everyone, and no codes a flag."""

    cause: str
    column: str | None
    codes: list[str]


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """The arguments of `read_events`, which explains them."""

    id: str = "id"
    # The columns that make up the id, if no one column has its name.
    id_parts: Sequence[str] = ()
    time: str = "time"
    event: str | None = None
    gap: str | None = None
    start: str | None = None
    stop: str | None = None
    event_times: Sequence[str] = ()
    # Whether the event table was made from such columns.
    was_wide: bool = False
    # Columns that describe each event, and so are no covariates.
    details: Sequence[str] = ()
    count: str | None = None
    entry: str | None = None
    exit: str | None = None
    unit: float = 1.0
    round_times: bool = False
    event_codes: Sequence[object] = ()
    censor_codes: Sequence[object] = ()
    marks: Sequence[Mark] = ()
    filters: Sequence[Filter] = ()
    drop: Sequence[str] = ()
    accept: Sequence[str] = ()
    absent_days: str | None = None
    fill: Sequence[str] = ()
    complete: Sequence[str] = ()
    baseline: Sequence[str] = ()
    end_on_last_event: bool = False
    allow_no_events: bool = False
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    allow_breaks: bool = False
    window: tuple[float, float] | None = None
    periods: tuple[float, ...] = ()
    once_a_day: bool = False
    time_unit: float = 1.0
    is_time_unit_given: bool = False
    study_days: bool = False
    inclusive: bool = False
    # As in `Events`, for the rows of its `to_frame`.
    whole_units: bool = False

    def __post_init__(self) -> None:
        if (self.start is None) != (self.stop is None):
            raise InputError("Start-stop rows need both start= and stop= (--start, --stop).")
        if self.start and (self.gap or self.exit):
            raise InputError("Start-stop rows hold their own follow-up: leave out gap and exit.")
        if self.time != "time" and (self.gap or self.start):
            raise InputError("Name the times once: with time, with gap, or with start and stop.")
        if self.event_times and (self.time != "time" or self.gap or self.start or self.count):
            raise InputError(f"With {option('event_times')}, leave out time, gap, start and count.")
        if self.event_times and not (self.exit or self.event):
            raise InputError(
                f"With {option('event_times')}, name the column that ends follow-up with "
                f"{option('exit')}, or the flags that go with the times with {option('event')}."
            )
        if self.inclusive and not self.start:
            raise InputError(f"{option('inclusive', True)} is for start-stop rows.")
        if self.study_days and (self.gap or self.time_unit != 1):
            raise InputError(f"With {option('study_days', True)}, leave out gap and time_unit.")
        if self.once_a_day and self.unit < 1:
            raise InputError(
                f"{option('once_a_day', True)} needs times in whole days. Give "
                f"{option('unit', 'day')} and {option('round_times', True)}."
            )
        for kind in self.drop:
            check_choice("drop", kind, DROPPABLE)
        for kind in self.accept:
            check_choice("accept", kind, ACCEPTABLE)
        if self.absent_days is not None:
            check_choice("absent_days", self.absent_days, ("unobserved", "event-free"))
            if self.start or self.gap or self.event_times or not self.unit:
                raise InputError(f"{option('absent_days')} is for a diary with a row for each day.")
        if self.decimal is not None and self.decimal not in (".", ","):
            raise InputError(f"decimal must be '.' or ','; got {self.decimal!r}.")
        if self.date_order is not None:
            check_choice("date_order", self.date_order, ("dmy", "mdy", "ymd"))
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError as error:
            raise InputError(f"There is no encoding {self.encoding!r}; try 'cp1252'.") from error

    @property
    def time_columns(self) -> dict[str, str]:
        """The event table's columns of times, by role."""
        if self.start and self.stop:
            return {"start": self.start, "stop": self.stop}
        return {"gap": self.gap} if self.gap else {"time": self.time}


def as_list(values: object) -> list:
    """Let one value stand for a list of one."""
    if values is None:
        return []
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    return list(values) if is_many else [values]  # type: ignore[call-overload]


def as_filters(**by_option: object) -> list[Filter]:
    filters = []
    for name, given in by_option.items():
        if not isinstance(given, Mapping | None):
            raise InputError(
                f"{name} maps columns to values, as {{'TERM': 'RASH'}}; got {given!r}."
            )
        filters += [
            Filter(name, column, as_list(values)) for column, values in (given or {}).items()
        ]
    return filters


def as_marks(**by_cause: object) -> list[Mark]:
    marks = []
    for cause, given in by_cause.items():
        if given is None:
            continue
        if not isinstance(given, str):
            raise InputError(f"{cause} names a column, as 'died' or 'status=2,3'; got {given!r}.")
        column, _, codes = (part.strip() for part in given.partition("="))
        is_everyone = (cause, given) == ("dropout", "all")
        listed_codes = [code.strip() for code in codes.split(",") if code.strip()]
        marks.append(Mark(cause, None if is_everyone else column, listed_codes))
    return marks


def as_id(given: object) -> tuple[str, list[str]]:
    """The id's name, and its parts if it has several."""
    name = ",".join(map(str, as_list(given)))
    parts = [part.strip() for part in name.split(",")] if "," in name else []
    return name, parts


def as_days(unit: object, name: str = "unit", days_in_one: float = 1) -> float:
    """A named unit, or a number of the file's own. Only a recording unit can be exact."""
    choices = {word: days for word, days in UNITS.items() if days or name == "unit"}
    if isinstance(unit, str) and (word := unit.lower().removesuffix("s")) in choices:
        return float(choices[word])
    try:
        number = float(unit) if isinstance(unit, Real | str) else math.nan
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf or not (number or "exact" in choices):
        raise InputError(f"{name} must be a number of days or {', '.join(choices)}; got {unit!r}.")
    return number * days_in_one


def as_periods(periods: object, time_unit: float, unit: float) -> tuple[float, ...]:
    """The days between them."""
    try:
        given = periods.split(",") if isinstance(periods, str) else as_list(periods)
        cuts = tuple(float(cut) * time_unit for cut in given)
    except (TypeError, ValueError):
        cuts = (math.nan,)
    if not all(a < b < LONGEST_FOLLOW_UP for a, b in pairwise([0, *cuts])):
        raise InputError(
            "periods must be the times since entry at which one period ends and the next begins, "
            f"above 0 and rising, as in periods=(28, 84) (--periods 28,84); got {periods!r}."
        )
    if unit and (odd := [day for day in cuts if abs(math.remainder(day, unit)) > 1e-7]):
        raise InputError(
            f"A period ends on day {odd[0]:g}, but times are recorded in steps of {unit:.6g} "
            "day(s). Put its end on one of those steps."
        )
    return cuts


def as_window(window: object, time_unit: float, unit: float) -> tuple[float, float] | None:
    """In days."""
    if window is None:
        return None
    try:
        a, b = map(float, window.split(",") if isinstance(window, str) else as_list(window))
    except (TypeError, ValueError):
        a = b = math.nan
    if not (a < b and b > 0):
        raise InputError(
            "window must be two times since entry, the second after both entry and the first, as "
            f"in window=(28, 168) (--window 28,168); got {window!r}."
        )
    step = unit or 1
    a = a * time_unit
    b = min(b * time_unit, LONGEST_FOLLOW_UP // step * step)
    if a <= 0:  # a window that opens at entry holds the day of entry
        a = -(unit or 1.0)
    if unit and any(abs(math.remainder(end, unit)) > 1e-7 for end in (a, b)):
        raise InputError(
            f"The window runs from day {a:g} to day {b:g}, but times are recorded in steps of "
            f"{unit:.6g} day(s). Put its ends on those steps."
        )
    return a, b
