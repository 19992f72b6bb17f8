"""Reduce each layout to event times and an end of follow-up, and those to gaps."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, option, subjects_named
from ...limits import LONGEST_FOLLOW_UP
from .clock import SAME_TIME
from .intervals import join_intervals
from .records import Records
from .slips import doubt_lost_last_rows

# Follow-up this many times that of nine subjects in ten suggests a typing error.
OUTLYING_FOLLOW_UP = 10


def read_follow_up(records: Records, columns: dict[str, str], event: str | None) -> pd.DataFrame:
    """Leave `time` and `spell` in the rows, none outside follow-up, and return the spells.

    Those are the unbroken periods at risk, each with its subject's `id`, a `start` and a `stop`.
    """
    name = list(columns.values())[-1]
    if "gap" in columns:
        _add_up_gaps(records, name)
    elif "start" in columns:
        join_intervals(records, columns["start"], name)
    else:
        _check_not_gaps(records, name)
    fault = "times before entry" if records.options.entry else "negative times"
    records.settle_rows(records.rows["time"] < -SAME_TIME, name, fault, "early")
    if "exit" not in records.people:
        _end_at_last_row(records, name, event, is_plain="time" in columns)
    rows, advice = records.rows, ""
    if not records.options.exit:
        advice = (
            f"Times must count from entry: for times since the last event, use {option('gap')}. "
            f"And {event} = 1 must mean an event."
        )
    elif records.options.unit < 1:
        advice = "An exit without a time of day means the start of that day."
    is_late = rows["time"] > rows["id"].map(records.people["exit"]).astype(float) + SAME_TIME
    records.settle_rows(is_late, name, "times after the end of follow-up", "late", advice=advice)
    _check_lengths(records)
    return _spells(records)


def _spells(records: Records) -> pd.DataFrame:
    rows, people = records.rows, records.people
    if "follows_break" not in rows:
        records.rows = rows.assign(spell=people.index.get_indexer(rows["id"]))
        return pd.DataFrame({"id": people.index, "start": 0.0, "stop": people["exit"].to_numpy()})
    number = rows["follows_break"].groupby(rows["id"]).cumsum()
    records.rows = rows = rows.assign(spell=rows.groupby([rows["id"], number]).ngroup())
    return rows.groupby("spell").agg({"id": "first", "start": "min", "stop": "max"})


def _add_up_gaps(records: Records, name: str) -> None:
    is_negative = records.rows["gap"] < -SAME_TIME
    records.settle_rows(is_negative, name, "negative gaps", "broken", whole_subject=True)
    rows = records.rows
    has_ended = (~rows["event"]).groupby(rows["id"]).cummax()
    advice = (
        "Gaps must be in time order, with the censored one last. Sort them, or use start and stop."
    )
    records.settle_rows(
        has_ended & rows["event"], name, "gaps after a censored one", None, advice=advice
    )
    records.rows = rows.assign(time=rows.groupby("id")["gap"].cumsum())


def _check_not_gaps(records: Records, name: str) -> None:
    """Start-stop files often have a `time` too, which is the interval's length."""
    numbers = records.events.frame.select_dtypes("number", exclude="timedelta").astype(float)
    starts = [column for column in numbers if re.search("start", column, re.IGNORECASE)]
    stops = [column for column in numbers if re.search("stop|end", column, re.IGNORECASE)]
    for start, stop in ((start, stop) for start in starts for stop in stops if name in numbers):
        is_length = np.allclose(numbers[stop] - numbers[start], numbers[name])
        if is_length and numbers[start].groupby(records.row_ids).nunique().max() > 1:
            raise InputError(
                f"Column {name!r} is {stop} - {start}, not the time since entry. "
                f"Give {option('start', start)} and {option('stop', stop)}."
            )


def _end_at_last_row(records: Records, name: str, event: str | None, is_plain: bool) -> None:
    rows, people = records.rows, records.people
    options = records.options
    # A diary of counts has a row for each day or visit, and its last one ends follow-up.
    is_diary = bool(options.count and not event)
    is_plain = is_plain and not is_diary
    if len(rows) and rows["event"].all() and not options.end_on_last_event:
        raise InputError(
            f"There is no end of follow-up: every row is an event. Give each subject a last row "
            f"with {event or options.count or 'event'} = 0, or name the column that ends follow-up "
            f"with {option('exit')}. If it truly ends on the last event, give "
            f"{option('end_on_last_event', True)}."
        )
    if is_diary:
        records.notes.add("Each subject's follow-up ends at its last row.")
    last = rows.groupby("id")["time"].max()
    censored = rows[~rows["event"]].groupby("id")["time"].max()
    records.people = people.assign(exit=censored.combine_first(last) if is_plain else last)
    unseen = records.people["exit"][records.people["exit"].isna()].rename(name)
    advice = f"Name the column that ends follow-up with {option('exit')}."
    if options.start:
        advice = "Give each subject at least one interval."
    records.settle_subjects(unseen, "no end of follow-up", "missing", advice)
    is_cut_short = options.start and "broken" in options.drop
    if not (is_diary or is_cut_short or options.end_on_last_event):
        doubt_lost_last_rows(records, is_plain)
    if is_plain and len(open_ended := last.index.difference(censored.index)):
        records.notes.add(
            f"With no censoring row, follow-up ends on the last event for "
            f"{subjects_named(open_ended)}. A lost row or a mistyped id would look the same."
        )


def _check_lengths(records: Records) -> None:
    days = records.people["exit"]
    if (too_long := days > LONGEST_FOLLOW_UP).any():
        raise InputError(
            f"Follow-up is more than the limit of {LONGEST_FOLLOW_UP:,} days for "
            f"{subjects_named(days.index[too_long])}."
        )
    usual = days.quantile(0.9, interpolation="lower")
    if usual and len(days) >= 10 and (is_outlying := days > OUTLYING_FOLLOW_UP * usual).any():
        named = subjects_named(days.index[is_outlying])
        records.notes.doubt(
            f"Follow-up lasts up to {days.max():g} days for {named}, where nine in ten have "
            f"{usual:g} or fewer. Look for a mistyped year or number."
        )
