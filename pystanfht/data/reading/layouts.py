"""Reduce each layout to event times and an end of follow-up, and those to gaps."""

import re
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, option, subjects_named
from ...limits import LONGEST_FOLLOW_UP
from .clock import SAME_TIME
from .diaries import Diary, check_absent_days, logged_spells
from .intervals import join_intervals
from .records import KeptRecords

# Follow-up this many times that of nine subjects in ten suggests a typing error.
OUTLYING_FOLLOW_UP = 10


class TimeAtRisk(NamedTuple):
    # The unbroken periods at risk, each with its subject's `id`, a `start` and a `stop`.
    spells: pd.DataFrame
    # As in `Events`.
    whole_units: bool


def read_follow_up(
    records: KeptRecords, columns: dict[str, str], event: str | None, diary: Diary, both_ends: bool
) -> TimeAtRisk:
    """Leave `time` and `spell` in the rows, none outside follow-up.

    `both_ends` says whether the first day and the last are both at risk.
    """
    options = records.options
    name = list(columns.values())[-1]
    whole_units = both_ends or diary.is_daily
    if "gap" in columns:
        _add_up_gaps(records, name)
    elif "start" in columns:
        whole_units = join_intervals(records, columns["start"], name, both_ends)
    else:
        _check_not_gaps(records, name)
    fault = "times before entry" if options.entry else "negative times"
    records.settle_rows(records.rows["time"] < -SAME_TIME, name, fault, "early")
    if "exit" not in records.people:
        _end_at_last_row(records, name, event, "time" in columns, diary.has_entries)
    _settle_late_rows(records, name, event)
    if both_ends or (diary.is_daily and (records.rows["time"] < SAME_TIME).any()):
        records.notes.add("The first day and the last are both at risk, and the first is day 1.")
        if "start" not in columns:
            records.rows = records.rows.assign(time=records.rows["time"] + options.unit)
            records.people = records.people.assign(exit=records.people["exit"] + options.unit)
    _check_lengths(records)
    if diary.is_daily:
        check_absent_days(records)
    spells = logged_spells(records) if options.absent_days == "unobserved" else _spells(records)
    # Inclusive numbers may still put an event, or an exit, before the first unit.
    since_start = records.rows["time"] - records.rows["spell"].map(spells["start"])
    return TimeAtRisk(spells, whole_units and bool((since_start > SAME_TIME).all()))


def _settle_late_rows(records: KeptRecords, name: str, event: str | None) -> None:
    rows = records.rows
    fault = "times after the end of follow-up"
    is_late = rows["time"] > rows["id"].map(records.people["exit"]).astype(float) + SAME_TIME
    if records.options.exit or "late" in records.options.drop:
        records.settle_rows(is_late, name, fault, "late")
        return
    # Only a row of 0 says that follow-up had ended, so these events may well be real.
    advice = (
        f"Times must count from entry: for times since the last event, use {option('gap')}. "
        f"And {event} = 1 must mean an event. If a row without an event does not end follow-up, "
        f"name the column that does with {option('exit')}, or read a diary with "
        f"{option('count', event)}."
    )
    records.settle_rows(is_late, name, fault, None, advice=advice)


def _spells(records: KeptRecords) -> pd.DataFrame:
    rows, people = records.rows, records.people
    if "follows_break" not in rows:
        records.rows = rows.assign(spell=people.index.get_indexer(rows["id"]))
        return pd.DataFrame({"id": people.index, "start": 0.0, "stop": people["exit"].to_numpy()})
    number = rows["follows_break"].groupby(rows["id"]).cumsum()
    records.rows = rows = rows.assign(spell=rows.groupby([rows["id"], number]).ngroup())
    return rows.groupby("spell").agg({"id": "first", "start": "min", "stop": "max"})


def _add_up_gaps(records: KeptRecords, name: str) -> None:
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


def _check_not_gaps(records: KeptRecords, name: str) -> None:
    """Start-stop files often have a `time` too, which is the interval's length."""
    numbers = records.events.frame.select_dtypes("number", exclude="timedelta").astype(float)
    if name not in numbers:
        return
    starts = [column for column in numbers if re.search("start", column, re.IGNORECASE)]
    stops = [column for column in numbers if re.search("stop|end", column, re.IGNORECASE)]
    for start, stop in product(starts, stops):
        is_length = np.allclose(numbers[stop] - numbers[start], numbers[name])
        if is_length and numbers[start].groupby(records.row_ids).nunique().max() > 1:
            raise InputError(
                f"Column {name!r} is {stop} - {start}, not the time since entry. "
                f"Give {option('start', start)} and {option('stop', stop)}."
            )


def _end_at_last_row(
    records: KeptRecords, name: str, event: str | None, is_plain: bool, is_diary: bool
) -> None:
    rows, people = records.rows, records.people
    options = records.options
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
    if is_plain and len(open_ended := last.index.difference(censored.index)):
        records.notes.add(
            f"With no censoring row, follow-up ends on the last event for "
            f"{subjects_named(open_ended)}. A lost row or a mistyped id would look the same."
        )


def _check_lengths(records: KeptRecords) -> None:
    days = records.people["exit"]
    if (too_long := days > LONGEST_FOLLOW_UP).any():
        raise InputError(
            f"Follow-up is more than the limit of {LONGEST_FOLLOW_UP:,} days for "
            f"{subjects_named(days.index[too_long])}."
        )
    usual = days.quantile(0.9, interpolation="lower")
    is_outlying = days > OUTLYING_FOLLOW_UP * usual
    # A long tail reaches that far by degrees, and a typing error by a leap.
    if usual and len(days) >= 10 and days.max() > 2 * days[~is_outlying].max():
        records.notes.refuse(
            "times",
            f"Follow-up lasts up to {days.max():g} days for "
            f"{subjects_named(days.index[is_outlying])}, where nine in ten have {usual:g} "
            "or fewer.",
            "Look for a mistyped year or number.",
        )
