"""Draw synthetic event histories from the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .coding import Coding
from .distribution import hitting_time
from .errors import InputError, check_count, listed, subjects_named
from .parameters import Parameters
from .specification import STRUCTURES, Specification

MOST_EVENTS = 100_000


def simulate_events(
    model: Specification,
    subjects: pd.DataFrame,
    follow_up: ArrayLike,
    values: Mapping[str, Any],
    seed: int | None,
    truth: bool,
) -> pd.DataFrame:
    if seed is not None:
        check_count("seed", seed, 0)
    subjects = _indexed(subjects)
    days = _shaped("follow_up", follow_up, (len(subjects),), "subject")
    if (days < 0).any() or (days % 1).any():
        raise InputError("follow_up must be whole days, and not negative.")
    x = Coding(model.volatility, subjects).matrix
    w = Coding(model.barrier_formula, subjects).matrix
    point = _checked(model, values, list(x.columns), list(w.columns))

    rng = np.random.default_rng(seed)
    component = rng.choice(len(point.rho), len(subjects), p=point.rho)
    s_location = (x.to_numpy() * point.beta.T[component]).sum(axis=1)
    sigma = np.exp(rng.normal(s_location, np.sqrt(point.theta1[component])))
    kappa = model.x0 + np.exp(rng.normal(w.to_numpy() @ point.alpha, np.sqrt(point.theta2)))
    if truth:
        subjects = subjects.assign(true_component=component + 1, true_sigma=sigma, true_kappa=kappa)
    rows = _histories(model, subjects.index, kappa, sigma, days, rng)
    covariates = subjects.iloc[rows.pop("subject")].reset_index()
    return pd.concat([covariates.pop("id"), rows, covariates], axis=1)


def _indexed(subjects: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(subjects, pd.DataFrame):
        raise InputError(f"subjects must be a DataFrame; got {type(subjects).__name__}.")
    if subjects.index.name == "id" and "id" not in subjects:
        subjects = subjects.reset_index()
    if clash := {"time", "event"} & set(subjects.columns):
        raise InputError(f"Rename the covariate(s) {listed(sorted(clash))}: the output needs them.")
    if "id" not in subjects:
        subjects = subjects.assign(id=np.arange(1, len(subjects) + 1))
    if subjects["id"].duplicated().any():
        repeated = subjects["id"][subjects["id"].duplicated()]
        raise InputError(f"Column 'id' repeats {subjects_named(repeated)}.")
    return subjects.set_index("id")


def _shaped(name: str, value: Any, shape: tuple[int, ...], each: str) -> np.ndarray:
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except ValueError as error:
        raise InputError(f"{name} needs one number for each {each}: shape {shape}.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite.")
    return array


def _checked(
    model: Specification, values: Mapping[str, Any], x_terms: list[str], w_terms: list[str]
) -> Parameters:
    count = model.component_count
    alpha = _shaped("alpha", values["alpha"], (len(w_terms),), f"of {listed(w_terms, 40)}")
    each = f"component and each of {listed(x_terms, 40)}"
    beta = _shaped("beta", values["beta"], (count, len(x_terms)), each)
    for name, full in {"alpha": alpha, "beta": beta}.items():
        if np.size(values[name]) != full.size:
            raise InputError(f"{name} needs every coefficient: shape {full.shape}.")
    theta1 = _shaped("theta1", values["theta1"], (count,), "component")
    theta2 = _shaped("theta2", values["theta2"], (), "model")
    rho = _shaped(
        "rho", 1 / count if values["rho"] is None else values["rho"], (count,), "component"
    )
    if (theta1 < 0).any() or theta2 < 0:
        raise InputError("theta1 and theta2 are variances, and cannot be negative.")
    if (rho < 0).any() or abs(rho.sum() - 1) > 1e-8:
        raise InputError(f"rho must be weights that sum to 1; got {rho}.")
    structure = STRUCTURES[model.structure]
    if not structure.own_slopes and (beta[:, 1:] != beta[0, 1:]).any():
        raise InputError(f"In {model.structure} the rows of beta differ only in their intercept.")
    if not structure.own_variances and (theta1 != theta1[0]).any():
        raise InputError(f"In {model.structure} the components share one theta1.")
    return Parameters(alpha, beta.T, theta1, theta2, rho)


def _histories(
    model: Specification,
    ids: pd.Index,
    kappa: np.ndarray,
    sigma: np.ndarray,
    follow_up: np.ndarray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Rows of subject, time and event. Gaps are rounded to whole days, as the likelihood has it."""
    active, clock = np.arange(len(ids)), np.zeros(len(ids))
    ends = pd.DataFrame({"subject": active, "time": follow_up, "event": 0})
    parts, batch = [], 4
    while len(active):
        if batch > MOST_EVENTS:
            raise InputError(
                f"These parameters give about {MOST_EVENTS} events or more to "
                f"{subjects_named(ids[active])}. Are the coefficients on the covariates' scale?"
            )
        gap = hitting_time(model.x0, model.nu, kappa=kappa[active, None], sigma=sigma[active, None])
        times = clock[active, None] + gap.rvs((len(active), batch), rng).round().cumsum(axis=1)
        seen = times <= follow_up[active, None]
        owners = active[seen.nonzero()[0]]
        parts.append(pd.DataFrame({"subject": owners, "time": times[seen], "event": 1}))
        clock[active] = times[:, -1]
        active, batch = active[seen[:, -1]], 2 * batch
    rows = pd.concat([*parts, ends]).sort_values("subject", kind="stable", ignore_index=True)
    return rows.astype(int)
