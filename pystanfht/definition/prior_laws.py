"""The distributions that priors take."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, log_softmax

from ..errors import InputError
from .notation import parse_law

# A half-normal would let an SD fall below the step of any grid, where sampling is slow.
WEAK_FRAILTY = "log-normal(0.5, 0.6)"
WIDEST_WEAK_SD = 3


class NormalPrior(NamedTuple):
    mean: float
    sd: float

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return -(((x - self.mean) / self.sd) ** 2 + np.log(2 * np.pi * self.sd**2)) / 2

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return rng.normal(self.mean, self.sd, size)


class WeightPrior(NamedTuple):
    """A Dirichlet. Its values are log odds against the first component, on the second axis."""

    concentration: float

    def log_density(self, log_odds: np.ndarray) -> np.ndarray:
        """A term for each of the K components. They add up to the density of the log odds.

        With its Jacobian, that is Gamma(K a) / Gamma(a)^K prod_k rho_k^a.
        """
        log_rho = log_softmax(np.pad(log_odds, [(0, 0), (1, 0), (0, 0)]), axis=1)
        a = self.concentration
        return a * log_rho - gammaln(a) + gammaln(a * log_rho.shape[1]) / log_rho.shape[1]

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        weights = rng.dirichlet([self.concentration] * (size[1] + 1), size[0])
        log_rho = np.log(np.maximum(weights, 1e-300))[..., None]
        return log_rho[:, 1:] - log_rho[:, :1]


class VariancePrior(NamedTuple):
    """An inverse gamma or, if `sd` is above 0, a prior on the square root.

    That is log-normal with median `scale`, or half-normal if `scale` is 0. Its values are the
    variance's logarithm, as the sampler's are.
    """

    shape: float = 0.0
    scale: float = 0.0
    sd: float = 0.0

    @property
    def is_log_normal(self) -> bool:
        return bool(self.sd and self.scale)

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        if self.is_log_normal:
            return self._of_log.draw(size, rng)
        if self.sd:
            return np.log(rng.normal(0, self.sd, size) ** 2)
        # A gamma draw of small shape can underflow to 0.
        return np.log(self.scale / np.maximum(rng.gamma(self.shape, size=size), 1e-100))

    def log_density(self, log_variance: np.ndarray) -> np.ndarray:
        """That of log(theta), and so with its Jacobian.

        For the paper's Inv-Gamma(a, b), it is a log(b / theta) - b / theta - log Gamma(a).
        """
        if self.is_log_normal:
            return self._of_log.log_density(log_variance)
        if self.sd:
            return NormalPrior(0, self.sd).log_density(np.exp(log_variance / 2)) + log_variance / 2
        ratio = self.scale * np.exp(-log_variance)
        return self.shape * np.log(ratio) - ratio - gammaln(self.shape)

    @property
    def _of_log(self) -> NormalPrior:
        return NormalPrior(2 * np.log(self.scale), 2 * self.sd)

    def __str__(self) -> str:
        if self.is_log_normal:
            return (
                f"Log-normal with median {self.scale:g} and log SD {self.sd:g}, on its square root"
            )
        if self.sd:
            return f"Half-normal with scale {self.sd:g}, on its square root"
        return f"Inverse gamma with shape {self.shape:g} and scale {self.scale:g}"


Prior = NormalPrior | WeightPrior | VariancePrior


def variance_prior(priors: Any, name: str) -> VariancePrior:
    """That which one of the hyperparameters of `Priors` names."""
    if (text := getattr(priors, name)) is None:
        return VariancePrior(priors.theta_shape, priors.theta_scale)
    family, numbers = parse_law(text)
    if all(number > 0 for number in numbers):
        if (family, len(numbers)) == ("halfnormal", 1):
            return VariancePrior(sd=numbers[0])
        if (family, len(numbers)) == ("lognormal", 2):
            return VariancePrior(0, *numbers)
        if (family, len(numbers)) == ("invgamma", 2):
            return VariancePrior(*numbers)
    raise InputError(
        f"The prior of {name} is 'half-normal(sd)', 'log-normal(median, sd)' or "
        f"'inv-gamma(shape, scale)', with positive numbers; got {text!r}."
    )
