"""The package's own marginal program for a problem, on an engine."""

from typing import NamedTuple

import numpy as np

from ..definition.problem import Problem
from ..integration.grid import grid_log_lik
from ..integration.rule import Rule
from ..integration.surface import Surface
from .engines.base import Engine, Loaded
from .source import own_program
from .stan_data import stan_data


class Loader(NamedTuple):
    problem: Problem
    surface: Surface
    engine: Engine

    def load(self, rule: Rule) -> Loaded:
        return self.engine.load(own_program(self.problem.model), stan_data(self.problem, rule))

    def load_rough(self, rule: Rule) -> Loaded:
        """A grid takes its likelihood from the surface, which is enough to find the way."""
        if rule.grid is None:
            return self.load(rule)
        (s, k), surface = rule.grid, self.surface
        parts = [surface.interpolate(own, s[rows], k[rows]) for rows, own in surface.batches()]
        return self._load_table(rule, np.concatenate(parts))

    def load_tabled(self, rule: Rule) -> Loaded:
        """A grid takes its likelihood from Python's series. They are faster, and check Stan's."""
        model = self.problem.model
        if not rule.grid or not rule.grid[1].size or model.has_clock or model.law.start.is_random:
            return self.load(rule)
        return self._load_table(rule, grid_log_lik(self.problem, *rule.grid))

    def _load_table(self, rule: Rule, log_lik: np.ndarray) -> Loaded:
        table = log_lik.swapaxes(1, 2) - rule.log_lik_peak[:, None, None]
        given = {"n_rough": len(table), "rough_log_lik": np.maximum(table, -700).round(4)}
        data = stan_data(self.problem, rule) | given
        return self.engine.load(own_program(self.problem.model), data)
