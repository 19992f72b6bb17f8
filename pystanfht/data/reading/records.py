"""The rows and subjects still in the analysis, and the only ways to take any out."""

import re

import pandas as pd
from pandas.api.types import is_numeric_dtype

from ...errors import InputError, listed, option, subjects_named
from ...limits import MOST_SUBJECTS, check_limit
from .notes import Notes
from .options import Options
from .table import Table, as_text, lookalikes, typed


class Records:
    """`rows` follows the event table's index, and `people` is indexed by id as text.

    Both start with ids alone. Each step of reading adds the values that it has understood.
    """

    def __init__(self, events: Table, subjects: Table | None, options: Options, notes: Notes):
        self.events, self.subjects, self.options, self.notes = events, subjects, options, notes
        self.row_ids = self._ids(events)
        self.rows = self.row_ids.to_frame("id")
        self.subject_ids = self._ids(subjects) if subjects else self.row_ids.drop_duplicates()
        roster = subjects or events
        check_limit(roster.name, len(self.subject_ids), MOST_SUBJECTS, "subjects")
        if len(repeated := self.subject_ids[self.subject_ids.duplicated()]):
            raise InputError(
                f"{roster.name} has more than one row for {subjects_named(repeated)}. "
                "A subject table needs one row each, with ids that are unique across sites."
            )
        self.people = pd.DataFrame(index=pd.Index(self.subject_ids, dtype=object, name=None))
        self.settle_rows(
            ~self.rows["id"].isin(self.people.index),
            events.find(options.id),
            f"ids that are not in {roster.name}",
            "unlisted",
            advice="Ids must be spelt alike, zeros and letter case included.",
        )
        self._doubt_similar_ids()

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

    def drop_rows(self, bad: pd.Series, reason: str) -> None:
        if bad.any():
            self._count(reason, int(bad.sum()), [])
            self.rows = self.rows[~bad]

    def drop_subjects(self, ids: pd.Index | pd.Series, reason: str) -> None:
        if len(ids):
            theirs = self.rows["id"].isin(ids)
            self._count(reason, int(theirs.sum()), list(dict.fromkeys(ids)))
            self.rows, self.people = self.rows[~theirs], self.people[~self.people.index.isin(ids)]
            if not len(self.people):
                raise InputError(f"No subject is left after dropping those with {reason}.")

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
            values = self.events.frame[column].loc[ids.index]
            target = "those subjects" if whole_subject else "those rows"
            raise InputError(_refusal(values, ids, fault, advice, kind, target))
        if whole_subject:
            self.drop_subjects(ids, f"{fault} in {column!r}")
        else:
            self.drop_rows(bad, f"{fault} in {column!r}")

    def settle_subjects(
        self, values: pd.Series, fault: str, kind: str | None, advice: str = ""
    ) -> None:
        """The same for subjects. `values` is the named column at fault, indexed by their ids."""
        if len(values) and kind not in self.options.drop:
            raise InputError(_refusal(values, values.index, fault, advice, kind, "those subjects"))
        self.drop_subjects(values.index, f"{fault} in {values.name!r}")

    def final_ids(self, from_file: bool) -> pd.Series:
        """Each subject's id as users will see it, sorted, and indexed by its text."""
        table, text = self.subjects or self.events, self.people.index.to_series()
        # Only ids that survive the round trip become numbers: 007 stays text.
        if is_numeric_dtype(table.frame[table.find(self.options.id)]) or (
            from_file and all(re.fullmatch(r"0|[1-9][0-9]{0,17}", key) for key in text)
        ):
            return pd.to_numeric(text).sort_values()
        return text.sort_values()

    def _ids(self, table: Table) -> pd.Series:
        name = table.require(self.options.id, "id")
        column = table.frame[name]
        if name in table.codes and table.codes[name].nunique() > column.nunique():
            column = table.codes[name].loc[column.index]  # two subjects share a label
        ids = as_text(column)
        if ids.isna().any():
            if self.options.gap and table is self.events:
                raise InputError(
                    f"Column {name!r} has no value in {table.places(ids.isna())}. Fill it in: "
                    "without that gap, a subject's later events would move."
                )
            if "missing" not in self.options.drop:
                raise InputError(
                    f"Column {ids.name!r} has no value in {table.places(ids.isna())}. "
                    f"To drop those rows, give {option('drop', 'missing')}."
                )
            self._count(f"no id in {table.name}", int(ids.isna().sum()), [])
        return ids.dropna()

    def _count(self, reason: str, rows: int, ids: list[str]) -> None:
        self.notes.dropped.append(
            {"reason": reason, "subjects": len(ids), "rows": rows, "ids": ids}
        )

    def _doubt_similar_ids(self) -> None:
        if twins := lookalikes(self.people.index):
            self.notes.doubt(
                f"The ids {listed(twins)} differ only in case, spaces or zeros, and were "
                "read as separate subjects."
            )


def _refusal(
    values: pd.Series,
    ids: pd.Index | pd.Series,
    fault: str,
    advice: str,
    kind: str | None,
    target: str,
) -> str:
    found = listed(map(typed, values.dropna().unique()), 3)
    sentences = [
        f"Column {values.name!r} has {fault}{f' ({found})' if found else ''} "
        f"for {subjects_named(ids)}.",
        advice,
        f"To drop {target}, give {option('drop', kind)}." if kind else "",
    ]
    return " ".join(filter(None, sentences))
