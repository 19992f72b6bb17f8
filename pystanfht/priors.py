"""The priors, block by block."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from .errors import InputError, is_finite
from .laws import parse_law

VARIANCES = ("theta1", "theta2", "theta3")


class VariancePrior(NamedTuple):
    """An inverse gamma, or a half-normal on the square root if `sd` is above 0."""

    shape: float = 0.0
    scale: float = 0.0
    sd: float = 0.0

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        if self.sd:
            return rng.normal(0, self.sd, size) ** 2
        # A gamma draw of small shape can underflow to 0.
        return self.scale / np.maximum(rng.gamma(self.shape, size=size), 1e-100)

    def __str__(self) -> str:
        if self.sd:
            return f"Half-normal with scale {self.sd:g}, on its square root"
        return f"Inverse gamma with shape {self.shape:g} and scale {self.scale:g}"


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Hyperparameters; the defaults are the paper's.

    Coefficients of standardised covariates are normal with mean 0 and the SD named after them.
    Variances are Inv-Gamma(theta_shape, theta_scale), unless theta1, theta2 or theta3 gives its
    own prior: "inv-gamma(2, 0.5)", or "half-normal(1)" on its square root. The weights are
    Dirichlet(rho_concentration, ...). A sparse mixture takes sparse_concentration instead, and
    its components' coefficients scatter about their centre with SD component_sd.
    """

    alpha_sd: float = 10.0
    beta_sd: float = 10.0
    theta_shape: float = 1.0
    theta_scale: float = 1.0
    rho_concentration: float = 1.0
    theta1: str | None = None
    theta2: str | None = None
    theta3: str | None = None
    gamma_sd: float = 10.0
    delta_sd: float = 2.5
    sparse_concentration: float = 0.05
    component_sd: float = 1.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name not in VARIANCES):
            if not is_finite(value := getattr(self, name)) or value <= 0:
                raise InputError(f"The prior's {name} must be a positive number; got {value!r}.")
        for name in VARIANCES:
            variance_prior(self, name)


def variance_prior(priors: Priors, name: str) -> VariancePrior:
    if (text := getattr(priors, name)) is None:
        return VariancePrior(priors.theta_shape, priors.theta_scale)
    family, numbers = parse_law(text)
    if all(number > 0 for number in numbers):
        if (family, len(numbers)) == ("halfnormal", 1):
            return VariancePrior(sd=numbers[0])
        if (family, len(numbers)) == ("invgamma", 2):
            return VariancePrior(*numbers)
    raise InputError(
        f"The prior of {name} is 'half-normal(sd)' or 'inv-gamma(shape, scale)', with positive "
        f"numbers; got {text!r}."
    )
