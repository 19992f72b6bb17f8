"""Signs that the data was read as asked, but not as meant. Most are refused."""

import pandas as pd

from ...errors import InputError, listed, option, subjects_named
from .clock import SAME_TIME
from .flags import Flags
from .notes import accept_advice
from .records import KeptRecords
from .table import Table, typed

LARGE_LOSS = 0.25
EMPTY_THEM = "If that means missing, leave those cells empty."
# The share of subjects with events whose rows may all end on one. Event rows should always end in
# censoring, but intervals and gaps rightly end on an event that was found at the last visit.
OPEN_ENDED_ROWS, OPEN_ENDED_INTERVALS = 0.1, 0.5
# What forms and older programs write for a missing number.
NINES = [10**digits - step for digits in range(2, 10) for step in (1, 2, 3, 0.1, 0.01)]
MISSING_CODES = (9, 777, 888, 7777, 8888, *(round(code, 2) for code in NINES))
NEGATIVE_CODES = (-1, -7, -8, -77, -88, *(-code for code in MISSING_CODES))


def check_event_free(records: KeptRecords, flags: Flags, time: str) -> None:
    frame, options = records.events.frame, records.options
    is_event = (flags.counts.loc[frame.index] > 0) & frame[time].notna()
    if records.subjects or not (options.exit or options.end_on_last_event) or not is_event.all():
        return
    finding = (
        f"Every row of {records.events.name} is an event, so it cannot hold event-free subjects."
    )
    advice = (
        "If the trial had any, every rate is too high: give a table of all subjects with "
        f"{option('subjects')}."
    )
    # Each of these options already says that the file is no whole trial with its follow-up.
    if options.end_on_last_event or options.allow_no_events:
        records.notes.doubt(f"{finding} {advice}")
    else:
        records.notes.refuse("subjects", finding, advice)


def check_totals(records: KeptRecords, name: str) -> None:
    """Counts in a subject's only row, at the end of its follow-up."""
    rows = records.rows
    is_at_exit = rows["time"] > rows["id"].map(records.people["exit"]).astype(float) - SAME_TIME
    if len(rows) > 1 and rows["id"].is_unique and is_at_exit.all() and (rows["count"] > 1).any():
        finding = f"Each subject has one row, so {name!r} seems to be its total."
        advice = (
            "The model needs the time of each event, and would take these as falling together. "
            "Totals suit only the negative binomial of `rates`."
        )
        if "totals" not in records.options.accept:
            raise InputError(f"{finding} {advice} For that, give {option('accept', 'totals')}.")
        records.notes.doubt(f"{finding} {advice}")


def doubt_life_after_death(records: KeptRecords, flags: Flags, days: pd.Series) -> None:
    """`days` is each row's time since entry, which need not have been rounded."""
    ids, options = records.rows["id"], records.options
    if not (flags.event and options.censor_codes):
        return
    left = ids.map(records.people["exit"]).astype(float) - days
    goes_on = flags.has_named_code(ids.index) & (left > max(options.unit - SAME_TIME, SAME_TIME))
    if goes_on.any():
        codes = listed(map(typed, options.censor_codes))
        records.notes.doubt(
            f"Follow-up goes on after a row with {flags.event} = {codes} for "
            f"{subjects_named(ids[goes_on])}, and was kept. If that is a death, mend the data."
        )


def check_last_rows(records: KeptRecords, leaving: pd.DataFrame) -> None:
    """A table that was made from the events alone has no row for the time after the last."""
    options = records.options
    is_plain = "time" in options.time_columns
    if options.exit or options.end_on_last_event or (options.start and "broken" in options.drop):
        return
    # A column that says who died or left accounts for their ends.
    has_left = leaving[[mark.cause for mark in options.marks if mark.column]].any(axis=1)
    rows = records.rows[~records.rows["id"].isin(has_left.index[has_left])]
    last_event = rows["time"][rows["event"]].groupby(rows["id"]).max()
    censored = rows["time"][~rows["event"]].groupby(rows["id"]).max().reindex(last_event.index)
    is_open = censored.isna() if is_plain else ~(censored >= last_event - SAME_TIME)
    allowed_share = OPEN_ENDED_ROWS if is_plain else OPEN_ENDED_INTERVALS
    if is_open.sum() > max(1, len(is_open) * allowed_share):
        message = (
            f"{is_open.sum()} of the {len(is_open)} subjects with events have no last row that "
            "ends follow-up, so it ends on their last event. If they were followed for longer, "
            "their time at risk is too short, and the rates are too high: add those rows, or "
            f"name the end of follow-up with {option('exit')}. If not, give "
            f"{option('end_on_last_event', True)}."
        )
        # A last event may begin a break, and a new patient's history may end anywhere.
        if not (options.allow_breaks or options.allow_no_events):
            raise InputError(message)
        records.notes.doubt(message)


def missing_codes_in(records: KeptRecords, covariates: pd.DataFrame) -> dict[str, str]:
    """By covariate, why no formula may use it: some of its numbers seem to mean missing."""
    findings = records.events.missing_codes | (records.subjects or records.events).missing_codes
    findings = {name: text for name, text in findings.items() if name in covariates}
    for name, column in covariates.select_dtypes("number", exclude="timedelta").items():
        values = column.dropna().astype(float)
        if codes := _missing_codes(values.drop_duplicates()):
            findings[str(name)] = (
                f"Column {name!r} holds {listed(map(typed, codes))}, unlike its other values, for "
                f"{subjects_named(values.index[values.isin(codes)].unique())}."
            )
    for finding in findings.values():
        records.notes.add(finding)
    if "codes" in records.options.accept:
        return {}
    return {
        name: f"{finding} {EMPTY_THEM} {accept_advice('codes')}"
        for name, finding in findings.items()
    }


def check_missing_codes(records: KeptRecords, table: Table, name: str) -> None:
    """In a column of times or counts, which every analysis uses."""
    if name in table.missing_codes:
        records.notes.refuse("codes", table.missing_codes[name], EMPTY_THEM)


def _missing_codes(distinct: pd.Series) -> list[float]:
    """Those further from the rest than their range, or negative where the rest cannot be."""
    is_code = distinct.isin([*MISSING_CODES, *NEGATIVE_CODES])
    # Small codes are also ordinary values, so they count among the rest for the larger.
    codes = []
    for code in sorted(distinct[is_code]):
        rest = distinct[~is_code | ((distinct.abs() < 10) & (abs(code) > 10))]
        low, high = rest.min(), rest.max()
        is_far = max(low - code, code - high) > high - low
        is_far &= abs(code) > 10 or (code != -1 and (rest % 1 == 0).all())
        is_only_negative = code < 0 <= low and (code != -1 or low > 1)
        if len(rest) > 1 and (is_far or is_only_negative):
            codes.append(code)
    return codes


def doubt_large_loss(records: KeptRecords, kept: int) -> None:
    lost = records.events_lost_to_faults
    if lost > LARGE_LOSS * (lost + kept):
        records.notes.doubt(
            f"{option('drop')} left out {lost} of {lost + kept} events. So many faults suggest "
            "a misread column, and the rates may be far too low."
        )
