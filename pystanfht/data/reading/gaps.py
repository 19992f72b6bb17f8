"""Cut the time at risk to what is to be analysed, and turn it into gaps."""

import numpy as np
import pandas as pd

from ...errors import InputError, option, subjects_named
from .clock import SAME_TIME
from .records import KeptRecords


def keep_observed(records: KeptRecords, spells: pd.DataFrame) -> pd.DataFrame:
    """Apply `window` and `once_a_day` to the rows, and return what is left of the spells."""
    options = records.options
    if options.window:
        spells = _cut_to_window(records, spells, *options.window)
    if options.once_a_day:
        period = "day" if options.unit == 1 else f"{options.unit:.6g}-day period"
        is_repeat = records.rows["event"] & records.rows.duplicated(["id", "time", "event"])
        all_events = records.rows["count"].sum()
        records.drop_rows(is_repeat, f"a further event in one {period}")
        records.rows = records.rows.assign(count=records.rows["event"].astype(int))
        note = f"Each {period} with an event counts once, so rates are of such {period}s."
        if (counted := records.rows["count"].sum()) < all_events:
            note += f" The {all_events} event(s) became {counted}."
        records.notes.add(note)
    return spells


def to_gaps(
    records: KeptRecords, spells: pd.DataFrame, ids: pd.Index, name: str, whole_units: bool
) -> pd.DataFrame:
    """The gaps of `Events`, for subjects in the order of `ids`."""
    unit = records.options.unit
    events = _row_per_event(records.rows)
    spells = spells[spells["id"].isin(ids)]
    ends = spells.assign(spell=spells.index, time=spells["stop"], event=False)
    columns = ["id", "spell", "time", "event"]
    rows = pd.concat([events[columns], ends[columns]], ignore_index=True)
    rows = rows.assign(
        subject=ids.get_indexer(rows["id"]),
        start=rows["spell"].map(spells["start"]),
        is_end=~rows["event"],
    ).sort_values(["subject", "start", "is_end", "time"], ignore_index=True)
    before = rows.groupby("subject")["time"].shift(fill_value=0.0)
    begins = np.maximum(before, rows["start"])
    length = _in_units(rows["time"] - begins, unit)
    pause = _in_units(begins - before, unit)
    if unit == 0 and (is_tied := rows["event"] & (length == 0)).any():
        raise InputError(
            f"Column {name!r} has an event at entry, or two at one time, for "
            f"{subjects_named(rows['id'][is_tied])}. Exact times cannot: give the unit in which "
            f"they were recorded, as in {option('unit', 'minute')}."
        )
    gaps = rows.assign(length=length)[["subject", "length", "event"]]
    if not pause.any():
        return gaps
    if whole_units:  # the rest of an event's day is at risk, even before a break
        return gaps.assign(pause=pause)
    # A break that begins at an event, as a stay in hospital does, leaves no wait after that event.
    is_empty = rows["is_end"] & (length == 0) & rows["spell"].duplicated()
    is_last = ~rows["subject"].duplicated(keep="last")
    return gaps.assign(pause=pause)[is_last | ~is_empty].reset_index(drop=True)


def event_details(records: KeptRecords, ids: pd.Series, roles: set[str]) -> pd.DataFrame:
    """The event table's other columns, with a row for each event in the order of the gaps."""
    rows = _row_per_event(records.rows)
    rows = rows.assign(subject=ids.index.get_indexer(rows["id"])).sort_values(["subject", "time"])
    details = records.events.frame.loc[rows.index].drop(columns=list(roles))
    return details.set_axis(pd.Index(ids.iloc[rows["subject"]].tolist(), name="id"))


def _row_per_event(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.loc[rows.index.repeat(rows["count"])]


def _cut_to_window(records: KeptRecords, spells: pd.DataFrame, a: float, b: float) -> pd.DataFrame:
    """Keep the days (a, b]."""
    spells = spells.assign(start=spells["start"].clip(lower=a), stop=spells["stop"].clip(upper=b))
    spells = spells[(spells["stop"] > a + SAME_TIME) & (spells["start"] < b - SAME_TIME)]
    opening = f"after day {a:g} and" if a >= 0 else "from entry"
    within = f"{opening} up to day {b:g}"
    people = records.people.index
    records.drop_subjects(people[~people.isin(spells["id"])], f"no time at risk {within}")
    rows = records.rows
    is_inside = rows["time"].between(a + SAME_TIME, b + SAME_TIME)
    is_inside &= rows["spell"].isin(spells.index)
    records.notes.add(f"Only the time {within} is analysed.")
    records.drop_rows(rows["event"] & ~is_inside, "an event outside the window")
    return spells


def _in_units(days: pd.Series, unit: float) -> pd.Series:
    days = (days / unit).round() * unit if unit else days.round(9)
    return days.where(days > SAME_TIME, 0.0)
