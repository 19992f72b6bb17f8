"""Reduce each layout to event times and an end of follow-up, and those to gaps."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, listed, option, subjects_named
from ...limits import LONGEST_FOLLOW_UP
from .clock import SAME_TIME
from .records import Records
from .table import typed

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
        _join_intervals(records, columns["start"], name)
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
    _doubt_life_after_death(records, event)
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


def _join_intervals(records: Records, start: str, stop: str) -> None:
    records.rows = records.rows.sort_values(["start", "stop"], kind="stable")
    rows = records.rows
    step = rows["start"] - rows.groupby("id")["stop"].shift(fill_value=0.0)
    is_first = ~rows["id"].duplicated()
    is_allowed = (step > SAME_TIME) & bool(records.options.allow_breaks)
    step, allow = step.mask(is_allowed, 0), option("allow_breaks", True)
    faults = [
        (
            rows["stop"] < rows["start"] - SAME_TIME,
            stop,
            "intervals that stop before they start",
            "",
        ),
        (
            is_first & (step.abs() > SAME_TIME),
            start,
            "first intervals that do not start at entry",
            f"If follow-up begins there, give {option('entry', start)}. If the time before it "
            f"was not at risk, give {allow}.",
        ),
        (
            step < -SAME_TIME,
            start,
            "overlapping intervals",
            "Each must start where the last stopped.",
        ),
        (
            step > SAME_TIME,
            start,
            "breaks between intervals",
            f"If the time between them was not at risk, give {allow}.",
        ),
    ]
    if "broken" not in records.options.drop:
        cut = f"To end follow-up at the first fault, give {option('drop', 'broken')}."
        for bad, name, fault, advice in faults:
            records.settle_rows(bad, name, fault, None, advice=f"{advice} {cut}".strip())
    is_faulty = pd.concat([bad for bad, *_ in faults], axis=1).any(axis=1)
    records.drop_subjects(rows["id"][is_faulty & is_first], "a faulty first interval")
    from_fault_on = is_faulty.groupby(rows["id"]).cummax().loc[records.rows.index]
    records.drop_rows(from_fault_on, "a faulty interval, or after one")
    kept = records.rows.index
    records.rows = records.rows.assign(
        time=records.rows["stop"], follows_break=is_allowed.loc[kept]
    )
    if count := records.rows["follows_break"].sum():
        records.notes.add(f"The time in {count} break(s) between intervals is not at risk.")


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
    if len(rows) and rows["event"].all() and not records.options.end_on_last_event:
        raise InputError(
            f"There is no end of follow-up: every row is an event. Give each subject a last row "
            f"with {event or 'event'} = 0, or name the column that ends follow-up with "
            f"{option('exit')}. If it truly ends on the last event, give "
            f"{option('end_on_last_event', True)}."
        )
    last = rows.groupby("id")["time"].max()
    censored = rows[~rows["event"]].groupby("id")["time"].max()
    records.people = people.assign(exit=censored.combine_first(last) if is_plain else last)
    unseen = records.people["exit"][records.people["exit"].isna()].rename(name)
    advice = f"Name the column that ends follow-up with {option('exit')}."
    if records.options.start:
        advice = "Give each subject at least one interval."
    records.settle_subjects(unseen, "no end of follow-up", "missing", advice)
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


def _doubt_life_after_death(records: Records, event: str | None) -> None:
    coded = records.rows[records.rows["has_own_code"]]
    goes_on = coded["time"] < coded["id"].map(records.people["exit"]).astype(float) - SAME_TIME
    if goes_on.any():
        codes = listed(map(typed, records.options.censor_codes))
        records.notes.doubt(
            f"Follow-up goes on after a row with {event} = {codes} for "
            f"{subjects_named(coded['id'][goes_on])}, and was kept. If that is a death, "
            "mend the data."
        )
