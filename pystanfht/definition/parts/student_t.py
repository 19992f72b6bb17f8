"""Frailties with heavy tails."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import betaln, stdtr, stdtrit

from ...errors import InputError, check_count, option
from ..frailties import FrailtyLaw, Normal
from ..parameters import Matrices
from .base import Part, offered

MOST_DF = 100


class StudentT(Part):
    @dataclass(frozen=True, kw_only=True)
    class Options:
        frailty_df: int | None = offered(None, "Student-t frailties with these degrees of freedom.")

    stan_file = "student_t.stan"

    @property
    def is_used(self) -> bool:
        return self.model.frailty_df is not None

    def check(self) -> None:
        if self.is_used:
            check_count("frailty_df", self.model.frailty_df, 1)
            if self.model.frailty_df > MOST_DF:
                raise InputError(
                    f"frailty_df is at most {MOST_DF}; leave it out for normal frailties."
                )

    def conflicts(self) -> Iterator[str]:
        if self.model.frailty == "none":
            yield (
                f"{option('frailty_df')} cannot go with {option('frailty', 'none')}, which has no "
                "frailty to shape."
            )

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        return {"df": int(self.model.frailty_df)}

    def law(self, law: FrailtyLaw) -> FrailtyLaw:
        return replace(law, shape=Shape(int(self.model.frailty_df)))

    def departures(self) -> list[str]:
        return [f"t with {self.model.frailty_df} df"]


class Shape(Normal):
    is_heavy_tailed = True

    def __init__(self, df: int) -> None:
        self.df = df
        self.words = f"Student-t with {df} degrees of freedom"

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
        """A t is a normal whose precision is gamma. This is one over that precision's mean here."""
        return (self.df * variance + offset**2) / (self.df + 1)
