"""The priors that a user asks for, block by block."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import gammaln

from ..errors import InputError, is_finite
from .notation import parse_law

VARIANCES = ("theta1", "theta2", "theta3")
# A half-normal would let an SD fall below the step of any grid, where sampling is slow.
WEAK_FRAILTY = "log-normal(0.5, 0.6)"
WEAK: dict[str, Any] = {
    "intercept_sd": 1.0,
    "alpha_sd": 0.5,
    "beta_sd": 0.5,
    "theta1": WEAK_FRAILTY,
    "theta2": WEAK_FRAILTY,
    "rho_concentration": 3.0,
    "gamma_sd": 1.0,
    "delta_sd": 1.0,
}


class VariancePrior(NamedTuple):
    """An inverse gamma or, if `sd` is above 0, a prior on the square root.

    That is log-normal with median `scale`, or half-normal if `scale` is 0.
    """

    shape: float = 0.0
    scale: float = 0.0
    sd: float = 0.0

    @property
    def is_log_normal(self) -> bool:
        return bool(self.sd and self.scale)

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        if self.is_log_normal:
            return rng.lognormal(np.log(self.scale), self.sd, size) ** 2
        if self.sd:
            return rng.normal(0, self.sd, size) ** 2
        # A gamma draw of small shape can underflow to 0.
        return self.scale / np.maximum(rng.gamma(self.shape, size=size), 1e-100)

    def log_density_of_log(self, variance: np.ndarray) -> np.ndarray:
        """The log density of the variance's logarithm."""
        if self.is_log_normal:
            return NormalPrior(2 * np.log(self.scale), 2 * self.sd).log_density(np.log(variance))
        if self.sd:
            return NormalPrior(0, self.sd).log_density(np.sqrt(variance)) + np.log(variance) / 2
        ratio = self.scale / variance
        return self.shape * np.log(ratio) - ratio - gammaln(self.shape)

    def __str__(self) -> str:
        if self.is_log_normal:
            return (
                f"Log-normal with median {self.scale:g} and log SD {self.sd:g}, on its square root"
            )
        if self.sd:
            return f"Half-normal with scale {self.sd:g}, on its square root"
        return f"Inverse gamma with shape {self.shape:g} and scale {self.scale:g}"


class NormalPrior(NamedTuple):
    mean: float
    sd: float

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return -(((x - self.mean) / self.sd) ** 2 + np.log(2 * np.pi * self.sd**2)) / 2


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Hyperparameters; the defaults are the paper's, and `Priors.weak()` suits a real trial.

    Coefficients of standardised covariates are normal with mean 0 and the SD named after them.
    With intercept_sd, the intercepts take that SD instead, about centres that suit the data.
    Variances are Inv-Gamma(theta_shape, theta_scale), unless theta1, theta2 or theta3 gives its
    own prior: "inv-gamma(2, 0.5)", or on its square root "half-normal(1)" or
    "log-normal(0.5, 0.6)", which has median 0.5. The weights are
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
    intercept_sd: float | None = None

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name not in VARIANCES):
            value = getattr(self, name)
            if not (is_finite(value) and value > 0) and (name, value) != ("intercept_sd", None):
                raise InputError(f"The prior's {name} must be a positive number; got {value!r}.")
        for name in VARIANCES:
            variance_prior(self, name)

    @classmethod
    def weak(cls, **changes: Any) -> Self:
        """Weakly informative priors, scaled to the data. `changes` are arguments of `Priors`."""
        values = WEAK
        if {"theta_shape", "theta_scale"} & set(changes):  # they would otherwise go unused
            own = cls(**changes)
            law = f"inv-gamma({own.theta_shape}, {own.theta_scale})"
            values = WEAK | dict.fromkeys(VARIANCES, law)
        return cls(**values | changes)


def variance_prior(priors: Priors, name: str) -> VariancePrior:
    if (text := getattr(priors, name)) is None:
        return VariancePrior(priors.theta_shape, priors.theta_scale)
    family, numbers = parse_law(text)
    if all(number > 0 for number in numbers):
        if (family, len(numbers)) == ("halfnormal", 1):
            return VariancePrior(sd=numbers[0])
        if (family, len(numbers)) == ("lognormal", 2):
            return VariancePrior(0, *numbers)
        if (family, len(numbers)) == ("invgamma", 2):
            return VariancePrior(*numbers)
    raise InputError(
        f"The prior of {name} is 'half-normal(sd)', 'log-normal(median, sd)' or "
        f"'inv-gamma(shape, scale)', with positive numbers; got {text!r}."
    )
