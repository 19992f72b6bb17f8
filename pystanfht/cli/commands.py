"""Call a command with its options' values, whether they came from the shell or from a file."""

import inspect
import secrets
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

from .folders import RESULT_FILES
from .guards import COMPARISON, guarded
from .options import Command
from .record import Record, command_line, recording

# Where a result goes is no part of the analysis.
DESTINATION = ("out", "overwrite")


def options_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Those of a command or of a group, with each of its groups' options in that group's stead."""
    groups = vars(function).get("groups", {})
    parameters = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in groups and parameter.kind != parameter.VAR_KEYWORD
    ]
    parameters += vars(function).get("more", list)()
    for group in groups.values():
        parameters += options_of(group).values()
    return {option.name: option.replace(kind=option.KEYWORD_ONLY) for option in parameters}


def arguments_for(command: Command, values: Mapping[str, Any]) -> dict[str, Any]:
    """What the command receives: its own options, and what each group makes of the others."""
    arguments = dict(values)
    for name, group in vars(command).get("groups", {}).items():
        arguments[name] = group(**{key: arguments.pop(key) for key in options_of(group)})
    return arguments


def with_seed(values: Mapping[str, Any]) -> dict[str, Any]:
    """A seed that was not given is drawn now, so that the record can hold it."""
    if "seed" in values and values["seed"] is None:
        return {**values, "seed": secrets.randbelow(2**31)}
    return dict(values)


def expanded(command: Command) -> Command:
    """The command with its groups' options in its signature, where Typer looks for them."""
    options = options_of(command)

    @wraps(command)
    def extended(**values: Any) -> None:
        with guarded(values):
            if command.__name__ not in RESULT_FILES:
                command(**arguments_for(command, values))
                return
            values = with_seed(values)
            settings = {name: values[name] for name in options if name not in DESTINATION}
            typed = command_line(command.__name__, options, settings)
            record = Record.begin(command.__name__, settings, values["out"] or COMPARISON, typed)
            with recording(record):
                command(**arguments_for(command, values))

    extended.__signature__ = inspect.Signature(list(options.values()))  # type: ignore[attr-defined]
    extended.__annotations__ = {name: option.annotation for name, option in options.items()}
    return extended
