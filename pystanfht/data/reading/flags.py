"""Tell events from censoring, by a column of flags or of counts."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, listed, option
from ...limits import MOST_ROWS, check_limit
from .records import KeptRecords
from .table import Table, spelling, spellings

EVENT_CODES = ("1", "true", "t", "yes", "y", "event")
CENSOR_CODES = ("0", "false", "f", "no", "n", "censored")
# The code by which an empty cell can be named.
BLANK = "blank"
# In CDISC's ADaM, its 0 is an event, and any positive whole number is a reason for censoring.
ADAM_FLAG = re.compile("cnsr", re.IGNORECASE)
CENSORING = re.compile("cnsr|censor|(?<![a-z])cens", re.IGNORECASE)


class Flags:
    """With neither column, every row is an event."""

    def __init__(self, records: KeptRecords, event: str | None, count: str | None) -> None:
        self.records, self.event, self.count = records, event, count
        options = records.options
        self.given = {spelling(code): False for code in options.censor_codes}
        if both := [code for code in options.event_codes if spelling(code) in self.given]:
            raise InputError(f"{listed(both)} cannot be both an event code and a censoring code.")
        self.given |= {spelling(code): True for code in options.event_codes}
        for mark in options.marks:
            if event and mark.column and records.events.find(mark.column) == event:
                self.given = dict.fromkeys(map(spelling, mark.codes), False) | self.given
        usual = {} if options.event_codes else dict.fromkeys(EVENT_CODES, True)
        self.meaning = dict.fromkeys(CENSOR_CODES, False) | usual | self.given
        table = records.events
        # Each row's events, and NaN where that cannot be read.
        self.counts = pd.Series(1.0, table.frame.index)
        if event:
            self.codes = self._codes(table, event)
            self._settle_direction(event)
            if ADAM_FLAG.fullmatch(event) and self.given.get("0"):
                reasons = [code for code in self.codes.dropna().unique() if code.isdecimal()]
                self.given |= {code: False for code in sorted(reasons) if code not in self.given}
                self.meaning |= self.given
            self.counts = self.flagged = self.codes.map(self.meaning).astype(float)
        if count:
            numbers = _whole_numbers(table, count)
            self.counts = numbers.mask(table.frame[count].isna() & (self.counts == 0), 0)

    def read(self) -> None:
        """Set `event` and `count` in the rows."""
        records = self.records
        if self.event:
            self._settle_flags(self.event)
        if self.count:
            self._settle_counts(self.count)
        if not (self.event or self.count):
            records.notes.add(
                f"With no event column, every row of {records.events.name} is an event."
            )
            if self.given:
                raise InputError(
                    f"Those codes need a column of flags. Name it with {option('event')}."
                )
        counts = self.counts.loc[records.rows.index]
        check_limit(records.events.name, counts.sum(), MOST_ROWS, "events")
        records.rows = records.rows.assign(event=counts > 0, count=counts.astype(int))

    def has_named_code(self, rows: pd.Index) -> pd.Series:
        """Whether each row is censored by one of the user's codes, such as that of death."""
        is_usual = self.codes.loc[rows].isin([*CENSOR_CODES, "1", BLANK])
        return (self.flagged.loc[rows] == 0) & ~is_usual

    def _codes(self, table: Table, name: str) -> pd.Series:
        text = labels_or_codes(table, name, list(self.given))
        if name in table.codes:
            text = text.where(text.isin(self.meaning), spellings(table.codes[name]))
        return text.astype(object).where(text.notna(), BLANK) if BLANK in self.given else text

    def _settle_missing(self, is_missing: pd.Series, name: str, advice: str) -> None:
        records = self.records
        # Beside an exit, a row says nothing of follow-up, unless later gaps count from it.
        is_spare = records.options.exit and not records.options.gap
        bad = is_missing.loc[records.rows.index]
        if records.options.absent_days == "unobserved":
            records.drop_rows(bad, f"a day that was not logged in {name!r}")
            return
        if "time" in records.options.time_columns:
            unlogged = option("absent_days", "unobserved")
            advice += f" If it is a day that a diary did not log, give {unlogged}."
        records.settle_rows(
            bad, name, "missing values", "missing", advice=advice, whole_subject=not is_spare
        )

    def _settle_flags(self, name: str) -> None:
        records = self.records
        advice = f"If a blank means no event, give {option('censor_codes', BLANK)}."
        self._settle_missing(self.codes.isna(), name, advice)
        text = self.codes.loc[records.rows.index]
        advice = (
            f"Name a code of death as in {option('death', f'{name}=2')}, and list other codes of "
            f"censoring in {option('censor_codes')}; {option('event_codes')} lists those that are "
            f"events. If these are numbers of events, name the column with {option('count')}."
        )
        fault = "codes that are neither event nor censoring"
        records.settle_rows(~text.isin(self.meaning), name, fault, None, advice=advice)
        for code, means_event in self.given.items():
            if code not in (EVENT_CODES if means_event else CENSOR_CODES):
                read_as = "events" if means_event else "censoring"
                rows = (records.by_id(records.events, self.codes) == code).sum()
                records.notes.add(f"{rows} row(s) with {name} = {code} are {read_as}.")

    def _settle_direction(self, name: str) -> None:
        """A column that is named for censoring may have either 0 or 1 for an event."""
        seen = set(self.codes.dropna().unique())
        is_worded = not seen & ({*EVENT_CODES, *CENSOR_CODES} - {"event", "censored"})
        if self.records.options.event_codes or is_worded or not CENSORING.search(name):
            return
        if not ADAM_FLAG.fullmatch(name) or "0" in self.given or not all(map(str.isdecimal, seen)):
            yes = next((code for code in EVENT_CODES if code in seen), "1")
            no = next((code for code in CENSOR_CODES if code in seen), "0")
            raise InputError(
                f"Column {name!r} is named for censoring, so its {yes} may not be an event. If it "
                f"means censored, give {option('event_codes', no)} and "
                f"{option('censor_codes', yes)}. If not, give {option('event_codes', yes)}."
            )
        self.given["0"], self.meaning["0"] = True, True

    def _settle_counts(self, name: str) -> None:
        records = self.records
        is_missing = records.events.frame[name].isna() & self.counts.isna()
        self._settle_missing(is_missing, name, "If a blank means no events, write 0 there.")
        counts = self.counts.loc[records.rows.index]
        records.settle_rows(counts.isna(), name, "values that are no count of events", None)
        if self.event:
            differs = (counts > 0) != (self.flagged.loc[counts.index] > 0)
            records.settle_rows(differs, name, f"counts that contradict {self.event!r}", None)
        records.notes.add(f"Each row stands for as many events as {name!r} says, all at its time.")


def labels_or_codes(table: Table, name: str, asked: list[str]) -> pd.Series:
    """A column's spellings. A labelled value goes by its code, if that was asked for."""
    text = spellings(table.frame[name])
    if name not in table.codes:
        return text
    codes = spellings(table.codes[name].loc[text.index])
    return text.mask(codes.isin(asked), codes)


def _whole_numbers(table: Table, name: str) -> pd.Series:
    text = spellings(table.codes.get(name, table.frame[name]))
    words = dict.fromkeys(EVENT_CODES, 1) | dict.fromkeys(CENSOR_CODES, 0)
    numbers = pd.to_numeric(text, errors="coerce").astype(float).fillna(text.map(words))
    return numbers.where((numbers >= 0) & np.isfinite(numbers) & (numbers == numbers.round()))
