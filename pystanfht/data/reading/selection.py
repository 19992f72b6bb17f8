"""Choose the subjects, events or rows of interest."""

import re
from difflib import SequenceMatcher
from typing import Literal, NamedTuple
from unicodedata import normalize

import pandas as pd

from ...errors import InputError, listed, option, subjects_named
from .flags import CENSOR_CODES, EVENT_CODES, Flags, labels_or_codes
from .notes import Notes
from .options import Filter
from .records import Records
from .table import Table, as_text, spelling, typed

Target = Literal["subjects", "events", "rows"]
EFFECTS = {
    "subjects": "chose subjects, so the others are left out",
    "events": "chose events, so every subject keeps all of its follow-up",
    "rows": "chose rows, so the others give neither events nor follow-up",
}
PARAMETER = re.compile("PARAM(CD|N)?", re.IGNORECASE)
OF_A_SUBJECT = re.compile(
    r"TRT(\d\d)?[AP]N?|(ACT)?ARM(CD)?|treat(ment|ed)?|group|sex|gender|race|site(id)?|cent(er|re)"
    "|country|(SAF|ITT|FAS|PPROT|RAND)FL",
    re.IGNORECASE,
)
# Two words this alike are taken to be spellings of one.
ALIKE = 0.85


class Choice(NamedTuple):
    target: Target
    table: Table
    left_out: pd.Series
    reason: str


class Selection:
    """Rows are chosen at once, as if the table had held no others. The rest waits its turn."""

    def __init__(self, records: Records, flags: Flags) -> None:
        self.records, self.flags = records, flags
        self.choices: list[Choice] = []
        for given in sorted(records.options.filters, key=lambda own: not _names_rows(own)):
            choice = self._choice(given)
            if choice.target == "rows":
                self._doubt_lost_gaps(choice)
                records.forget_rows(choice.left_out, choice.reason)
            else:
                self.choices.append(choice)

    def wanted_counts(self) -> pd.Series:
        counts = self.flags.counts
        for choice in self._of("events"):
            counts = counts.mask(choice.left_out.reindex(counts.index, fill_value=True), 0)
        return counts

    def drop_subjects(self) -> None:
        for choice in self._of("subjects"):
            is_out = (
                self.records.by_id(choice.table, choice.left_out).groupby(level=0, sort=False).all()
            )
            self.records.drop_subjects(is_out.index[is_out], choice.reason)

    def drop_events(self) -> None:
        """Once follow-up is known, these rows can go without taking any of it with them."""
        for choice in self._of("events"):
            rows = self.records.rows
            bad = choice.left_out.loc[rows.index] & rows.get("event", True)
            self.records.drop_rows(bad, choice.reason)

    def _of(self, target: Target) -> list[Choice]:
        return [choice for choice in self.choices if choice.target == target]

    def _choice(self, given: Filter) -> Choice:
        records = self.records
        if given.option in ("where", "subjects_where"):
            table, name = records.owner(given.column, given.option)
        else:
            table, name = records.events, records.events.require(given.column, given.option)
        text, left_out = rows_left_out(table, name, given, records.notes)
        target: Target = given.option.removesuffix("_where")  # type: ignore[assignment]
        if table is records.events and name in table.found(records.options.details):
            if target in ("rows", "subjects"):
                raise InputError(
                    f"Column {name!r} describes episodes. Choose them with "
                    f"{option('events_where')}, which keeps all the time at risk."
                )
            target = "events"
        elif given.option == "where":
            target = self._guess(table, name, text, left_out)
        elif target == "subjects" and table is records.events:
            self._check_describes_subjects(name, text)
        return Choice(
            target, table, left_out, f"{name!r} other than {listed(map(typed, given.values))}"
        )

    def _guess(self, table: Table, name: str, text: pd.Series, left_out: pd.Series) -> Target:
        """What `where` means, said aloud."""
        target, doubt = (
            self._guess_in_events(name, text, left_out)
            if table is self.records.events
            else ("subjects", "")
        )
        finding = f"The filter on {name!r} {EFFECTS[target]}."
        if doubt:
            self.records.notes.doubt(f"{finding} That is a guess: {doubt}")
        else:
            self.records.notes.add(finding)
        return target  # type: ignore[return-value]

    def _guess_in_events(self, name: str, text: pd.Series, left_out: pd.Series) -> tuple[str, str]:
        records, options = self.records, self.records.options
        lacks_event_free = options.exit and records.subjects
        if PARAMETER.fullmatch(name) and not lacks_event_free:
            return "rows", ""
        if not options.exit and self._ends_twice(text, left_out):
            return "rows", (
                "other values have censoring rows of their own. Say which you mean with "
                f"{option('rows_where')} or {option('events_where')}."
            )
        by_subject = records.by_id(records.events, text).groupby(level=0)
        time = records.events.frame[records.events.find(list(options.time_columns.values())[-1])]
        is_blank_without_event = time.isna().any() and time.isna().equals(text.isna())
        if by_subject.nunique(dropna=False).max() > 1 or (options.exit and is_blank_without_event):
            return "events", ""
        is_known = bool(OF_A_SUBJECT.fullmatch(name))
        if lacks_event_free:
            return "events", (is_known or bool(left_out.any())) * (
                "it never varies within a subject, so it looks like a subject's property. To "
                f"choose subjects, give {option('subjects_where')} with a column of the subject "
                f"table. To choose events, give {option('events_where')}."
            )
        return "subjects", (not is_known and bool(left_out.any())) * (
            "it never varies within a subject. Say which you mean with "
            f"{option('subjects_where')} or {option('events_where')}."
        )

    def _doubt_lost_gaps(self, choice: Choice) -> None:
        """Rows of another series have their own censored gap. Without one, they are this one's."""
        if not self.records.options.gap:
            return
        ids = self.records.row_ids
        is_out = choice.left_out.loc[ids.index]
        ended = ids[is_out & (self.flags.counts.loc[ids.index] == 0)]
        if len(moved := ids[is_out.groupby(ids).cummax() & ~is_out & ~ids.isin(ended)]):
            self.records.notes.doubt(
                f"The gaps with {choice.reason} were left out, so later times moved earlier for "
                f"{subjects_named(moved)}. To leave out only their events, give "
                f"{option('events_where')}."
            )

    def _ends_twice(self, text: pd.Series, left_out: pd.Series) -> bool:
        """Whether a subject has censoring rows both under a chosen value and under another."""
        ids = self.records.row_ids
        is_end = (self.flags.counts.loc[ids.index] == 0) & text.loc[ids.index].notna()
        kinds = left_out.loc[ids.index][is_end].groupby(ids[is_end]).nunique()
        return "time" in self.records.options.time_columns and bool((kinds > 1).any())

    def _check_describes_subjects(self, name: str, text: pd.Series) -> None:
        records = self.records
        values = records.by_id(records.events, text).groupby(level=0).nunique()
        if (values > 1).any():
            raise InputError(
                f"Column {name!r} changes within {subjects_named(values.index[values > 1])}, so "
                f"it cannot choose subjects. To choose events, give {option('events_where')}."
            )
        if len(unseen := records.people.index.difference(values.index)):
            raise InputError(
                f"Column {name!r} is only in {records.events.name}, which has no row for "
                f"{subjects_named(unseen)}. Choose subjects by a column of the subject table."
            )


def rows_left_out(
    table: Table, name: str, given: Filter, notes: Notes
) -> tuple[pd.Series, pd.Series]:
    """A column's spellings, and whether each is other than those that the filter keeps."""
    asked = [spelling(value) for value in given.values]
    text, seen = labels_or_codes(table, name, asked), as_text(table.frame[name]).dropna()
    held = set(text.dropna().unique())
    asked = [_as_flag_of(own, held) for own in asked]
    if absent := [value for value, own in zip(given.values, asked, strict=True) if own not in held]:
        is_list = any(mark in str(value) for value in absent for mark in ",*")
        advice = "Give whole values, and repeat the option for each. " * is_list
        raise InputError(
            f"Column {name!r} never holds {listed(map(repr, absent))}. {advice}"
            f"Its values are {listed(sorted(seen.unique()), 40) or 'all missing'}."
        )
    left_out = ~text.isin(asked)
    others = seen[left_out.loc[seen.index]].value_counts()
    if near := [own for own in others.index if any(_are_alike(own, one) for one in asked)]:
        notes.doubt(
            f"Column {name!r} also holds {listed(map(repr, near))}, in {others[near].sum()} "
            "row(s) that were left out. If that is another spelling, choose it too."
        )
    return text, left_out


def _as_flag_of(asked: str, held: set[str]) -> str:
    """In a column of ones and zeros, yes and true are 1."""
    if not held <= {"0", "1"}:
        return asked
    return "1" if asked in EVENT_CODES else "0" if asked in CENSOR_CODES else asked


def _names_rows(given: Filter) -> bool:
    return given.option == "rows_where" or bool(PARAMETER.fullmatch(given.column))


def _are_alike(one: str, other: str) -> bool:
    """Whether they may be spellings of one term. Opposites and numbered terms are not."""
    first, second = (
        re.findall(r"[^\W\d_]+|[-+]?\d+|[<>+]", re.sub("[ao]e", "e", text.casefold()))
        for text in (normalize("NFKC", one), normalize("NFKC", other))
    )
    if len(first) != len(second):
        return "".join(first) == "".join(second)
    return bool(first) and all(a == b or _is_slip(a, b) for a, b in zip(first, second, strict=True))


def _is_slip(a: str, b: str) -> bool:
    if not (a + b).isalpha() or min(len(a), len(b)) < 4 or a[0] != b[0]:
        return False
    are_opposite = {a[:4], b[:4]} == {"hypo", "hype"}
    return not are_opposite and SequenceMatcher(None, a, b).ratio() >= ALIKE
