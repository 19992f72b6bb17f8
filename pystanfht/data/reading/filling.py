"""Keep the subjects who lack a baseline covariate, as a randomised trial may."""

from dataclasses import replace

import pandas as pd
from pandas.api.types import is_numeric_dtype

from ...errors import InputError, option, subjects_named
from ..description import named_like_arm
from ..events import Events
from .covariates import covariate_named
from .options import ReadingOptions

MISSING_LEVEL = "missing"


def with_filled(events: Events, options: ReadingOptions) -> Events:
    """The filler ignores the arm and the events, so the arms stay comparable."""
    subjects = events.subjects.copy()
    notes = list(events.notes)
    names = list(subjects)
    complete = {covariate_named(name, names, "complete") for name in options.complete}
    for name in (covariate_named(name, names, "fill") for name in options.fill):
        _check_can_be_filled(events, name, complete)
        if len(lacking := subjects.index[subjects[name].isna()]):
            subjects[name], filler = _filled(subjects[name])
            notes.append(
                f"{name!r} was filled in with {filler} where {len(lacking)} subject(s) lack it: "
                f"{subjects_named(lacking)}."
            )
    return replace(events, subjects=subjects, notes=notes)


def _check_can_be_filled(events: Events, name: str, complete: set[str]) -> None:
    if name in complete:
        raise InputError(f"Give {name!r} to {option('fill')} or to {option('complete')}, not both.")
    if name in events.changing:
        raise InputError(
            f"{option('fill')} is for baseline covariates, but {name!r} changes within "
            f"{subjects_named(events.changing[name])}. To use its earliest value, also give "
            f"{option('baseline', name)}."
        )
    if events.subjects[name].isna().all():
        raise InputError(f"Column {name!r} has no value for anyone, so it cannot be filled in.")
    if name == named_like_arm(list(events.subjects)) and events.subjects[name].isna().any():
        raise InputError(
            f"Column {name!r} seems to be the arm, which cannot be filled in. To leave out those "
            f"who have none, give {option('complete', name)}. If it is no arm, rename it."
        )


def _filled(column: pd.Series) -> tuple[pd.Series, str]:
    """Also the filler, in words."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        text = column.astype(str).where(column.notna())
        numbers = column if is_numeric_dtype(column) else pd.to_numeric(text, errors="coerce")
        if numbers.count() == column.count():
            mean = numbers.astype(float).mean()
            return numbers.astype(float).fillna(mean), f"the overall mean, {mean:.4g},"
        column = text.astype("category")
    # It comes last, so that it is never the reference level.
    column = column.cat.rename_categories(str)
    if MISSING_LEVEL not in column.cat.categories:
        column = column.cat.add_categories(MISSING_LEVEL)
    return column.fillna(MISSING_LEVEL), f"the category {MISSING_LEVEL!r}"
