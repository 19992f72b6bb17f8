"""The integrals, when other parts put parameters into each subject's table of likelihoods."""

from typing import Any

from ..parameters import Matrices
from .base import Part
from .clock import OwnClock
from .leaving import Leaving


class MovingTable(Part):
    stan_file = "moving_table.stan"

    @property
    def is_used(self) -> bool:
        return any(part(self.model).is_used for part in (Leaving, OwnClock))

    def stan_data(self, terms: Matrices) -> dict[str, Any]:
        return {"n_grids": self.model.clock_count}
