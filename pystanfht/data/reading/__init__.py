"""Read recurrent events from the layouts and files in which trials keep them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from ...errors import InputError, listed
from ..events import Events
from .clock import Clock
from .covariates import read_covariates
from .gaps import keep_observed, to_gaps
from .layouts import read_follow_up
from .notes import Notes
from .options import Options, as_days, as_filters, as_list, as_window
from .records import Records
from .selection import drop_unwanted, read_flags, select_subjects
from .sources import Source, open_table
from .table import Table

EventSource: TypeAlias = Events | Source
AT_RISK = ("at_risk_from", "at_risk_to")


def read_events(
    source: Source,
    *,
    id: str = "id",
    time: str = "time",
    event: str | None = None,
    gap: str | None = None,
    start: str | None = None,
    stop: str | None = None,
    subjects: Source | None = None,
    entry: str | None = None,
    exit: str | None = None,
    unit: float | str = 1,
    round_times: bool = False,
    event_codes: object = None,
    censor_codes: object = None,
    where: Mapping[str, object] | None = None,
    drop: str | Iterable[str] | None = None,
    complete: str | Iterable[str] | None = None,
    baseline: str | Iterable[str] | None = None,
    end_on_last_event: bool = False,
    allow_no_events: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    subjects_sheet: str | None = None,
    allow_breaks: bool = False,
    window: tuple[float, float] | str | None = None,
    once_a_day: bool = False,
    time_unit: float | str = 1,
) -> Events:
    """Read recurrent events. Columns without a role below are covariates.

    Args:
        source: A DataFrame, or a CSV, TSV, Excel, Parquet, SAS, Stata or SPSS file.
        id: The column that names the subject.
        time: The column of days since entry, or of dates.
        event: The column with 1 for an event and 0 otherwise; by default "event". With `exit`
            and no such column, every row is an event.
        gap: In place of `time`, the column of days since the last event.
        start: In place of `time`, the column where each row's interval starts.
        stop: The column where that interval stops.
        subjects: A table with a row per subject, event-free ones included.
        entry: The column where follow-up starts. Dates need it.
        exit: The column where follow-up ends, in place of censoring rows.
        unit: How finely times were recorded: "week", "day", "hour", "minute", "second",
            "exact", or a number of time units.
        round_times: Whether to round times to the unit, instead of refusing finer ones.
        event_codes: The codes of an event, in place of 1, true and yes.
        censor_codes: More codes that are not an event, such as those of death.
        where: The values to keep, by column. It chooses subjects or events, as the column does.
        drop: Faults to leave out, not refuse: "missing", "early", "late", "broken", "unlisted".
        complete: Covariates without which a subject is left out.
        baseline: Covariates that take each subject's earliest value.
        end_on_last_event: Whether to accept data in which every row is an event.
        allow_no_events: Whether to accept data without events, such as new patients'.
        encoding: A text file's code page, such as "cp1250".
        decimal: "." or ",", for numerals such as 1,234.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        sheet: The sheet of a workbook.
        subjects_sheet: The same for `subjects`.
        allow_breaks: Whether start-stop rows may leave out periods that were not at risk.
        window: Two times a and b, to keep only the time and the events in (a, b].
        once_a_day: Whether to count days with an event, and not events.
        time_unit: What the numbers in the file and in `window` count: "year", "month", "week",
            "day", "hour", "minute", "second", or a number of days.
    """
    days_in_one = as_days(time_unit, "time_unit")
    recording_unit = as_days(unit, "unit", days_in_one)
    options = Options(
        id=id,
        time=time,
        event=event,
        gap=gap,
        start=start,
        stop=stop,
        entry=entry,
        exit=exit,
        unit=recording_unit,
        round_times=round_times,
        event_codes=as_list(event_codes),
        censor_codes=as_list(censor_codes),
        where=as_filters(where),
        drop=as_list(drop),
        complete=as_list(complete),
        baseline=as_list(baseline),
        end_on_last_event=end_on_last_event,
        allow_no_events=allow_no_events,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        allow_breaks=allow_breaks,
        window=as_window(window, days_in_one, recording_unit),
        once_a_day=once_a_day,
        time_unit=days_in_one,
    )
    notes = Notes()
    wanted = [id, *options.time_columns.values(), event or "event"]
    table = open_table(source, "event", wanted, sheet, options, notes)
    if not (table.find(time) or gap or start) and all(map(table.find, AT_RISK)):
        options = _for_episodes(options, unit)
    roster = None
    if subjects is not None:
        wanted = [name for name in (id, entry, exit) if name]
        roster = open_table(subjects, "subject", wanted, subjects_sheet, options, notes)
    from_file = not isinstance(source if subjects is None else subjects, pd.DataFrame)
    events = _assemble(table, roster, options, notes, from_file)
    notes.warn()
    return events


def _for_episodes(options: Options, unit: float | str) -> Options:
    """The file that `pystanfht episodes` writes needs no options."""
    exact = 0 if unit == 1 and not (options.round_times or options.once_a_day) else options.unit
    return replace(options, start=AT_RISK[0], stop=AT_RISK[1], allow_breaks=True, unit=exact)


def read_covariate_table(source: Source, names: list[str]) -> pd.DataFrame:
    """A plain table in any of the formats. `names` are columns by which its header is known."""
    notes = Notes()
    table = open_table(source, "profile", names, None, Options(), notes)
    notes.warn()
    return table.frame


def _assemble(
    table: Table, roster: Table | None, options: Options, notes: Notes, from_file: bool
) -> Events:
    id_column, time_columns, event = _find_columns(table, options)
    records = Records(table, roster, options, notes)
    unwanted = select_subjects(records)
    clock = Clock(records, time_columns)
    clock.read_subjects()
    if options.exit and "time" in time_columns:  # so that faults in other events do not count
        drop_unwanted(records, unwanted)
    read_flags(records, event)
    for role in time_columns:
        clock.read_rows(role)
    spells = read_follow_up(records, time_columns, event)

    used = {id_column, event, *(name for owner, name in clock.columns.values() if owner is table)}
    covariates, changing = read_covariates(records, set(filter(None, used)))
    drop_unwanted(records, unwanted)
    spells = keep_observed(records, spells)
    if not records.rows["event"].any() and not options.allow_no_events:
        left = " left after those dropped" if notes.dropped else " at all"
        raise InputError(f"There are no events{left} in column {event or options.time!r}.")
    ids = records.final_ids(from_file)
    return Events(
        subjects=covariates.loc[ids.index].set_axis(pd.Index(ids.tolist(), name="id")),
        gaps=to_gaps(records, spells, ids.index, list(time_columns.values())[-1]),
        unit=options.unit,
        changing={name: ids[ids.index.isin(keys)].tolist() for name, keys in changing.items()},
        dropped=notes.dropped,
        notes=notes.remarks,
        once_a_day=bool(options.once_a_day),
        window=options.window,
        time_unit=options.time_unit,
    )


def _find_columns(table: Table, options: Options) -> tuple[str, dict[str, str], str | None]:
    """The columns of ids, of times by role, and of event flags if there are any."""
    id_column = table.require(options.id, "id")
    other_layouts = " Start-stop rows take start and stop instead, and gap times take gap."
    times = {
        role: table.require(name, role, other_layouts if role == "time" else "")
        for role, name in options.time_columns.items()
    }
    if options.event is None and (options.exit or options.end_on_last_event):
        event = table.find("event")
    else:
        advice = " If every row is an event, name the end of follow-up with exit= (--exit)."
        event = table.require(options.event or "event", "event", "" if options.event else advice)
    names = [id_column, *times.values(), event]
    if len(set(names)) < len(names):
        raise InputError(
            f"The id, the times and the event need different columns; got {listed(names)}."
        )
    return id_column, times, event


def as_events(source: EventSource, **options: Any) -> Events:
    """Events as they are, or else read with these options."""
    return source if isinstance(source, Events) else read_events(source, **options)
