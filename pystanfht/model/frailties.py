"""How subjects differ beyond their covariates: the twin of frailty.stan and start.stan."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, ndtr, ndtri, softmax, stdtr, stdtrit

from .parameters import Locations, Parameters

# In SDs of the integrand. An even rule with this step errs by 1e-3.
WIDEST_STEP, MOST_STARTS = 1.6, 40
# The nearest that a start comes to nu, as a share of x0 - nu. It keeps the mean count finite.
NEAREST_START = 0.02


class Link(NamedTuple):
    """Which frailties there are: z1 in the volatility, and gamma * z1 + z2 in the barrier."""

    has_z1: bool
    has_z2: bool
    has_gamma: bool
    words: str


LINKS = {
    "independent": Link(
        True, True, False, "One in the volatility and one in the barrier, independent"
    ),
    "correlated": Link(
        True, True, True, "The barrier takes gamma times the volatility's, and has one of its own"
    ),
    "shared": Link(True, False, True, "One, in the volatility; the barrier takes gamma times it"),
    "none": Link(False, False, False, "None"),
}


class Normal:
    """The shape of a frailty of scale 1, about 0. Another shape overrides all of this."""

    # For a model's name and for its description, which pass over the usual shape.
    name = words = ""
    # Heavy tails make the mean count infinite.
    is_heavy_tailed = False

    @property
    def is_normal(self) -> bool:
        return type(self) is Normal

    def stan_data(self) -> dict[str, Any]:
        return {"df": 0}

    def tail(self, z: np.ndarray) -> np.ndarray:
        """The probability above each positive z, and below any other."""
        return ndtr(-abs(z))

    def ends(self, probability: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The value with this much probability below it, and that with as much above."""
        low = ndtri(probability)
        return low, -low

    def log_density(self, z: np.ndarray) -> np.ndarray:
        return -(z**2 + np.log(2 * np.pi)) / 2

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal(size)

    def local_variance(self, variance: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """That of the normal which the frailty is most like, this far from its centre."""
        return variance


class StudentT(Normal):
    is_heavy_tailed = True

    def __init__(self, df: int) -> None:
        self.df, self.name = df, f"t with {df} df"
        self.words = f"Student-t with {df} degrees of freedom"

    def stan_data(self) -> dict[str, Any]:
        return {"df": self.df}

    def tail(self, z: np.ndarray) -> np.ndarray:
        return stdtr(self.df, -abs(z))

    def ends(self, probability: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        low = stdtrit(self.df, probability)
        return low, -low

    def log_density(self, z: np.ndarray) -> np.ndarray:
        constant = np.log(self.df) / 2 + betaln(0.5, self.df / 2)
        return -(self.df + 1) / 2 * np.log1p(z**2 / self.df) - constant

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.standard_t(self.df, size)

    def local_variance(self, variance: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return (self.df * variance + offset**2) / (self.df + 1)


class Levels(NamedTuple):
    """Log volatility, log barrier height, and log((own start - nu) / (x0 - nu))."""

    s: np.ndarray
    k: np.ndarray
    shift: np.ndarray

    def from_x0(self) -> tuple[np.ndarray, np.ndarray]:
        """The s and k that give the same hitting times from the start x0."""
        return self.s - self.shift, self.k - self.shift


@dataclass(frozen=True)
class FrailtyLaw:
    """The joint distribution of a subject's frailties and starting point, given the parameters."""

    link: str
    shape: Normal
    drop: float  # x0 - nu
    has_random_start: bool

    def departures(self) -> list[str]:
        """How it differs from the paper's, in a word or two each."""
        link = {"independent": "", "none": "no frailty"}.get(self.link, self.link)
        return [
            name for name in (link, self.shape.name, "random x0" * self.has_random_start) if name
        ]

    def __str__(self) -> str:
        return "; ".join(filter(None, [LINKS[self.link].words, self.shape.words]))

    def draw_standard(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Values of scale 1 for z1, z2 and the start, on a new first axis."""
        z1, z2 = self.shape.draw((2, *size), rng)
        return np.array([z1, z2, rng.standard_normal(size) if self.has_random_start else 0 * z1])

    def offsets(self, point: Parameters, standard: np.ndarray) -> Levels:
        """From the locations, as (..., component, value), for `draw_standard`'s values."""
        z1 = np.sqrt(point.theta1[..., None]) * standard[0]
        z2 = np.sqrt(point.theta2[..., None]) * standard[1]
        shift = np.zeros(z1.shape)
        if self.has_random_start:  # normal, and truncated near nu
            spread = self._spread(point.theta3[..., None, None])
            kept = ndtr((1 - NEAREST_START) / spread)
            shift += np.log(
                np.maximum(1 - spread * ndtri(ndtr(-standard[2]) * kept), NEAREST_START)
            )
        return Levels(z1, point.gamma[..., None, None] * z1 + z2, shift)

    def draw_subjects(
        self, point: Parameters, where: Locations, rng: np.random.Generator
    ) -> tuple[np.ndarray, Levels]:
        """A component and levels for each subject."""
        each = np.arange(len(where.weight))
        component = choose(where.weight, rng.random(len(each)))
        s, k, _ = where.at((each, component))
        offsets = self.offsets(point, self.draw_standard(each.shape, rng))
        z1, z2, shift = (values[component, each] for values in offsets)
        return component, Levels(s + z1, k + z2, shift)

    def start_rule(self, draws: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Shifts over which to integrate the start, and their weights, each as (shift, draw)."""
        if not self.has_random_start:
            return np.zeros((1, len(draws))), np.ones((1, len(draws)))
        spread = self._spread(draws.theta3)
        shifts = np.linspace(*_shift_range(spread), self.start_count(draws))
        return shifts, softmax(shifts - (np.expm1(shifts) / spread) ** 2 / 2, axis=0)

    def start_count(self, draws: Parameters) -> int:
        """Enough shifts, in nearly all draws, to resolve the start's and frailties' densities."""
        if not self.has_random_start:
            return 1
        spread = self._spread(draws.theta3)
        lowest, highest = _shift_range(spread)
        precision = (1 + 1 / spread) ** 2 + (1 / draws.theta1 + 1 / draws.theta2).max(axis=-1)
        needed = (highest - lowest) * np.sqrt(precision) / WIDEST_STEP + 1
        return int(min(np.ceil(np.quantile(needed, 0.9)), MOST_STARTS))

    def shift_variance(self, draws: Parameters) -> float:
        """Roughly what the start adds to the variances of s and of k."""
        return float(np.log1p(draws.theta3 / self.drop**2).mean())

    def _spread(self, theta3: np.ndarray) -> np.ndarray:
        return np.maximum(np.sqrt(theta3) / self.drop, 1e-100)


def _shift_range(spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.log(np.maximum(1 - 4.5 * spread, NEAREST_START)), np.log1p(4.5 * spread)


def choose(weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """A position on the last axis of `weights` for each uniform, in proportion to them."""
    cumulative = weights.cumsum(axis=-1)
    return (cumulative[..., :-1] <= uniform[..., None] * cumulative[..., -1:]).sum(axis=-1)
