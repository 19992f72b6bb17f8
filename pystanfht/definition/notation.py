"""Read a distribution that is written as text."""

import re

from ..errors import is_finite


def parse_law(text: object) -> tuple[str, list[float]]:
    """'Half-Normal(1)' gives ('halfnormal', [1.0]), and what cannot be read gives ('', [])."""
    call = re.fullmatch(r"([a-z_ -]+)\((.*)\)", str(text).strip().lower())
    try:
        numbers = [float(number) for number in call[2].split(",")] if call else []
    except ValueError:
        return "", []
    if not call or not all(map(is_finite, numbers)):
        return "", []
    return re.sub("[^a-z]", "", call[1]), numbers
