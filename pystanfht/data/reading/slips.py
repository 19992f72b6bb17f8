"""Signs that the data was read as asked, but not as meant. Each gives a warning."""

import re

import numpy as np
import pandas as pd

from ...errors import listed, option, subjects_named
from .clock import SAME_TIME
from .flags import Flags
from .records import Records
from .table import spellings, typed

YES_OR_NO = ({"0", "1"}, {"false", "true"}, {"n", "y"}, {"no", "yes"})
FLAG_NAME = re.compile("status|cens|cnsr|occur", re.IGNORECASE)
EVENT_NAME = re.compile("hypo|event|episode|flag", re.IGNORECASE)
COUNT_NAME = re.compile(
    r"(^|[^a-z])(n|num|number|count|freq|times)($|[^a-z])|^n_?(ev|ep|hypo)|(events|episodes|hypos|count|cnt)$",
    re.IGNORECASE,
)
# CDISC's flags of an event's kind or a subject's population, which say nothing of occurrence.
STANDARD_FLAG = re.compile(
    r"[A-Z]{2}(SER|S[A-Z]{2,5}|CONTRT|ONGO|PRESP)|(TRTEM|ONTRT|PRE|FUP|AOCC\w*|ANL\d+|SAF|ITT|FAS|EFF"
    r"|PPROT|RAND|ENRL|COMP\w*|DTH)F[LN]"
)
# A repeated block shorter than this may be chance.
SHORTEST_BLOCK = 4
LARGE_LOSS = 0.25


def doubt_unused_flags(records: Records, used: set[str]) -> None:
    """Where every row was taken as one event, a column may say otherwise."""
    frame, ids = records.events.frame.loc[records.row_ids.index], records.row_ids
    flags, counts = [], []
    for name in frame.columns.difference(list(used), sort=False):
        text = spellings(frame[name])
        seen, has_blanks = set(text.dropna().unique()), text.isna().any()
        if STANDARD_FLAG.fullmatch(name) or len(seen) + has_blanks < 2:
            continue
        if FLAG_NAME.search(name):
            flags.append(name)
        elif seen in YES_OR_NO or seen in ({"y"}, {"yes"}):
            varies = text.groupby(ids).nunique(dropna=False).max() > 1
            flags += [name] * bool(varies or ids.is_unique or EVENT_NAME.search(name))
        elif COUNT_NAME.search(name) and all(map(str.isdecimal, seen)):
            numbering = (ids.groupby(ids).cumcount() + 1).astype(str)
            counts += [name] * bool((text != numbering).any())
    if flags:
        records.notes.doubt(
            f"If {listed(flags)} marks which rows are events, name it with {option('event')}."
        )
    if counts:
        records.notes.doubt(
            f"Each row was read as one event. If {listed(counts)} says how many it stands for, "
            f"name it with {option('count')}."
        )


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


def doubt_large_loss(records: Records, kept: int) -> None:
    lost = records.events_lost_to_faults
    if lost > LARGE_LOSS * (lost + kept):
        records.notes.doubt(
            f"{option('drop')} left out {lost} of {lost + kept} events. So many faults suggest "
            "a misread column, and the rates may be far too low."
        )
