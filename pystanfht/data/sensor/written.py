"""The table that `episodes` writes, which holds all that an analysis needs."""

from dataclasses import replace

import pandas as pd
from pandas.api.types import is_numeric_dtype

from ...errors import InputError, find_name, listed, option
from ..reading.episode_file import BETWEEN_WARNINGS, WARNINGS, in_trial_time
from ..reading.ids import read_ids, spelt_as
from ..reading.notes import Notes
from ..reading.options import ReadingOptions
from ..reading.sources import Source, open_table
from ..reading.table import MISSING, Table
from .carried import TAKEN


def with_subjects(
    episodes: pd.DataFrame,
    subjects: Source | None,
    sheet: str | None,
    options: ReadingOptions,
    notes: Notes,
) -> pd.DataFrame:
    """In days since any entry, and with the subject table's columns."""
    if subjects is None and sheet:
        raise InputError(f"{option('subjects_sheet')} needs {option('subjects')}.")
    if subjects is None and not (options.entry or options.exit or options.filters):
        if options.drop:
            raise InputError(f"{option('drop')} needs {option('subjects')} or {option('entry')}.")
        return episodes
    wanted = [options.id, *options.id_parts, *filter(None, (options.entry, options.exit))]
    table = Table(episodes.rename(columns={"id": options.id}), "the trace")
    with notes.explaining_refusals():
        roster = None
        if subjects is not None:
            roster = open_table(subjects, "subject", wanted, sheet, options, notes)
        table, roster, *_ = in_trial_time(table, roster, replace(options, id_parts=()), notes)
    rows = table.frame.rename(columns={options.id: "id"})
    if roster:
        ids = read_ids(roster, options.id, notes).dropna()
        columns = roster.frame.drop(columns=roster.find(options.id)).set_axis(pd.Index(ids))
        if declared := [name for name, column in columns.items() if _needs_its_type(column)]:
            notes.add(
                f"A CSV file would turn the text in {listed(declared)} into numbers or missing "
                f"values, so it was left out. To use it, give {option('subjects')} to the analysis."
            )
            columns = columns.drop(columns=declared)
        if taken := [name for name in columns if find_name(name, TAKEN)]:
            notes.add(f"In {roster.name}, {listed(taken)} took the ending _subject.")
            columns = columns.rename(columns={name: f"{name}_subject" for name in taken})
        if repeated := [name for name in rows if find_name(name, columns)]:
            notes.add(f"Both tables have {listed(repeated)}; the subject table's were used.")
        rows = rows.assign(id=spelt_as(rows["id"], ids)).drop(columns=repeated)
        rows = rows.join(columns, on="id")
    return rows


def _needs_its_type(column: pd.Series) -> bool:
    """Such as a SAS file's site codes, or its region NA."""
    if is_numeric_dtype(column):
        return False
    texts = column.dropna().astype(str)
    return bool(texts.isin(MISSING).any() or (len(texts) and texts.str.isdecimal().all()))


def with_warnings(episodes: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """They stand in the first row, from which the reader raises them again."""
    if not notes.doubts:
        return episodes
    return episodes.assign(**{WARNINGS: pd.Series([BETWEEN_WARNINGS.join(notes.doubts)])})
