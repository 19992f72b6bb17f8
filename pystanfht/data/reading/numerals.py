"""Turn columns of numerals into numbers, whichever marks they use for decimals and thousands."""

import re

import pandas as pd

from ...errors import option
from .notes import Notes

OTHER_MARK = {".": ",", ",": "."}


def _pattern(mark: str) -> re.Pattern[str]:
    separator = f"[{OTHER_MARK[mark]}'\u2019 \u00a0\u202f]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+)"
    return re.compile(rf"[-+\u2212]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?\d+)?")


PATTERNS = {mark: _pattern(mark) for mark in OTHER_MARK}


def read_numerals(
    text: pd.DataFrame, decimal: str | None, has_semicolons: bool, notes: Notes
) -> dict[str, pd.Series]:
    """The columns that hold only numerals, as numbers.

    1,234 reads two ways. Its column decides, then `decimal`, then the other columns. If none
    can, it stays text, and is refused where a number is needed.
    """
    values = {name: column.dropna().unique() for name, column in text.items()}
    marks = {
        name: [mark for mark, form in PATTERNS.items() if all(map(form.fullmatch, distinct))]
        for name, distinct in values.items()
    }
    shown = {fitting[0] for fitting in marks.values() if len(fitting) == 1}
    usual = decimal or (shown.pop() if len(shown) == 1 else None)

    numbers = {}
    for name, fitting in marks.items():
        if not fitting:
            continue
        mark = fitting[0]
        unclear = next((value for value in values[name] if re.search("[.,]", value)), None)
        if len(fitting) == 2 and unclear:
            if usual is None and "," in unclear:
                continue
            mark = usual or "."
            if not decimal and (OTHER_MARK[mark] in unclear or (has_semicolons and not usual)):
                notes.doubt(
                    f"In column {name!r}, {unclear} was read as {_plain(unclear, mark)}. If that "
                    f"is wrong, give {option('decimal', OTHER_MARK[mark])}."
                )
        converted = _as_numbers(pd.Series([_plain(value, mark) for value in values[name]]))
        numbers[str(name)] = text[name].map(dict(zip(values[name], converted, strict=True)))
    return numbers


def _as_numbers(numerals: pd.Series) -> pd.Series:
    """Decimals go through Python, as pandas can be out in their last digits."""
    are_integers = all(re.fullmatch("[-+]?[0-9]{1,18}", numeral) for numeral in numerals)
    return numerals.map(int if are_integers else float)


def _plain(numeral: str, mark: str) -> str:
    return re.sub(f"[^-+0-9eE{mark}]", "", numeral.replace("\u2212", "-")).replace(",", ".")
