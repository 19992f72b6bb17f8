"""Lengths of time written as text: "3 days", "2 wk 1 d", "1 days 04:00:00" or ISO's "P3DT4H"."""

import math
import re

from .options import UNITS

NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
WORDS = {
    "year": "y|yrs?|years?",
    "month": "mos?|months?",
    "week": "w|wks?|weeks?",
    "day": "d|days?",
    "hour": "h|hrs?|hours?",
    "minute": "mins?|minutes?",
    "second": "s|secs?|seconds?",
}
IN_WORDS = re.compile(
    "".join(
        rf"(?:(?P<{unit}>{NUMBER}) *(?:{words})(?![a-z]),? *)?" for unit, words in WORDS.items()
    )
    + rf"(?:(?<=[ ,])(?P<hours>[0-9]+):(?P<minutes>[0-5][0-9])(?::(?P<seconds>{NUMBER}))?)?",
    re.IGNORECASE,
)
IN_ISO = re.compile(
    "P{}{}{}{}(?:T{}{}{})?".format(*(rf"(?:(?P<{unit}>{NUMBER}){unit[0]})?" for unit in WORDS)),
    re.IGNORECASE,
)


def days_in(text: str) -> float:
    """NaN if it is no duration."""
    unsigned = text.removeprefix("-")
    match = IN_WORDS.fullmatch(unsigned) or IN_ISO.fullmatch(unsigned)
    if match is None:
        return math.nan
    parts = {unit: number for unit, number in match.groupdict().items() if number}
    days = sum(
        float(number.replace(",", ".")) * UNITS[unit.rstrip("s")] for unit, number in parts.items()
    )
    if not (parts and math.isfinite(days)):
        return math.nan
    return -days if text.startswith("-") else days
