"""Read recurrent events from the layouts and files in which trials keep them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from ...errors import InputError, option
from ..course import PERIOD
from ..events import FRAME_SETTINGS, Events
from .assembly import assemble
from .episode_file import AT_RISK, after_entry, episode_details, is_episode_file
from .notes import Notes
from .options import (
    ReadingOptions,
    as_days,
    as_filters,
    as_id,
    as_list,
    as_marks,
    as_periods,
    as_window,
)
from .sources import Source, open_table
from .table import Table
from .wide import note_unread, split_wide

EventSource: TypeAlias = Events | Source


def read_events(
    source: Source,
    *,
    id: str | Iterable[str] = "id",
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
    subjects_where: Mapping[str, object] | None = None,
    events_where: Mapping[str, object] | None = None,
    rows_where: Mapping[str, object] | None = None,
    event_times: str | Iterable[str] | None = None,
    count: str | None = None,
    study_days: bool = False,
    inclusive: bool = False,
    death: str | None = None,
    dropout: str | None = None,
    periods: float | Iterable[float] | str | None = None,
    accept: str | Iterable[str] | None = None,
    absent_days: str | None = None,
    fill: str | Iterable[str] | None = None,
) -> Events:
    """Read recurrent events. Columns without a role below are covariates.

    Args:
        source: A DataFrame, or a text, Excel, Parquet, SAS, Stata, SPSS, R or Dataset-JSON file.
        id: The column that names the subject, or several that do so together.
        time: The column of days since entry, or of dates.
        event: The column with 1 for an event and 0 otherwise; by default "event". With `exit`
            and no such column, every row is an event.
        gap: In place of `time`, the column of days since the last event.
        start: In place of `time`, the column where each row's interval starts.
        stop: The column where that interval stops.
        subjects: A table with a row per subject, event-free ones included.
        entry: The column where follow-up starts. Dates need it. In a file of a sensor's
            episodes, the wear before it gives the covariate `baseline_rate`.
        exit: The column where follow-up ends, in place of censoring rows.
        unit: How finely times were recorded: "week", "day", "hour", "minute", "second",
            "exact", or a number of time units.
        round_times: Whether to round times to the unit, instead of refusing finer ones.
        event_codes: The codes of an event, in place of 1, true and yes.
        censor_codes: More codes that are not an event, such as those of death.
        drop: Faults to leave out, not refuse: "missing", "early", "late", "broken", "unlisted",
            "copies".
        complete: Covariates without which a subject is left out.
        baseline: Covariates that take each subject's earliest value.
        end_on_last_event: Whether to accept data in which every row is an event.
        allow_no_events: Whether to accept data without events, such as new patients'.
        encoding: A text file's code page, such as "cp1250".
        decimal: "." or ",", for numerals such as 1,234.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        sheet: The sheet of a workbook, or the member of any file with several tables.
        subjects_sheet: The same for `subjects`.
        allow_breaks: Whether start-stop rows may leave out periods that were not at risk.
        window: Two times a and b, to keep only the time and the events in (a, b]. From 0, it
            holds the day of entry.
        once_a_day: Whether to count days with an event, and not events.
        time_unit: What the numbers in the file, `window` and `periods` count: "year", "month",
            "week", "day", "hour", "minute", "second", or a number of days.
        subjects_where: By column, the values of the subjects to keep.
        events_where: By column, the values of the events to count. All follow-up is kept.
        rows_where: By column, the values of the rows to read, such as one parameter's.
        event_times: In a table with a row a subject, the columns that each hold an event's
            time. A star stands for any text, as in "etime*".
        count: The column with each row's number of events.
        study_days: Whether numbers are CDISC study days: entry is day 1, and there is no day 0.
        inclusive: Whether an interval holds its first day, as in 1 to 10 and then 11 to 25.
        death: Whose follow-up ended in death: a column of flags, or codes as in "status=2,3".
        dropout: The same for those who left early, or "all" to count every end.
        periods: The times at which one period ends and the next begins. They make the covariate
            `period`.
        accept: Signs of a mistake to read as they stand, not refuse. A refusal names its kind.
        absent_days: What a day that a diary leaves out is: "unobserved" or "event-free".
        fill: Baseline covariates whose missing values become the overall mean, or the category
            "missing", so that no subject is left out.
    """
    id, id_parts = as_id(id)
    days_in_one = as_days(time_unit, "time_unit")
    recording_unit = as_days(unit, "unit", days_in_one)
    options = ReadingOptions(
        id=id,
        id_parts=id_parts,
        time=time,
        event=event,
        gap=gap,
        start=start,
        stop=stop,
        event_times=as_list(event_times),
        count=count,
        entry=entry,
        exit=exit,
        unit=recording_unit,
        round_times=round_times,
        event_codes=as_list(event_codes),
        censor_codes=as_list(censor_codes),
        marks=as_marks(death=death, dropout=dropout),
        filters=as_filters(
            rows_where=rows_where,
            subjects_where=subjects_where,
            events_where=events_where,
        ),
        drop=as_list(drop),
        accept=as_list(accept),
        absent_days=absent_days,
        fill=as_list(fill),
        complete=as_list(complete),
        baseline=as_list(baseline),
        end_on_last_event=end_on_last_event,
        allow_no_events=allow_no_events,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        allow_breaks=allow_breaks,
        window=as_window(window, days_in_one, recording_unit),
        periods=as_periods(periods, days_in_one, recording_unit),
        once_a_day=once_a_day,
        time_unit=days_in_one,
        is_time_unit_given=time_unit != 1,
        study_days=study_days,
        inclusive=inclusive,
    )
    notes = Notes(accepted=options.accept)
    with notes.explaining_refusals():
        table, roster, options = _open(source, sheet, subjects, subjects_sheet, options, notes)
        run_in = None
        if details := episode_details(table):
            options = replace(options, details=details)
        if isinstance(source, pd.DataFrame) and FRAME_SETTINGS in source.attrs:
            table, options = _for_our_frame(table, options, source.attrs[FRAME_SETTINGS])
            notes.accepted = options.accept
        if is_episode_file(table, options):
            notes.accepted = None  # its doubts were raised when it was written
            table, roster, options, run_in = after_entry(table, roster, options, notes)
            options = _for_episodes(options, unit)
        _check_all_have_an_effect(options, subjects, subjects_sheet)
        from_file = not isinstance(source if subjects is None else subjects, pd.DataFrame)
        events = assemble(table, roster, options, notes, from_file)
    notes.warn()
    if run_in is None:
        return events
    days = run_in["days"].reindex(events.subjects.index.astype(str), fill_value=0.0)
    return replace(events, run_in=days.set_axis(events.subjects.index))


def _open(
    source: Source,
    sheet: str | None,
    subjects: Source | None,
    subjects_sheet: str | None,
    options: ReadingOptions,
    notes: Notes,
) -> tuple[Table, Table | None, ReadingOptions]:
    """The event table, any subject table, and the options that describe those two."""
    ids = [options.id, *options.id_parts]
    of_subjects = [*ids, *filter(None, (options.entry, options.exit))]
    wanted = [*ids, *options.time_columns.values(), options.count or options.event or "event"]
    if options.event_times:
        wanted = [*of_subjects, *options.event_times]
    table = open_table(source, "event", wanted, sheet, options, notes)
    roster = None
    if subjects is not None:
        roster = open_table(subjects, "subject", of_subjects, subjects_sheet, options, notes)
    if options.event_times:
        table, rest, options = split_wide(table, options, notes)
        if roster:
            note_unread(rest, roster, of_subjects, notes)
        roster = roster or rest
    return table, roster, options


def _for_episodes(options: ReadingOptions, unit: float | str) -> ReadingOptions:
    """The file that `pystanfht episodes` writes needs no options."""
    exact = 0 if unit == 1 and not (options.round_times or options.once_a_day) else options.unit
    return replace(options, start=AT_RISK[0], stop=AT_RISK[1], allow_breaks=True, unit=exact)


def _for_our_frame(
    table: Table, options: ReadingOptions, settings: dict[str, Any]
) -> tuple[Table, ReadingOptions]:
    """The table of `Events.to_frame` needs no options either. Those that are given still count."""
    span = (settings["start"], settings["stop"])
    defaults = ReadingOptions()
    has_other_layout = options.gap or options.exit or options.time != defaults.time
    if has_other_layout or options.start not in (None, span[0]) or not all(map(table.find, span)):
        return table, options
    marks = [mark for mark in as_marks(**settings["marks"]) if table.find(str(mark.column))]
    by_cause = {mark.cause: mark for mark in [*marks, *options.marks]}
    unset = {
        name: value
        for name, value in settings.items()
        if (getattr(options, name) or None) == (getattr(defaults, name) or None)
    }
    unset["marks"] = list(by_cause.values())
    options = replace(options, **unset)
    if settings["periods"]:  # the reader makes that column again
        table = replace(table, frame=table.frame.drop(columns=PERIOD, errors="ignore"))
    return table, options


def _check_all_have_an_effect(
    options: ReadingOptions, subjects: Source | None, subjects_sheet: str | None
) -> None:
    if subjects_sheet and subjects is None:
        raise InputError(f"{option('subjects_sheet')} needs {option('subjects')}.")
    if options.round_times and not options.unit:
        raise InputError(
            f"Exact times are not rounded. Leave out {option('round_times', True)}, or give "
            f"another {option('unit')}."
        )
    # New patients' histories are read with both of these, whatever their layout.
    if options.allow_breaks and not (options.start or options.allow_no_events):
        raise InputError(
            f"{option('allow_breaks', True)} is for start-stop rows. Name their columns with "
            f"{option('start')} and {option('stop')}, or leave it out."
        )


def read_covariate_table(source: Source, names: list[str]) -> pd.DataFrame:
    """A plain table in any of the formats. `names` are columns by which its header is known."""
    notes = Notes()
    table = open_table(source, "profile", names, None, ReadingOptions(), notes)
    notes.warn()
    return table.frame


def as_events(source: EventSource, **options: Any) -> Events:
    """Events as they are, or else read with these options."""
    return source if isinstance(source, Events) else read_events(source, **options)
