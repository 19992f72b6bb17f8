"""Put every time on one scale: days since the subject's entry, in whole recording units."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listed, option, subjects_named
from ...limits import LONGEST_FOLLOW_UP
from .dates import Times, read_times
from .records import KeptRecords
from .scales import check_sentinels, check_unit_words, has_study_days, in_days
from .table import Table

# Times this close, in days, are the same time: 0.3 and 0.1 + 0.2, say.
SAME_TIME = 1e-9
# Single precision, which Stata uses by default, keeps a number to this relative error.
SINGLE_PRECISION = 1e-7
# A column with no number under this holds dates that lost their format.
SMALLEST_SERIAL = 5000
YEARS = (1950, 2100)
UNREADABLE = "values that are neither a number of days nor a whole date"
ADVICE = {UNREADABLE: "Dates are read best as 2024-01-31, or 2024-01-31 14:30."}


class TimeReader:
    def __init__(self, records: KeptRecords, row_columns: dict[str, str]) -> None:
        """`row_columns` names the event table's columns of times, by role."""
        self.records = records
        self.options = records.options
        self.columns = {role: (records.events, name) for role, name in row_columns.items()}
        for role, name in {"entry": self.options.entry, "exit": self.options.exit}.items():
            if name is not None:
                self.columns[role] = records.owner(name, role)
        self.times: dict[str, Times] = {}
        for table in filter(None, (records.events, records.subjects)):
            names = {role: name for role, (owner, name) in self.columns.items() if owner is table}
            table_times = read_times(table, list(names.values()), self.options, records.notes)
            self.times |= {role: table_times[name] for role, name in names.items()}
        if "start" in self.times and self.times["start"].kind != "number":
            self.columns.setdefault("entry", self.columns["start"])
            self.times.setdefault("entry", self.times["start"])
        self._names = {role: name for role, (_, name) in self.columns.items()}
        self._as_written = self.times
        self._check_adam_unit()
        self._check_entry_has_an_effect()
        self.times = in_days(self.times, self._names, self.options, records.notes)
        # Whether the first day and the last are both at risk, as trials count them.
        self.counts_both_ends = self.options.unit == 1 and self._ends_on_a_day()
        for role, (table, name) in self.columns.items():
            if name in table.cautions and not self.times[role].is_bare:
                records.notes.doubt(table.cautions[name])

    def _check_adam_unit(self) -> None:
        if self.options.is_time_unit_given:
            return
        table = self.records.events
        name = table.find("AVALU")
        if name and table.find("AVAL") in self._names.values():
            for unit in table.frame[name].dropna().unique():
                check_unit_words(f"Column {name!r} says", str(unit))

    def _check_entry_has_an_effect(self) -> None:
        """Entry is subtracted only from times of its own kind, and never from gaps."""
        if not self.options.entry:
            return
        others = [times for role, times in self.times.items() if role not in ("entry", "gap")]
        has_dates = self.times["entry"].kind != "number"
        # Numbers that look like dates or years get a refusal of their own.
        are_days = all(
            times.kind == "number" and not times.days.min() >= YEARS[0] for times in others
        )
        if not others or (has_dates and are_days):
            names = listed(repr(name) for role, name in self._names.items() if role != "entry")
            raise InputError(
                f"{option('entry', self.options.entry)} would have no effect, because the times in "
                f"{names} are not on its scale. If they count from entry already, leave it out. "
                "If not, give the times and entry both as dates, or both as numbers."
            )

    def _ends_on_a_day(self) -> bool:
        """Whether the column that ends follow-up names days, and does not count those gone by."""
        last = self.times.get("exit") or self.times[list(self.options.time_columns)[-1]]
        if not last.is_bare:
            return last.kind != "number"
        entry = self.times.get("entry")
        # Dates that lost their format are still dates.
        is_serial = entry is not None and entry.is_bare and entry.days.min() > SMALLEST_SERIAL
        return bool(is_serial) or has_study_days(self._as_written, self._names, self.options)

    def days_at_stake(self) -> tuple[pd.Series, pd.Series]:
        """The follow-up that each row and each subject would give, were no fault in the way."""
        records = self.records
        days = {role: times.days for role, times in self.times.items()}
        by_row = pd.Series(0.0, records.events.frame.index)
        if "time" not in days:
            by_row = days["gap"] if "gap" in days else days["stop"] - days["start"]
        if self.counts_both_ends and "stop" in days:
            by_row = by_row + opens_new_day(days["start"], days["stop"], records.row_ids)

        def by_id(role: str, values: pd.Series) -> Any:
            return records.by_id(self.columns[role][0], values).groupby(level=0)

        last = next(role for role in ("exit", "time", "gap", "stop") if role in days)
        if last in ("gap", "stop"):
            total = by_id(last, by_row.clip(lower=0)).sum()
        else:
            if self.times[last].kind == self._entry_kind(last):
                origin = by_id("entry", days["entry"]).min()
            else:
                origin = 0 if self.times[last].kind == "number" else np.nan
            total = by_id(last, days[last]).max() - origin
            if self.counts_both_ends:
                total = total + 1
        is_unknown = last != "exit" and by_id(last, days[last].isna()).any()
        return by_row, total.mask(total.isna() | is_unknown)

    def rows_in_order(self) -> pd.Index:
        """Every row of the event table, kept or not, the earliest first."""
        if "gap" in self.times:
            return self.times["gap"].days.index
        times = {role: self.times[role].days for role in self.options.time_columns}
        return pd.DataFrame(times).sort_values(list(times), kind="stable").index

    def unchecked_days(self) -> pd.Series:
        """Each row's time since entry, with nothing refused or rounded. NaN if it is unknown."""
        ids = self.records.rows["id"]
        role = list(self.options.time_columns)[-1]
        days = self.times[role].days.loc[ids.index]
        return days.groupby(ids).cumsum() if role == "gap" else days - self._origin(role, ids)

    def read_subjects(self) -> None:
        """Set `entry` and `exit` in the people, where there are such columns."""
        records = self.records
        for role in ("entry", "exit"):
            if role in self.times:
                values = self._per_subject(role)
                records.people = records.people.assign(**{role: values})
        if "exit" in self.times:
            people = records.people
            days = self._since_entry("exit", people["exit"], people.index.to_series())
            # Among finer times, a last day without a time of day is at risk until its end.
            if self.options.unit < 1 and self._ends_on_a_day() and _are_whole(people["exit"]):
                days = days + 1
                is_before = days < SAME_TIME
            else:
                is_before = days < -SAME_TIME
            records.people = people.assign(exit=days)
            self._settle_subjects("exit", is_before, "times before entry", "broken")
        of_those_left = {
            role: times._replace(days=records.by_id(self.columns[role][0], times.days))
            for role, times in self._as_written.items()
        }
        check_sentinels(of_those_left, self._names, records.notes)

    def read_rows(self, role: str) -> None:
        """Set this role's column in the rows."""
        records = self.records
        table, name = self.columns[role]
        if role == "time" and "exit" in self.times:  # as a join leaves for event-free subjects
            is_blank = table.frame[name].loc[records.rows.index].isna()
            records.drop_rows(is_blank & ~records.rows["event"], "neither an event nor a time")
        for fault, bad in self._faults(table, name, role).items():
            advice = ADVICE.get(fault, "")
            # Without its time an event can be left out, but a piece of follow-up cannot.
            is_spare = role == "time" and (records.rows["event"] | ("exit" in self.times))
            needed = bad.loc[records.rows.index] & np.logical_not(is_spare)
            records.settle_rows(needed, name, fault, "missing", advice=advice, whole_subject=True)
            records.settle_rows(bad.loc[records.rows.index], name, fault, "missing", advice=advice)
        rows = records.rows
        written = self.times[role].days.loc[rows.index]
        if role == "gap" and self.options.round_times and self.times[role].kind == "number":
            # To round each gap would let the errors add up.
            ends = self._since_entry(
                role, written.clip(lower=0).groupby(rows["id"]).cumsum(), rows["id"]
            )
            days = (ends - ends.groupby(rows["id"]).shift(fill_value=0)).mask(written < 0, written)
        else:
            days = self._since_entry(role, written, rows["id"])
        records.rows = rows.assign(**{role: days})

    def _faults(self, table: Table, name: str, role: str) -> dict[str, pd.Series]:
        is_missing = table.frame[name].isna()
        is_unreadable = self.times[role].days.isna() & ~is_missing
        if table.frame[name][is_unreadable].astype(str).str.fullmatch(r"\d+,\d{3}").any():
            raise InputError(
                f"In column {name!r}, a comma could mark decimals or thousands. "
                f"Give {option('decimal', ',')} or {option('decimal', '.')}."
            )
        return {"missing values": is_missing, UNREADABLE: is_unreadable}

    def _per_subject(self, role: str) -> pd.Series:
        records = self.records
        table, name = self.columns[role]
        for fault, bad in self._faults(table, name, role).items():
            flags = records.by_id(table, bad).groupby(level=0)
            # In an event table, one row of a subject may give the value for all.
            at_fault = flags.any() if fault == UNREADABLE else flags.all()
            self._settle_subjects(role, at_fault, fault, "missing")
        absent = records.people.index.difference(records.by_id(table, table.frame[name]).index)
        records.settle_subjects(pd.Series(np.nan, absent, name=name), "no value", "missing")
        days = records.by_id(table, self.times[role].days).groupby(level=0)
        if self.columns[role] != self.columns.get("start"):
            self._settle_subjects(role, days.nunique() > 1, "more than one value", None)
        return days.min()

    def _settle_subjects(self, role: str, bad: pd.Series, fault: str, kind: str | None) -> None:
        table, name = self.columns[role]
        values = self.records.by_id(table, table.frame[name])
        self.records.settle_subjects(
            values[values.index.isin(bad.index[bad])], fault, kind, ADVICE.get(fault, "")
        )

    def _entry_kind(self, role: str) -> str | None:
        return self.times["entry"].kind if "entry" in self.times and role != "gap" else None

    def _origin(self, role: str, ids: pd.Series) -> pd.Series:
        """Where entry lies on this role's scale, for each of these ids. NaN if it is unknown."""
        kind = self.times[role].kind
        if kind == self._entry_kind(role):
            return ids.map(self.records.people["entry"]).astype(float)
        return pd.Series(0.0 if kind == "number" else np.nan, ids.index)

    def _since_entry(self, role: str, days: pd.Series, ids: pd.Series) -> pd.Series:
        name = self._names[role]
        kind, entry_kind = self.times[role].kind, self._entry_kind(role)
        origin = self._origin(role, ids)
        if kind == entry_kind:
            if kind == "number" and origin.between(1e5, 1e6).any():
                raise InputError(
                    f"Entry holds numbers such as {origin.max():.0f}, which look like dates with "
                    "two-digit years. Write them as 2024-01-31."
                )
        elif kind != "number":
            raise InputError(_mismatch(name, role, entry_kind))
        else:
            self._check_not_dates(name, days, has_dated_entry=entry_kind is not None)
        elapsed = days - origin
        if (too_long := elapsed > LONGEST_FOLLOW_UP).any() and not self._may_be_late(role):
            raise InputError(
                f"Column {name!r} is more than the limit of {LONGEST_FOLLOW_UP:,} days after "
                f"entry for {subjects_named(ids[too_long])}. Look for a mistyped year or number."
            )
        return self._in_units(elapsed, np.floor(days) - np.floor(origin), role, ids)

    def _check_not_dates(self, name: str, days: pd.Series, has_dated_entry: bool) -> None:
        """Numbers that are about to count as days since entry."""
        finding = f"Column {name!r} holds numbers such as {days.min():.0f}, which look like"
        if has_dated_entry and len(days) and days.between(*YEARS).all():
            raise InputError(f"{finding} years. Whole dates are needed.")
        if days.min() > SMALLEST_SERIAL:
            finding += " dates that lost their format."
            if has_dated_entry:
                raise InputError(f"{finding} Save it as dates, as entry is.")
            self.records.notes.refuse(
                "times", finding, f"If so, give {option('entry')} in the same form."
            )

    def _may_be_late(self, role: str) -> bool:
        """An event past a known exit is refused, or dropped, as late."""
        return role == "time" and "exit" in self.times

    def _in_units(
        self, elapsed: pd.Series, by_calendar: pd.Series, role: str, ids: pd.Series
    ) -> pd.Series:
        unit = self.options.unit
        name = self._names[role]
        is_number = self.times[role].kind == "number"
        if unit == 0:
            return elapsed
        nearest = np.floor(elapsed / unit + 0.5) * unit
        slack = SAME_TIME + SINGLE_PRECISION * elapsed.abs() if is_number else SAME_TIME
        is_between = (elapsed - nearest).abs() > slack
        if not is_between.any():
            return nearest
        whole_steps = "whole days" if unit == 1 else f"whole multiples of {unit:.6g} days"
        if not self.options.round_times:
            advice = ""
            if is_number:
                advice = f"If they count weeks or months, say so first with {option('time_unit')}. "
            raise InputError(
                f"Column {name!r} has times that are not {whole_steps} after entry "
                f"({elapsed[is_between].iloc[0]:.8g}) for {subjects_named(ids[is_between])}. "
                f"{advice}"
                f"Give the unit in which they were recorded, as in {option('unit', 'hour')} or "
                f"{option('unit', 'exact')}, or round them with {option('round_times', True)}."
            )
        use_calendar = unit == 1 and not is_number
        how = "calendar days" if use_calendar else whole_steps
        self.records.notes.add(f"{is_between.sum()} time(s) in {name!r} were rounded to {how}.")
        return by_calendar if use_calendar else nearest


def opens_new_day(start: pd.Series, stop: pd.Series, ids: pd.Series) -> pd.Series:
    """Whether each interval holds its first day, which it does unless the one before did."""
    rows = pd.DataFrame({"start": start, "stop": stop, "id": ids}).sort_values(["start", "stop"])
    is_shared = (rows["start"] - rows.groupby("id")["stop"].shift()).abs() < SAME_TIME
    return ~is_shared.loc[start.index]


def _are_whole(days: pd.Series) -> bool:
    return bool((days % 1 == 0).all())


def _mismatch(name: str, role: str, entry_kind: str | None) -> str:
    if role == "gap":
        return f"Column {name!r} holds dates, but a gap is a number of days."
    if entry_kind is None:
        return f"Column {name!r} holds dates. Name the date of entry with {option('entry')}."
    if entry_kind == "number":
        return f"Column {name!r} holds dates, but entry is a number. Save both columns as dates."
    return f"Only one of entry and column {name!r} has a time zone. Give both one, or neither."
