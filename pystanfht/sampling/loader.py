"""The package's own marginal program for a problem, on an engine."""

from typing import NamedTuple

import numpy as np

from ..definition.problem import Problem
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
        table = np.concatenate(parts).swapaxes(1, 2) - rule.log_lik_peak[:, None, None]
        rough = {"n_rough": len(table), "rough_log_lik": np.maximum(table, -700).round(4)}
        data = stan_data(self.problem, rule) | rough
        return self.engine.load(own_program(self.problem.model), data)
