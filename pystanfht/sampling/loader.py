"""The package's own marginal program for a problem, on an engine."""

from typing import NamedTuple

from ..integration.rule import Rule
from ..integration.surface import Surface
from ..model.problem import Problem
from .engines.base import Engine, Loaded
from .source import own_program
from .stan_data import stan_data


class Loader(NamedTuple):
    problem: Problem
    surface: Surface
    engine: Engine

    def load(self, rule: Rule) -> Loaded:
        return self.engine.load(own_program(self.problem.model), stan_data(self.problem, rule))
