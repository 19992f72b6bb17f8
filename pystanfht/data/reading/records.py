"""The rows and subjects still in the analysis, and the only ways to take any out."""

import re

import pandas as pd
from pandas.api.types import is_numeric_dtype

from ...errors import InputError, listed, option, subjects_named
from ...limits import MOST_SUBJECTS, check_limit
from .costs import Cost, Costs
from .ids import read_ids, spelt_as
from .notes import Notes
from .options import ReadingOptions
from .table import Table, lookalikes, typed


class KeptRecords:
    """`rows` follows the event table's index, and `people` is indexed by id as text.

    Both start with ids alone. Each step of reading adds the values that it has understood.
    """

    def __init__(
        self, events: Table, subjects: Table | None, options: ReadingOptions, notes: Notes
    ):
        self.events, self.subjects, self.options, self.notes = events, subjects, options, notes
        self.row_ids = read_ids(events, options.id, notes).dropna()
        self.subject_ids = self.row_ids.drop_duplicates()
        if subjects:
            self.subject_ids = read_ids(subjects, options.id, notes).dropna()
            self.row_ids = spelt_as(self.row_ids, self.subject_ids)
        self.rows = self.row_ids.to_frame("id")
        roster = subjects or events
        check_limit(roster.name, len(self.subject_ids), MOST_SUBJECTS, "subjects")
        if len(repeated := self.subject_ids[self.subject_ids.duplicated()]):
            raise InputError(
                f"{roster.name} has more than one row for {subjects_named(repeated)}. It needs "
                "one row each. If ids are unique only within a site, name both columns, as in "
                f"{option('id', f'site,{options.id}')}."
            )
        self.people = pd.DataFrame(index=pd.Index(self.subject_ids, dtype=object, name=None))
        # Set once the times can be read. Until then, no fault is settled.
        self.costs: Costs | None = None
        self.events_lost_to_faults = 0

    def settle_ids(self) -> None:
        """Refuse or drop the rows that have no id, or one that the subject table lacks."""
        if self.subjects:
            self._settle_blank_ids(self.subjects, self.subject_ids)
        self._settle_blank_ids(self.events, self.row_ids)
        if twins := lookalikes(self.people.index):
            self.notes.refuse(
                "ids",
                f"The ids {listed(twins)} differ only in case, spaces or zeros.",
                "If they are one subject, spell them alike.",
            )
        is_unlisted = ~self.rows["id"].isin(self.subject_ids)
        strangers = set(self.rows["id"][is_unlisted])
        twins = lookalikes([*strangers, *self.subject_ids]) if strangers else []
        if strangers.intersection(twins):
            self.notes.refuse(
                "ids",
                f"The two tables spell ids differently, as in {listed(twins, 4)}.",
                "Spell them alike, or those subjects would look event-free.",
            )
        self.settle_rows(
            is_unlisted,
            self.events.find(self.options.id),
            f"ids that are not in {(self.subjects or self.events).name}",
            "unlisted",
            advice="Ids must be spelt alike, zeros and letter case included.",
        )

    def owner(self, name: str, role: str) -> tuple[Table, str]:
        """The table that holds a column, the subject table first, and its name there."""
        if self.subjects and (self.subjects.find(name) or not self.events.find(name)):
            return self.subjects, self.subjects.require(name, role)
        return self.events, self.events.require(name, role)

    def by_id(self, table: Table, values: pd.Series) -> pd.Series:
        """A column of either table, indexed by id, for the subjects still in."""
        ids = self.subject_ids if table is self.subjects else self.row_ids
        ids = ids[ids.isin(self.people.index)]
        return values.loc[ids.index].set_axis(pd.Index(ids.to_numpy(), dtype=object))

    def forget_rows(self, bad: pd.Series, reason: str) -> None:
        """Take rows out of the event table, as if it had never held them."""
        had_rows = self.people.index.isin(self.row_ids)
        self.drop_rows(bad.loc[self.rows.index], reason)
        self.events.frame = self.events.frame[~bad]
        self.row_ids = self.rows["id"]
        if not (self.subjects and self.options.exit):
            is_gone = had_rows & ~self.people.index.isin(self.row_ids)
            self.drop_subjects(self.people.index[is_gone], f"only rows with {reason}")

    def drop_rows(self, bad: pd.Series, reason: str, is_fault: bool = False) -> None:
        if bad.any():
            cost = self.cost_of_rows(bad) if is_fault else None
            self._count(reason, int(bad.sum()), [], cost, is_fault)
            self.rows = self.rows[~bad]

    def drop_subjects(self, ids: pd.Index | pd.Series, reason: str, is_fault: bool = False) -> None:
        if len(ids):
            theirs = self.rows["id"].isin(ids)
            cost = self.cost_of_subjects(ids)
            self._count(reason, int(theirs.sum()), list(dict.fromkeys(ids)), cost, is_fault)
            self.rows = self.rows[~theirs]
            self.people = self.people[~self.people.index.isin(ids)]
            if not len(self.people):
                raise InputError(f"No subject is left after dropping those with {reason}.")

    def cost_of_rows(self, bad: pd.Series) -> Cost | None:
        return self.costs and self.costs.of_rows(bad.index[bad])

    def cost_of_subjects(self, ids: pd.Index | pd.Series) -> Cost | None:
        theirs = self.rows.index[self.rows["id"].isin(ids)]
        return self.costs and self.costs.of_subjects(pd.Index(ids).unique(), theirs)

    def settle_rows(
        self,
        bad: pd.Series,
        column: str | None,
        fault: str,
        kind: str | None,
        *,
        advice: str = "",
        whole_subject: bool = False,
    ) -> None:
        """Refuse these rows, or drop them if faults of this kind may be dropped."""
        if not bad.any():
            return
        ids = self.rows["id"][bad]
        if kind not in self.options.drop:
            if kind:
                cost = self.cost_of_subjects(ids) if whole_subject else self.cost_of_rows(bad)
                target = "those subjects" if whole_subject else "those rows"
                advice = f"{advice} {drop_advice(f'drop {target}', cost, kind)}"
            raise _refusal(self.events.frame[column].loc[ids.index], ids, fault, advice)
        if whole_subject:
            self.drop_subjects(ids, f"{fault} in {column!r}", is_fault=True)
        else:
            self.drop_rows(bad, f"{fault} in {column!r}", is_fault=True)

    def settle_subjects(
        self, values: pd.Series, fault: str, kind: str | None, advice: str = ""
    ) -> None:
        """The same for subjects. `values` is the named column at fault, indexed by their ids."""
        if len(values) and kind not in self.options.drop:
            if kind:
                cost = self.cost_of_subjects(values.index)
                advice = f"{advice} {drop_advice('drop those subjects', cost, kind)}"
            raise _refusal(values, values.index, fault, advice)
        self.drop_subjects(values.index, f"{fault} in {values.name!r}", is_fault=True)

    def final_ids(self, from_file: bool) -> pd.Series:
        """Each subject's id as users will see it, sorted, and indexed by its text."""
        table = self.subjects or self.events
        text = self.people.index.to_series()
        # Only ids that survive the round trip become numbers: 007 stays text.
        if is_numeric_dtype(table.frame[table.find(self.options.id)]) or (
            from_file and all(re.fullmatch(r"0|[1-9][0-9]{0,17}", key) for key in text)
        ):
            return pd.to_numeric(text).sort_values()
        return text.sort_values()

    def _settle_blank_ids(self, table: Table, ids: pd.Series) -> None:
        is_blank = ~table.frame.index.to_series().isin(ids.index)
        if not is_blank.any():
            return
        finding = (
            f"Column {table.find(self.options.id)!r} has no value in {table.places(is_blank)}."
        )
        if self.options.gap and table is self.events:
            raise InputError(
                f"{finding} Fill it in: without that gap, a subject's later events would move."
            )
        cost = self.cost_of_rows(is_blank) if table is self.events else None
        if "missing" not in self.options.drop:
            raise InputError(
                f"{finding} If a blank means the id above it, fill it in. "
                f"{drop_advice('drop those rows', cost, 'missing')}"
            )
        self._count(f"no id in {table.name}", int(is_blank.sum()), [], cost, is_fault=True)

    def _count(
        self, reason: str, rows: int, ids: list[str], cost: Cost | None, is_fault: bool
    ) -> None:
        loss = {"reason": reason, "subjects": len(ids), "rows": rows, "ids": ids}
        if cost:
            loss |= {"events": cost.events, "days": cost.days}
            if is_fault:
                self.events_lost_to_faults += cost.events
        self.notes.dropped.append(loss)


def drop_advice(action: str, cost: Cost | None, kind: str) -> str:
    if cost:
        action += f", which costs {cost}"
    return f"To {action}, give {option('drop', kind)}."


def _refusal(values: pd.Series, ids: pd.Index | pd.Series, fault: str, advice: str) -> InputError:
    if examples := listed(map(typed, values.dropna().unique()), 3):
        fault += f" ({examples})"
    return InputError(
        f"Column {values.name!r} has {fault} for {subjects_named(ids)}. {advice.strip()}".strip()
    )
