"""The blocks in which Stan samples the parameters, and the way to them and back."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.special import gammaln, log_softmax

from .parameters import Parameter, Parameters, StanValues
from .prior_laws import Prior

LATENT = ("s_raw", "h_raw")


class Transform:
    """Leaves values as they are. Every array is (..., component, term)."""

    def to_stan(self, values: np.ndarray) -> np.ndarray:
        """As the family's programs declare them."""
        return values

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        return self.to_stan(values)

    def constrain(self, free: np.ndarray) -> np.ndarray:
        return free

    def log_density(self, prior: Prior, free: np.ndarray) -> np.ndarray:
        return prior.log_density(free).sum(axis=(-2, -1))

    def draw(self, prior: Prior, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self.constrain(prior.draw(size, rng))


class Positive(Transform):
    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        return np.log(values)

    def constrain(self, free: np.ndarray) -> np.ndarray:
        return np.exp(free)


class Ordered(Transform):
    """Rising values, negated so that Stan builds them from the highest."""

    def to_stan(self, values: np.ndarray) -> np.ndarray:
        return -values[..., ::-1, :]

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        negated = self.to_stan(values)
        return np.concatenate([negated[..., :1, :], np.log(np.diff(negated, axis=-2))], axis=-2)

    def constrain(self, free: np.ndarray) -> np.ndarray:
        return -np.hstack([free[:, :1], np.exp(free[:, 1:])]).cumsum(axis=1)[:, ::-1]

    def log_density(self, prior: Prior, free: np.ndarray) -> np.ndarray:
        # The Jacobian, and a constant because the order keeps one of K! arrangements.
        extra = free[:, 1:, 0].sum(axis=1) + gammaln(free.shape[1] + 1)
        return super().log_density(prior, self.constrain(free)) + extra

    def draw(self, prior: Prior, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return np.sort(prior.draw(size, rng), axis=1)


class AgainstFirst(Transform):
    """Log odds, of which the first component's are 0."""

    def to_stan(self, values: np.ndarray) -> np.ndarray:
        return (values - values[..., :1, :])[..., 1:, :]

    def constrain(self, free: np.ndarray) -> np.ndarray:
        return np.pad(free, [(0, 0), (1, 0), (0, 0)])


class Simplex(AgainstFirst):
    """The same log odds, on the axes that Stan has given a simplex since version 2.37."""

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        return helmert(values.shape[-2]) @ values

    def constrain(self, free: np.ndarray) -> np.ndarray:
        return helmert(free.shape[1] + 1).T @ free

    def log_density(self, prior: Prior, free: np.ndarray) -> np.ndarray:
        values = self.constrain(free)
        log_jacobian = np.log(values.shape[1]) / 2
        return super().log_density(prior, values[:, 1:] - values[:, :1]) + log_jacobian

    def draw(self, prior: Prior, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return AgainstFirst().draw(prior, size, rng)


class LogWeights(Transform):
    """A sparse mixture's log odds, which have no component of reference."""

    def to_stan(self, values: np.ndarray) -> np.ndarray:
        return log_softmax(values, axis=-2)

    def draw(self, prior: Prior, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return AgainstFirst().draw(prior, (size[0], size[1] - 1, 1), rng)


class Block(NamedTuple):
    name: str  # in the Stan program
    parameter: str  # the one that it fills
    copies: int  # one for each component, or 1 if they share it, or 0 if the model lacks it
    prior: str  # its name in ScaledPriors
    transform: Transform = Transform()
    # It holds the slopes of its parameter, or else the intercept or only value.
    is_slopes: bool = False

    @property
    def rows(self) -> slice:
        return slice(1, None) if self.is_slopes else slice(1)


class Layout:
    """Mirrors the parameters block of the Stan program, latent frailties aside."""

    def __init__(
        self,
        blocks: Sequence[Block],
        known: Mapping[str, Parameter],
        components: int,
        terms: Mapping[str, int],
    ) -> None:
        """`terms` has the number of terms of each parameter that has a formula."""
        self.blocks = blocks
        self.known = known
        self.components = components
        self.terms = terms
        self.shapes = {
            block: (block.copies, terms[block.parameter] - 1 if block.is_slopes else 1)
            for block in blocks
        }
        self.sizes = {block.name: math.prod(shape) for block, shape in self.shapes.items()}

    def to_stan(self, point: Parameters) -> StanValues:
        """With any leading axes of draws, as for `unconstrain`."""
        values = {
            block.name: self._flat(block, point, block.transform.to_stan) for block in self.blocks
        }
        return values | {name: np.empty((*point.beta.shape[:-2], 0)) for name in LATENT}

    def unconstrain(self, point: Parameters) -> np.ndarray:
        blocks = [self._flat(block, point, block.transform.unconstrain) for block in self.blocks]
        return np.concatenate(blocks, axis=-1)

    def each_to_stan(self, draws: Parameters) -> list[StanValues]:
        values = self.to_stan(draws)
        return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]

    def split(self, free: np.ndarray) -> dict[Block, np.ndarray]:
        """Rows of unconstrained values as (row, component, term), for each block that has any."""
        parts = np.hsplit(free, np.cumsum(list(self.sizes.values()))[:-1])
        pairs = zip(self.shapes.items(), parts, strict=True)
        return {block: part.reshape(-1, *shape) for (block, shape), part in pairs if part.size}

    def constrain(self, free: np.ndarray) -> Parameters:
        """The inverse of unconstrain, for a row per draw."""
        return self.assemble(
            {block: block.transform.constrain(values) for block, values in self.split(free).items()}
        )

    def assemble(self, values: Mapping[Block, np.ndarray]) -> Parameters:
        """From blocks of (draw, component, term). Shared values are repeated."""
        tables = self._zeros((len(next(iter(values.values()))),))
        for block, block_values in values.items():
            tables[block.parameter][:, block.rows] = block_values.swapaxes(1, 2)
        tables["delta"][:, 0] = log_softmax(tables["delta"][:, 0], axis=1)
        for name in tables:
            if sd := self.known[name].sd:  # Stan samples random effects in units of their SD
                tables[name] = tables[name] * tables[sd]
        return Parameters.from_tables(self.known, tables)

    def zero(self, draws: tuple[int, ...] = ()) -> Parameters:
        return Parameters.from_tables(self.known, self._zeros(draws))

    def from_stan(self, output: Mapping[str, np.ndarray]) -> Parameters:
        """From a program's results, with any leading axes."""
        point = self.zero(output["beta"].shape[:-2])
        if "log_rho" in output:  # unless the weights have covariates, this is all of delta
            output = {"delta": output["log_rho"][..., None, :], **output}
        values = {}
        for name in {block.parameter for block in self.blocks if self.sizes[block.name]}:
            drawn = output[name]
            shape = point.values[name].shape
            values[name] = drawn if drawn.shape == shape else drawn[..., None] + np.zeros(shape)
        return point.replace(**values)

    def entries(self) -> list[Block]:
        """The block of each unconstrained value."""
        return [block for block in self.blocks for _ in range(self.sizes[block.name])]

    def _zeros(self, draws: tuple[int, ...]) -> dict[str, np.ndarray]:
        # rho follows from delta.
        names = (name for name in self.known if name != "rho")
        return {
            name: np.zeros((*draws, self.terms.get(name, 1), self.components)) for name in names
        }

    def _flat(
        self, block: Block, point: Parameters, convert: Callable[..., np.ndarray]
    ) -> np.ndarray:
        size = self.sizes[block.name]
        draws = point.beta.shape[:-2]
        if not size:
            return np.empty((*draws, 0))
        values = point.table(block.parameter)[..., block.rows, :].swapaxes(-2, -1)
        if sd := self.known[block.parameter].sd:
            values = values / np.asarray(point.values[sd])[..., None, None]
        # Component 1's values come first, so cutting a block short leaves the shared ones.
        return convert(values).reshape(*draws, -1)[..., :size]
