"""The priors that a user asks for, block by block."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import gammaln, log_softmax

from ..errors import InputError, is_finite
from .notation import parse_law

VARIANCES = ("theta1", "theta2", "theta3")
# A half-normal would let an SD fall below the step of any grid, where sampling is slow.
WEAK_FRAILTY = "log-normal(0.5, 0.6)"
WIDEST_WEAK_SD = 3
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


class NormalPrior(NamedTuple):
    mean: float
    sd: float

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return -(((x - self.mean) / self.sd) ** 2 + np.log(2 * np.pi * self.sd**2)) / 2

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.normal(self.mean, self.sd, size)


class WeightPrior(NamedTuple):
    """A Dirichlet. Its values are log odds against the first component, on the second axis."""

    concentration: float

    def log_density(self, x: np.ndarray) -> np.ndarray:
        log_rho, a = log_softmax(np.pad(x, [(0, 0), (1, 0), (0, 0)]), axis=1), self.concentration
        return a * log_rho - gammaln(a) + gammaln(a * log_rho.shape[1]) / log_rho.shape[1]

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        weights = rng.dirichlet([self.concentration] * (size[1] + 1), size[0])
        log_rho = np.log(np.maximum(weights, 1e-300))[..., None]
        return log_rho[:, 1:] - log_rho[:, :1]


class VariancePrior(NamedTuple):
    """An inverse gamma or, if `sd` is above 0, a prior on the square root.

    That is log-normal with median `scale`, or half-normal if `scale` is 0. Its values are the
    variance's logarithm, as the sampler's are.
    """

    shape: float = 0.0
    scale: float = 0.0
    sd: float = 0.0

    @property
    def is_log_normal(self) -> bool:
        return bool(self.sd and self.scale)

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        if self.is_log_normal:
            return self._of_log.draw(size, rng)
        if self.sd:
            return np.log(rng.normal(0, self.sd, size) ** 2)
        # A gamma draw of small shape can underflow to 0.
        return np.log(self.scale / np.maximum(rng.gamma(self.shape, size=size), 1e-100))

    def log_density(self, x: np.ndarray) -> np.ndarray:
        if self.is_log_normal:
            return self._of_log.log_density(x)
        if self.sd:
            return NormalPrior(0, self.sd).log_density(np.exp(x / 2)) + x / 2
        ratio = self.scale * np.exp(-x)
        return self.shape * np.log(ratio) - ratio - gammaln(self.shape)

    @property
    def _of_log(self) -> NormalPrior:
        return NormalPrior(2 * np.log(self.scale), 2 * self.sd)

    def __str__(self) -> str:
        if self.is_log_normal:
            return (
                f"Log-normal with median {self.scale:g} and log SD {self.sd:g}, on its square root"
            )
        if self.sd:
            return f"Half-normal with scale {self.sd:g}, on its square root"
        return f"Inverse gamma with shape {self.shape:g} and scale {self.scale:g}"


Prior = NormalPrior | WeightPrior | VariancePrior


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Hyperparameters; the defaults are the paper's, and `Priors.weak()` suits a real trial.

    Coefficients of standardised covariates are normal with mean 0 and the SD named after them.
    That holds the intercepts too, unless intercept_sd gives them their own SD, about centres that
    suit the data. So to shrink only the slopes, use Priors(beta_sd=0.2, intercept_sd=10).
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


def is_weak(priors: Priors) -> bool:
    """Whether they are the weak priors, perhaps changed a little, and so rule out the far tails."""
    return (priors.intercept_sd or np.inf) <= WIDEST_WEAK_SD and priors.theta1 is not None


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
