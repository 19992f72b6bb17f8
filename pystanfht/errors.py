"""The package's exceptions and warnings, and helpers for wording them."""

import math
import shlex
from collections.abc import Iterable
from contextvars import ContextVar
from numbers import Integral, Real

# The command line sets this, for advice that is not saved and so needs only its reader's syntax.
IN_SHELL = ContextVar("in_shell", default=False)


class InputError(ValueError):
    """The data or a setting cannot be used. The message names the cause."""


class EngineError(RuntimeError):
    """Stan could not be found, built or run."""


class FitWarning(UserWarning):
    """A fit finished, but there is reason to doubt it."""


class DataWarning(UserWarning):
    """The data was read, but part of it may have been misunderstood."""


def listed(items: Iterable[object], most: int = 10) -> str:
    """Join items for a message, counting those that do not fit."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def subjects_named(ids: Iterable[object]) -> str:
    distinct = list(dict.fromkeys(ids))
    return f"subject{'s' if len(distinct) > 1 else ''} {listed(distinct)}"


def option(name: str, value: object = "") -> str:
    """An option as it is typed in Python and in a shell, for messages."""
    flag = "--" + name.replace("_", "-")
    if value == "":
        return f"{name}= ({flag})"
    if value is True:
        return f"{name}=True ({flag})"
    return f"{name}={value!r} ({flag} {shlex.quote(str(value))})"


def find_name(name: str, names: Iterable[str]) -> str | None:
    """`name` if it is among `names`, or else the only one that differs from it just in case."""
    alike = [other for other in names if str(other).casefold() == str(name).casefold()]
    if name in alike:
        return name
    return alike[0] if len(alike) == 1 else None


def is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    if value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")


def check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
