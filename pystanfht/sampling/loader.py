"""The package's own marginal program for a problem, on an engine."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..definition.problem import Problem
from ..integration.rule import Rule
from ..integration.surface import Surface
from .engines.base import Engine, Loaded
from .side_by_side import side_by_side
from .source import package_program
from .stan_data import StanData, pooled_table_data, stan_data, table_data


class Loader(NamedTuple):
    problem: Problem
    surface: Surface
    engine: Engine
    cores: int = 1

    def load(self, rule: Rule, table: StanData | None = None) -> Loaded:
        """The likelihood comes from Stan's series, unless a table stands in for them."""
        data = stan_data(self.problem, rule) | (table or {})
        return self.engine.load(package_program(self.problem.model), data)

    def load_rough(self, rule: Rule) -> Loaded:
        """A grid takes its likelihood from the surface, which is enough to find the way."""
        if rule.grid is None or self.problem.model.has_clock:
            return self.load_tabled(rule)
        return self.load(rule, table_data(rule, self.surface.on_grid(*rule.grid)))

    def load_tabled(self, rule: Rule) -> Loaded:
        """The likelihood comes from Python's series. They are faster, and check Stan's."""
        drop = self.problem.model.x0 - self.problem.model.nu
        expansion = rule.expansion
        if expansion and expansion.pools and rule.points:
            nodes = {"s": rule.points[0], "h": rule.points[1], "moves": expansion.nodes}
            table = self._summed(partial(expansion.pools.followers_log_lik, drop=drop, **nodes))
            return self.load(rule, pooled_table_data(rule, table))
        if expansion or not rule.size:
            return self.load(rule)
        return self.load(rule, table_data(rule, self._summed(partial(rule.log_lik, drop=drop))))

    def _summed(self, table_of: Callable[[pd.DataFrame], np.ndarray]) -> np.ndarray:
        """Each subject is in one share, so the number of cores cannot change the rounding."""
        terms = self.problem.gap_terms
        shares = terms.groupby(terms["subject"] % self.cores)
        tasks = {number: partial(table_of, share) for number, share in shares}
        return np.sum(list(side_by_side(tasks, self.cores).values()), axis=0)
