"""What a model is: its formulas, structure, options, constants and priors."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple, Self

from ..errors import InputError, check_choice, check_count, is_finite, option
from .blocks import AgainstFirst, Block, Layout, LogWeights, Ordered, Positive, Simplex
from .design import Design
from .extra_data import as_plain_data
from .formulas import parse_formula
from .frailties import LINKS, FrailtyLaw, Normal, StudentT
from .observation import FIRST_GAPS, ROUNDINGS, Observation
from .parameters import KINDS
from .priors import Priors, is_weak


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
# It stands for one of them, to be chosen from the data. Until then it counts as the richest.
AUTO, RICHEST = "auto", "CS-C-FV"
# What a mixture's options become when it is cut down to one component.
ONE_COMPONENT: dict[str, Any] = {
    "components": 1,
    "weights": "1",
    "own_barrier": False,
    "sparse": False,
}
SPARSE_COMPONENTS, MOST_DF = 6, 100


class Counts(NamedTuple):
    """How many values a block takes: one for each component, 1 if shared, or 0 if absent."""

    beta_slopes: int
    theta1: int
    alpha: int
    alpha_slopes: int
    theta2: int
    gamma: int
    theta3: int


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
    frailty: str = "independent"
    frailty_df: int | None = None
    random_x0: bool = False
    weights: str = "1"
    own_barrier: bool = False
    sparse: bool = False
    stan_file: str | os.PathLike[str] | None = None
    extra_data: Mapping[str, Any] | None = field(default=None, hash=False)
    first_gap: str = "renewal"
    rounding: str = "gaps"
    # It sets how a fit's effects are given, and so makes no other model.
    anchored: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        for formula in self.formulas:
            parse_formula(formula)
        check_choice("structure", self.structure, [*STRUCTURES, AUTO])
        if self.components is not None:
            check_count("components", self.components, 1)
        if self.structure == "CS-N" and self.component_count != 1:
            raise InputError(f"CS-N has one component; got components = {self.components}.")
        check_levels(self.x0, self.nu)
        if not isinstance(self.priors, Priors):
            raise InputError(f"priors must be a pystanfht.Priors; got {self.priors!r}.")
        if not is_finite(self.tolerance) or not 0 <= self.tolerance <= 1e-4:
            raise InputError(f"tolerance must lie between 0 and 1e-4; got {self.tolerance!r}.")
        _check_options(self)
        for conflict in _conflicts(self):
            raise InputError(conflict)
        # These forms can be saved, and do not depend on the working folder.
        if self.stan_file is not None:
            path = os.path.abspath(os.path.expanduser(self.stan_file))
            object.__setattr__(self, "stan_file", path)
        if self.extra_data is not None:
            object.__setattr__(self, "extra_data", as_plain_data(self.extra_data))

    def with_structure(self, structure: str) -> Self:
        """The same model in another structure. CS-N leaves out what only a mixture has."""
        return replace(self, structure=structure, **ONE_COMPONENT if structure == "CS-N" else {})

    @property
    def barrier_formula(self) -> str:
        return self.volatility if self.barrier is None else self.barrier

    @property
    def formulas(self) -> tuple[str, str, str]:
        return self.volatility, self.barrier_formula, self.weights

    @property
    def component_count(self) -> int:
        usual = SPARSE_COMPONENTS if self.sparse else 2
        return self.components or (1 if self.structure == "CS-N" else usual)

    @property
    def has_labels(self) -> bool:
        """Whether there are components to tell apart."""
        return self.component_count > 1 and not self.sparse

    @property
    def has_weight_terms(self) -> bool:
        return len(parse_formula(self.weights)[0]) > 1

    @property
    def is_from_paper(self) -> bool:
        """Whether it is one of the paper's four, with any number of components."""
        is_wider = self.own_barrier or self.sparse or self.has_weight_terms
        return not (is_wider or self.law.departures())

    @property
    def marginal_relative(self) -> Self:
        """Itself, unless its frailty is shared. That has no quick marginal density."""
        return replace(self, frailty="correlated") if self.frailty == "shared" else self

    @property
    def counts(self) -> Counts:
        count, structure = self.component_count, STRUCTURES.get(self.structure, STRUCTURES[RICHEST])
        slopes = count if structure.own_slopes else 1
        variances = count if structure.own_variances else 1
        link = LINKS[self.frailty]
        return Counts(
            beta_slopes=slopes,
            theta1=variances * link.has_z1,
            alpha=count if self.own_barrier else 1,
            alpha_slopes=slopes if self.own_barrier else 1,
            theta2=(variances if self.own_barrier else 1) * link.has_z2,
            gamma=int(link.has_gamma),
            theta3=int(self.random_x0),
        )

    @property
    def blocks(self) -> list[Block]:
        """Every block of the Stan program's parameters, in its order."""
        n, count, sparse = self.counts, self.component_count, int(self.sparse)
        log_odds = Simplex() if self.is_from_paper else LogWeights() if sparse else AgainstFirst()
        return [
            Block("alpha_intercepts", "alpha", n.alpha, "alpha_intercept_prior"),
            Block("alpha_slopes", "alpha", n.alpha_slopes, "alpha_sd", is_slopes=True),
            Block(
                "negated_intercepts",
                "beta",
                count * (1 - sparse),
                "beta_intercept_prior",
                Ordered(),
            ),
            Block("beta_slopes", "beta", n.beta_slopes, "beta_sd", is_slopes=True),
            Block("s_variances", "theta1", n.theta1, "theta1_prior", Positive()),
            Block("k_variances", "theta2", n.theta2, "theta2_prior", Positive()),
            Block("log_odds", "delta", count - 1 + sparse, "rho_concentration", log_odds),
            Block("delta_slopes", "delta", count - 1, "delta_sd", AgainstFirst(), is_slopes=True),
            Block("loading", "gamma", n.gamma, "gamma_sd"),
            Block("start_variance", "theta3", n.theta3, "theta3_prior", Positive()),
            Block("unordered_intercepts", "beta", count * sparse, "beta_intercept_prior"),
        ]

    def layout(self, designs: Sequence[Design]) -> Layout:
        return Layout(self.blocks, self.component_count, [len(own.terms) for own in designs])

    def copies(self, parameter: str, slopes: bool = False) -> int:
        """How many values a parameter, or each of its slopes, takes among the components."""
        if parameter in ("rho", "delta"):
            return self.component_count * (parameter == "rho" or self.has_weight_terms)
        return sum(
            b.copies for b in self.blocks if (b.parameter, b.is_slopes) == (parameter, slopes)
        )

    @property
    def parameter_names(self) -> list[str]:
        return [name for name in KINDS if self.copies(name)]

    @property
    def observation(self) -> Observation:
        return Observation(self.first_gap, self.rounding)

    @property
    def law(self) -> FrailtyLaw:
        shape = StudentT(int(self.frailty_df)) if self.frailty_df else Normal()
        return FrailtyLaw(self.frailty, shape, self.x0 - self.nu, bool(self.random_x0))


def check_levels(x0: float, nu: float) -> None:
    if not (is_finite(x0) and is_finite(nu)):
        raise InputError(f"x0 and nu must be finite numbers; got x0 = {x0!r}, nu = {nu!r}.")
    if x0 <= nu:
        raise InputError(f"x0 must be above the boundary nu; got x0 = {x0}, nu = {nu}.")


def _check_options(model: Specification) -> None:
    check_choice("frailty", model.frailty, LINKS)
    check_choice("first_gap", model.first_gap, FIRST_GAPS)
    check_choice("rounding", model.rounding, ROUNDINGS)
    if model.frailty_df is not None:
        check_count("frailty_df", model.frailty_df, 1)
        if model.frailty_df > MOST_DF:
            raise InputError(f"frailty_df is at most {MOST_DF}; leave it out for normal frailties.")
    for name in ("random_x0", "own_barrier", "sparse", "anchored"):
        if getattr(model, name) not in (True, False):
            raise InputError(f"{name} must be True or False; got {getattr(model, name)!r}.")
    if not isinstance(model.stan_file, str | os.PathLike | None):
        raise InputError(f"stan_file must be a path; got {model.stan_file!r}.")


def _conflicts(model: Specification) -> Iterator[str]:
    frailty, sparse = option("frailty", model.frailty), option("sparse", True)
    if model.structure == AUTO and (model.components or model.sparse):
        yield (
            f"{option('structure', AUTO)} chooses between one component and two, so it cannot go "
            f"with {sparse if model.sparse else option('components', model.components)}."
        )
    of_mixtures = {
        option("weights"): model.has_weight_terms,
        option("own_barrier", True): model.own_barrier,
    }
    for name, is_set in (of_mixtures | {sparse: model.sparse}).items():
        if is_set and model.component_count == 1:
            yield f"{name} needs two or more components, and this model has one."
    for name, is_set in (of_mixtures | {frailty: model.frailty != "independent"}).items():
        if is_set and model.sparse:
            yield (
                f"{sparse} cannot go with {name}: its components differ only in the volatility, "
                "with independent frailties. Choose the number by comparing finite mixtures."
            )
    usual = Priors.weak() if is_weak(model.priors) else Priors()
    if model.sparse and model.priors.rho_concentration not in (1, usual.rho_concentration):
        yield f"{sparse} takes the prior sparse_concentration, and not rho_concentration."
    if model.frailty_df and model.frailty == "none":
        yield f"{option('frailty_df')} cannot go with {frailty}, which has no frailty to shape."
    if model.random_x0 and model.frailty != "independent":
        yield (
            f"{option('random_x0', True)} cannot go with {frailty}. A random start is itself a "
            "frailty that the volatility and the barrier share; use it with independent ones."
        )
    if model.extra_data is not None and model.stan_file is None:
        yield f"{option('extra_data')} is for an edited program; give {option('stan_file')} too."
