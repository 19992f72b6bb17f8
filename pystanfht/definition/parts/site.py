"""A random effect of the site on the log volatility."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ...data.events import Events
from ...data.reading.table import typed
from ...errors import InputError, find_name, option
from ...limits import MOST_TERMS, check_limit
from ..arms import levels_of
from ..blocks import Block, Layout, Positive
from ..columns import Changing, baseline_covariate, known_levels
from ..design import Design
from ..formulas import parse_formula
from ..parameters import Matrices, Parameter, Target
from ..prior_laws import NormalPrior
from .base import Part, Rough, offered

NEW_SITE = "a new site"
MOST_SITES = 2 * MOST_TERMS


class Site(Part):
    @dataclass(frozen=True, kw_only=True)
    class Options:
        site: str | None = offered(None, "Give this column's sites a random effect.", "COLUMN")

    @dataclass(frozen=True, kw_only=True)
    class Hyperparameters:
        # Rates go as sigma squared, so at this SD one site in six has 2.7 times the usual rate.
        site_sd_scale: float = 0.5

    stan_file = "site.stan"

    @property
    def is_used(self) -> bool:
        return self.model.site is not None

    def check(self) -> None:
        if not isinstance(self.model.site, str | None):
            raise InputError(f"site must be the name of a column; got {self.model.site!r}.")

    def conflicts(self) -> Iterator[str]:
        if find_name(self.model.site, parse_formula(self.model.volatility)[1]):
            yield (
                f"{option('site', self.model.site)} gives each site an effect already. Leave "
                f"{self.model.site} out of the volatility's formula."
            )

    @property
    def parameters(self) -> list[Parameter]:
        label = "the site's effect on the log volatility"
        return [
            Parameter("site_sd", "SD of the sites' effects on the log volatility", is_scalar=True),
            Parameter("site_effect", label, Target.LOG_VOLATILITY, "site_term", True, sd="site_sd"),
        ]

    def designs(self) -> dict[str, tuple[type[Design], str]]:
        return {"site_effect": (Sites, self.model.site)}

    def blocks(self) -> list[Block]:
        return [
            Block("site_scale", "site_sd", 1, "site_sd_prior", Positive()),
            Block("new_site_raw", "site_effect", 1, "site_raw_sd"),
            Block("site_raw", "site_effect", 1, "site_raw_sd", is_slopes=True),
        ]

    def priors(self, events: Events) -> dict[str, Any]:
        return {"site_sd_prior": HalfNormal(self.model.priors.site_sd_scale), "site_raw_sd": 1.0}

    def start(self, rough: Rough, layout: Layout) -> dict[str, float]:
        return {"site_sd": 0.2}

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        return {"S": terms["site_effect"].shape[1] - 1, "site": terms["site_effect"].argmax(axis=1)}

    def departures(self) -> list[str]:
        return ["random sites"]

    def facts(self) -> dict[str, str]:
        return {"Sites": f"Each {self.model.site} has a normal effect on the log volatility"}


class Sites(Design):
    """A column that marks each site's subjects. The first is for those who name no site."""

    def __init__(self, formula: str, subjects: pd.DataFrame, changing: Changing = None) -> None:
        column = baseline_covariate(formula, subjects, changing)
        self.formula = formula
        self.groups = {str(column.name): column}
        self._data = {}
        self._sites = pd.Index(levels_of(column), dtype=object)
        if not 1 < len(self._sites) < len(column):
            raise InputError(
                f"Column {column.name!r} has {len(self._sites)} distinct value(s) for "
                f"{len(column)} subjects. A site's effect needs two sites or more, and some "
                "subjects who share one."
            )
        check_limit(f"Column {column.name!r}", len(self._sites), MOST_SITES, "sites")
        self.matrix = self._marks(column)

    @property
    def to_user(self) -> np.ndarray:
        return np.eye(len(self._sites) + 1)

    def on(self, subjects: pd.DataFrame, changing: Changing = None) -> Self:
        column = pd.Series(np.nan, subjects.index)
        if find_name(self.formula, subjects.columns):
            column = baseline_covariate(self.formula, subjects, changing, allow_missing=True)
        other = copy.copy(self)
        other.matrix = self._marks(column)
        other.groups = dict.fromkeys(self.groups, column)
        return other

    def _marks(self, column: pd.Series) -> pd.DataFrame:
        position = np.zeros(len(column), int)
        try:
            named = known_levels(column.dropna(), self._sites)
        except InputError as error:
            raise InputError(f"{error} For {NEW_SITE}, leave it blank.") from None
        position[column.notna()] = self._sites.get_indexer(named) + 1
        terms = [NEW_SITE, *(f"{self.formula}[{typed(site)}]" for site in self._sites)]
        return pd.DataFrame(np.eye(len(terms))[position], column.index, terms)


class HalfNormal(NamedTuple):
    """Its values are the SD's logarithm, as the sampler's are."""

    scale: float

    def log_density(self, log_sd: np.ndarray) -> np.ndarray:
        return NormalPrior(0, self.scale).log_density(np.exp(log_sd)) + np.log(2) + log_sd

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return np.log(abs(rng.normal(0, self.scale, size)))

    def __str__(self) -> str:
        return f"Half-normal with scale {self.scale:g}"
