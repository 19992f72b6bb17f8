"""A row of baseline covariates for each subject, from whichever table holds them."""

import re

import pandas as pd
from pandas.api.types import is_datetime64_any_dtype, is_numeric_dtype

from ...errors import InputError, find_name, listed, option, subjects_named
from .records import KeptRecords
from .table import lookalike_groups

DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d\d?([-/.])\d\d?\1\d\d|\d\d?[- ]?[A-Za-z]{3}[- ]?\d\d")
# The genotypes Aa and aa differ, and so may the codes 01 and 1.
EXACT_CODE = re.compile(r"([a-z])/?\1|[0-9.]+", re.IGNORECASE)
# What does not change within one person.
FOR_LIFE = re.compile(
    r"(site|cent(er|re)|clinic|hospital|country|study|trial)[ _.]?(id|no|number)?|sex|gender",
    re.IGNORECASE,
)
PERSONAL = re.compile(
    r"^(?!.*(site|cent(er|re)|clinic|hospital|country|region|study|trial|arm|group|treat|trt|drug))"
    r".*(names?\b|nam$)|\b(initials?|dob|yob|born|mrn|ssn|nhs|zip|notes?|comments?|remarks?)\b"
    r"|birth ?(da|dt|y)|(date|day|year) ?(of)? ?birth|^birth$|brth|(zip|post(al)?) ?code"
    r"|phone|e ?mail|address|street|latitude|longitude"
)


def in_words(name: str) -> str:
    """A column's name in lower case, with a space between its words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", str(name)).lower().strip()


def is_personal(name: str) -> bool:
    """Whether a column is named for something that identifies a person."""
    return bool(PERSONAL.search(in_words(name)))


def read_covariates(
    records: KeptRecords, roles: set[str], in_time_order: pd.Index
) -> tuple[pd.DataFrame, dict[str, pd.Index]]:
    """The covariates, indexed by id as text, and the ids within which any of them changes.

    `roles` names the event table's columns that have another use. `in_time_order` holds all its
    rows, so that a baseline value does not depend on which events are counted.
    """
    options, subjects, events = records.options, records.subjects, records.events
    columns: dict[str, pd.Series] = {}
    if subjects:
        used = {subjects.find(name) for name in (options.id, options.entry, options.exit) if name}
        subject_columns = [name for name in subjects.frame if name not in used]
        columns = {
            name: _spelt_alike(records, records.by_id(subjects, subjects.frame[name]))
            for name in subject_columns
        }
    # Beside a subject table with exits, the event table describes only events.
    others = (
        [] if subjects and options.exit else [name for name in events.frame if name not in roles]
    )
    if repeated := [name for name in others if find_name(name, columns)]:
        records.notes.add(f"Both tables have {listed(repeated)}; the subject table's were used.")
    others = [name for name in others if name not in repeated]

    names = [*columns, *others]
    baseline = {covariate_named(name, names, "baseline") for name in options.baseline}
    filled = {find_name(name, names) for name in options.fill}
    ids = records.row_ids.reindex(in_time_order).dropna()
    ids = ids[ids.isin(records.people.index)]
    groups = pd.Categorical(ids, records.people.index)
    changing = {}
    for name in others:
        events.frame[name] = _spelt_alike(records, events.frame[name])
        values = events.frame[name].loc[ids.index]
        by_subject = values.groupby(groups, observed=False)
        first = by_subject.first()
        changes = by_subject.nunique() > 1
        has_blanks = values.isna().groupby(groups, observed=False).any()
        if name in baseline:
            affected = (changes | (has_blanks & first.notna())).sum()
            records.notes.add(
                f"{name!r} takes its earliest value, which matters for {affected} subject(s)."
            )
        else:
            # Unless the user asks, a value that some of a subject's rows lack is not filled in.
            if name not in filled:
                first = first.mask(has_blanks)
            if changes.any():
                changing[name] = records.people.index[changes.to_numpy()]
        columns[name] = first.set_axis(records.people.index)

    for name in (covariate_named(name, names, "complete") for name in options.complete):
        values = columns[name].loc[records.people.index]
        records.drop_subjects(values.index[values.isna()], f"missing values in {name!r}")
    kept = records.people.index
    table = pd.DataFrame(
        {name: dates_as_text(values.loc[kept]) for name, values in columns.items()}, kept
    )
    changing = {name: ids.intersection(kept) for name, ids in changing.items()}
    changing = {name: ids for name, ids in changing.items() if len(ids)}
    _check_shared_ids(records, changing)
    return table, changing


def cautions_for(records: KeptRecords, covariates: pd.DataFrame) -> dict[str, str]:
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


def _check_shared_ids(records: KeptRecords, changing: dict[str, pd.Index]) -> None:
    for name in filter(FOR_LIFE.fullmatch, changing):
        column = records.events.frame[name]
        # Words in a column named site may as well say where in the body an event was.
        ends = records.rows[~records.rows["event"]]
        ends_twice = (column.loc[ends.index].groupby(ends["id"]).nunique() > 1).any()
        if name.casefold() == "site" and not (ends_twice or is_numeric_dtype(column)):
            continue
        records.notes.refuse(
            "ids",
            f"Column {name!r} changes within {subjects_named(changing[name])}, so several people "
            "may share an id.",
            f"If it takes both columns to name one, give "
            f"{option('id', f'{name},{records.options.id}')}.",
        )


def covariate_named(name: str, names: list[str], role: str) -> str:
    if (covariate := find_name(name, names)) is None:
        raise InputError(
            f"{option(role)} names {name!r}, which is not a covariate. "
            f"The covariates are: {listed(names, 40) or 'none'}."
        )
    return covariate


def dates_as_text(values: pd.Series) -> pd.Series:
    """As they would be in a CSV file."""
    return values.astype(str).where(values.notna()) if is_datetime64_any_dtype(values) else values


def _spelt_alike(records: KeptRecords, values: pd.Series) -> pd.Series:
    """Categories that differ only in case, spaces or a full stop take their commonest spelling."""
    if values.dtype.kind != "O" or "spellings" in records.options.accept:
        return values
    counts = values.value_counts(sort=False)
    counts = counts[[isinstance(text, str) for text in counts.index]]
    usual: dict[str, object] = {}
    for group in lookalike_groups(counts.index):
        if any(map(EXACT_CODE.fullmatch, group)):
            records.notes.add(f"In column {values.name!r}, {listed(map(repr, group))} stay apart.")
            continue
        commonest = counts[group].idxmax()
        usual |= dict.fromkeys(group, commonest)
        records.notes.add(
            f"In column {values.name!r}, {listed(map(repr, group))} were all read as "
            f"{commonest!r}. To keep them apart, give {option('accept', 'spellings')}."
        )
    if not usual:
        return values
    merged = values.astype(object).replace(usual)
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return merged.astype(values.dtype)
    levels = list(dict.fromkeys(usual.get(level, level) for level in values.cat.categories))
    return merged.astype(pd.CategoricalDtype(levels, values.cat.ordered))
