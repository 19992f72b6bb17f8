"""From the keys and values of a TOML table to a command's options, as the shell would give them."""

import difflib
import inspect
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args, get_origin

from ..errors import InputError
from .record import key_of

Options = Mapping[str, inspect.Parameter]
WANTED = {
    bool: "true or false, without quotes",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    Path: "a path in quotes",
}


def name_of(key: str) -> str:
    """A key may be spelt as its flag is, or as Python's argument is."""
    return key.removeprefix("--").replace("-", "_")


def nearest(key: str, names: Iterable[str]) -> str | None:
    close = difflib.get_close_matches(name_of(key).lower(), list(names), n=1)
    return key_of(close[0]) if close else None


def defaults(options: Options) -> dict[str, Any]:
    return {
        name: option.default
        for name, option in options.items()
        if option.default is not option.empty
    }


def value_for(option: inspect.Parameter, value: Any) -> Any:
    kind = get_args(option.annotation)[0]
    if type(None) in get_args(kind):
        kind = get_args(kind)[0]
    if get_origin(kind) is not list:
        return _single(kind, value)
    if isinstance(value, dict) and _takes_assignments(option):
        value = [f"{key}={_single(str, item)}" for key in value for item in _several(value[key])]
    return [_single(get_args(kind)[0], item) for item in _several(value)]


def laid_over(options: Options, shared: Mapping[str, Any], given: Mapping[str, Any]) -> dict:
    """The given values win. Of filters and priors, they replace only those of the same name.

    Otherwise an endpoint's filter on the level would silently lift the one on the whole study.
    """
    values = {**shared, **given}
    for name, texts in given.items():
        if texts and name in options and _takes_assignments(options[name]):
            replaced = set(map(_assigned_name, texts))
            kept = [text for text in shared.get(name) or [] if _assigned_name(text) not in replaced]
            values[name] = [*kept, *texts]
    return values


def _single(kind: type, value: Any) -> Any:
    if kind is str and isinstance(value, list):  # as window = [0, 28]
        return ",".join(_single(str, item) for item in value)
    # By exact type, since to Python true is also a number.
    accepted = {int: (int, str), float: (int, float, str), str: (str, int, float), Path: (str,)}
    if type(value) in accepted.get(kind, (kind,)) and not (kind is Path and value == ""):
        with suppress(ValueError, OverflowError):
            return kind(value)
    shown = json.dumps(value, ensure_ascii=False, default=str)  # much as TOML writes it
    raise InputError(f"takes {WANTED[kind]}; got {shown}.")


def _several(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _takes_assignments(option: inspect.Parameter) -> bool:
    return "=" in (get_args(option.annotation)[1].metavar or "")


def _assigned_name(text: str) -> str:
    return text.partition("=")[0].strip().casefold()
