"""A row of baseline covariates for each subject, from whichever table holds them."""

import re

import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype

from ...errors import InputError, find_name, listed, option, subjects_named
from .records import Records
from .table import lookalikes

DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d\d?([-/.])\d\d?\1\d\d|\d\d?[- ]?[A-Za-z]{3}[- ]?\d\d")
# What does not change within one person.
FOR_LIFE = re.compile(
    r"(site|cent(er|re)|clinic|hospital|country|study|trial)[ _.]?(id|no|number)?|sex|gender",
    re.IGNORECASE,
)


def read_covariates(
    records: Records, roles: set[str], in_time_order: pd.Index
) -> tuple[pd.DataFrame, dict[str, pd.Index]]:
    """The covariates, indexed by id as text, and the ids within which any of them changes.

    `roles` names the event table's columns that have another use. `in_time_order` holds all its
    rows, so that a baseline value does not depend on which events are counted.
    """
    options, subjects, events = records.options, records.subjects, records.events
    columns: dict[str, pd.Series] = {}
    if subjects:
        used = {subjects.find(name) for name in (options.id, options.entry, options.exit) if name}
        own = [name for name in subjects.frame if name not in used]
        columns = {name: records.by_id(subjects, subjects.frame[name]) for name in own}
    # Beside a subject table with exits, the event table describes only events.
    others = [] if subjects and options.exit else [n for n in events.frame if n not in roles]
    if repeated := [name for name in others if find_name(name, columns)]:
        records.notes.add(f"Both tables have {listed(repeated)}; the subject table's were used.")
    others = [name for name in others if name not in repeated]

    names = [*columns, *others]
    baseline = {_named(name, names, "baseline") for name in options.baseline}
    ids = records.row_ids.reindex(in_time_order).dropna()
    ids = ids[ids.isin(records.people.index)]
    groups = pd.Categorical(ids, records.people.index)
    changing = {}
    for name in others:
        values = events.frame[name].loc[ids.index]
        by_subject = values.groupby(groups, observed=False)
        first, changes = by_subject.first(), by_subject.nunique() > 1
        has_blanks = values.isna().groupby(groups, observed=False).any()
        if name in baseline:
            affected = (changes | (has_blanks & first.notna())).sum()
            records.notes.add(
                f"{name!r} takes its earliest value, which matters for {affected} subject(s)."
            )
        else:
            # A value missing from some of a subject's rows counts as missing: none is filled in.
            first = first.mask(has_blanks)
            if changes.any():
                changing[name] = records.people.index[changes.to_numpy()]
        columns[name] = first.set_axis(records.people.index)

    for name in (_named(name, names, "complete") for name in options.complete):
        values = columns[name].loc[records.people.index]
        records.drop_subjects(values.index[values.isna()], f"missing values in {name!r}")
    kept = records.people.index
    table = pd.DataFrame(
        {name: dates_as_text(values.loc[kept]) for name, values in columns.items()}, kept
    )
    for name in table.columns.difference(list(changing)):
        _doubt_similar_levels(records, table[name])
    changing = {name: own for name, ids in changing.items() if len(own := ids.intersection(kept))}
    _doubt_shared_ids(records, changing)
    return table, changing


def cautions_for(records: Records, covariates: pd.DataFrame) -> dict[str, str]:
    """By covariate, what to say if a formula uses it as it stands."""
    cautions = records.events.cautions | (records.subjects.cautions if records.subjects else {})
    for name, column in covariates.items():
        values = [] if is_numeric_dtype(column) else list(map(str, column.dropna().unique()))
        if values and all(map(DATE.match, values)):
            cautions[str(name)] = (
                f"Column {name!r} holds dates such as {values[0]}, and each was taken as a "
                "category. Make a column of numbers from it, such as the age at entry."
            )
    return {name: text for name, text in cautions.items() if name in covariates}


def _doubt_shared_ids(records: Records, changing: dict[str, pd.Index]) -> None:
    for name in filter(FOR_LIFE.fullmatch, changing):
        records.notes.doubt(
            f"Column {name!r} changes within {subjects_named(changing[name])}, so several people "
            "may share an id. If it takes both columns to name one, give "
            f"{option('id', f'{name},{records.options.id}')}."
        )


def _named(name: str, names: list[str], role: str) -> str:
    if (found := find_name(name, names)) is None:
        raise InputError(
            f"{option(role)} names {name!r}, which is not a covariate. "
            f"The covariates are: {listed(names, 40) or 'none'}."
        )
    return found


def dates_as_text(values: pd.Series) -> pd.Series:
    """As they would be in a CSV file."""
    return values.astype(str).where(values.notna()) if is_datetime64_any_dtype(values) else values


def _doubt_similar_levels(records: Records, values: pd.Series) -> None:
    if is_numeric_dtype(values):
        return
    if twins := lookalikes(map(str, values.dropna().unique())):
        records.notes.doubt(
            f"In column {values.name!r}, {listed(map(repr, twins))} differ only in case, spaces "
            "or punctuation, and were read as separate categories."
        )
