"""The settings for reading a trace, checked and in one form."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from ...errors import InputError, is_finite, listed, option
from ..reading.options import ReadingOptions, as_days, as_filters, as_id, as_list

CLOCK = r"\s*([01]?\d|2[0-3]):([0-5]\d)\s*"
NIGHT = "00:00-05:59"
# In minutes.
GRID, COARSEST_GRID = 5, 30


@dataclass(frozen=True, kw_only=True)
class TraceOptions:
    """The arguments of `read_cgm`, which explains them."""

    # What a trace shares with any table: the id, filters, dates and encoding.
    table: ReadingOptions
    has_ids: bool
    # Whether a subject table is given, so that the id's name may be only that table's.
    has_subjects: bool
    time: str
    glucose: str
    below: float
    glucose_unit: str | None
    time_unit: float | None
    time_zone: ZoneInfo | None
    sheet: str | None
    grid: int
    low: Sequence[object]
    high: Sequence[object]
    # The first and the last minute of the night, counted from midnight.
    night: tuple[int, int]


def trace_options(
    *,
    id: object,
    time: object,
    glucose: str,
    time_unit: float | str | None,
    time_zone: str | None,
    date_order: str | None,
    encoding: str | None,
    rows_where: object,
    grid: int,
    low: object,
    high: object,
    night: str,
    below: float,
    glucose_unit: str | None,
    sheet: str | None,
    has_subjects: bool = False,
) -> TraceOptions:
    name, parts = as_id(id or "id")
    time = ",".join(map(str, as_list(time)))
    names = [time, glucose, name] if id else [time, glucose]
    if len(set(names)) < len(names):
        raise InputError(f"The id, time and glucose need different columns; got {listed(names)}.")
    if not (is_finite(grid) and grid in range(1, COARSEST_GRID + 1)):
        raise InputError(f"grid must be 1 to {COARSEST_GRID} whole minutes; got {grid!r}.")
    filters = as_filters(rows_where=rows_where)
    return TraceOptions(
        table=ReadingOptions(
            id=name, id_parts=parts, filters=filters, date_order=date_order, encoding=encoding
        ),
        has_ids=bool(id),
        has_subjects=has_subjects,
        time=time,
        glucose=glucose,
        below=below,
        glucose_unit=glucose_unit,
        time_unit=None if time_unit is None else as_days(time_unit, "time_unit"),
        time_zone=None if time_zone is None else _zone(time_zone),
        sheet=sheet,
        grid=int(grid),
        low=as_list(low),
        high=as_list(high),
        night=_night(night),
    )


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError) as error:
        raise InputError(
            f"There is no time zone {name!r}. Name one as in {option('time_zone', 'Europe/Rome')}."
        ) from error


def _night(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(f"{CLOCK}[-\u2013]{CLOCK}", str(text))):
        raise InputError(
            f"Give the night's first and last minute, as in {option('night', NIGHT)}; got {text!r}."
        )
    first_hour, first_minute, last_hour, last_minute = map(int, match.groups())
    return 60 * first_hour + first_minute, 60 * last_hour + last_minute
