"""A model's parameters: what each is, and their values at a point or over draws."""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

StanValues = dict[str, np.ndarray]


class Target(Enum):
    """What a formula's coefficients add to, in each subject."""

    LOG_VOLATILITY = auto()
    LOG_HEIGHT = auto()
    LOG_ODDS = auto()
    # The log SD of the volatility's frailty. theta1 holds its intercept.
    LOG_SPREAD = auto()
    # Terms of a hazard of leaving, and its baseline's periods against the first.
    HAZARD = auto()
    PERIOD = auto()
    # The slope of the log event rate in log time.
    TREND = auto()


class Parameter(NamedTuple):
    name: str
    label: str
    # For coefficients: what they act on, and what results call the axis of their terms.
    target: Target | None = None
    axis: str | None = None
    # Results and users give it once, and not for each component.
    is_shared: bool = False
    # It is one number, which never has an axis of components.
    is_scalar: bool = False
    # Its values are random effects with this parameter as their SD, which a simulator draws.
    sd: str | None = None

    @property
    def first_term(self) -> int:
        """The first that results and users see."""
        return 1 if self.target in (Target.LOG_SPREAD, Target.PERIOD) else 0


class Schedule(NamedTuple):
    """How the volatility's terms change, as (subject, piece). Spare pieces start at infinity."""

    # The moment from which each piece holds.
    edges: np.ndarray
    # On a last axis, its terms less those of the subject's first piece.
    steps: np.ndarray


class Matrices(dict[str, np.ndarray]):
    """A matrix for each parameter that has a formula, such as a row of terms per subject."""

    def __init__(
        self, matrices: Mapping[str, np.ndarray], schedule: Schedule | None = None
    ) -> None:
        super().__init__(matrices)
        self.schedule = schedule

    @classmethod
    def stacked(cls, parts: Sequence["Matrices"]) -> Self:
        matrices = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}
        if not (schedules := [part.schedule for part in parts if part.schedule]):
            return cls(matrices)
        return cls(matrices, Schedule(*map(np.concatenate, zip(*schedules, strict=True))))

    def arrays(self) -> list[np.ndarray]:
        """All that it holds. The first axis of each is the subject."""
        return [*self.values(), *(self.schedule or ())]

    @property
    def volatility(self) -> np.ndarray:
        return self["beta"]

    @property
    def barrier(self) -> np.ndarray:
        return self["alpha"]

    @property
    def weights(self) -> np.ndarray:
        return self["delta"]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Matrices":
        return Matrices({name: function(matrix) for name, matrix in self.items()})

    def rows(self, index: int | slice | np.ndarray) -> "Matrices":
        schedule = self.schedule and Schedule(*(array[index] for array in self.schedule))
        return Matrices({name: matrix[index] for name, matrix in self.items()}, schedule)


class Locations(NamedTuple):
    """The centres of s and h, the weights, and s's variance. The last axis is the component."""

    s: np.ndarray
    h: np.ndarray
    weight: np.ndarray
    theta1: np.ndarray

    def at(self, index: int | slice | tuple) -> "Locations":
        return Locations(*(values[index] for values in self))

    def faster(self, log_speed: np.ndarray | float) -> "Locations":
        """Those of a steady clock that keeps up with one of this mean speed."""
        return self._replace(s=self.s + log_speed / 2)


class Parameters:
    """Values by name, each also an attribute. Any leading axes index draws.

    Coefficients end in (term, component), and others in (component) unless they are scalars.
    Shared values are repeated, and those that a model lacks are 0. delta holds the components'
    log weights, up to a constant.
    """

    def __init__(self, known: Mapping[str, Parameter], values: Mapping[str, np.ndarray]) -> None:
        self.known, self.values = known, dict(values)

    def __getattr__(self, name: str) -> np.ndarray:
        try:
            return vars(self)["values"][name]
        except KeyError:
            raise AttributeError(name) from None

    def __getitem__(self, index: int | slice | tuple | np.ndarray | None) -> Self:
        return self.map(lambda values: np.asarray(values)[index])

    def __len__(self) -> int:
        return len(self.beta)

    @classmethod
    def from_tables(cls, known: Mapping[str, Parameter], tables: Mapping[str, np.ndarray]) -> Self:
        """The inverse of `table`."""
        values = {}
        for name, table in tables.items():
            if known[name].target:
                values[name] = table
            elif known[name].is_scalar:
                values[name] = table[..., 0, 0]
            else:
                values[name] = table[..., 0, :]
        return cls(known, values)

    def table(self, name: str) -> np.ndarray:
        """Any parameter as (..., term, component), with one term if it has no formula."""
        parameter = self.known[name]
        values = np.asarray(self.values[name])
        if parameter.is_scalar:
            values = values[..., None] + np.zeros(self.beta.shape[-1])
        return values if parameter.target else values[..., None, :]

    def replace(self, **values: np.ndarray) -> Self:
        return type(self)(self.known, self.values | values)

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        return self.replace(**{name: function(values) for name, values in self.values.items()})

    def mean(self) -> Self:
        """Constant weights are averaged as they are, and not as log odds."""
        mean = self.map(lambda values: values.mean(axis=0))
        if self.delta.shape[-2] > 1:
            return mean
        return mean.replace(delta=logsumexp(log_softmax(self.delta, -1), 0) - np.log(len(self)))

    def pooled(self) -> Self:
        """Merge the chain and draw axes."""
        return self.map(lambda values: values.reshape(-1, *values.shape[2:]))

    def locate(self, terms: Matrices) -> Locations:
        """Each subject's distribution of s = log(sigma) and h = log(kappa - x0), in component k.

        s is centred on X' beta_k, plus any site's effect, and h on W' alpha. The weights are
        softmax(Z' delta), and the variance of s is theta1_k exp(2 V' spread). X, W, Z and V are the
        subject's terms of each formula. The subjects' axis, if any, comes before the draws'.
        """
        sums: dict[Target | None, np.ndarray] = {}
        for name, matrix in terms.items():
            target = self.known[name].target
            effect = np.tensordot(matrix, self.values[name], (-1, -2))
            sums[target] = sums[target] + effect if target in sums else effect
        s, h = sums[Target.LOG_VOLATILITY], sums[Target.LOG_HEIGHT]
        is_constant = self.delta.shape[-2] == 1  # such weights need working out only once
        weight = softmax(self.delta[..., 0, :] if is_constant else sums[Target.LOG_ODDS], -1)
        theta1 = self.theta1 * np.exp(2 * sums.get(Target.LOG_SPREAD, 0))
        return Locations(s, h, np.broadcast_to(weight, s.shape), np.broadcast_to(theta1, s.shape))

    def mean_weights(self, weight_terms: np.ndarray) -> np.ndarray:
        """The components' weights, averaged over subjects with these rows of terms."""
        rows, counts = np.unique(weight_terms, axis=0, return_counts=True)
        shares = zip(rows, counts / counts.sum(), strict=True)
        return np.sum([share * softmax(row @ self.delta, -1) for row, share in shares], axis=0)

    def rescaled(self, maps: Matrices) -> Self:
        """The coefficients on another scale of the covariates."""
        changed = {name: matrix @ self.values[name] for name, matrix in maps.items()}
        for name in maps:
            if self.known[name].target == Target.LOG_SPREAD:  # theta1 takes its intercept
                changed["theta1"] = self.theta1 * np.exp(2 * changed[name][..., 0, :])
                changed[name][..., 0, :] = 0
        return self.replace(**changed)
