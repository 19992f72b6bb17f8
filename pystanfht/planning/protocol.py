"""What the next trial is to show, and how it is to be run."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..definition.parts.base import check_switch
from ..errors import InputError, is_finite, option
from ..limits import LONGEST_FOLLOW_UP


def critical_value(threshold: float) -> float:
    """The z whose two-sided p-value is this."""
    return float(ndtri(1 - threshold / 2))


@dataclass(frozen=True)
class Protocol:
    """The fields are arguments of `plan`."""

    rate_ratio: float
    power: float
    follow_up: float
    allocation: float
    dropout: float | None
    alpha: float
    margin: float
    control_rate: float | None
    robust: bool | None

    def __post_init__(self) -> None:
        ranges = {
            "rate_ratio": (0.01, 100, "a ratio from 0.01 to 100, such as 0.7"),
            "power": (0.5, 0.99, "a probability from 0.5 to 0.99, such as 0.9"),
            "follow_up": (1e-9, LONGEST_FOLLOW_UP, f"days above 0, up to {LONGEST_FOLLOW_UP:,}"),
            "allocation": (0.1, 10, "the treated subjects for each control, from 0.1 to 10"),
            "dropout": (0, 0.95, "a share from 0 to 0.95, such as 0.1"),
            "alpha": (1e-6, 0.4, "a two-sided level from 0.000001 to 0.4, such as 0.05"),
            "margin": (0.01, 100, "a ratio from 0.01 to 100, such as 1.3"),
            "control_rate": (1e-9, math.inf, "a number of events a year, above 0"),
        }
        for name, (low, high, wanted) in ranges.items():
            value = getattr(self, name)
            if value is None and name in ("dropout", "control_rate"):
                continue
            if not (is_finite(value) and low <= value <= high):
                raise InputError(f"{option(name)} must be {wanted}; got {value!r}.")
            object.__setattr__(self, name, float(value))
        if self.robust is not None:
            check_switch("robust", self.robust)
        if self.rate_ratio == self.margin == 1:
            raise InputError(
                "No trial can detect a rate ratio of 1. To show non-inferiority, give a margin, as "
                f"in {option('margin', 1.3)}."
            )
        if self.margin != 1 and self.rate_ratio >= self.margin:
            raise InputError(
                f"With a true rate ratio of {self.rate_ratio:g}, no trial can show that it is "
                f"under the margin of {self.margin:g}."
            )

    @property
    def distance(self) -> float:
        """From the margin to the true ratio, on the log scale."""
        return math.log(self.rate_ratio / self.margin)

    @property
    def critical(self) -> float:
        return critical_value(self.alpha)

    @property
    def nominal_level(self) -> float:
        """A margin is tested on one side."""
        return self.alpha if self.margin == 1 else self.alpha / 2

    def arm_sizes(self, total: float) -> tuple[int, int]:
        """The smallest control and treated arms, in the allocation, that hold so many."""
        smaller = math.ceil(total * min(1, self.allocation) / (1 + self.allocation) - 1e-9)
        larger = math.ceil(smaller * max(self.allocation, 1 / self.allocation) - 1e-9)
        return (smaller, larger) if self.allocation >= 1 else (larger, smaller)

    def variance(self, by_arm: np.ndarray) -> np.ndarray:
        """The log ratio's variance times the total: (1 + r) (v_control + v_treated / r).

        Here r is the allocation, and `by_arm` has each arm's variance v of one subject's log rate.
        """
        return (1 + self.allocation) * np.array([1, 1 / self.allocation]) @ by_arm

    def large_sample_total(self, assumed: np.ndarray, true: np.ndarray) -> np.ndarray:
        """((z_alpha sd_test + z_power sd_estimate) / log(rate ratio / margin))^2.

        The arguments have each arm's variance of one subject's log rate: as the test assumes it,
        and as it truly is.
        """
        sd_test, sd_estimate = np.sqrt(self.variance(assumed)), np.sqrt(self.variance(true))
        return ((self.critical * sd_test + ndtri(self.power) * sd_estimate) / self.distance) ** 2
