"""Groups of options that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import InputError

Command = Callable[..., None]
EventsFile = Annotated[
    Path, Argument(help="Events as text, Excel, Parquet, SAS, Stata, SPSS, R or Dataset-JSON.")
]
SavedFit = Annotated[Path, Argument(help="A folder written by fit, or a saved fit.")]
ResultFolder = Annotated[Path, Option(help="The folder for the results.")]
Seed = Annotated[int | None, Option(help="Makes the result repeatable.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace an earlier result, but never an input.")
]
Method = Annotated[str, Option(help="auto, marginal or latent.")]
Chains = Annotated[int, Option(help="The number of chains.")]
Draws = Annotated[int, Option(help="Draws kept in each chain.")]
Warmup = Annotated[int | None, Option(help="Warm-up iterations in each chain.")]
Cores = Annotated[int | None, Option(help="The most cores to use. [default: all]")]
Prior = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE", help='As beta_sd=2 or "theta1=half-normal(1)"; repeat it for more.'
    ),
]
PriorSet = Annotated[
    str | None,
    Option(metavar="paper|weak", help="The paper's priors, or weak ones scaled to the data."),
]
PriorDraws = Annotated[
    int | None,
    Option(help="Add the paper's estimates of DIC and LPML, from this many prior frailties."),
]


def with_options(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command each group's options. It receives what the group makes of them, by name."""

    def note(command: Command) -> Command:
        vars(command)["groups"] = groups
        return command

    return note


def with_more_options(more: Callable[[], list[inspect.Parameter]]) -> Callable[[Any], Any]:
    """For a group whose other keywords are known only after a slow import."""

    def note(group: Any) -> Any:
        group.more = more
        return group

    return note


def comma_separated(texts: list[str] | None) -> list[str]:
    """The values of a flag that may be repeated, or take several with commas between."""
    return [part.strip() for text in texts or [] for part in text.split(",")]


def numbers(flag: str, texts: list[str] | None, kind: type = float) -> list[Any]:
    try:
        return [kind(text) for text in comma_separated(texts)]
    except ValueError as error:
        wanted = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag} takes {wanted} with commas between; got {texts}.") from error


def assignments(flag: str, texts: list[str] | None, key: str = "COLUMN") -> dict[str, list[str]]:
    """Gather repeated KEY=VALUE by key."""
    values: dict[str, list[str]] = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{flag} takes {key}=VALUE; got {text!r}.")
        values.setdefault(name.strip(), []).append(value.strip())
    return values
