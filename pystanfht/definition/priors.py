"""The priors that a user asks for. Each part of the model brings its own hyperparameters."""

from dataclasses import dataclass, fields
from typing import Any, Self

from ..errors import InputError, is_finite
from .parts import PARTS
from .prior_laws import WIDEST_WEAK_SD, variance_prior

VARIANCES = ("theta1", "theta2", "theta3")
WEAK = {name: value for part in PARTS for name, value in part.weak.items()}
OF_PARTS = [part.Hyperparameters for part in reversed(PARTS) if "Hyperparameters" in vars(part)]


@dataclass(frozen=True, kw_only=True)
class Priors(*OF_PARTS):  # type: ignore[misc]
    """Hyperparameters; `Priors()` is the paper's, and `Priors.weak()` is a `Model`'s default.

    Coefficients of standardised covariates are normal with mean 0 and the SD named after them.
    That holds the intercepts too, unless intercept_sd gives them their own SD, about centres that
    suit the data. So to shrink only the slopes, use Priors(beta_sd=0.2, intercept_sd=10).
    Variances are Inv-Gamma(theta_shape, theta_scale), unless theta1, theta2 or theta3 gives its
    own prior: "inv-gamma(2, 0.5)", or on its square root "half-normal(1)" or
    "log-normal(0.5, 0.6)", which has median 0.5. The weights are
    Dirichlet(rho_concentration, ...). A sparse mixture takes sparse_concentration instead, and
    its components' coefficients scatter about their centre with SD component_sd.
    """

    intercept_sd: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type in (str, str | None):
                variance_prior(self, field.name)
            elif not (is_finite(value) and value > 0) and value is not field.default:
                raise InputError(
                    f"The prior's {field.name} must be a positive number; got {value!r}."
                )

    @classmethod
    def weak(cls, **changes: Any) -> Self:
        """Weakly informative priors, scaled to the data. `changes` are arguments of `Priors`."""
        values = WEAK | {"intercept_sd": 1.0}
        if {"theta_shape", "theta_scale"} & set(changes):  # they would otherwise go unused
            asked = cls(**changes)
            law = f"inv-gamma({asked.theta_shape}, {asked.theta_scale})"
            values |= dict.fromkeys(VARIANCES, law)
        return cls(**values | changes)


def is_weak(priors: Priors) -> bool:
    """Whether they are the weak priors, perhaps changed a little, and so rule out the far tails."""
    widest = max(priors.intercept_sd or float("inf"), priors.alpha_sd, priors.beta_sd)
    return widest <= WIDEST_WEAK_SD and None not in (priors.theta1, priors.theta2)
