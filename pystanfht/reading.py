"""Read the plain layout: a row per event, and a censored row where follow-up ends."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from .errors import InputError, listed, subjects_named
from .events import Events
from .tables import numbers_if_possible, read_table

EVENT_FLAGS = {"1": True, "1.0": True, "true": True, "yes": True}
EVENT_FLAGS |= {"0": False, "0.0": False, "false": False, "no": False}


def read_events(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    id: str = "id",
    time: str = "time",
    event: str = "event",
) -> Events:
    """Read recurrent events from a CSV file or a DataFrame.

    `id`, `time` and `event` name the columns that hold the subject, the whole days since
    entry, and 1 for an event or 0 for the end of follow-up. Other columns are covariates.
    """
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(f"Events come from a path or a DataFrame; got {type(source).__name__}.")
    is_frame = isinstance(source, pd.DataFrame)
    table = (
        source.rename(columns=str)
        if isinstance(source, pd.DataFrame)
        else read_table(Path(source).expanduser())
    )
    _check_columns(table, {"id": id, "time": time, "event": event})
    ids = _ids(table[id], from_text=not is_frame)
    times, flags = _times(table[time], ids), _flags(table[event], ids)
    covariates = table.drop(columns=[id, time, event]).reset_index(drop=True)
    if not is_frame:
        covariates = covariates.apply(numbers_if_possible)

    subject, distinct_ids = pd.factorize(ids, sort=True)
    by_subject = covariates.groupby(subject)
    subjects = by_subject.first().set_axis(pd.Index(distinct_ids, name="id"))
    changes = by_subject.nunique() > 1
    # A value missing from some of a subject's rows counts as missing: none is filled in.
    subjects = subjects.mask(covariates.isna().groupby(subject).any().to_numpy(dtype=bool))
    rows = pd.DataFrame({"subject": subject, "time": times, "event": flags})
    return Events(
        subjects=subjects,
        gaps=_gaps(rows, subjects.index, time, event),
        changing={
            name: subjects.index[changes[name]].tolist() for name in changes if changes[name].any()
        },
    )


def _check_columns(table: pd.DataFrame, roles: dict[str, str]) -> None:
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()].unique()
        raise InputError(f"More than one column is named {listed(map(repr, repeated))}.")
    if len(set(roles.values())) < len(roles):
        raise InputError(f"id, time and event must be three different columns; got {roles}.")
    for role, name in roles.items():
        if name not in table:
            raise InputError(
                f"There is no column {name!r}. The columns are {listed(table.columns, 40)}. "
                f"Name the {role} column with {role}= (--{role} in a shell)."
            )
    if table.empty:
        raise InputError("The table has no rows.")


def _ids(column: pd.Series, from_text: bool) -> np.ndarray:
    if column.isna().any():
        where = f"{'line' if from_text else 'row'}(s) {listed(column.index[column.isna()])}"
        raise InputError(f"Column {column.name!r} has no value in {where}.")
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy()
    text = column.astype(str)
    # Only ids that survive the round trip become numbers: 007 stays text.
    if from_text and text.str.fullmatch(r"0|[1-9][0-9]{0,17}").all():
        return text.to_numpy(dtype=np.int64)
    return text.to_numpy(dtype=object)


def _refuse(bad: np.ndarray, column: pd.Series, ids: np.ndarray, fault: str) -> None:
    if bad.any():
        found = listed(column[bad].dropna().unique(), 3)
        examples = f" ({found})" if found else ""
        raise InputError(
            f"Column {column.name!r} has {fault}{examples} for {subjects_named(ids[bad])}."
        )


def _times(column: pd.Series, ids: np.ndarray) -> np.ndarray:
    _refuse(column.isna().to_numpy(), column, ids, "missing values")
    # By way of text, or dates would pass as counts of nanoseconds.
    times = pd.to_numeric(column.astype(str), errors="coerce").to_numpy(dtype=float)
    _refuse(~np.isfinite(times), column, ids, "values that are not a number of days")
    _refuse(times < 0, column, ids, "negative times")
    _refuse(abs(times - times.round()) > 1e-9, column, ids, "times that are not whole days")
    return times.round()


def _flags(column: pd.Series, ids: np.ndarray) -> np.ndarray:
    _refuse(column.isna().to_numpy(), column, ids, "missing values")
    flags = column.astype(str).str.lower().map(EVENT_FLAGS)
    _refuse(flags.isna().to_numpy(), column, ids, "codes other than 1 (event) and 0 (censored)")
    return flags.to_numpy(dtype=bool)


def _gaps(rows: pd.DataFrame, ids: pd.Index, time: str, event: str) -> pd.DataFrame:
    if not rows["event"].any():
        raise InputError(f"Column {event!r} marks no events at all.")
    if rows["event"].all():
        raise InputError(
            f"Column {event!r} marks no end of follow-up. "
            f"Give each subject a last row with {event} = 0."
        )
    end = rows.groupby("subject")["time"].max()
    censored_at = rows[~rows["event"]].groupby("subject")["time"].max()
    if len(late := censored_at.index[censored_at < end[censored_at.index]]):
        raise InputError(
            f"Column {time!r} has events after the end of follow-up for "
            f"{subjects_named(ids[late])}. Times must count from entry, not from the last event, "
            f"and {event} = 1 must mean an event."
        )
    ordered = pd.concat([rows[rows["event"]], end.reset_index().assign(event=False)])
    ordered = ordered.sort_values(["subject", "time"], kind="stable", ignore_index=True)
    length = ordered["time"] - ordered.groupby("subject")["time"].shift(fill_value=0.0)
    return ordered.assign(length=length)[["subject", "length", "event"]]
