"""Ids: those made of several columns, those spelt as decimals, and those that were rounded."""

import re
from dataclasses import replace

import pandas as pd

from ...errors import InputError, listed
from .notes import Notes
from .options import ReadingOptions
from .table import Table, as_text

SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+)?[eE]\+[0-9]+")
TOTAL = re.compile("(grand |sub)?totals?:?|sum|mean|average|overall", re.IGNORECASE)
# A spreadsheet shows six digits of a long number, and a CSV file keeps only those.
PADDED_OUT = re.compile("[0-9]{6,}0{6}")
# Our own CSV files put an apostrophe before text that a spreadsheet would run as a formula.
GUARDED = re.compile("'[-=+@]")
# From here on, a double cannot hold every whole number, and a spreadsheet keeps 15 digits.
LARGEST_EXACT = 1e15


def with_compound_id(table: Table, options: ReadingOptions) -> Table:
    """Join the id's parts in one column. All but the last, such as the site, stay as covariates."""
    if not options.id_parts or table.find(options.id):
        return table
    names = [table.require(name, "id") for name in options.id_parts]
    first, *rest = (_id_text(table, name).map(_as_integer, na_action="ignore") for name in names)
    joined = first.astype(object).str.cat([part.astype(object) for part in rest], sep="/")
    return replace(table, frame=table.frame.drop(columns=names[-1]).assign(**{options.id: joined}))


def read_ids(table: Table, name: str, notes: Notes) -> pd.Series:
    """As text, with NaN where there is none."""
    ids = _id_text(table, table.require(name, "id"))
    distinct = ids.dropna().unique()
    if len(distinct) and all(map(PADDED_OUT.fullmatch, distinct)):
        notes.refuse(
            "ids",
            f"Every id in {table.name} ends in zeros, as {distinct[0]} does.",
            "If a spreadsheet has rounded them, several subjects now share one: export them "
            "again as text.",
        )
    if totals := [id for id in distinct if TOTAL.fullmatch(id)]:
        notes.refuse(
            "ids",
            f"{table.name} has a subject named {listed(totals)}.",
            "If it is a row of totals, remove it.",
        )
    return ids


def spelt_as(ids: pd.Series, known: pd.Series) -> pd.Series:
    """A column with a blank in it is often saved as decimals, so 1.0 is the other table's 1."""
    strangers = set(ids.unique()) - set(known)
    if not strangers:
        return ids
    by_number = {_as_integer(id): id for id in known}
    respelt = {id: by_number[_as_integer(id)] for id in strangers if _as_integer(id) in by_number}
    return ids.map(respelt).fillna(ids).astype(object) if respelt else ids


def _as_integer(text: str) -> str:
    """12.0 becomes 12, and any other text stays."""
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", text)


def _id_text(table: Table, name: str) -> pd.Series:
    column = table.frame[name]
    if name in table.codes and table.codes[name].nunique() > column.nunique():
        column = table.codes[name].loc[column.index]  # two subjects share a label
    ids = as_text(column)
    if guarded := {id: id[1:] for id in ids.dropna().unique() if GUARDED.match(id)}:
        ids = ids.map(guarded).fillna(ids).astype(object)
    rounded = [id for id in ids.dropna().unique() if SCIENTIFIC.fullmatch(id)]
    if column.dtype.kind == "f":
        rounded += list(ids[(column.abs() >= LARGEST_EXACT).fillna(False)].unique())
    if rounded:
        raise InputError(
            f"Column {name!r} of {table.name} holds {listed(rounded, 3)}. A spreadsheet or "
            "another program has rounded these ids, so several subjects may share one. Export "
            "the column again as text."
        )
    return ids
