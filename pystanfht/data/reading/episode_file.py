"""The file that `episodes` writes: its time from randomisation, its run-in and its warnings."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listed, option, subjects_named
from ..course import SLACK
from ..start_stop import cut_rows
from .clock import ADVICE, SMALLEST_SERIAL, UNREADABLE
from .costs import Costs
from .dates import read_times
from .flags import Flags
from .ids import GUARDED
from .notes import Notes
from .options import ReadingOptions
from .records import KeptRecords
from .selection import Selection
from .table import Table

AT_RISK = ("at_risk_from", "at_risk_to")
# The first five are in every file that has any, and the others came later.
EPISODE_DETAILS = ("clock_time", "duration", "lowest", "level", "night", "extended")
ORIGIN = "clock_origin"
WARNINGS = "trace_warnings"
BETWEEN_WARNINGS = " | "
BASELINE_RATE = "baseline_rate"


class Trial(NamedTuple):
    """The tables of those who are in the trial, and the options that are still to be applied."""

    table: Table
    roster: Table | None
    options: ReadingOptions
    # By id as text: the `days` of wear before entry, and the `events` in them that count.
    run_in: pd.DataFrame | None = None


def episode_details(table: Table) -> list[str]:
    if not all(map(table.find, EPISODE_DETAILS[:5])):
        return []
    return [name for name in map(table.find, EPISODE_DETAILS) if name]


def is_episode_file(table: Table, options: ReadingOptions) -> bool:
    if options.start:
        return (options.start, options.stop) == AT_RISK and bool(table.find(ORIGIN))
    return not (table.find(options.time) or options.gap) and all(map(table.find, AT_RISK))


def after_entry(table: Table, roster: Table | None, options: ReadingOptions, notes: Notes) -> Trial:
    """Plain start-stop rows from entry on. The wear before that becomes a covariate."""
    if options.time_unit != 1 or options.study_days or options.inclusive:
        raise InputError(
            f"The times in {table.name} are exact days, so leave out {option('time_unit')}, "
            f"{option('study_days', True)} and {option('inclusive', True)}."
        )
    if table.find("id") and not table.find(options.id):  # the subject table's name for it
        table = replace(table, frame=table.frame.rename(columns={table.find("id"): options.id}))
    texts = table.frame.select_dtypes(include=["object", "string"])
    unguarded = {
        name: column.replace({text: text[1:] for text in guarded})
        for name, column in texts.items()
        if (guarded := list(filter(GUARDED.match, map(str, column.dropna().unique()))))
    }
    table = replace(table, frame=table.frame.assign(**unguarded))
    for cell in table.frame.get(table.find(WARNINGS), pd.Series()).dropna().unique():
        for text in str(cell).split(BETWEEN_WARNINGS):
            notes.doubt(text)
    _check_nights(table, options)
    trial = Trial(table, roster, options)
    starts = pd.to_numeric(table.frame[table.find(AT_RISK[0])], errors="coerce")
    if options.entry or options.exit or (starts < 0).any():
        trial = _without_run_in(in_trial_time(table, roster, options, notes), notes)
    frame = trial.table.frame.drop(columns=list(table.find_all([ORIGIN, WARNINGS])))
    return trial._replace(table=replace(trial.table, frame=frame))


def in_trial_time(
    table: Table, roster: Table | None, options: ReadingOptions, notes: Notes
) -> Trial:
    """Rows in days since entry, up to the exit. Those of the run-in have negative times.

    Every subject keeps a row from entry on, which has no length if it has no such wear.
    """
    records, counts = _chosen(table, roster, options, notes)
    span = [table.require(name, "time") for name in AT_RISK]
    start, stop = span
    details = episode_details(table)
    event = table.require(options.event or "event", "event")
    moments = {
        role: _moments(records, role) for role in ("entry", "exit") if getattr(options, role)
    }
    rows = table.frame.loc[records.rows.index].astype(dict.fromkeys(span, float))
    rows = rows.assign(_count=counts).set_axis(pd.Index(records.rows["id"].to_numpy()))
    rows = rows.iloc[np.lexsort([rows[stop], rows[start], pd.factorize(rows.index)[0]])]
    days = {role: _placed(rows, records, *moments[role], role) for role in moments}
    if len(days) == 2:
        _settle_exits_before_entry(records, days["entry"], days["exit"])
        rows = rows[rows.index.isin(records.people.index)]

    # Cut the rows at entry and the exit, and count their days from entry.
    entry = days.get("entry", pd.Series(0.0, rows.index.unique()))
    last_rows = rows[~rows.index.duplicated(keep="last")]
    cuts = pd.concat([entry, *days.values()]).rename_axis("subject").reset_index(name="time")
    rows = cut_rows(rows, cuts, span, event, [*details, "_count"])
    is_worn = (rows[stop] != rows[start]) | (rows["_count"] > 0)
    if "exit" in days:
        is_late = rows[stop] > days["exit"].loc[rows.index] + SLACK
        notes.add(f"{_wear_text(rows[is_late], span)} came after the exit, and were left out.")
        is_worn &= ~is_late
    rows = rows[is_worn]
    shift = entry.loc[rows.index].to_numpy()
    times = rows[span].sub(shift, axis=0).round(9)
    rows = rows.assign(**times.mask(times.abs() <= SLACK, 0.0))
    if "entry" in days and (origin := table.find(ORIGIN)):
        origins, are_dates = _origins(rows[origin], options)
        rows[origin] = origin_cells(origins.to_numpy() + shift, are_dates)

    before = rows[rows[start] < 0]
    run_in = pd.DataFrame({"days": before[stop] - before[start], "events": before["_count"]})
    unworn = records.people.index.difference(rows.index[rows[start] >= 0], sort=False)
    if len(unworn) == len(records.people):
        raise InputError(
            f"No wear in {table.name} lies between entry and the exit. Check {option('entry')}, "
            f"{option('exit')} and the order of day and month."
        )
    if len(unworn):
        notes.doubt(
            f"There is no wear from entry on for {subjects_named(unworn)}. They stay in the "
            "trial, with no time at risk."
        )
        empty = last_rows.drop(columns=[*details, *table.find_all([ORIGIN])]).reindex(unworn)
        rows = pd.concat([rows, empty.assign(**{start: 0.0, stop: 0.0, event: 0})])
    trial = _remaining(records, rows.drop(columns="_count"))
    return trial._replace(run_in=run_in.groupby(level=0).sum())


def _settle_exits_before_entry(records: KeptRecords, entry: pd.Series, exit: pd.Series) -> None:
    owner, name = records.owner(str(records.options.exit), "exit")
    written = records.by_id(owner, owner.frame[name])
    at_fault = written[written.index.isin(exit.index[exit < entry])]
    records.settle_subjects(at_fault, "times before entry", "broken")


def _chosen(
    table: Table, roster: Table | None, options: ReadingOptions, notes: Notes
) -> tuple[KeptRecords, pd.Series]:
    """The subjects and rows that the filters keep, and each row's episodes that count."""
    records = KeptRecords(table, roster, options, notes)
    flags = Flags(records, table.require(options.event or "event", "event"), None)
    selection = Selection(records, flags)
    counts = selection.wanted_counts()
    times = table.frame[[table.require(name, "time") for name in AT_RISK]]
    times = times.apply(pd.to_numeric, errors="coerce")
    days = times.iloc[:, 1] - times.iloc[:, 0]
    records.costs = Costs(counts, days, records.by_id(table, days).groupby(level=0).sum())
    records.settle_ids()
    selection.drop_subjects()
    for name, column in times.items():
        is_bad = column.isna().loc[records.rows.index]
        records.settle_rows(is_bad, str(name), "no number of days", "missing", whole_subject=True)
    return records, counts.loc[records.rows.index]


def _moments(records: KeptRecords, role: str) -> tuple[pd.Series, bool]:
    """Each subject's entry or exit in days, and whether these are dates."""
    table, name = records.owner(getattr(records.options, role), role)
    times = read_times(table, [name], replace(records.options, unit=1), records.notes)[name]
    written = records.by_id(table, table.frame[name]).groupby(level=0).first()
    written = written.reindex(records.people.index)
    days = records.by_id(table, times.days).groupby(level=0)
    records.settle_subjects(written[written.isna()], "missing values", "missing")
    for ids, fault, kind in [
        (days.count().loc[lambda count: count == 0].index, UNREADABLE, "missing"),
        (days.nunique().loc[lambda count: count > 1].index, "more than one value", None),
    ]:
        at_fault = written[ids.intersection(records.people.index)]
        records.settle_subjects(at_fault, fault, kind, ADVICE.get(fault, ""))
    moments = days.min().rename(name)
    are_dates = times.kind != "number"
    if not are_dates and moments.min() > SMALLEST_SERIAL:
        raise InputError(
            f"Column {name!r} holds numbers such as {moments.min():.0f}, which look like dates "
            "that lost their format. Save it as dates."
        )
    if role == "exit" and are_dates:  # a last day is at risk until its end
        moments += moments % 1 == 0
    return moments, are_dates


def _placed(
    rows: pd.DataFrame, records: KeptRecords, moments: pd.Series, are_dates: bool, role: str
) -> pd.Series:
    """Where each subject's moment lies among its rows' days. The rows are in time order."""
    table = records.events
    column = rows.get(table.find(ORIGIN), pd.Series(np.nan, rows.index))
    origins, has_dates = _origins(column, records.options)
    start, stop = (rows[table.find(name)] for name in AT_RISK)
    if are_dates and not (has_dates and origins[stop > start].notna().all()):
        cause = "Its trace has no dates: give days on the trace's own scale."
        if has_dates or origins.isna().all():
            cause = f"It lacks {ORIGIN!r}, as earlier releases' files do: run episodes again."
        raise InputError(
            f"Column {moments.name!r} holds dates, which {table.name} cannot place. {cause}"
        )
    if not are_dates:
        is_relative = has_dates or origins.isna().all()
        scale = "the file's day 0" if is_relative else "the trace's own day 0"
        records.notes.add(f"The {role} in {moments.name!r} was read as days since {scale}.")
        if is_relative:
            origins = pd.Series(0.0, rows.index)
    # A change of the clocks moves the origin, so the last row that began by then decides.
    days = (moments.loc[rows.index] - origins).round(9)
    return days[(start <= days) | ~rows.index.duplicated()].groupby(level=0).last().fillna(0)


def _origins(column: pd.Series, options: ReadingOptions) -> tuple[pd.Series, bool]:
    """In days, and whether they are dates."""
    table = Table(column.reset_index(drop=True).to_frame(ORIGIN), f"column {ORIGIN!r}")
    times = read_times(table, [ORIGIN], ReadingOptions(date_order=options.date_order), Notes())[
        ORIGIN
    ]
    return times.days.set_axis(column.index), times.kind != "number"


def origin_cells(days: np.ndarray, are_dates: bool) -> np.ndarray:
    if not are_dates:
        return days.round(9)
    stamps = pd.to_datetime((days * 86400).round(), unit="s")
    return stamps.strftime("%Y-%m-%d %H:%M:%S").to_numpy()


def _wear_text(rows: pd.DataFrame, span: list[str]) -> str:
    days = (rows[span[1]] - rows[span[0]]).sum()
    return f"{days:.1f} days of wear and {rows['_count'].sum():.0f} episode(s)"


def _remaining(records: KeptRecords, rows: pd.DataFrame) -> Trial:
    """`rows` is indexed by id as text. Entry, the exit and most filters have been used up."""
    table, roster, options = records.events, records.subjects, records.options
    used = [options.entry, options.exit]
    id = table.require(options.id, "id")
    ids = rows.index.to_numpy()
    rows[id] = pd.to_numeric(ids) if table.frame[id].dtype.kind in "iuf" else ids
    rows = rows.drop(columns=list(table.find_all(used))).reset_index(drop=True)
    if roster:
        kept = records.subject_ids.index[records.subject_ids.isin(records.people.index)]
        frame = roster.frame.loc[kept].drop(columns=list(roster.find_all(used)))
        roster = replace(roster, frame=frame)
    filters = [rule for rule in options.filters if rule.option == "events_where"]
    options = replace(options, entry=None, exit=None, filters=filters)
    return Trial(replace(table, frame=rows, codes={}), roster, options)


def _without_run_in(trial: Trial, notes: Notes) -> Trial:
    """The run-in becomes the baseline rate, log(365.25 (episodes + 0.5) / (days + 1))."""
    table, run_in = trial.table, trial.run_in
    if run_in is None or run_in.empty:
        notes.add(f"There is no wear before entry, and so no {BASELINE_RATE}.")
        return trial._replace(run_in=None)
    rows = table.frame[table.frame[table.find(AT_RISK[0])] >= 0]
    ids = KeptRecords(table, trial.roster, trial.options, Notes()).row_ids
    # Half an episode keeps the log finite, and a day keeps a short wear from setting a high rate.
    log_rates = np.log(365.25 * (run_in["events"] + 0.5) / (run_in["days"] + 1))
    if not table.find(BASELINE_RATE):
        rows = rows.assign(**{BASELINE_RATE: ids.map(log_rates).astype(float)})
    notes.add(
        f"The {run_in['days'].sum():.1f} days of wear before entry, with "
        f"{run_in['events'].sum():.0f} episode(s), are the run-in. They count only in the "
        f"covariate {BASELINE_RATE}, which is the log of each subject's yearly rate in them."
    )
    return trial._replace(table=replace(table, frame=rows))


def _check_nights(table: Table, options: ReadingOptions) -> None:
    """An episode whose night is unknown would silently count as one by day."""
    night = table.find("night")
    if night and night in table.find_all(rule.column for rule in options.filters):
        rows = table.frame
        ids = rows[table.require(options.id, "id")]
        is_unknown = rows[night].isna() & rows.get(table.find("duration"), rows[night]).notna()
        if is_unknown.any():
            raise InputError(
                f"Column {night!r} is blank for episodes of {listed(ids[is_unknown].unique())}, "
                "as the trace does not tell their time of day. If its times are in UTC, read it "
                f"again with {option('time_zone', 'Europe/Rome')} or the patients' own zone."
            )
