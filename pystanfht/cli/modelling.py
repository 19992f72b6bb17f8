"""The options of `Model` and of `Model.fit`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import Field, fields
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import pystanfht as fht

from ..errors import check_choice
from .options import (
    Chains,
    Cores,
    Draws,
    Method,
    Prior,
    PriorSet,
    Seed,
    Warmup,
    assignments,
    with_more_options,
)

Arm = Annotated[
    str | None,
    Option(metavar="COLUMN", help="The covariate that holds the arm. [default: an evident one]"),
]
Reference = Annotated[
    str | None,
    Option(metavar="LEVEL", help="The arm to compare with. [default: an evident control]"),
]


def _switch(flag: str, description: str) -> Any:
    return Option(flag, help=description)


def _part_options() -> list[Parameter]:
    """Those that are left out are None, and so take the defaults of the model."""
    from ..definition.parts import Options

    def flag(field: Field) -> Parameter:
        name = "--" + field.name.replace("_", "-")
        metadata = field.metadata
        described = Option(
            name, help=metadata["help"], metavar=metadata["metavar"], show_default=False
        )
        kind: Any = field.type
        annotation: Any = Annotated[kind | None, described]
        return Parameter(field.name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)

    return [flag(field) for field in fields(Options) if field.metadata]


@with_more_options(_part_options)
def model_options(
    volatility: Annotated[
        str, Option(help='The covariates, as "arm + bmi". They act on log sigma, the volatility.')
    ] = "1",
    barrier: Annotated[
        str | None, Option(help="The formula for log(kappa - x0). [default: the volatility's]")
    ] = None,
    arm: Arm = None,
    reference: Reference = None,
    practical: Annotated[
        bool,
        _switch(
            "--practical",
            "The default: weak priors, rounded times, and a structure, spread, trend and first gap "
            "that are chosen from the data.",
        ),
    ] = False,
    paper: Annotated[
        bool,
        _switch(
            "--paper",
            "The paper's model: its priors, CS-C-FV, --first-gap renewal and --rounding gaps.",
        ),
    ] = False,
    first_gap: Annotated[
        str | None,
        Option(help="renewal if entry is an event, stationary if any moment. [default: auto]"),
    ] = None,
    rounding: Annotated[
        str | None, Option(help="What was rounded: gaps, or times as in a diary. [default: times]")
    ] = None,
    x0: Annotated[float, Option(help="The level at which each gap starts.")] = 10.0,
    nu: Annotated[float, Option(help="The boundary whose hitting is an event.")] = 3.9,
    priors: PriorSet = None,
    prior: Prior = None,
    tolerance: Annotated[float, Option(help="Where Stan cuts the series off.")] = 1e-10,
    stan_file: Annotated[Path | None, Option(help="An edited program, from export.")] = None,
    extra_data: Annotated[Path | None, Option(help="A JSON or TOML file of its new data.")] = None,
    **part_options: Any,
) -> "fht.Model":
    given = dict(locals())
    given |= given.pop("part_options")
    given["extra_data"] = _from_file(extra_data, "extra data")
    if practical and paper:
        raise fht.InputError("--practical and --paper are two sets of defaults. Give one.")
    del given["practical"], given["paper"]
    build = fht.Model.paper if paper else fht.Model.practical
    given["priors"] = read_priors(priors, given.pop("prior"), build().priors)
    return build(**{name: value for name, value in given.items() if value is not None})


def sampler_options(
    engine: Annotated[str, Option(help="auto, cmdstan or embedded.")] = "auto",
    method: Method = "auto",
    seed: Seed = None,
    chains: Chains = 4,
    draws: Draws = 1000,
    warmup: Warmup = None,
    target_accept: Annotated[float | None, Option(help="Raise it against divergences.")] = None,
    cores: Cores = None,
    inits: Annotated[Path | None, Option(help="A JSON or TOML file of initial values.")] = None,
) -> dict[str, Any]:
    """The keyword arguments of `Model.fit`."""
    return dict(locals()) | {"inits": _from_file(inits, "initial values")}


def read_priors(
    set_name: str | None, changes: list[str] | None, usual: "fht.Priors | None" = None
) -> "fht.Priors | None":
    """The set that --priors names, or else the usual one, with the changes of --prior."""
    sets: dict[str, Callable[..., fht.Priors]] = {"paper": fht.Priors, "weak": fht.Priors.weak}
    given: dict[str, Any] = {}
    for name, values in assignments("--prior", changes, "NAME").items():
        value = values[-1]  # the last one given wins
        check_choice("A --prior's name", name, [field.name for field in fields(fht.Priors)])
        given[name] = value
        with suppress(ValueError):
            given[name] = float(value)
    if set_name is None and not given:
        return None
    if set_name is None:
        set_name = "weak" if usual == fht.Priors.weak() else "paper"
    check_choice("--priors", set_name, sets)
    return sets[set_name](**given)


def _from_file(path: Path | None, kind: str) -> Any:
    from ..data.reading.settings import read_settings

    return None if path is None else read_settings(path, kind)


def refit_options(
    engine: Annotated[
        str | None, Option(help="auto, cmdstan or embedded. [default: the fit's]")
    ] = None,
    chains: Annotated[int | None, Option(help="[default: the fit's]")] = None,
    draws: Annotated[int | None, Option(help="[default: the fit's]")] = None,
    warmup: Warmup = None,
    cores: Annotated[int | None, Option(help="The most cores to use. [default: the fit's]")] = None,
) -> dict[str, Any]:
    """Those that were given. The rest are as in the saved fit."""
    return {name: value for name, value in locals().items() if value is not None}
