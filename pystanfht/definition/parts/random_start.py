"""Each subject has its own starting point: normal about x0, and truncated near nu."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from ...data.events import Events
from ...errors import option
from ..blocks import Block, Layout, Positive
from ..frailties import FixedStart, FrailtyLaw
from ..parameters import Parameter, Parameters
from ..prior_laws import WIDEST_WEAK_SD, VariancePrior, variance_prior
from .base import Part, Rough, check_switch, offered

# In SDs of the integrand. An even rule with this step errs by 1e-3.
WIDEST_STEP, MOST_STARTS = 1.6, 40
# The nearest that a start comes to nu, as a share of x0 - nu. It keeps the mean count finite.
NEAREST_START = 0.02
# Under weak priors, the start's SD has this share of x0 - nu as its median, and this log SD.
START_SHARE, START_LOG_SD = 0.2, 0.6


class RandomStart(Part):
    @dataclass(frozen=True, kw_only=True)
    class Options:
        random_x0: bool = offered(False, "Give each subject its own start.")

    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        theta3: str | None = None

    stan_file = "random_start.stan"

    @property
    def is_used(self) -> bool:
        return bool(self.model.random_x0)

    def check(self) -> None:
        check_switch("random_x0", self.model.random_x0)

    def conflicts(self) -> Iterator[str]:
        if self.model.frailty != "independent":
            yield (
                f"{option('random_x0', True)} cannot go with "
                f"{option('frailty', self.model.frailty)}. A random start is itself a frailty that "
                "the volatility and the barrier share; use it with independent ones."
            )

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter("theta3", "variance of the starting point", is_scalar=True)]

    def blocks(self) -> list[Block]:
        return [Block("start_variance", "theta3", 1, "theta3_prior", Positive())]

    def priors(self, events: Events) -> dict[str, Any]:
        priors = self.model.priors
        is_scaled = (priors.intercept_sd or np.inf) <= WIDEST_WEAK_SD and priors.theta1 is not None
        if is_scaled and priors.theta3 is None:
            return {
                "theta3_prior": VariancePrior(0, START_SHARE * self.model.law.drop, START_LOG_SD)
            }
        return {"theta3_prior": variance_prior(priors, "theta3")}

    def start(self, rough: Rough, layout: Layout) -> dict[str, float]:
        return {"theta3": np.square(self.model.law.drop / 10)}

    def law(self, law: FrailtyLaw) -> FrailtyLaw:
        return replace(law, start=Start(law.drop))

    def departures(self) -> list[str]:
        return ["random x0"]

    def facts(self) -> dict[str, str]:
        return {"Start": f"normal about {self.model.x0:g} with variance theta3"}


class Start(FixedStart):
    is_random = True

    def __init__(self, drop: float) -> None:
        self.drop = drop

    def shifts(self, point: Parameters, standard: np.ndarray) -> np.ndarray:
        """By the inverse CDF of the start, which is N(x0, theta3) truncated at NEAREST_START."""
        sd = self._relative_sd(point)[..., None, None]
        kept = ndtr((1 - NEAREST_START) / sd)
        return np.log(np.maximum(1 - sd * ndtri(ndtr(-standard) * kept), NEAREST_START))

    def rule(self, draws: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Even steps in the shift, weighted by the normal density and its Jacobian exp(shift)."""
        sd = self._relative_sd(draws)
        shifts = np.linspace(*_shift_range(sd), self.count(draws))
        return shifts, softmax(shifts - (np.expm1(shifts) / sd) ** 2 / 2, axis=0)

    def count(self, draws: Parameters) -> int:
        sd = self._relative_sd(draws)
        lowest, highest = _shift_range(sd)
        precision = (1 + 1 / sd) ** 2 + (1 / draws.theta1 + 1 / draws.theta2).max(axis=-1)
        needed = (highest - lowest) * np.sqrt(precision) / WIDEST_STEP + 1
        return int(min(np.ceil(np.quantile(needed, 0.9)), MOST_STARTS))

    def variance(self, draws: Parameters) -> float:
        return float(np.log1p(draws.theta3 / self.drop**2).mean())

    def _relative_sd(self, draws: Parameters) -> np.ndarray:
        return np.asarray(np.maximum(np.sqrt(draws.theta3) / self.drop, 1e-100))


def _shift_range(sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.log(np.maximum(1 - 4.5 * sd, NEAREST_START)), np.log1p(4.5 * sd)
