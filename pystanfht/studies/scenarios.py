"""What a study simulates: the paper's scenarios, the user's own, or one taken from a fit.

A scenario is plain data, so that it can be saved, compared and sent to any worker.
"""

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..data.at_risk import planned_ends
from ..data.course import PERIOD
from ..data.reading.options import as_list
from ..data.reading.settings import read_settings
from ..definition.observation import Observation, rounded
from ..definition.priors import Priors
from ..definition.specification import Specification
from ..definition.user_values import user_values
from ..errors import InputError, listed, option
from ..fitting.fit import Fit
from ..fitting.storage import encode_column
from ..model import Model, load

Scenario: TypeAlias = dict[str, Any]
Truth: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Fit
MIXTURES = ["CS-C-FV", "CS-I-FV", "CS-I"]
# A scenario's terms follow from its own formulas and levels, and the simulator knows no edits.
OF_FITS_ALONE = ("stan_file", "extra_data", "reference", "period_term", "as_written")
DEFAULTS: Scenario = {
    "n": None,
    "covariates": {},
    "correlation": 0,
    "follow_up": "trial",
    "candidates": [],
}


def _from_paper(structure: str, beta: list, theta1: list, candidates: list[str]) -> Scenario:
    alpha = [2.9, 0.2, -0.1]
    rho = [0.4, 0.6]
    return {
        "n": 1000,
        "model": {"volatility": "x1 + x2", "structure": structure},
        "parameters": {"alpha": alpha, "beta": beta, "theta1": theta1, "theta2": 0.3, "rho": rho},
        # The shapes are (mean / SD)^2 of the paper's insulin and BMI. The correlation is ours.
        "covariates": {"x1": "standard-gamma(1.13)", "x2": "standard-gamma(26)"},
        "correlation": 0.3,
        "candidates": candidates,
    }


LOW, HIGH = [-0.2, -0.05, -0.05], [1.4, -0.05, -0.05]
BUILT_IN = {
    "CS-C-FV": _from_paper("CS-C-FV", [[-0.2, -0.3, -0.1], HIGH], [0.5, 0.1], MIXTURES),
    "CS-I-FV": _from_paper("CS-I-FV", [LOW, HIGH], [0.5, 0.1], MIXTURES),
    "CS-I": _from_paper("CS-I", [LOW, HIGH], [0.1, 0.1], MIXTURES),
    "opposite": _from_paper(
        "CS-C-FV", [[-0.2, -0.4, -0.05], [1.4, 0.08, -0.05]], [0.5, 0.1], ["CS-C-FV", "CS-N"]
    ),
}


def read_scenario(truth: Truth) -> Scenario:
    if isinstance(truth, str) and truth in BUILT_IN:
        truth = BUILT_IN[truth]
    elif isinstance(truth, str | os.PathLike):
        truth = _from_file(Path(truth).expanduser())
    if isinstance(truth, Fit):
        return as_json(DEFAULTS | _from_fit(truth))
    if not isinstance(truth, Mapping):
        raise InputError(f"A scenario holds values by name; got {type(truth).__name__}.")
    _check_keys("A scenario", truth, ["model", "parameters", "periods", *DEFAULTS])
    scenario = as_json({"model": {}, "parameters": {}, **DEFAULTS, **truth})
    if not isinstance(scenario["covariates"], dict):
        raise InputError("A scenario's covariates are laws by name, as bmi = 'normal(31, 6)'.")
    known = build_model(scenario["model"]).parameters
    _check_keys("A scenario's parameters", scenario["parameters"], list(known))
    return scenario


def with_coding(scenario: Scenario, n: int) -> Scenario:
    """poly() scales its terms to the number of subjects, so one size must serve for all trials.

    A spline would refuse values beyond the range of the subjects that it was coded on.
    """
    model = build_model(scenario["model"])
    if not _calls(model, "poly") or _calls(model, "bs"):
        return scenario
    sizes = as_list(scenario["n"])
    return {"coded_on": sizes[0] if sizes else n} | scenario


def build_model(
    options: Mapping[str, Any], kind: Callable[..., Specification] = Model.paper
) -> Specification:
    """A saved study asks for a plain `Specification`, which refuses fewer formulas."""
    known = [field.name for field in fields(Model) if field.name not in OF_FITS_ALONE]
    _check_keys("A scenario's model", options, known)
    priors = options.get("priors", {})
    _check_keys("A scenario's priors", priors, [field.name for field in fields(Priors)])
    return kind(**{**options, "priors": Priors(**priors)})


def as_json(value: Any) -> Any:
    """The value as it would come back from a file."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if isinstance(item, Priors):
            return asdict(item)
        raise InputError(f"A scenario holds numbers, text and lists of them; got {item!r}.")

    return json.loads(json.dumps(value, default=plain))


def _check_keys(owner: str, given: object, known: list[str]) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"{owner} must hold values by name; got {given!r}.")
    if unknown := [key for key in given if key not in known]:
        raise InputError(f"{owner} cannot hold {listed(unknown)}, only {listed(known, 20)}.")


def _from_file(path: Path) -> Mapping[str, Any] | Fit:
    if not path.exists():
        raise InputError(
            f"There is no scenario {str(path)!r}. Give one of {listed(BUILT_IN)}, a TOML or JSON "
            "file, or a saved fit."
        )
    if path.is_dir() or path.suffix == ".nc":
        return load(path)
    return read_settings(path, "scenario")


def _from_fit(fit: Fit) -> Scenario:
    """Its posterior means, for subjects drawn from its own."""
    if fit.model.sparse or fit.model.stan_file:
        raise InputError(
            f"A fit with {option('sparse', True)} or {option('stan_file')} cannot be a scenario: "
            "it has no mean parameters that the simulator can follow."
        )
    usual = Observation()._asdict()
    options = {name: value for name, value in asdict(fit.model).items() if value != usual.get(name)}
    # A study gives no effects, and its hazards say whether drop-out is linked.
    for name in ("anchored", "arm", "link_dropout", *OF_FITS_ALONE):
        options.pop(name, None)
    is_centred = fit.model.spread_centred and "spread" in fit.posterior.designs
    if not is_centred:
        del options["spread_centred"]
    needs_coding = is_centred or _calls(fit.model, "poly|bs|center|scale")
    if fit.model.hazards:  # so that its parameters mean the same in every trial
        options["hazards"] |= {"is_fixed": True}
    designs = fit.posterior.designs
    events = fit.events
    used = designs.covariates | designs.groups
    if fit.model.has_clock:
        used = _over_time(fit, list(used))
    # Those who left would have been followed for longer.
    has_left = fit.model.has_left(events)
    ends = events.spans()[1]
    days = events.follow_up() + (planned_ends(ends, has_left, np.random.default_rng(0)) - ends)
    scenario = {
        "n": len(events.subjects),
        "model": options,
        "parameters": user_values(fit.model, fit.posterior.parameters.mean()),
        "subjects": {name: encode_column(column) for name, column in used.items()},
        "follow_up": days.round().astype(int) if events.unit == 1 else days,
    }
    # These are left out where they change nothing, so that older studies resume.
    if events.unit != 1:
        scenario["unit"] = events.unit
    if events.periods and PERIOD in (fit.model.changing or ()):
        scenario["periods"] = events.periods
    if events.once_a_day:
        scenario["once_a_day"] = True
    if needs_coding:
        scenario["coded_on"] = len(days)
    return scenario


def _over_time(fit: Fit, names: list[str]) -> dict[str, pd.Series]:
    """The covariates, with a row for each change. The periods are made afresh.

    A scenario has no breaks, so a change comes after as many days at risk as it did.
    """
    events = fit.events
    follows_days = "trend" in fit.model.parameters or (events.periods and PERIOD in names)
    if follows_days and not np.allclose(events.follow_up(), events.spans()[1]):
        raise InputError(
            "A scenario's subjects are at risk from entry and without a break, so it cannot come "
            f"from a fit that has a trend or {option('periods')} as well as breaks or "
            f"{option('window')}. Write the scenario in a file, with this fit's estimates."
        )
    names = [name for name in names if name != PERIOD or not events.periods]
    pieces = events.course.pieces(names)
    designs = fit.posterior.designs.on(pieces.table)
    columns = {name: (designs.covariates | designs.groups)[name] for name in names}
    if pieces.is_first.all():
        return columns
    day = rounded(pieces.edge - events.unit / 4, events.unit)
    changes = pd.DataFrame({"subject": pieces.subject, "day": day}).reset_index()
    spells = changes.merge(events.spells(), on="subject")
    before = (spells["day"] - spells["start"]).clip(0, spells["length"])
    timing = {"id": changes["subject"], "start": before.groupby(spells["index"]).sum().round(6)}
    is_kept = ~pd.DataFrame(timing).duplicated(keep="last").to_numpy()
    return {name: column[is_kept] for name, column in (columns | timing).items()}


def _calls(model: Specification, functions: str) -> bool:
    return bool(re.search(rf"\b({functions}) *\(", " ".join(model.formulas)))
