"""Check values that users give for the parameters: true ones to simulate from, or initial ones."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ..errors import InputError, listed
from .blocks import LATENT, Positive
from .design import Designs
from .parameters import Parameters, StanValues
from .problem import Problem
from .specification import Specification


class InitialValues(NamedTuple):
    """One chain's initial values."""

    # Some of the parameters, on the covariates' scale, and perhaps constant weights, rho.
    parameters: dict[str, np.ndarray]
    # Values for the parameters that an edited program adds.
    added: StanValues


def true_point(model: Specification, values: Mapping[str, Any], designs: Designs) -> Parameters:
    """Every parameter must be given, but for random effects and for equal constant weights."""
    given = _checked(
        model, {name: value for name, value in values.items() if value is not None}, designs
    )
    if missing := [name for name in _of_population(model) if name not in {*given, "rho"}]:
        raise InputError(f"This model needs a value for {listed(missing)}.")
    with np.errstate(divide="ignore"):
        log_weights = np.maximum(np.log(given.pop("rho", np.ones(model.component_count))), -700)
    return model.layout(designs).zero().replace(**{"delta": log_weights[None]} | given)


def components_in(beta: Any) -> int:
    """The volatility's coefficients have a row for each component."""
    return len(np.atleast_2d(_numbers("beta", beta)))


def with_random_effects(
    point: Parameters, given: Mapping[str, Any], rng: np.random.Generator
) -> Parameters:
    """Draw those that were not given."""
    for name, parameter in point.known.items():
        if parameter.sd and given.get(name) is None:
            zero = point.values[name]
            drawn = rng.normal(0, point.values[parameter.sd], (len(zero), 1))
            point = point.replace(**{name: zero + drawn})
    return point


def user_values(model: Specification, point: Parameters) -> dict[str, np.ndarray]:
    """The inverse of `true_point`."""
    values = {}
    for name in _of_population(model):
        parameter = model.parameters[name]
        if name == "rho":
            if not model.has_weight_terms:
                values[name] = softmax(point.delta[0])
        elif name == "delta":
            values[name] = (point.delta - point.delta[:, :1]).T[1:]
        else:
            value = point.values[name]
            if parameter.target:
                value = value[parameter.first_term :].T
            values[name] = value[0] if parameter.is_shared else value
    return values


def _of_population(model: Specification) -> list[str]:
    return [name for name in model.parameter_names if not model.parameters[name].sd]


def initial_values(
    problem: Problem, inits: object, chains: int, declared: list[str]
) -> list[InitialValues]:
    """`declared` names the parameters of the program that is to run."""
    by_chain = [inits or {}] * chains if isinstance(inits, Mapping | None) else inits
    if not isinstance(by_chain, Sequence) or not all(
        isinstance(values, Mapping) for values in by_chain
    ):
        raise InputError(
            "inits holds values by name, as in {'rho': [0.2, 0.8]}, or a list of such."
        )
    if len(by_chain) != chains:
        raise InputError(f"inits has {len(by_chain)} sets of values, for {chains} chain(s).")
    added_names = [name for name in declared if name not in {*problem.layout.sizes, *LATENT}]
    initial = []
    for values in by_chain:
        known = {name: value for name, value in values.items() if name not in added_names}
        parameters = _checked(problem.model, known, problem.designs)
        positive = {"rho", *_positive(problem.model)}
        if zero := [name for name in parameters if name in positive and not parameters[name].all()]:
            raise InputError(f"A chain cannot start with {listed(zero)} at 0.")
        added = {name: _numbers(name, values[name]) for name in added_names if name in values}
        initial.append(InitialValues(parameters, added))
    return initial


def starting_point(problem: Problem, default: Parameters, given: InitialValues) -> Parameters:
    """`default`, with the values that were given, on the standardised scale."""
    if not (values := dict(given.parameters)):
        return default
    rho = values.pop("rho", None)
    point = default.rescaled(problem.to_user).replace(**values)
    point = point.rescaled(problem.to_user.map(np.linalg.inv))
    if rho is not None:
        point.delta[0] = np.log(rho)
    if not problem.model.sparse and (np.diff(point.beta[0]) <= 0).any():
        raise InputError(
            "The rows of the initial beta must rise in volatility, at average measurements and "
            "reference levels. They "
            f"give {point.beta[0].round(3).tolist()}."
        )
    return point


def shaped(name: str, value: Any, shape: tuple[int, ...], counted_by: str) -> np.ndarray:
    try:
        return np.broadcast_to(_numbers(name, value), shape)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{name} needs one number for each {counted_by}: shape {shape}."
        ) from error


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, in rows of equal length.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite.")
    return array


def _positive(model: Specification) -> list[str]:
    return [block.parameter for block in model.blocks if isinstance(block.transform, Positive)]


def _checked(
    model: Specification, values: Mapping[str, Any], designs: Designs
) -> dict[str, np.ndarray]:
    count = model.component_count
    names = model.parameter_names
    if unknown := [name for name in values if name not in names]:
        raise InputError(f"This model has no {listed(unknown)}. It has {listed(names)}.")
    if "rho" in values and "delta" in values:
        raise InputError("Give rho or delta, not both: delta's intercepts set the weights.")
    given = {}
    for name, value in values.items():
        parameter = model.parameters[name]
        if name == "delta":
            terms = designs[name].terms
            table = _coefficients(name, value, count - 1, terms, "component after the first").T
            given[name] = np.pad(table, [(0, 0), (1, 0)])
        elif parameter.target:
            terms = designs[name].terms[parameter.first_term :]
            rows = 1 if parameter.is_shared else count
            table = _coefficients(name, value, rows, terms, "component").T + np.zeros(count)
            given[name] = np.pad(table, [(parameter.first_term, 0), (0, 0)])
        elif parameter.is_scalar or parameter.is_shared:
            zeros = np.zeros(() if parameter.is_scalar else count)
            given[name] = shaped(name, value, (), "model") + zeros
        else:
            given[name] = shaped(name, value, (count,), "component")
    _check_ranges(model, given)
    return given


def _coefficients(name: str, value: Any, rows: int, terms: list[str], row: str) -> np.ndarray:
    counted_by = f"of {listed(terms, 40)}"
    if rows > 1:
        counted_by = f"{row} and each {counted_by}"
    full = shaped(name, value, (rows, len(terms)), counted_by)
    if np.size(value) != full.size:
        raise InputError(f"{name} needs every coefficient: one for each {counted_by}.")
    return full


def _check_ranges(model: Specification, given: dict[str, np.ndarray]) -> None:
    if negative := [name for name in given if name in _positive(model) and (given[name] < 0).any()]:
        raise InputError(f"Variances and SDs cannot be negative; see {listed(negative)}.")
    if "rho" in given and ((given["rho"] < 0).any() or abs(given["rho"].sum() - 1) > 1e-8):
        raise InputError(f"rho must be weights that sum to 1; got {given['rho']}.")
    for name in given:
        if model.parameters[name].is_scalar or name == "rho":
            continue
        has_slopes = bool(model.parameters[name].target)
        shared = given[name][1:] if has_slopes else given[name]
        if model.copies(name, has_slopes) == 1 and np.ptp(shared, axis=-1).any():
            if has_slopes:
                fault = f"the rows of {name} differ only in their intercept"
            else:
                fault = f"the components share one {name}"
            raise InputError(f"In {model.structure} {fault}.")
