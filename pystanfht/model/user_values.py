"""Check values that users give for the parameters: true ones to simulate from, or initial ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ..errors import InputError, listed
from .blocks import LATENT
from .parameters import KINDS, PARAMETER_NAMES, Matrices, Parameters, StanValues
from .problem import Problem
from .specification import Specification


class Given(NamedTuple):
    """One chain's initial values."""

    # Some fields of Parameters, on the covariates' scale, and perhaps constant weights, rho.
    own: dict[str, np.ndarray]
    # Values for the parameters that an edited program adds.
    added: StanValues


def true_point(
    model: Specification, values: Mapping[str, Any], terms: Sequence[list[str]]
) -> Parameters:
    """Every parameter must be given, but for constant weights, which are equal by default."""
    given = _checked(model, {k: v for k, v in values.items() if v is not None}, terms)
    if missing := [name for name in model.parameter_names if name not in {*given, "rho"}]:
        raise InputError(f"This model needs a value for {listed(missing)}.")
    count = model.component_count
    with np.errstate(divide="ignore"):
        log_weights = np.maximum(np.log(given.pop("rho", np.ones(count))), -700)
    absent = {name: np.zeros(count if KINDS[name].by_component else ()) for name in PARAMETER_NAMES}
    return Parameters(**absent | {"delta": log_weights[None]} | given)


def user_values(model: Specification, point: Parameters) -> dict[str, np.ndarray]:
    """The inverse of `true_point`."""
    own = slice(None) if model.own_barrier else 0
    values = {
        "alpha": point.alpha.T[own],
        "beta": point.beta.T,
        "theta2": point.theta2[own],
        "delta": (point.delta - point.delta[:, :1]).T[1:],
        "rho": softmax(point.delta[0]),
    }
    names = [name for name in model.parameter_names if name != "rho" or not model.has_weight_terms]
    return {name: values[name] if name in values else getattr(point, name) for name in names}


def initial_values(
    problem: Problem, inits: object, chains: int, declared: list[str]
) -> list[Given]:
    """`declared` names the parameters of the program that is to run."""
    each = [inits or {}] * chains if isinstance(inits, Mapping | None) else inits
    if not isinstance(each, Sequence) or not all(isinstance(own, Mapping) for own in each):
        raise InputError(
            "inits holds values by name, as in {'rho': [0.2, 0.8]}, or a list of such."
        )
    if len(each) != chains:
        raise InputError(f"inits has {len(each)} sets of values, for {chains} chain(s).")
    new = [name for name in declared if name not in {*problem.layout.sizes, *LATENT}]
    terms, result = [design.terms for design in problem.designs], []
    for values in each:
        own = _checked(problem.model, {k: v for k, v in values.items() if k not in new}, terms)
        if zero := [n for n in own if n.startswith(("theta", "rho")) and not own[n].all()]:
            raise InputError(f"A chain cannot start with {listed(zero)} at 0.")
        added = {name: _numbers(name, values[name]) for name in new if name in values}
        result.append(Given(own, added))
    return result


def starting_point(problem: Problem, default: Parameters, given: Given) -> Parameters:
    """`default`, with the values that were given, on the standardised scale."""
    if not (own := dict(given.own)):
        return default
    rho = own.pop("rho", None)
    to_standard = Matrices(*map(np.linalg.inv, problem.to_user))
    point = replace(default.rescaled(problem.to_user), **own).rescaled(to_standard)
    if rho is not None:
        point.delta[0] = np.log(rho)
    if not problem.model.sparse and (np.diff(point.beta[0]) <= 0).any():
        raise InputError(
            "The rows of the initial beta must rise in volatility, at average measurements and "
            "reference levels. They "
            f"give {point.beta[0].round(3).tolist()}."
        )
    return point


def shaped(name: str, value: Any, shape: tuple[int, ...], each: str) -> np.ndarray:
    try:
        return np.broadcast_to(_numbers(name, value), shape)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name} needs one number for each {each}: shape {shape}.") from error


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, in rows of equal length.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite.")
    return array


def _checked(
    model: Specification, values: Mapping[str, Any], terms: Sequence[list[str]]
) -> dict[str, np.ndarray]:
    count, counts, names = model.component_count, model.counts, model.parameter_names
    if unknown := [name for name in values if name not in names]:
        raise InputError(f"This model has no {listed(unknown)}. It has {listed(names)}.")
    if "rho" in values and "delta" in values:
        raise InputError("Give rho or delta, not both: delta's intercepts set the weights.")
    rows = {
        "beta": (count, terms[0], "component"),
        "alpha": (counts.alpha, terms[1], "component"),
        "delta": (count - 1, terms[2], "component after the first"),
    }
    given = {}
    for name, value in values.items():
        if name in rows:
            given[name] = _coefficients(name, value, *rows[name]).T
        elif not KINDS[name].by_component or (name == "theta2" and not model.own_barrier):
            given[name] = shaped(name, value, (), "model")
        else:
            given[name] = shaped(name, value, (count,), "component")
    if "delta" in given:
        given["delta"] = np.pad(given["delta"], [(0, 0), (1, 0)])
    for name in {"alpha", "theta2"} & set(given):
        given[name] = given[name] + np.zeros(count)
    _check_ranges(model, given)
    return given


def _coefficients(name: str, value: Any, rows: int, terms: list[str], row: str) -> np.ndarray:
    each = f"{f'{row} and each ' * (rows > 1)}of {listed(terms, 40)}"
    full = shaped(name, value, (rows, len(terms)), each)
    if np.size(value) != full.size:
        raise InputError(f"{name} needs every coefficient: one for each {each}.")
    return full


def _check_ranges(model: Specification, given: dict[str, np.ndarray]) -> None:
    if negative := [name for name in given if name.startswith("theta") and (given[name] < 0).any()]:
        raise InputError(
            f"The thetas are variances, and cannot be negative; see {listed(negative)}."
        )
    if "rho" in given and ((given["rho"] < 0).any() or abs(given["rho"].sum() - 1) > 1e-8):
        raise InputError(f"rho must be weights that sum to 1; got {given['rho']}.")
    for name in (name for name in given if KINDS[name].by_component and name != "rho"):
        has_slopes = KINDS[name].formula is not None
        shared = given[name][1:] if has_slopes else given[name]
        if model.copies(name, has_slopes) == 1 and np.ptp(shared, axis=-1).any():
            fault = f"the rows of {name} differ only in their intercept"
            fault = fault if has_slopes else f"the components share one {name}"
            raise InputError(f"In {model.structure} {fault}.")
