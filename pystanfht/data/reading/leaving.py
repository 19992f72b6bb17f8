"""Whose follow-up ended in death, and whose in drop-out."""

import pandas as pd

from ...errors import InputError, listed, option, subjects_named
from .clock import SAME_TIME
from .flags import labels_or_codes
from .options import Mark
from .records import KeptRecords
from .table import as_text, spelling

YES = ("1", "true", "t", "yes", "y")
NO = ("0", "false", "f", "no", "n")
# With so many ends at the longest follow-up, the trial had a planned length.
MANY_AT_THE_END = 0.1


def read_leaving(records: KeptRecords, event: str | None) -> tuple[pd.DataFrame, list[str]]:
    """A column for each cause, indexed by id as text; and the columns that said so."""
    leaving = pd.DataFrame(index=records.people.index)
    used = []
    for mark in records.options.marks:
        if mark.column is None:
            has_left = pd.Series(True, leaving.index)
            _check_planned_end(records)
        else:
            has_left, name = _marked(records, mark, event)
            used.append(name)
        # Death comes first, and ends follow-up for a subject who is marked twice.
        leaving[mark.cause] = has_left & ~leaving.any(axis=1)
    if window := records.options.window:
        leaving[records.people["exit"] > window[1] + SAME_TIME] = False
    return leaving, used


def _marked(records: KeptRecords, mark: Mark, event: str | None) -> tuple[pd.Series, str]:
    table, name = records.owner(str(mark.column), mark.cause)
    codes = [*map(spelling, mark.codes)]
    text = labels_or_codes(table, name, codes or [*YES, *NO])
    if len(codes) > 1 and (text == (whole := spelling(", ".join(mark.codes)))).any():
        codes = [whole]  # one reason, with a comma in it
    values = listed(sorted(as_text(table.frame[name]).dropna().unique()), 20)
    if not codes and (name == event or not text.dropna().isin([*YES, *NO]).all()):
        raise InputError(
            f"Column {name!r} is no flag of {mark.cause}: it holds {values}. Name the values that "
            f"mean {mark.cause}, as in {option(mark.cause, f'{name}=2,3')}."
        )
    if absent := [code for code in codes if not (text == code).any()]:
        raise InputError(f"Column {name!r} never holds {listed(absent)}. Its values are {values}.")
    is_marked = text.isin(codes or YES)
    if table is records.events:
        if not records.options.exit:  # a row that was dropped took its end of follow-up with it
            is_marked &= is_marked.index.isin(records.rows.index)
        _check_is_last(records, is_marked.loc[records.rows.index], name, mark.cause)
    by_subject = records.by_id(table, is_marked).groupby(level=0).any()
    return by_subject.reindex(records.people.index, fill_value=False), name


def _check_is_last(records: KeptRecords, is_marked: pd.Series, name: str, cause: str) -> None:
    """A mark on only some of a subject's rows says when it left. One on all says only that."""
    rows = records.rows
    is_timed = is_marked & ~is_marked.groupby(rows["id"]).transform("all")
    if records.options.exit:  # an event with a fatal outcome may begin long before the death
        is_timed &= ~rows["event"]
    left_at = rows["time"][is_timed].groupby(rows["id"]).min() + SAME_TIME
    late = rows["id"][rows["event"] & (rows["time"] > rows["id"].map(left_at).astype(float))]
    longer = left_at.index[records.people["exit"][left_at.index] > left_at]
    for ids, what in ((late, "an event"), (longer, "more follow-up")):
        if len(ids):
            raise InputError(
                f"There is {what} after the row where {name!r} marks a {cause}, for "
                f"{subjects_named(ids)}. A {cause} ends follow-up, so one of the two is wrong."
            )


def _check_planned_end(records: KeptRecords) -> None:
    days = records.people["exit"]
    if (count := (days > days.max() - SAME_TIME).sum()) > max(1, MANY_AT_THE_END * len(days)):
        records.notes.refuse(
            "dropouts",
            f"{option('dropout', 'all')} counts every end as a drop-out, but {count} subjects end "
            f"together on day {days.max():g}.",
            "If they completed the trial, mark the others in a column, and name that.",
        )
