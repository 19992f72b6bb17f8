"""The model's parameters, and their forms in the Stan program."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from .specification import Specification

StanValues = dict[str, np.ndarray]


class Matrices(NamedTuple):
    """A row of terms per subject."""

    volatility: np.ndarray
    barrier: np.ndarray
    weights: np.ndarray

    def rows(self, index: int | slice) -> "Matrices":
        return Matrices(*(matrix[index] for matrix in self))


class Locations(NamedTuple):
    """The centres of s and k, and the components' weights. The last axis is the component."""

    s: np.ndarray
    k: np.ndarray
    weight: np.ndarray

    def at(self, index: int | slice | tuple) -> "Locations":
        return Locations(*(values[index] for values in self))


@dataclass(frozen=True)
class Parameters:
    """Any leading axes index draws. Shared values are repeated, and those a model lacks are 0."""

    alpha: np.ndarray  # (..., barrier terms, components)
    beta: np.ndarray  # (..., volatility terms, components)
    delta: np.ndarray  # (..., weight terms, components): log weights, up to a constant
    theta1: np.ndarray  # (..., components)
    theta2: np.ndarray  # (..., components)
    theta3: np.ndarray  # (...)
    gamma: np.ndarray  # (...)

    @classmethod
    def from_stan(cls, values: Mapping[str, np.ndarray]) -> Self:
        return cls(*(values[name] for name in PARAMETER_NAMES))

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        return type(self)(*(function(getattr(self, name)) for name in PARAMETER_NAMES))

    def __getitem__(self, index: int | slice | tuple | np.ndarray | None) -> Self:
        return self.map(lambda values: np.asarray(values)[index])

    def __len__(self) -> int:
        return len(self.gamma)

    def mean(self) -> Self:
        """Constant weights are averaged as they are, and not as log odds."""
        mean = self.map(lambda values: values.mean(axis=0))
        if self.delta.shape[-2] > 1:
            return mean
        return replace(mean, delta=logsumexp(log_softmax(self.delta, -1), 0) - np.log(len(self)))

    def pooled(self) -> Self:
        """Merge the chain and draw axes."""
        return self.map(lambda values: values.reshape(-1, *values.shape[2:]))

    def locate(self, terms: Matrices) -> Locations:
        """The subjects' axis, if `terms` has one, comes before the draws'."""
        s, k, log_odds = (
            np.tensordot(matrix, coefficients, (-1, -2))
            for matrix, coefficients in zip(terms, (self.beta, self.alpha, self.delta), strict=True)
        )
        if self.delta.shape[-2] == 1:  # constant weights, which need working out only once
            return Locations(s, k, np.broadcast_to(softmax(self.delta[..., 0, :], -1), s.shape))
        return Locations(s, k, softmax(log_odds, axis=-1))

    def mean_weights(self, weight_terms: np.ndarray) -> np.ndarray:
        """The components' weights, averaged over subjects with these rows of terms."""
        rows, counts = np.unique(weight_terms, axis=0, return_counts=True)
        shares = zip(rows, counts / counts.sum(), strict=True)
        return np.sum([share * softmax(row @ self.delta, -1) for row, share in shares], axis=0)

    def rescaled(self, maps: Matrices) -> Self:
        """The coefficients on another scale of the covariates."""
        x, w, z = maps
        return replace(self, beta=x @ self.beta, alpha=w @ self.alpha, delta=z @ self.delta)


PARAMETER_NAMES = tuple(field.name for field in fields(Parameters))
POSITIVE = ("s_variances", "k_variances", "start_variance")
LATENT = ("s_raw", "k_raw")


class Layout:
    """Mirrors the parameters block of the Stan program, latent frailties aside."""

    def __init__(self, model: Specification, terms: Matrices) -> None:
        self.components = count = model.component_count
        self.counts, self.sparse = model.counts, int(model.sparse)
        self.terms = p, q, r = [matrix.shape[1] for matrix in terms]
        self.sizes = {
            "alpha_intercepts": self.counts.alpha,
            "negated_intercepts": (1 - self.sparse) * count,
            "s_variances": self.counts.theta1,
            "k_variances": self.counts.theta2,
            "alpha_slopes": (q - 1) * self.counts.alpha_slopes,
            "beta_slopes": (p - 1) * self.counts.beta_slopes,
            "log_odds": count - 1 + self.sparse,
            "delta_slopes": (r - 1) * (count - 1),
            "loading": self.counts.gamma,
            "start_variance": self.counts.theta3,
            "unordered_intercepts": self.sparse * count,
        }

    def to_stan(self, point: Parameters) -> StanValues:
        against_first = (point.delta - point.delta[:, :1])[:, 1:]
        values = {
            "alpha_intercepts": point.alpha[0],
            "negated_intercepts": -point.beta[0, ::-1],
            "s_variances": point.theta1,
            "k_variances": point.theta2,
            "alpha_slopes": point.alpha[1:].T,
            "beta_slopes": point.beta[1:].T,
            "log_odds": log_softmax(point.delta[0]) if self.sparse else against_first[0],
            "delta_slopes": against_first[1:].T,
            "loading": point.gamma,
            "start_variance": point.theta3,
            "unordered_intercepts": point.beta[0],
        }
        # Component 1's values come first, so cutting a block short leaves the shared ones.
        blocks = {name: np.ravel(values[name])[:size] for name, size in self.sizes.items()}
        return blocks | {name: np.empty(0) for name in LATENT}

    def unconstrain(self, point: Parameters) -> np.ndarray:
        stan = self.to_stan(point)
        ordered = stan["negated_intercepts"]
        stan["negated_intercepts"] = np.append(ordered[:1], np.log(np.diff(ordered)))
        stan |= {name: np.log(stan[name]) for name in POSITIVE}
        return np.concatenate(list(stan.values()))

    def blocks(self, free: np.ndarray) -> StanValues:
        """Rows of unconstrained values, cut into the program's parameters."""
        parts = np.hsplit(free, np.cumsum(list(self.sizes.values()))[:-1])
        return dict(zip(self.sizes, parts, strict=True))

    def constrain(self, free: np.ndarray) -> Parameters:
        """The inverse of unconstrain, for a row per draw."""
        stan = self.blocks(free)
        stan |= {name: np.exp(stan[name]) for name in POSITIVE}
        steps, (p, q, r) = stan["negated_intercepts"], self.terms
        ordered = -np.hstack([steps[:, :1], np.exp(steps[:, 1:])]).cumsum(axis=1)[:, ::-1]
        intercepts = np.hstack([ordered, stan["unordered_intercepts"]])
        log_rho = log_softmax(np.pad(stan["log_odds"], [(0, 0), (1 - self.sparse, 0)]), axis=1)
        delta_slopes = np.pad(stan["delta_slopes"], [(0, 0), (r - 1, 0)])
        return Parameters(
            alpha=self._by_component(stan["alpha_intercepts"], stan["alpha_slopes"], q),
            beta=self._by_component(intercepts, stan["beta_slopes"], p),
            delta=self._by_component(log_rho, delta_slopes, r),
            theta1=self._for_each_component(stan["s_variances"]),
            theta2=self._for_each_component(stan["k_variances"]),
            theta3=stan["start_variance"].sum(axis=1),
            gamma=stan["loading"].sum(axis=1),
        )

    def _for_each_component(self, values: np.ndarray) -> np.ndarray:
        return np.zeros((len(values), self.components)) + (values if values.size else 0)

    def _by_component(self, intercepts: np.ndarray, slopes: np.ndarray, terms: int) -> np.ndarray:
        coefficients = np.empty((len(intercepts), terms, self.components))
        coefficients[:, 0] = intercepts
        if terms > 1:
            coefficients[:, 1:] = slopes.reshape(len(slopes), -1, terms - 1).transpose(0, 2, 1)
        return coefficients
