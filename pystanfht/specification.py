"""What a model is: its formulas, structure, constants and priors."""

import math
from dataclasses import KW_ONLY, asdict, dataclass, field
from numbers import Real
from typing import NamedTuple

from .errors import InputError, check_choice, check_count
from .formulas import parse_formula


class Structure(NamedTuple):
    """What each component has to itself, beyond its intercept."""

    own_slopes: bool
    own_variances: bool


STRUCTURES = {
    "CS-C-FV": Structure(own_slopes=True, own_variances=True),
    "CS-I-FV": Structure(own_slopes=False, own_variances=True),
    "CS-I": Structure(own_slopes=False, own_variances=False),
    "CS-N": Structure(own_slopes=False, own_variances=False),
}


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Hyperparameters; the defaults are the paper's.

    Coefficients of standardised covariates are Normal(0, alpha_sd^2) for the barrier and
    Normal(0, beta_sd^2) for the volatility. Frailty variances are
    Inv-Gamma(theta_shape, theta_scale). The weights are Dirichlet(rho_concentration, ...).
    """

    alpha_sd: float = 10.0
    beta_sd: float = 10.0
    theta_shape: float = 1.0
    theta_scale: float = 1.0
    rho_concentration: float = 1.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not _is_finite(value) or value <= 0:
                raise InputError(f"The prior's {name} must be a positive number; got {value!r}.")


@dataclass(frozen=True)
class Specification:
    volatility: str = "1"
    barrier: str | None = None
    _: KW_ONLY
    structure: str = "CS-C-FV"
    components: int | None = None
    x0: float = 10.0
    nu: float = 3.9
    priors: Priors = field(default_factory=Priors)
    tolerance: float = 1e-10

    def __post_init__(self) -> None:
        parse_formula(self.volatility)
        parse_formula(self.barrier_formula)
        check_choice("structure", self.structure, STRUCTURES)
        if self.components is not None:
            check_count("components", self.components, 1)
        if self.structure == "CS-N" and self.component_count != 1:
            raise InputError(f"CS-N has one component; got components = {self.components}.")
        check_levels(self.x0, self.nu)
        if not isinstance(self.priors, Priors):
            raise InputError(f"priors must be a pystanfht.Priors; got {self.priors!r}.")
        if not _is_finite(self.tolerance) or not 0 <= self.tolerance <= 1e-4:
            raise InputError(f"tolerance must lie between 0 and 1e-4; got {self.tolerance!r}.")

    @property
    def barrier_formula(self) -> str:
        return self.volatility if self.barrier is None else self.barrier

    @property
    def component_count(self) -> int:
        return self.components or (1 if self.structure == "CS-N" else 2)


def check_levels(x0: float, nu: float) -> None:
    if not (_is_finite(x0) and _is_finite(nu)):
        raise InputError(f"x0 and nu must be finite numbers; got x0 = {x0!r}, nu = {nu!r}.")
    if x0 <= nu:
        raise InputError(f"x0 must be above the boundary nu; got x0 = {x0}, nu = {nu}.")


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
