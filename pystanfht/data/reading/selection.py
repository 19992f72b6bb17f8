"""Choose the subjects and events of interest, and tell events from censoring."""

import re

import pandas as pd

from ...errors import InputError, listed, option
from .records import Records
from .table import Table, as_text, spelling, spellings, typed

EVENT_CODES = ("1", "true", "t", "yes", "y", "event")
CENSOR_CODES = ("0", "false", "f", "no", "n", "censored")


def select_subjects(records: Records) -> dict[str, pd.Series]:
    """Apply the filters on subjects. Returns, by reason, the rows that the others leave out."""
    unwanted = {}
    for name, values in records.options.where.items():
        table, name = records.owner(name, "where")
        text = _labels_or_codes(table, name, [spelling(value) for value in values])
        if absent := [value for value in values if not (text == spelling(value)).any()]:
            seen = sorted(as_text(table.frame[name]).dropna().unique())
            raise InputError(
                f"Column {name!r} never holds {listed(map(repr, absent))}. "
                f"Its values are {listed(seen, 40)}."
            )
        reason = f"{name!r} other than {listed(map(typed, values))}"
        left_out = ~text.isin([spelling(value) for value in values])
        if table is records.events and _describes_events(records, text):
            unwanted[reason] = left_out
        else:
            by_id = records.by_id(table, left_out)
            records.drop_subjects(by_id.index[by_id], reason)
    return unwanted


def drop_unwanted(records: Records, unwanted: dict[str, pd.Series]) -> None:
    """Once follow-up is known, these rows can go without taking any of it with them."""
    for reason, left_out in unwanted.items():
        bad = left_out.loc[records.rows.index]
        records.drop_rows(bad & records.rows.get("event", True), reason)


def read_flags(records: Records, name: str | None) -> None:
    """Set `event` in the rows. Without a column, every row is an event."""
    options = records.options
    if name is None:
        records.rows = records.rows.assign(event=True, has_own_code=False)
        _doubt_unused_flags(records)
        return
    given = {spelling(code): False for code in options.censor_codes}
    if both := [code for code in options.event_codes if spelling(code) in given]:
        raise InputError(f"{listed(both)} cannot be both an event code and a censoring code.")
    given |= {spelling(code): True for code in options.event_codes}
    meaning = dict.fromkeys(CENSOR_CODES, False)
    meaning |= ({} if options.event_codes else dict.fromkeys(EVENT_CODES, True)) | given

    text = _labels_or_codes(records.events, name, list(given))
    if name in records.events.codes:
        text = text.where(text.isin(meaning), spellings(records.events.codes[name]))
    # Beside an exit, a row says nothing of follow-up, unless later gaps count from it.
    is_spare = options.exit and not options.gap
    is_missing = text.loc[records.rows.index].isna()
    records.settle_rows(is_missing, name, "missing values", "missing", whole_subject=not is_spare)
    text = text.loc[records.rows.index]
    advice = (
        f"The model has no terminal event. To count a code such as death as censoring, list it in "
        f"{option('censor_codes')}; {option('event_codes')} lists those that are events."
    )
    fault = "codes that are neither event nor censoring"
    records.settle_rows(~text.isin(meaning), name, fault, None, advice=advice)
    is_event = text.map(meaning).astype(bool)
    has_own_code = ~is_event & ~text.isin([*CENSOR_CODES, "1"])
    records.rows = records.rows.assign(event=is_event, has_own_code=has_own_code)

    for code, means_event in given.items():
        if code not in (EVENT_CODES if means_event else CENSOR_CODES):
            read_as = "events" if means_event else "censoring"
            records.notes.add(f"{(text == code).sum()} row(s) with {name} = {code} are {read_as}.")
    if not options.event_codes and re.search("cnsr|cens", name, re.IGNORECASE):
        records.notes.doubt(
            f"Despite its name, 1 in column {name!r} was read as an event. If it means censored, "
            f"give {option('event_codes', 0)} and {option('censor_codes', 1)}."
        )


def _describes_events(records: Records, values: pd.Series) -> bool:
    """Whether a column of the event table tells events apart, as opposed to subjects."""
    options, table = records.options, records.events
    if options.exit and records.subjects:  # it lacks the event-free subjects
        return True
    time = table.frame[table.find(list(options.time_columns.values())[-1])]
    is_blank_without_event = time.isna().any() and time.isna().equals(values.isna())
    varies = records.by_id(table, values).groupby(level=0).nunique(dropna=False).max() > 1
    return bool(varies or (options.exit and is_blank_without_event))


def _labels_or_codes(table: Table, name: str, asked: list[str]) -> pd.Series:
    """A column's spellings. A labelled value goes by its code, if that was asked for."""
    text = spellings(table.frame[name])
    if name not in table.codes:
        return text
    codes = spellings(table.codes[name])
    return text.mask(codes.isin(asked), codes)


def _doubt_unused_flags(records: Records) -> None:
    frame = records.events.frame
    records.notes.add(f"With no event column, every row of {records.events.name} is an event.")
    flags = [
        name
        for name in frame
        if re.search("status|cens|cnsr", name, re.IGNORECASE)
        or set(spellings(frame[name]).dropna()) in ({"0", "1"}, {"false", "true"})
    ]
    options = records.options
    used = map(records.events.find, [options.id, *options.time_columns.values(), *options.where])
    if flags := sorted(set(flags) - set(used)):
        records.notes.doubt(
            f"If {listed(flags)} marks which rows are events, name it with {option('event')}."
        )
