"""How subjects differ beyond their covariates. Parts of the model may replace each piece."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .parameters import Locations, Parameters


class Normal:
    """The shape of a frailty of scale 1, about 0. Another shape overrides all of this."""

    # For a model's description, which passes over the usual shape.
    words = ""
    # Heavy tails make the mean count infinite.
    is_heavy_tailed = False

    @property
    def is_normal(self) -> bool:
        return type(self) is Normal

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


class FixedStart:
    """Every gap starts at x0. A shift is log((the subject's start - nu) / (x0 - nu))."""

    is_random = False

    def shifts(self, point: Parameters, standard: np.ndarray) -> np.ndarray:
        """For standard normal values, as (..., 1, value)."""
        return np.zeros(1)

    def rule(self, draws: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """Shifts over which to integrate the start, and their weights, each as (shift, draw)."""
        return np.zeros((1, len(draws))), np.ones((1, len(draws)))

    def count(self, draws: Parameters) -> int:
        """Enough shifts, in nearly all draws, to resolve the start's and frailties' densities."""
        return 1

    def variance(self, draws: Parameters) -> float:
        """Roughly what the start adds to the variances of s and of h."""
        return 0.0


class Levels(NamedTuple):
    """s = log(sigma), h = log(kappa - start), and shift = log((start - nu) / (x0 - nu))."""

    s: np.ndarray
    h: np.ndarray
    shift: np.ndarray

    def from_x0(self) -> tuple[np.ndarray, np.ndarray]:
        """The s and h that give the same hitting times from the start x0."""
        return self.s - self.shift, self.h - self.shift


@dataclass(frozen=True)
class FrailtyLaw:
    """The joint distribution of a subject's frailties and starting point, given the parameters."""

    drop: float  # x0 - nu
    shape: Normal = field(default_factory=Normal)
    start: FixedStart = field(default_factory=FixedStart)

    def draw_standard(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Values of scale 1 for z1, z2 and the start, on a new first axis."""
        z1, z2 = self.shape.draw((2, *size), rng)
        return np.array([z1, z2, rng.standard_normal(size) if self.start.is_random else 0 * z1])

    def offsets(self, point: Parameters, theta1: np.ndarray, standard: np.ndarray) -> Levels:
        """From the centres, as (..., component, value). `theta1` broadcasts to that.

        s moves by the paper's Z1, and h by gamma Z1 + Z2, where Z1 has the scale sqrt(theta1) and
        Z2 has sqrt(theta2). In the paper gamma is 0.
        """
        z1 = np.sqrt(theta1) * standard[0]
        z2 = np.sqrt(point.theta2[..., None]) * standard[1]
        shift = np.zeros(z1.shape) + self.start.shifts(point, standard[2])
        return Levels(z1, point.gamma[..., None, None] * z1 + z2, shift)

    def draw_subjects(
        self, point: Parameters, where: Locations, rng: np.random.Generator
    ) -> tuple[np.ndarray, Levels]:
        """A component and levels for each subject."""
        subjects = np.arange(len(where.weight))
        component = choose(where.weight, rng.random(len(subjects)))
        centres = where.at((subjects, component))
        offsets = self.offsets(point, where.theta1.T, self.draw_standard(subjects.shape, rng))
        chosen = Levels(*(values[component, subjects] for values in offsets))
        return component, Levels(centres.s + chosen.s, centres.h + chosen.h, chosen.shift)


def choose(weights: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """A position on the last axis of `weights` for each uniform, in proportion to them."""
    cumulative = weights.cumsum(axis=-1)
    return (cumulative[..., :-1] <= uniform[..., None] * cumulative[..., -1:]).sum(axis=-1)
