"""The model's parameters, and their forms in the Stan program."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.special import softmax

StanValues = dict[str, np.ndarray]


@dataclass(frozen=True)
class Parameters:
    """Values on the standardised scale. Any leading axes index draws."""

    alpha: np.ndarray  # (..., barrier terms)
    beta: np.ndarray  # (..., volatility terms, components)
    theta1: np.ndarray  # (..., components)
    theta2: np.ndarray  # (...)
    rho: np.ndarray  # (..., components)

    @classmethod
    def from_stan(cls, values: Mapping[str, np.ndarray]) -> Self:
        return cls(*(values[name] for name in PARAMETER_NAMES))

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in PARAMETER_NAMES))

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        return type(self)(*(function(getattr(self, name)) for name in PARAMETER_NAMES))

    def __getitem__(self, index: int | slice | np.ndarray | None) -> Self:
        return self.map(lambda values: np.asarray(values)[index])

    def __len__(self) -> int:
        return len(self.theta2)

    def mean(self) -> Self:
        return self.map(lambda values: values.mean(axis=0))

    def pooled(self) -> Self:
        """Merge the chain and draw axes."""
        return self.map(lambda values: values.reshape(-1, *values.shape[2:]))


PARAMETER_NAMES = tuple(field.name for field in fields(Parameters))


@dataclass(frozen=True)
class Layout:
    """Mirrors the parameters block of the Stan program, latent frailties aside."""

    barrier_terms: int
    volatility_terms: int
    components: int
    slope_sets: int
    variance_sets: int

    def to_stan(self, point: Parameters) -> StanValues:
        values = {
            "alpha": point.alpha,
            "negated_intercept": -point.beta[0, ::-1],
            "slopes": point.beta[1:, : self.slope_sets].T.ravel(),
            "variances": point.theta1[: self.variance_sets],
            "theta2": point.theta2,
            "log_odds": np.log(point.rho[:-1] / point.rho[-1]),
        }
        return values | {"s_raw": np.empty(0), "k_raw": np.empty(0)}

    def unconstrain(self, point: Parameters) -> np.ndarray:
        stan = self.to_stan(point)
        ordered = stan["negated_intercept"]
        blocks = [stan["alpha"], ordered[0], np.log(np.diff(ordered)), stan["slopes"]]
        return np.hstack(
            [*blocks, np.log(stan["variances"]), np.log(point.theta2), stan["log_odds"]]
        )

    def constrain(self, free: np.ndarray) -> Parameters:
        """The inverse of unconstrain, for a row per draw."""
        draws, slope_count = len(free), self.volatility_terms - 1
        sizes = [self.barrier_terms, 1, self.components - 1, slope_count * self.slope_sets]
        ends = np.cumsum([*sizes, self.variance_sets, 1])
        alpha, first, log_steps, slopes, log_theta1, log_theta2, log_odds = np.hsplit(free, ends)
        beta = np.empty((draws, self.volatility_terms, self.components))
        beta[:, 0] = -np.hstack([first, np.exp(log_steps)]).cumsum(axis=1)[:, ::-1]
        beta[:, 1:] = slopes.reshape(draws, self.slope_sets, slope_count).transpose(0, 2, 1)
        theta1 = np.broadcast_to(np.exp(log_theta1), (draws, self.components))
        rho = softmax(np.hstack([log_odds, np.zeros((draws, 1))]), axis=1)
        return Parameters(alpha, beta, theta1, np.exp(log_theta2[:, 0]), rho)
