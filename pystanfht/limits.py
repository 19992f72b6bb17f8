"""The largest input that is accepted, far above that of real trials."""

from .errors import InputError

MOST_BYTES = 1_000_000_000
MOST_ROWS = 2_000_000
MOST_SUBJECTS = 100_000
MOST_TERMS = 200
LONGEST_FOLLOW_UP = 36_525  # a century, in days


def check_limit(owner: object, count: int, most: int, things: str, advice: str = "") -> None:
    if count > most:
        raise InputError(f"{owner} has more than the limit of {most:,} {things}. {advice}".strip())
