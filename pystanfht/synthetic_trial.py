"""A synthetic diabetes trial at the paper's estimates. No real patient is in it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .definition.parts.mixture import STRUCTURES
from .errors import check_count
from .model import Model

FORMULA = (
    "glucose + log(adiponectin) + log(insulin) + height + bmi + dbp + sbp + heart_rate"
    " + duration + arm + oral"
)


class Term(NamedTuple):
    """A term's mean and SD, and the paper's coefficients for it per SD."""

    mean: float
    sd: float
    low_risk: float
    high_risk: float
    barrier: float


# In the order of FORMULA's columns. The two logs match the supplement's medians and means.
TERMS = {
    "Intercept": Term(0, 1, -0.171, 1.410, 2.839),
    "glucose": Term(10.8, 3.7, -0.139, -0.016, 0.110),
    "log(adiponectin)": Term(1.71, 0.68, 0.134, 0.019, 0.034),
    "log(insulin)": Term(2.08, 0.73, -0.272, -0.036, 0.164),
    "height": Term(166.5, 10.7, 0.067, -0.049, 0.019),
    "bmi": Term(31.7, 6.2, -0.092, -0.046, -0.110),
    "dbp": Term(78.3, 9.5, -0.064, -0.023, 0.061),
    "sbp": Term(131.6, 16.1, 0.053, 0.007, -0.023),
    "heart_rate": Term(76.8, 9.8, 0.082, 0.000, 0.050),
    "duration": Term(9.8, 6.2, 0.190, 0.020, -0.043),
    "arm[T.lispro_mix]": Term(0, 1, 0.177, 0.092, -0.124),
    "oral[T.sulfonylurea]": Term(0, 1, 0.058, -0.015, 0.067),
    "oral[T.thiazolidinedione]": Term(0, 1, -0.445, -0.166, 0.396),
}
THETA1 = np.array([0.773, 0.249]) ** 2
THETA2 = 0.699**2
RHO = np.array([0.44, 0.56])
ARMS = {"glargine": 984, "lispro_mix": 959}
ORAL_DRUGS = {"both": 570, "sulfonylurea": 1207, "thiazolidinedione": 166}


def simulate_trial(
    n: int = 1943, *, structure: str = "CS-C-FV", seed: int | None = None, truth: bool = False
) -> pd.DataFrame:
    """A synthetic trial of n patients in the plain layout, with covariates on clinical scales.

    CS-C-FV uses the paper's estimates. The other structures average them over the components,
    by weight, wherever they share a parameter (variances on the log scale). `truth` is as in
    `Model.simulate`.
    """
    check_count("n", n, 20)
    if seed is not None:
        check_count("seed", seed, 0)
    model = Model.paper(FORMULA, structure=structure)
    rng = np.random.default_rng(seed)
    days = trial_follow_up(n, rng)
    return model.simulate(
        _patients(n, rng),
        follow_up=days,
        seed=int(rng.integers(2**31)),
        truth=truth,
        **true_parameters(structure),
    )


def trial_follow_up(n: int, rng: np.random.Generator) -> np.ndarray:
    """Most patients finish the 24 weeks, give or take a few days; the rest leave earlier."""
    return np.where(rng.random(n) < 0.85, rng.normal(169, 4, n).round(), rng.integers(7, 168, n))


def true_parameters(structure: str) -> dict:
    """The values behind `simulate_trial`, on the covariates' clinical scales."""
    mean, sd, low_risk, high_risk, barrier = np.array(list(TERMS.values())).T
    beta = np.array([low_risk, high_risk])
    theta1, rho = THETA1, RHO
    if not STRUCTURES[structure].slopes_differ:
        beta[:, 1:] = RHO @ beta[:, 1:]
    if not STRUCTURES[structure].variances_differ:
        theta1 = np.exp(RHO @ np.log(THETA1))
    if structure == "CS-N":
        beta, rho = (RHO @ beta)[None], np.ones(1)
    coefficients = np.vstack([barrier, beta]) / sd
    coefficients[:, 0] -= coefficients @ mean
    alpha, beta = coefficients[0], coefficients[1:]
    return {"alpha": alpha, "beta": beta, "theta1": theta1, "theta2": THETA2, "rho": rho}


def _patients(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Independent covariates: log-normal where the paper takes logs, and gamma elsewhere."""
    columns: dict = {"id": [f"SYN-{i:04d}" for i in range(1, n + 1)]}
    for name, counts in {"arm": ARMS, "oral": ORAL_DRUGS}.items():
        shares = np.cumsum(list(counts.values())) / sum(counts.values())
        levels = np.array(list(counts))[np.searchsorted(shares, (np.arange(n) + 0.5) / n)]
        columns[name] = rng.permutation(levels)
    for name, term in TERMS.items():
        if name.startswith("log("):
            columns[name[4:-1]] = rng.lognormal(term.mean, term.sd, n).round(2)
        elif term.mean:
            shape = (term.mean / term.sd) ** 2
            columns[name] = rng.gamma(shape, term.mean / shape, n).round(1)
    return pd.DataFrame(columns)
