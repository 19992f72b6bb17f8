"""The package's own marginal program for a problem, on an engine."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..definition.problem import Problem
from ..integration.rule import Rule
from ..integration.surface import Surface
from .engines.base import Engine, Loaded
from .side_by_side import side_by_side
from .source import own_program
from .stan_data import stan_data, table_data

# Stan would take some seconds over more values than this, of terms whose start is blurred.
MOST_BLURRED_VALUES = 500_000


class Loader(NamedTuple):
    problem: Problem
    surface: Surface
    engine: Engine
    cores: int = 1

    def load(self, rule: Rule) -> Loaded:
        values = len(self.problem.gap_terms) * rule.size
        is_long = self.problem.has_blurred_terms and values > MOST_BLURRED_VALUES
        return self.load_tabled(rule) if is_long else self._load(rule)

    def load_rough(self, rule: Rule) -> Loaded:
        """A grid takes its likelihood from the surface, which is enough to find the way."""
        if rule.grid is None or self.problem.model.has_clock:
            return self.load(rule)
        (s, k), surface = rule.grid, self.surface
        parts = [surface.interpolate(own, s[rows], k[rows]) for rows, own in surface.batches()]
        return self._load(rule, np.concatenate(parts))

    def load_tabled(self, rule: Rule) -> Loaded:
        """The likelihood comes from Python's series. They are faster, and check Stan's."""
        model, terms = self.problem.model, self.problem.gap_terms
        if not rule.size or model.has_clock or model.law.start.is_random:
            return self._load(rule)
        # Each subject is in one share, so the number of cores cannot change the rounding.
        shares = terms.groupby(terms["subject"] % self.cores)
        tasks = {n: partial(rule.log_lik, own, model.x0 - model.nu) for n, own in shares}
        return self._load(rule, np.sum([*side_by_side(tasks, self.cores).values()], axis=0))

    def _load(self, rule: Rule, log_lik: np.ndarray | None = None) -> Loaded:
        data = stan_data(self.problem, rule)
        if log_lik is not None:
            data |= table_data(rule, log_lik)
        return self.engine.load(own_program(self.problem.model), data)
