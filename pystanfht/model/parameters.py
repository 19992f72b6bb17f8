"""The model's parameters: what each is, and their values at a point or over draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

StanValues = dict[str, np.ndarray]


class Kind(NamedTuple):
    label: str
    # For coefficients, the position of their formula among a model's.
    formula: int | None = None
    by_component: bool = True


# In the order of the tables of results. rho follows from delta.
KINDS = {
    "alpha": Kind("coefficients of the log barrier height", formula=1),
    "beta": Kind("coefficients of the log volatility", formula=0),
    "theta1": Kind("variance of the volatility's frailty"),
    "theta2": Kind("variance of the barrier's frailty"),
    "theta3": Kind("variance of the starting point", by_component=False),
    "gamma": Kind("the barrier's multiple of the volatility's frailty", by_component=False),
    "rho": Kind("weight"),
    "delta": Kind("log odds against component 1", formula=2),
}


class Matrices(NamedTuple):
    """A row of terms per subject."""

    volatility: np.ndarray
    barrier: np.ndarray
    weights: np.ndarray

    def rows(self, index: int | slice | np.ndarray) -> "Matrices":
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

    @classmethod
    def from_tables(cls, tables: Mapping[str, np.ndarray]) -> Self:
        """The inverse of `table`."""

        def own_axes(name: str) -> np.ndarray:
            if KINDS[name].formula is not None:
                return tables[name]
            return tables[name][..., 0, :] if KINDS[name].by_component else tables[name][..., 0, 0]

        return cls(*map(own_axes, PARAMETER_NAMES))

    def table(self, name: str) -> np.ndarray:
        """Any parameter as (..., term, component), with one term if it has no formula."""
        values, kind = np.asarray(getattr(self, name)), KINDS[name]
        values = values if kind.by_component else values[..., None] + np.zeros(self.beta.shape[-1])
        return values[..., None, :] if kind.formula is None else values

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
