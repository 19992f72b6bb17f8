"""The steps from an open table to events, in their order."""

import pandas as pd

from ...errors import InputError, listed, option
from ..events import Events
from . import slips
from .changes import with_changes
from .clock import TimeReader
from .copies import settle_copies
from .costs import Costs
from .covariates import cautions_for, read_covariates
from .diaries import Diary, diary_in
from .filling import with_filled
from .flags import Flags
from .gaps import event_details, keep_observed, to_gaps
from .layouts import read_follow_up
from .leaving import read_leaving
from .notes import Notes
from .occurrence import check_unused_columns
from .options import ReadingOptions
from .records import KeptRecords
from .selection import Selection
from .table import Table
from .wide import check_other_numbered


def assemble(
    table: Table, roster: Table | None, options: ReadingOptions, notes: Notes, from_file: bool
) -> Events:
    id_column, time_columns, event, count = _find_columns(table, options)

    # Open each column, and work out what a dropped row would cost before any is dropped.
    last_time = list(time_columns.values())[-1]
    records = KeptRecords(table, roster, options, notes)
    flags = Flags(records, event, count)
    selection = Selection(records, flags)
    time_reader = TimeReader(records, time_columns)
    counts = selection.wanted_counts()
    if not (event or count or roster):  # a join leaves an event-free subject one row with no time
        is_alone = ~records.row_ids.duplicated(keep=False).reindex(counts.index, fill_value=True)
        lacks_time = table.frame[last_time].isna().reindex(counts.index, fill_value=False)
        counts = counts.mask(is_alone & lacks_time, 0)
    records.costs = Costs(counts, *time_reader.days_at_stake())
    roles = {id_column, *table.find_all([event, count])}
    roles |= {name for owner, name in time_reader.columns.values() if owner is table}

    # Faults of the table as a whole.
    for owner, name in [*time_reader.columns.values(), (table, count or "")]:
        slips.check_missing_codes(records, owner, name)
    if not options.was_wide:
        settle_copies(records, flags.counts)
    if not options.start:
        check_other_numbered(table, [last_time], options, notes)

    # Who is in the trial, and what a row stands for.
    records.settle_ids()
    selection.drop_subjects()
    time_reader.read_subjects()
    days = time_reader.unchecked_days()
    diary = Diary()
    if not (event or count):
        named = [rule.column for rule in options.filters] + [mark.column for mark in options.marks]
        check_unused_columns(
            records, roles | table.find_all(named), days[counts.loc[days.index] > 0]
        )
        if options.absent_days:
            raise InputError(
                f"With {option('absent_days')}, name the diary's column with {option('count')} "
                f"or {option('event')}."
            )
    elif "time" in time_columns and not options.was_wide:
        diary = diary_in(records, days, flags.counts, has_flags=bool(event))
    elif not event:  # intervals or gaps with counts
        diary = Diary(has_entries=True)

    # The events, the time at risk, and how it ended.
    rows_are_spare = options.exit and "time" in time_columns and not diary.is_daily
    if rows_are_spare:  # other events go first, so that their faults do not count
        slips.doubt_life_after_death(records, flags, days)
        selection.drop_events()
    flags.read()
    for role in time_columns:
        time_reader.read_rows(role)
    spells, whole_units = read_follow_up(
        records, time_columns, event, diary, time_reader.counts_both_ends
    )
    followed = records.rows
    if count:
        slips.check_totals(records, count)
    if not rows_are_spare:  # only now do these layouts have times and an exit
        slips.doubt_life_after_death(records, flags, records.rows["time"])
    leaving, marked = read_leaving(records, event)
    if not diary.has_entries:
        slips.check_last_rows(records, leaving)

    # The covariates.
    no_covariates = roles | set(marked) | table.find_all(options.details)
    covariates, changing = read_covariates(records, no_covariates, time_reader.rows_in_order())
    covariates = covariates.drop(columns=marked, errors="ignore")
    unusable = slips.missing_codes_in(
        records, covariates.drop(columns=list(changing), errors="ignore")
    )

    # What is to be analysed, as gaps.
    selection.drop_events()
    slips.doubt_large_loss(records, records.rows["count"].sum())
    spells = keep_observed(records, spells)
    if not records.rows["event"].any() and not options.allow_no_events:
        left = " left after those dropped" if notes.dropped else " at all"
        raise InputError(f"There are no events{left} in column {event or count or last_time!r}.")
    slips.check_event_free(records, flags, last_time)
    ids = records.final_ids(from_file)
    events = Events(
        subjects=covariates.loc[ids.index].set_axis(pd.Index(ids.tolist(), name="id")),
        gaps=to_gaps(records, spells, ids.index, last_time, whole_units),
        unit=options.unit,
        changing={name: ids[ids.index.isin(keys)].tolist() for name, keys in changing.items()},
        dropped=notes.dropped,
        notes=notes.remarks,
        once_a_day=bool(options.once_a_day),
        window=options.window,
        time_unit=options.time_unit,
        warnings=notes.doubts,
        cautions=cautions_for(records, covariates),
        details=event_details(records, ids, roles),
        leaving={cause: leaving[cause][ids.index].to_numpy(bool) for cause in leaving},
        whole_units=whole_units,
        unusable=unusable,
    )
    return with_changes(with_filled(events, options), records, followed, ids.index)


def _find_columns(
    table: Table, options: ReadingOptions
) -> tuple[str, dict[str, str], str | None, str | None]:
    """The columns of ids, of times by role, and of event flags and counts if there are any."""
    id_column = table.require(options.id, "id")
    other_layouts = (
        " Start-stop rows take start and stop instead, gap times take gap, and a column for each "
        "event takes event_times."
    )
    times = {
        role: table.require(name, role, other_layouts if role == "time" else "")
        for role, name in options.time_columns.items()
    }
    count = options.count and table.require(options.count, "count")
    if options.event is None and (options.exit or options.end_on_last_event or count):
        event = table.find("event")
        event = None if event == count else event
    else:
        advice = " If every row is an event, name the end of follow-up with exit= (--exit)."
        event = table.require(options.event or "event", "event", "" if options.event else advice)
    names = [id_column, *times.values(), *filter(None, (event, count))]
    if len(set(names)) < len(names):
        raise InputError(
            f"The id, the times and the event need different columns; got {listed(names)}."
        )
    return id_column, times, event, count
