"""Between the paper's symbols, which the plain programs use, and the family's blocks of parameters.

The rest of the package speaks only in the family's names and shapes.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import softmax

from ..definition.parameters import StanValues

PLAIN_ONLY = ("alpha", "theta1_values", "theta2", "rho")
# An edit may give a plain program a variable of its own with one of these names, which saved fits
# know by the ending _stan.
FAMILY_ONLY = (
    "delta",
    "theta3",
    "gamma",
    "alpha_slopes",
    "s_variances",
    "k_variances",
    "log_odds",
    "delta_slopes",
    "loading",
    "start_variance",
    "unordered_intercepts",
)


def outside_name(name: str) -> str:
    return f"{name}_stan" if name in FAMILY_ONLY else name


def to_plain(values: StanValues, declared: list[str]) -> StanValues:
    known = values | {
        "alpha": np.append(values["alpha_intercepts"], values["alpha_slopes"]),
        "theta2": values["theta2_values"][0],
        "rho": np.maximum(softmax(np.append(0, values["log_odds"])), 1e-300),
    }
    return {name: known[outside_name(name)] for name in declared if outside_name(name) in known}


def from_plain(output: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Any leading axes index draws."""
    values = {
        outside_name(name): draws for name, draws in output.items() if name != "theta1_values"
    }
    log_rho = np.log(np.maximum(values.pop("rho"), 1e-300))
    return values | {"delta": log_rho[..., None, :]}
