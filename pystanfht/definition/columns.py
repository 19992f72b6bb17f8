"""Take a covariate's column as a formula needs it: as numbers, or as known categories."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..data.course import PERIOD
from ..data.description import named_like_arm
from ..data.reading.table import spelling, typed
from ..errors import InputError, find_name, listed, option, subjects_named

Changing = Mapping[str, list] | None
# A few levels such as 0, 1-2 and 3+ are bands, and so categories.
BAND = "[0-9]+(?: ?[-\u2013] ?[0-9]+|[+])"
MOST_BANDS = 6


def baseline_covariate(
    written: str, subjects: pd.DataFrame, changing: Changing, allow_missing: bool = False
) -> pd.Series:
    if (name := find_name(written, subjects.columns)) is None:
        message = (
            f"There is no covariate column {written!r}. "
            f"The covariates are: {listed(subjects.columns, 40) or 'none'}."
        )
        if any(" " in str(column) for column in subjects.columns):
            message += " Put `backticks` around a name with spaces."
        raise InputError(message)
    # To give a cross-over's subjects their first arm throughout would compare the sequences.
    may_freeze = not named_like_arm([name])
    use_earliest = option("baseline", name)
    if changing and name in changing:
        message = (
            f"Column {name!r} changes within {subjects_named(changing[name])}, but here it must "
            "stay the same. Only the volatility's formula and the standard analyses take a "
            f"covariate that changes, from rows read with {option('start')} and {option('stop')}."
        )
        if may_freeze and name != PERIOD:
            message += f" If it is not the treatment, {use_earliest} takes its earliest value."
        raise InputError(message)
    column = subjects[name]
    if column.isna().any() and not allow_missing:
        lacking = subjects_named(column.index[column.isna()])
        advice = f"To leave them out, read with {option('complete', name)}."
        if may_freeze:
            advice = (
                f"To keep them, as a randomised trial may, read with {option('fill', name)}. "
                f"{advice} If only some of a subject's rows lack it, use {use_earliest}."
            )
        raise InputError(f"Column {name!r} has missing values for {lacking}. {advice}")
    return column


def as_factor(column: pd.Series, declared_categorical: bool) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if pd.api.types.is_numeric_dtype(column):
        # Small integers would overflow in a term's arithmetic.
        return column if declared_categorical else column.astype(float)
    text = column.astype(str)
    if not declared_categorical:
        numbers = pd.to_numeric(text, errors="coerce")
        if numbers.notna().all():
            return numbers.astype(float)
        _check_text_is_not_numbers(text, unreadable=numbers.isna())
    return text.astype("category")


def _check_text_is_not_numbers(text: pd.Series, unreadable: pd.Series) -> None:
    """A typo, "<0.5" or a decimal comma would otherwise turn a measurement into categories."""
    values = text.drop_duplicates()
    if values.str.fullmatch(r"[-+]?[0-9]+(?:,[0-9]+)?").all():
        raise InputError(
            f"Column {text.name!r} has numerals such as {text[unreadable].iloc[0]}. Say what the "
            f"comma means: read the file with {option('decimal', ',')} or {option('decimal', '.')}."
        )
    if len(values) <= MOST_BANDS and text[unreadable].str.fullmatch(BAND).all():
        return
    if values.str.fullmatch(r"[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?").mean() > 0.5:
        raise InputError(
            f"Column {text.name!r} mostly holds numbers, but has "
            f"{listed(map(repr, text[unreadable].unique()), 3)} for "
            f"{subjects_named(text.index[unreadable])}. Make those plain numbers or, if its "
            f"values are categories, write C({text.name})."
        )


def level_named(value: object, levels: Sequence[object]) -> object | None:
    """The one level that it means. Case, and whether a numeral is text, count only in a tie."""
    same = [level for level in levels if typed(level) == typed(value)]
    alike = same or [level for level in levels if spelling(level) == spelling(value)]
    return alike[0] if len(alike) == 1 else None


def known_levels(column: pd.Series, levels: pd.Index) -> pd.Series:
    """Each value's level in the fit."""
    level_of = {value: level_named(value, levels) for value in column.unique()}
    for value, level in level_of.items():
        if level is None:
            raise InputError(
                f"Column {column.name!r} has the level {typed(value)!r}, which the fit never saw. "
                f"Its levels are {listed(levels, 40)}."
            )
    return column.astype(object).map(level_of)


def as_numbers(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):  # a trip through text could change the last digit
        return column.astype(float)
    text = column.astype(str).str.lower().replace({"true": "1", "false": "0"})
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    if numbers.isna().any():
        raise InputError(
            f"Column {column.name!r} held numbers in the fit, but has "
            f"{listed(map(repr, column[numbers.isna()].unique()), 3)} here."
        )
    return numbers
