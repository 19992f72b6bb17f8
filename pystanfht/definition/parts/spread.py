"""Covariates of how much subjects vary: of the log SD of the volatility's frailty."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ...data.events import Events
from ...errors import InputError, option
from ..arms import baseline_arm_term
from ..blocks import Block
from ..design import CentredDesign, Design, Designs
from ..formulas import has_terms
from ..parameters import Matrices, Parameter, Target
from .base import Part, Proposal, offered
from .mixture import AUTO


class Spread(Part):
    @dataclass(frozen=True, kw_only=True)
    class Options:
        spread: str = offered(
            "1",
            "Covariates of how much subjects vary, such as the arm, or 1 for none. auto takes "
            "the arm if that fits clearly better. [default: auto, unless the structure is named]",
            "FORMULA",
        )
        # Whether theta1 is that at average measurements, and not at 0. A fit sets it.
        spread_centred: bool = field(default=False, repr=False, compare=False)

    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        # Two SDs allow one arm's frailty to have seven times the other's variance.
        spread_sd: float = 0.5

    stan_file = "spread.stan"

    @property
    def is_left_to_screen(self) -> bool:
        return self.model.spread == AUTO

    @property
    def is_used(self) -> bool:
        return not self.is_left_to_screen and has_terms(self.model.spread)

    def check(self) -> None:
        if not isinstance(self.model.spread, str):
            raise InputError(f"spread must be a formula, as text; got {self.model.spread!r}.")

    def conflicts(self) -> Iterator[str]:
        if self.model.frailty == "none":
            yield (
                f"{option('spread')} cannot go with {option('frailty', 'none')}, which has no "
                "frailty to spread."
            )

    def proposal(self, designs: Designs, events: Events) -> Proposal | None:
        if not self.is_left_to_screen or self.model.frailty == "none" or self.model.stan_file:
            return None
        arm = baseline_arm_term(designs, events, self.model.arm)
        return Proposal(f"a spread by {arm}", {"spread": arm}) if arm else None

    def unless_chosen(self) -> dict[str, Any]:
        return {"spread": "1"} if self.is_left_to_screen else {}

    @property
    def parameters(self) -> list[Parameter]:
        label = "effect on the log SD of the volatility's frailty"
        return [Parameter("spread", label, Target.LOG_SPREAD, "spread_term", is_shared=True)]

    def formulas(self) -> dict[str, str]:
        return {"spread": self.model.spread}

    def designs(self) -> dict[str, tuple[type[Design], str]]:
        return {
            "spread": (CentredDesign if self.model.spread_centred else Design, self.model.spread)
        }

    def blocks(self) -> list[Block]:
        return [Block("spread_slopes", "spread", 1, "spread_sd", is_slopes=True)]

    def priors(self, events: Events) -> dict[str, Any]:
        return {"spread_sd": self.model.priors.spread_sd}

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        return {"n_spread_terms": terms["spread"].shape[1], "V": terms["spread"]}

    def departures(self) -> list[str]:
        return [f"spread by {self.model.spread}"]

    def facts(self) -> dict[str, str]:
        return {"Log SD of the volatility's frailty": self.model.spread}

    def normal_sds(self) -> dict[str, float]:
        return {"spread": self.model.priors.spread_sd}
