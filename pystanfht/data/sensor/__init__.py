"""Turn a glucose sensor's traces into episodes of hypoglycemia and time at risk."""

from collections.abc import Iterable, Mapping

import pandas as pd

from ...errors import InputError, option, subjects_named
from ..events import Events
from ..reading import read_events
from ..reading.notes import Notes
from ..reading.numerals import read_numerals
from ..reading.sources import Source
from .carried import carried_columns, note_columns
from .episodes import LONGEST_HOLE, episode_rows
from .levels import MG, MG_IN_MMOL, scale_of, thresholds
from .options import GRID, NIGHT, TraceOptions, trace_options
from .overlaps import Overlaps
from .readings import FASTEST
from .trace import read_trace


def read_cgm(
    source: Source,
    *,
    id: str | Iterable[str] | None = "id",
    time: str | Iterable[str] = "time",
    glucose: str = "glucose",
    below: float = 70,
    glucose_unit: str | None = None,
    time_unit: float | str | None = None,
    subjects: Source | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    rows_where: Mapping[str, object] | None = None,
    grid: int = GRID,
    low: str | Iterable[str] | None = None,
    high: str | Iterable[str] | None = None,
    night: str = NIGHT,
    time_zone: str | None = None,
    events_where: Mapping[str, object] | None = None,
    subjects_where: Mapping[str, object] | None = None,
    subjects_sheet: str | None = None,
    entry: str | None = None,
    exit: str | None = None,
    drop: str | Iterable[str] | None = None,
    fill: str | Iterable[str] | None = None,
) -> Events:
    """Read a sensor's readings as episodes under a threshold, ready for `Model.fit`.

    The result's `details` gives each episode's clock_time, duration, lowest, level, night and
    extended. Other columns of the trace, such as the arm and the period, become covariates.

    Args:
        source: A DataFrame or a file, with a row per reading, in any order. A folder or a zip
            archive may hold a file for each patient, whose name is the id if it has no ids.
        id: The column or columns that name the subject, or None if a file is one person's.
        time: The column of timestamps or of numbers; or two, for the day and the time of day.
        glucose: The column of readings. It may hold Low and High, or values such as <40.
        below: The threshold, in mg/dL (such as 70) or in mmol/L (such as 3.9).
        glucose_unit: "mg/dL" or "mmol/L"; by default the readings show which.
        time_unit: What the times count if they are numbers, such as "minute" or "millisecond".
        subjects: A table with a row of covariates per subject.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        encoding: A text file's code page, such as "cp1250".
        sheet: The sheet of a workbook, or the member of any file with several tables.
        rows_where: By column, the values of the rows to read, such as one device's.
        grid: The minutes between the points to which the readings are interpolated.
        low: More words for a reading under the sensor's range.
        high: The same for one over it.
        night: The first and the last minute of the night.
        time_zone: The patients' zone, such as "Europe/Rome", if the times are given in another.
        events_where: By detail, the values of the episodes to count, as {"level": 2}.
        subjects_where: By column of `subjects`, the values of the subjects to keep.
        subjects_sheet: The sheet of `subjects`.
        entry: The column with the date of randomisation, from which time then runs. The wear
            before it gives the covariate `baseline_rate`.
        exit: The column with the last date that counts.
        drop: Faults to leave out, as in `read_events`: "missing" for those without an entry.
        fill: Baseline covariates whose missing values are filled in, as in `read_events`.
    """
    options = trace_options(
        id=id,
        time=time,
        glucose=glucose,
        below=below,
        glucose_unit=glucose_unit,
        time_unit=time_unit,
        date_order=date_order,
        encoding=encoding,
        sheet=sheet,
        rows_where=rows_where,
        grid=grid,
        low=low,
        high=high,
        night=night,
        time_zone=time_zone,
        has_subjects=subjects is not None,
    )
    notes = Notes()
    table = episode_table(source, options, notes)
    notes.warn()
    events = read_events(
        table.rename(columns={"id": options.table.id}),
        id=options.table.id,
        subjects=subjects,
        allow_no_events=True,
        events_where=events_where,
        subjects_where=subjects_where,
        subjects_sheet=subjects_sheet,
        entry=entry,
        exit=exit,
        drop=drop,
        fill=fill,
        date_order=date_order if entry or exit else None,
    )
    events.notes[:0] = notes.remarks
    events.warnings[:0] = notes.doubts
    return events


def episode_table(source: Source, options: TraceOptions, notes: Notes) -> pd.DataFrame:
    """Start-stop rows, in days since each subject's first reading, with each episode's details."""
    below = thresholds(options.below)
    with notes.explaining_refusals():
        trace = read_trace(source, options, notes)
        notes.add(
            f"The readings are in {trace.unit}, and an episode is 15 minutes under "
            f"{below[trace.unit]:g}."
        )
        overlaps = Overlaps(trace)
        converted = []
        tables: dict[str, pd.DataFrame | None] = {}
        series, scales = {}, {}
        for id, rows in trace.by_subject():
            tables[id] = None
            if len(rows):
                glucose, unit = trace.levels(rows)
                scale, was_converted = scale_of(glucose, unit, options.below)
                series[id] = overlaps.series(id, rows, scale.glucose)
                if unit != trace.unit:  # every episode's lowest reading is given in one unit
                    scale = scale._replace(factor=1 if trace.unit == MG else MG_IN_MMOL)
                scales[id] = scale._replace(glucose=scale.glucose[:0])
                if was_converted:
                    converted.append(id)
        carried = carried_columns(trace.labels, trace.subjects, list(series.values()), options)
        labels = trace.labels[carried]
        for id, readings in series.items():
            tables[id] = episode_rows(readings, scales[id], trace.stamps, labels, options)
        overlaps.report(notes)
        _check_all_were_seen(tables, options, notes)
    if converted:
        notes.add(
            f"The readings of {subjects_named(converted)} were converted from whole {MG}, and were "
            f"compared with {below[MG]:g} {MG}."
        )
    _note_intervals({id: readings.interval() for id, readings in series.items()}, options, notes)
    _note_utc([id for id in series if trace.stamps.are_in_utc(series[id].rows)], notes)
    filled = [str(name) for name, column in trace.labels.items() if column.notna().any()]
    note_columns(carried, [name for name in filled + trace.varied if name not in carried], notes)
    table = pd.concat(tables, names=["id", None]).reset_index("id").reset_index(drop=True)
    return table.assign(**read_numerals(table[carried], None, False, notes))


def _note_utc(ids: list[str], notes: Notes) -> None:
    if ids:
        notes.add(
            f"The times of {subjects_named(ids)} are in UTC, so their clock times and dates are "
            "too, and night is blank. For the patients' own, name their zone, as in "
            f"{option('time_zone', 'Europe/Rome')}."
        )


def _note_intervals(seconds: Mapping[str, float], options: TraceOptions, notes: Notes) -> None:
    if options.time_unit and 0 < (longest := max(seconds.values())) < FASTEST:
        notes.doubt(f"Readings are only {longest:g} second(s) apart. Check {option('time_unit')}.")
    minutes = {id: round(interval / 60) for id, interval in seconds.items()}
    if slow := {
        id: interval for id, interval in minutes.items() if max(options.grid, GRID) < interval <= 15
    }:
        slowest = max(slow.values())
        notes.add(
            f"Readings are up to {slowest} minutes apart for {subjects_named(slow)}. On that "
            f"interval, as iglu counts, there may be more episodes: {option('grid', slowest)}."
        )


def _check_all_were_seen(
    tables: Mapping[str, pd.DataFrame | None], options: TraceOptions, notes: Notes
) -> None:
    if unseen := [id for id, table in tables.items() if table is None]:
        finding = f"No two readings lie within {LONGEST_HOLE} minutes"
        if len(unseen) == len(tables):
            unit = "" if options.time_unit is None else f", and is {option('time_unit')} right"
            raise InputError(f"{finding}. Does column {options.time!r} hold the time of day{unit}?")
        notes.doubt(f"{finding} for {subjects_named(unseen)}, so they were left out.")
