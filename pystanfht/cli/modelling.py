"""The options of `Model` and of `Model.fit`."""

from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import pystanfht as fht

from ..errors import check_choice
from .options import Chains, Cores, Draws, Method, Prior, Seed, Structure, Warmup, assignments


def _switch(flag: str, description: str) -> Any:
    return Option(flag, help=description)


def model_options(
    volatility: Annotated[str, Option(help='The formula for log sigma, as "arm + bmi".')] = "1",
    barrier: Annotated[
        str | None, Option(help="The formula for log(kappa - x0). [default: the volatility's]")
    ] = None,
    structure: Structure = "CS-C-FV",
    components: Annotated[
        int | None, Option(help="[default: 2, or 1 for CS-N, or 6 if sparse]")
    ] = None,
    x0: Annotated[float, Option(help="The level at which each gap starts.")] = 10.0,
    nu: Annotated[float, Option(help="The boundary whose hitting is an event.")] = 3.9,
    prior: Prior = None,
    tolerance: Annotated[float, Option(help="Where Stan cuts the series off.")] = 1e-10,
    frailty: Annotated[
        str, Option(help="independent, correlated, shared or none.")
    ] = "independent",
    frailty_df: Annotated[
        int | None, Option(help="Student-t frailties with these degrees of freedom.")
    ] = None,
    random_x0: Annotated[bool, _switch("--random-x0", "Give each subject its own start.")] = False,
    weights: Annotated[str, Option(help="The formula for the components' log odds.")] = "1",
    own_barrier: Annotated[
        bool, _switch("--own-barrier", "Let the barrier differ by component.")
    ] = False,
    sparse: Annotated[bool, _switch("--sparse", "Let the data choose the components.")] = False,
    stan_file: Annotated[Path | None, Option(help="An edited program, from export.")] = None,
    extra_data: Annotated[Path | None, Option(help="A JSON or TOML file of its new data.")] = None,
) -> "fht.Model":
    given = dict(locals())
    given["extra_data"] = _from_file(extra_data, "extra data")
    return fht.Model(priors=read_priors(given.pop("prior")) or fht.Priors(), **given)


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


def read_priors(texts: list[str] | None) -> "fht.Priors | None":
    given: dict[str, Any] = {}
    for name, (*_, value) in assignments("--prior", texts, "NAME").items():
        check_choice("A --prior's name", name, [field.name for field in fields(fht.Priors)])
        given[name] = value
        with suppress(ValueError):
            given[name] = float(value)
    return fht.Priors(**given) if given else None


def _from_file(path: Path | None, kind: str) -> Any:
    from ..reading.settings import read_settings

    return None if path is None else read_settings(path, kind)
