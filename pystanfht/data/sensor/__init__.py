"""Turn a glucose sensor's traces into episodes of hypoglycemia and time at risk."""

from typing import Any

import pandas as pd

from ...errors import InputError, subjects_named
from ..events import Events
from ..reading import AT_RISK, read_events
from ..reading.notes import Notes
from ..reading.sources import Source
from .episodes import LONGEST_HOLE, episode_rows
from .levels import threshold_for
from .trace import read_trace


def read_cgm(
    source: Source,
    *,
    id: str | None = "id",
    time: str = "time",
    glucose: str = "glucose",
    below: float = 70,
    glucose_unit: str | None = None,
    time_unit: float | str | None = None,
    subjects: Source | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Events:
    """Read a sensor's readings as episodes under a threshold, ready for `Model.fit`.

    Args:
        source: A DataFrame or a file, with a row per reading, in any order.
        id: The column that names the subject, or None if the trace is one person's.
        time: The column of timestamps, or of numbers.
        glucose: The column of readings. It may hold the words Low and High.
        below: The threshold, in mg/dL (such as 70) or in mmol/L (such as 3.9).
        glucose_unit: "mg/dL" or "mmol/L"; by default the readings show which.
        time_unit: What the times count if they are numbers, such as "minute".
        subjects: A table with a row of covariates per subject.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        encoding: A text file's code page, such as "cp1250".
    """
    notes = Notes()
    reading = {"time_unit": time_unit, "date_order": date_order, "encoding": encoding}
    table = episode_table(
        source, notes, glucose_unit, below, id=id, time=time, glucose=glucose, **reading
    )
    notes.warn()
    table = table.rename(columns={"id": id or "id"})
    events = read_events(table, id=id or "id", subjects=subjects, allow_no_events=True)
    events.notes[:0] = notes.remarks
    events.warnings[:0] = notes.doubts
    return events


def episode_table(
    source: Source, notes: Notes, glucose_unit: str | None, below: float, **reading: Any
) -> pd.DataFrame:
    """Start-stop rows, in days since each subject's first reading."""
    trace = read_trace(source, notes, **reading)
    threshold = threshold_for(trace, below, glucose_unit, notes)
    tables = {name: episode_rows(*own, threshold) for name, own in trace.by_subject(notes)}
    if unseen := [name for name, table in tables.items() if table is None]:
        finding = f"No two readings lie within {LONGEST_HOLE} minutes"
        if len(unseen) == len(tables):
            raise InputError(f"{finding}. Does column {reading['time']!r} hold the time of day?")
        notes.doubt(f"{finding} for {subjects_named(unseen)}, so they were left out.")
    table = pd.concat(tables, names=["id", None]).reset_index("id").reset_index(drop=True)
    return table.set_axis(["id", *AT_RISK, "event"], axis=1)
