"""Rows that log days or visits, whether or not anything happened on them."""

from typing import NamedTuple

import pandas as pd

from ...errors import InputError, option, subjects_named
from .clock import SAME_TIME
from .records import KeptRecords

# Rows follow a schedule if this share of them, and so many, come one step after the last.
ON_SCHEDULE, FEWEST_STEPS = 0.9, 5


class Diary(NamedTuple):
    # Whether a row without an event is only an entry, so that the last row ends follow-up.
    has_entries: bool = False
    # Whether each row stands for one recording unit, as a rule a day.
    is_daily: bool = False


def diary_in(records: KeptRecords, days: pd.Series, counts: pd.Series, has_flags: bool) -> Diary:
    """`days` and `counts` give each row's time since entry and its events."""
    unit = records.options.unit
    ids = records.rows["id"]
    counts = counts.loc[days.index]
    if records.options.absent_days == "unobserved":
        return Diary(has_entries=True, is_daily=True)
    is_last = days > days.groupby(ids).transform("max") - SAME_TIME
    if not ((counts == 0) & ~is_last).any():
        return Diary(has_entries=not has_flags)
    # Rows of 0 that lead up to a last row of 1 are events whose flag is upside down.
    if has_flags and ((counts > 0) == is_last).all():
        return Diary()
    steps = _steps(days, ids)
    is_one_unit = (steps - unit).abs() < 1e-5
    # A table of all adverse events has flags too, and its commonest step is also a day.
    least = len(steps) / 2 if has_flags else steps.value_counts().max()
    is_daily = is_one_unit.sum() >= max(least, FEWEST_STEPS)
    quiet_days = days.where(counts == 0).groupby(ids).nunique()
    has_entries = not has_flags or (quiet_days > 1).mean() >= 0.5 or is_scheduled(days, ids)
    return Diary(bool(has_entries), bool(has_entries and is_daily))


def is_scheduled(days: pd.Series, ids: pd.Series) -> bool:
    """Whether the rows come at even steps, as events do not."""
    steps = _steps(days, ids)
    if steps.empty:
        return False
    return steps.value_counts().max() >= max(ON_SCHEDULE * len(steps), FEWEST_STEPS)


def _steps(days: pd.Series, ids: pd.Series) -> pd.Series:
    steps = days.sort_values().groupby(ids).diff().round(6)
    return steps[steps > 0]


def check_absent_days(records: KeptRecords) -> None:
    """A day without a row may have been quiet, or not have been observed."""
    rows = records.rows
    unit = records.options.unit
    logged = rows.groupby("id")["time"].nunique().reindex(records.people.index, fill_value=0)
    absent = (records.people["exit"] / unit).round() - logged
    if not absent.any():
        return
    finding = (
        f"The diary has no row for {absent.sum() * unit:g} of the "
        f"{records.people['exit'].sum():g} days of follow-up, for "
        f"{subjects_named(absent.index[absent > 0])}."
    )
    if records.options.absent_days is None:
        raise InputError(
            f"{finding} What does an absent day mean? If nothing is known of it, give "
            f"{option('absent_days', 'unobserved')}. If it had no event, or its events are "
            f"counted in the next row, give {option('absent_days', 'event-free')}."
        )
    records.notes.add(f"{finding} Those days are {records.options.absent_days}.")


def logged_spells(records: KeptRecords) -> pd.DataFrame:
    """Each run of logged days is a spell at risk. Set `spell` in the rows."""
    unit = records.options.unit
    people = records.people.index
    records.drop_subjects(people[~people.isin(records.rows["id"])], "no logged day")
    rows = records.rows.sort_values(["id", "time"], kind="stable")
    is_next = rows.groupby("id")["time"].diff() < 1.5 * unit
    records.rows = rows = rows.assign(spell=(~is_next).cumsum())
    spells = rows.groupby("spell").agg(
        id=("id", "first"), start=("time", "min"), stop=("time", "max")
    )
    return spells.assign(start=spells["start"] - unit)
