"""Signs that the data was read as asked, but not as meant. Each gives a warning."""

import numpy as np
import pandas as pd

from ...errors import listed, option, subjects_named
from .clock import SAME_TIME
from .flags import Flags
from .leaving import has_died
from .records import Records
from .table import typed

# A repeated block shorter than this may be chance.
SHORTEST_BLOCK = 4
LARGE_LOSS = 0.25
# The share of subjects with events whose rows may all end on one. Event rows should always end in
# censoring, but intervals and gaps rightly end on an event that was found at the last visit.
OPEN_ENDED_ROWS, OPEN_ENDED_INTERVALS = 0.1, 0.5
# What forms and older programs write for a missing number.
NINES = [10**digits - step for digits in range(2, 10) for step in (1, 2, 3, 0.1, 0.01)]
MISSING_CODES = (9, 777, 888, 7777, 8888, *(round(code, 2) for code in NINES))
NEGATIVE_CODES = (-1, -7, -8, -77, -88, *(-code for code in MISSING_CODES))


def doubt_missing_event_free(records: Records, flags: Flags, time: str) -> None:
    frame, options = records.events.frame, records.options
    is_event = (flags.counts.loc[frame.index] > 0) & frame[time].notna()
    if not records.subjects and (options.exit or options.end_on_last_event) and is_event.all():
        records.notes.doubt(
            f"Every row of {records.events.name} is an event, so it cannot hold event-free "
            "subjects. If the trial had any, every rate is too high: give a table of all "
            f"subjects with {option('subjects')}."
        )


def doubt_repeated_rows(records: Records, flags: Flags) -> None:
    """Two events on one day make two equal rows, so only a pattern of repeats is a sign."""
    table, ids = records.events, records.row_ids
    hashes = pd.util.hash_pandas_object(table.frame.loc[ids.index], index=False)
    codes = pd.factorize(hashes)[0]
    copies = pd.Series(np.bincount(codes)[codes], ids.index)
    if len(ids) < SHORTEST_BLOCK or copies.max() == 1:
        return
    is_doubled = copies.groupby(ids).transform("min") > 1
    counts = flags.counts.loc[ids.index]
    doubled = set(ids[is_doubled & (counts == 0)]) & set(ids[counts > 0])
    if is_doubled.all():
        finding = f"Every row of {table.name} stands twice or more"
    elif (block := _repeated_block(codes)) and ids.iloc[block].nunique() > 1:
        first, last = ids.index[block][[0, -1]]
        finding = f"In {table.name}, {table.row_word}s {first} to {last} repeat earlier ones"
    elif doubled:
        finding = f"Every row stands twice or more for {subjects_named(sorted(doubled))}"
    else:
        return
    records.notes.doubt(
        f"{finding}, and each copy was counted. If rows were pasted or joined twice, remove them."
    )


def _repeated_block(codes: np.ndarray) -> slice | None:
    """The longest run of rows seen before, if they also stood in that order."""
    is_repeat = pd.Series(codes).duplicated().to_numpy()
    edges = np.flatnonzero(np.diff(is_repeat, prepend=False, append=False)).reshape(-1, 2)
    start, end = edges[np.diff(edges).argmax()]
    is_copy = (
        end - start >= SHORTEST_BLOCK and codes[start:end].tobytes() in codes[:start].tobytes()
    )
    return slice(start, end) if is_copy else None


def doubt_life_after_death(records: Records, flags: Flags, days: pd.Series) -> None:
    """`days` is each row's time since entry, which need not have been rounded."""
    ids, options = records.rows["id"], records.options
    if not (flags.event and options.censor_codes):
        return
    left = ids.map(records.people["exit"]).astype(float) - days
    goes_on = flags.has_own_code(ids.index) & (left > max(options.unit - SAME_TIME, SAME_TIME))
    if goes_on.any():
        codes = listed(map(typed, options.censor_codes))
        records.notes.doubt(
            f"Follow-up goes on after a row with {flags.event} = {codes} for "
            f"{subjects_named(ids[goes_on])}, and was kept. If that is a death, mend the data."
        )


def doubt_lost_last_rows(records: Records, is_plain: bool) -> None:
    """A table that was made from the events alone has no row for the time after the last."""
    rows = records.rows
    last_event = rows["time"][rows["event"]].groupby(rows["id"]).max()
    censored = rows["time"][~rows["event"]].groupby(rows["id"]).max().reindex(last_event.index)
    is_open = censored.isna() if is_plain else ~(censored >= last_event - SAME_TIME)
    if is_open.any():  # a death that counts as an event needs no row after it
        is_open = is_open.drop(records.people.index[has_died(records)], errors="ignore")
    if is_open.sum() > max(
        1, len(is_open) * (OPEN_ENDED_ROWS if is_plain else OPEN_ENDED_INTERVALS)
    ):
        records.notes.doubt(
            f"{is_open.sum()} of the {len(is_open)} subjects with events have no last row that "
            "ends follow-up, so it ends on their last event. If they were followed for longer, "
            "their time at risk is too short, and the rates are too high: add those rows. If "
            f"not, give {option('end_on_last_event', True)}."
        )


def doubt_missing_codes(records: Records, covariates: pd.DataFrame) -> None:
    for name, column in covariates.select_dtypes("number", exclude="timedelta").items():
        values = column.dropna().astype(float)
        if codes := _missing_codes(values.drop_duplicates()):
            records.notes.doubt(
                f"Column {name!r} holds {listed(map(typed, codes))}, unlike its other values, for "
                f"{subjects_named(values.index[values.isin(codes)].unique())}, and it was read as "
                "a number. If it means missing, leave those cells empty."
            )


def _missing_codes(distinct: pd.Series) -> list[float]:
    """Those further from the rest than their range, or negative where the rest cannot be."""
    is_code = distinct.isin([*MISSING_CODES, *NEGATIVE_CODES])
    # Small codes are also ordinary values, so they count among the rest for the larger.
    found = []
    for code in sorted(distinct[is_code]):
        rest = distinct[~is_code | ((distinct.abs() < 10) & (abs(code) > 10))]
        low, high = rest.min(), rest.max()
        is_far = max(low - code, code - high) > high - low
        is_far &= abs(code) > 10 or (code != -1 and (rest % 1 == 0).all())
        is_only_negative = code < 0 <= low and (code != -1 or low > 1)
        found += [code] * bool(len(rest) > 1 and (is_far or is_only_negative))
    return found


def doubt_large_loss(records: Records, kept: int) -> None:
    lost = records.events_lost_to_faults
    if lost > LARGE_LOSS * (lost + kept):
        records.notes.doubt(
            f"{option('drop')} left out {lost} of {lost + kept} events. So many faults suggest "
            "a misread column, and the rates may be far too low."
        )
