"""Where every row is to be one event, find the columns that say otherwise.

Most other columns of an event table describe the events, as a night flag or a level does. So a
column counts only if its whole name, its values or the times of its rows speak of occurrence.
"""

import re

import pandas as pd

from ...errors import listed, option
from .clock import SAME_TIME
from .diaries import is_scheduled
from .flags import CENSOR_CODES, EVENT_CODES
from .records import KeptRecords
from .table import spellings

EVENT = (
    r"(?:hypo(?:glyca?emi[ac])?|low|ev(?:e?n?t)?|ep(?:isode)?|ae|attack|seizure|exacerbation"
    r"|relapse|recurrence|bleed|fall|infection|admission|headache)s?"
)
YES_OR_NO = r"had|has|any|is|was|flag|fl|fn|yn|ind(?:icator)?|reported|present|today"
HOW_MANY = r"n|no|nr|num|number|of|count|cnt|freq|frequency|times"
# Names are matched without their spaces and punctuation.
FLAG_NAME = re.compile(rf"(?:{EVENT}|{YES_OR_NO}|status)+|.*occur(?:red|rence)?(?:{YES_OR_NO})?")
CENSORING_NAME = re.compile(rf"(?:{YES_OR_NO})?(?:cnsr|cens(?:or(?:ed|ing)?)?)(?:{YES_OR_NO})?")
COUNT_NAME = re.compile(rf"(?:{EVENT}|{HOW_MANY})+")
# What describes an event or a subject, whatever the times of the rows.
DESCRIPTION = re.compile(
    "night|noct|sleep|sev|ser|sympt|level|grade|assist|confirm|relat|trtem|saf|itt|sex|male|arm"
    "|treat|trt"
)
NO_EVENT = re.compile(rf"censored|no ?{EVENT}")


def check_unused_columns(records: KeptRecords, used: set[str], days: pd.Series) -> None:
    """`days` is the time since entry of each row that is to be an event."""
    ids = records.rows["id"].loc[days.index]
    frame = records.events.frame.loc[days.index].drop(columns=list(used))
    columns = {str(name): spellings(column) for name, column in frame.items()}
    flags = [name for name, text in columns.items() if _is_named_flag(name, text)]
    counts = [name for name, text in columns.items() if _is_count(name, text, ids)]
    if not (flags or counts):
        exits = ids.map(records.people.get("exit", {})).astype(float)
        is_at_exit = (days - exits).abs() < SAME_TIME
        is_diary = is_scheduled(days, ids)
        flags = [
            name
            for name, text in columns.items()
            if _is_yes_or_no(text)
            and not DESCRIPTION.search(_letters(name))
            and _varies(text, ids)
            and (is_diary or is_at_exit[~text.isin(EVENT_CODES)].all())
        ]
    if flags:
        records.notes.refuse(
            "columns",
            f"Every row would be an event, but {listed(flags)} seems to say that some are not.",
            f"If it marks which rows are events, name it with {option('event')}.",
        )
    if counts := [name for name in counts if name not in flags]:
        records.notes.refuse(
            "columns",
            f"Each row would be one event, but {listed(counts)} seems to count events.",
            f"If it says how many a row stands for, name it with {option('count')}.",
        )


def _letters(name: str) -> str:
    # A long name is a sentence, and would only slow the patterns down.
    return re.sub(r"[\W_]", "", name.casefold())[:30]


def _is_yes_or_no(text: pd.Series) -> bool:
    is_yes = text.isin(EVENT_CODES)
    is_no = text.isin(CENSOR_CODES) | text.isna()
    return bool((is_yes | is_no).all() and is_yes.any() and is_no.any())


def _is_named_flag(name: str, text: pd.Series) -> bool:
    if text.nunique(dropna=False) < 2:
        return False
    values = text.dropna().unique()
    letters = _letters(name)
    is_coded = all(map(str.isdecimal, values))
    if CENSORING_NAME.fullmatch(letters) or letters == "status":
        return is_coded or _is_yes_or_no(text) or any(map(NO_EVENT.fullmatch, values))
    if FLAG_NAME.fullmatch(letters) and not DESCRIPTION.search(letters):
        says_no = not is_coded and text.isin(CENSOR_CODES).any()
        if says_no or _is_yes_or_no(text):
            return True
    return any(map(NO_EVENT.fullmatch, values))


def _is_count(name: str, text: pd.Series, ids: pd.Series) -> bool:
    """A number that runs through a subject's events, or gives their total, is none."""
    if not (COUNT_NAME.fullmatch(_letters(name)) and all(map(str.isdecimal, text.dropna()))):
        return False
    numbers = pd.to_numeric(text, errors="coerce").dropna()
    by_subject = numbers.groupby(ids)
    rows = by_subject.transform("size")
    is_total = (numbers == rows).all()
    is_numbering = (rows > 1).any() and not (by_subject.diff() <= 0).any() and numbers.min() > 0
    return bool((numbers != 1).any() and not (is_total or is_numbering))


def _varies(text: pd.Series, ids: pd.Series) -> bool:
    return bool(ids.is_unique or text.groupby(ids).nunique(dropna=False).max() > 1)
