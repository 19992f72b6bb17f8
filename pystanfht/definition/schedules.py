"""The table of subjects that a simulator is given, in which a covariate may change on some days."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.course import PERIOD, SLACK, Course, changes_from, period_spans, with_periods
from ..errors import InputError, find_name, listed, option, subjects_named


def course_of(table: pd.DataFrame, periods: Sequence[float] = (), unit: float = 1) -> Course:
    """A subject may have several rows, each for the days after its `start`."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"subjects must be a DataFrame; got {type(table).__name__}.")
    if table.index.name == "id" and "id" not in table:
        table = table.reset_index()
    if "id" not in table:
        table = table.assign(id=np.arange(1, len(table) + 1))
    is_repeat = table["id"].duplicated()
    spans = period_spans(periods)
    reserved = {"time", "event", "stop"} if is_repeat.any() else {"time", "event"}
    if clash := reserved & set(table.columns):
        raise InputError(f"Rename the covariate(s) {listed(sorted(clash))}: the output needs them.")
    if spans and (name := find_name(PERIOD, table)):
        raise InputError(f"Rename the covariate {name}: {option('periods')} makes one so named.")
    if not is_repeat.any():
        return with_periods(table.set_index("id"), spans, unit)
    _check_starts(table, is_repeat)
    keys = [pd.factorize(table["id"])[0], table["start"].to_numpy(float)]
    rows = table.drop(columns="start").set_axis(pd.MultiIndex.from_arrays(keys)).sort_index()
    varies = rows.groupby("id", sort=False).nunique(dropna=False) > 1
    changing = {
        str(name): by_id.index[by_id].tolist() for name, by_id in varies.items() if by_id.any()
    }
    first = with_periods(rows.drop_duplicates("id").set_index("id"), spans, unit)
    changes = changes_from(rows[list(changing)], spans, unit)
    return Course(first.subjects, changing | dict(first.changing), changes)


def _check_starts(table: pd.DataFrame, is_repeat: pd.Series) -> None:
    if "start" not in table:
        raise InputError(
            f"Column 'id' repeats {subjects_named(table['id'][is_repeat])}. For covariates that "
            "change, add a column 'start' with the day after which each row holds."
        )
    start = pd.to_numeric(table["start"], errors="coerce")
    is_bad = ~np.isfinite(start) | table.duplicated(["id", "start"])
    is_bad = is_bad | (start.groupby(table["id"]).transform("min") != 0)
    if is_bad.any():
        raise InputError(
            "Column 'start' needs a different number of days in each of a subject's rows, the "
            f"first of them 0. It has not, for {subjects_named(table['id'][is_bad])}."
        )


def with_covariates(rows: pd.DataFrame, course: Course, periods: bool, unit: float) -> pd.DataFrame:
    """Simulated rows of subject, time and event, as a file: start-stop if a covariate changes.

    The column of `periods` is left out, since the reader makes it.
    """
    left_out = [PERIOD] if periods else []
    names = [name for name in course.changing if name not in left_out]
    pieces = course.pieces(names)
    place = rows["subject"]  # of each row, among the pieces
    if names:
        days = (pieces.edge - max(unit / 2, SLACK)).clip(0).round(9).astype(rows["time"].dtype)
        ends = rows.groupby("subject")["time"].max().to_numpy()
        is_cut = ~pieces.is_first & (days < ends[pieces.subject])
        cuts = pd.DataFrame(0, range(is_cut.sum()), rows.columns)
        cuts = cuts.assign(subject=pieces.subject[is_cut], time=days[is_cut])
        rows = pd.concat([rows.assign(is_cut=False), cuts.assign(is_cut=True)])
        rows = rows.sort_values(["subject", "time"], kind="stable", ignore_index=True)
        after_cut = rows.pop("is_cut").shift(fill_value=False).groupby(rows["subject"]).cumsum()
        place = np.searchsorted(pieces.subject, rows["subject"]) + after_cut
        rows.insert(0, "start", rows.groupby("subject")["time"].shift(fill_value=0))
        rows = rows.rename(columns={"time": "stop"})
    covariates = pieces.table.drop(columns=left_out).iloc[place].reset_index()
    return pd.concat([covariates.pop("id"), rows.drop(columns="subject"), covariates], axis=1)
