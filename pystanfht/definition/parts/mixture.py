"""The hidden components: how many there are, what each has to itself, and their weights."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ...data.events import Events
from ...errors import InputError, check_choice, check_count, option
from ..blocks import AgainstFirst, Block, Simplex
from ..parameters import Parameter, Target
from .base import Part, offered


class Structure(NamedTuple):
    """What each component has to itself, beyond its intercept."""

    slopes_differ: bool
    variances_differ: bool
    words: str


STRUCTURES = {
    "CS-C-FV": Structure(True, True, "intercept, slopes and frailty variance"),
    "CS-I-FV": Structure(False, True, "intercept and frailty variance"),
    "CS-I": Structure(False, False, "intercept"),
    "CS-N": Structure(False, False, ""),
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
SPARSE_COMPONENTS = 6


class Mixture(Part):
    @dataclass(frozen=True, kw_only=True)
    class Options:
        structure: str = offered(
            RICHEST, "CS-C-FV, CS-I-FV, CS-I or CS-N; or auto to choose. [default: auto]"
        )
        components: int | None = offered(
            None, "The number of components. [default: 2, or 1 for CS-N, or 6 if sparse]"
        )

        @property
        def component_count(self: Any) -> int:
            usual = SPARSE_COMPONENTS if self.sparse else 2
            return self.components or (1 if self.structure == "CS-N" else usual)

        @property
        def has_labels(self: Any) -> bool:
            """Whether there are components to tell apart."""
            return self.component_count > 1 and not self.sparse

    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        rho_concentration: float = 1.0

    weak: ClassVar = {"rho_concentration": 3.0}

    def check(self) -> None:
        model = self.model
        check_choice("structure", model.structure, [*STRUCTURES, AUTO])
        if model.components is not None:
            check_count("components", model.components, 1)
        if model.structure == "CS-N" and model.component_count != 1:
            raise InputError(f"CS-N has one component; got components = {model.components}.")

    def conflicts(self) -> Iterator[str]:
        model = self.model
        if model.structure == AUTO and (model.components or model.sparse):
            fixed = (
                option("sparse", True) if model.sparse else option("components", model.components)
            )
            yield (
                f"{option('structure', AUTO)} chooses between one component and two, so it cannot "
                f"go with {fixed}."
            )

    @property
    def parameters(self) -> list[Parameter]:
        log_odds = Parameter(
            "delta", "log odds against component 1", Target.LOG_ODDS, "weight_term"
        )
        return [Parameter("rho", "weight"), log_odds]

    def formulas(self) -> dict[str, str]:
        return {"delta": self.model.weights}

    def blocks(self) -> list[Block]:
        axes = Simplex() if self.model.is_from_paper else AgainstFirst()
        return [
            Block("log_odds", "delta", self.model.component_count - 1, "rho_concentration", axes)
        ]

    def priors(self, events: Events) -> dict[str, Any]:
        return {"rho_concentration": self.model.priors.rho_concentration}

    @property
    def stan_file(self) -> str | None:
        return "mixture.stan" if self.model.component_count > 1 else None

    def facts(self) -> dict[str, str]:
        model = self.model
        if model.component_count == 1:
            return {"Structure": f"{model.structure}: one component"}
        count = f"up to {model.component_count}" if model.sparse else model.component_count
        where = "the volatility and the barrier" if model.own_barrier else "the volatility"
        differences = f"each with its own {structure_of(model).words} in {where}"
        return {"Structure": f"{model.structure}: {count} components, {differences}"}


def structure_of(model: Any) -> Structure:
    return STRUCTURES.get(model.structure, STRUCTURES[RICHEST])


def needs_components(model: Any, name: str) -> Iterator[str]:
    if model.component_count == 1:
        yield f"{name} needs two or more components, and this model has one."
