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
from .records import KeptRecords
from .table import Table, as_text, spelling, typed

Target = Literal["subjects", "events", "rows"]
# Two words this alike are taken to be spellings of one.
ALIKE = 0.85


class Choice(NamedTuple):
    target: Target
    table: Table
    left_out: pd.Series
    reason: str


class Selection:
    """Rows are chosen at once, as if the table had held no others. The rest waits its turn."""

    def __init__(self, records: KeptRecords, flags: Flags) -> None:
        self.records, self.flags = records, flags
        self.choices: list[Choice] = []
        for rule in sorted(records.options.filters, key=lambda rule: rule.option != "rows_where"):
            choice = self._choice(rule)
            if choice.target == "rows":
                self._check_lost_gaps(choice)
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
            left_out = self.records.by_id(choice.table, choice.left_out)
            is_out = left_out.groupby(level=0, sort=False).all()
            self.records.drop_subjects(is_out.index[is_out], choice.reason)

    def drop_events(self) -> None:
        """Once follow-up is known, these rows can go without taking any of it with them."""
        for choice in self._of("events"):
            rows = self.records.rows
            bad = choice.left_out.loc[rows.index] & rows.get("event", True)
            self.records.drop_rows(bad, choice.reason)

    def _of(self, target: Target) -> list[Choice]:
        return [choice for choice in self.choices if choice.target == target]

    def _choice(self, rule: Filter) -> Choice:
        records = self.records
        if rule.option == "subjects_where":
            table, name = records.owner(rule.column, rule.option)
        else:
            table, name = records.events, records.events.require(rule.column, rule.option)
        text, left_out = rows_left_out(table, name, rule, records.notes)
        target: Target = rule.option.removesuffix("_where")  # type: ignore[assignment]
        if table is records.events and name in table.find_all(records.options.details):
            if target in ("rows", "subjects"):
                raise InputError(
                    f"Column {name!r} describes episodes. Choose them with "
                    f"{option('events_where')}, which keeps all the time at risk."
                )
        elif target == "subjects" and table is records.events:
            self._check_describes_subjects(name, text)
        return Choice(
            target, table, left_out, f"{name!r} other than {listed(map(typed, rule.values))}"
        )

    def _check_lost_gaps(self, choice: Choice) -> None:
        """Rows of another series have their own censored gap. Without one, they are this one's."""
        if not self.records.options.gap:
            return
        ids = self.records.row_ids
        is_out = choice.left_out.loc[ids.index]
        ended = ids[is_out & (self.flags.counts.loc[ids.index] == 0)]
        if len(moved := ids[is_out.groupby(ids).cummax() & ~is_out & ~ids.isin(ended)]):
            self.records.notes.refuse(
                "times",
                f"Without the gaps with {choice.reason}, later times move earlier for "
                f"{subjects_named(moved)}.",
                f"To leave out only their events, give {option('events_where')}.",
            )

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
    table: Table, name: str, rule: Filter, notes: Notes
) -> tuple[pd.Series, pd.Series]:
    """A column's spellings, and whether each is other than those that the filter keeps."""
    asked = [spelling(value) for value in rule.values]
    text = labels_or_codes(table, name, asked)
    seen = as_text(table.frame[name]).dropna()
    held = set(text.dropna().unique())
    asked = [_as_flag_of(code, held) for code in asked]
    if absent := [
        value for value, code in zip(rule.values, asked, strict=True) if code not in held
    ]:
        is_list = any(mark in str(value) for value in absent for mark in ",*")
        advice = "Give whole values, and repeat the option for each. " if is_list else ""
        raise InputError(
            f"Column {name!r} never holds {listed(map(repr, absent))}. {advice}"
            f"Its values are {listed(sorted(seen.unique()), 40) or 'all missing'}."
        )
    left_out = ~text.isin(asked)
    others = seen[left_out.loc[seen.index]].value_counts()
    if near := [value for value in others.index if any(_are_alike(value, code) for code in asked)]:
        notes.refuse(
            "spellings",
            f"Column {name!r} also holds {listed(map(repr, near))}, in {others[near].sum()} "
            "row(s) that are left out.",
            "If that is another spelling, choose it too.",
        )
    return text, left_out


def _as_flag_of(asked: str, held: set[str]) -> str:
    """In a column of ones and zeros, yes and true are 1."""
    if not held <= {"0", "1"}:
        return asked
    if asked in EVENT_CODES:
        return "1"
    return "0" if asked in CENSOR_CODES else asked


def _are_alike(term: str, other_term: str) -> bool:
    """Whether they may be spellings of one term. Opposites and numbered terms are not."""
    first, second = _words(term), _words(other_term)
    if len(first) != len(second):
        return "".join(first) == "".join(second)
    return bool(first) and all(a == b or _is_slip(a, b) for a, b in zip(first, second, strict=True))


def _words(term: str) -> list[str]:
    """Its words, numbers and signs, with the British ae and oe as e."""
    text = re.sub("[ao]e", "e", normalize("NFKC", term).casefold())
    return re.findall(r"[^\W\d_]+|[-+]?\d+|[<>+]", text)


def _is_slip(a: str, b: str) -> bool:
    if not (a + b).isalpha() or min(len(a), len(b)) < 4 or a[0] != b[0]:
        return False
    are_opposite = {a[:4], b[:4]} == {"hypo", "hype"} or a.startswith("non") != b.startswith("non")
    return not are_opposite and SequenceMatcher(None, a, b).ratio() >= ALIKE
