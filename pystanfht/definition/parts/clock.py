"""What a trend and changing covariates have in common: the path runs on a clock of its own."""

from typing import Any

import numpy as np
import pandas as pd

from ..parameters import Matrices
from ..term_clock import Slices
from .base import Part


class OwnClock(Part):
    stan_file, stan_folder = "clock.stan", "clock"
    suits_grids = False

    @property
    def is_used(self) -> bool:
        return self.model.has_clock

    def term_data(self, gap_terms: pd.DataFrame, terms: Matrices) -> dict[str, Any]:
        slices = slices_of(gap_terms, terms)
        return {
            "C": self.model.clock_count,
            "term_start": gap_terms["start"].to_numpy(float),
            "term_stop": gap_terms["stop"].to_numpy(float),
            "term_events": gap_terms["events"].to_numpy(float),
            "n_slices": len(slices.term),
            "slice_term": slices.term + 1,
            "slice_start": slices.start,
            "slice_stop": slices.stop,
            "first_slice": np.searchsorted(slices.term, np.arange(len(gap_terms) + 1)) + 1,
        }


def slices_of(gap_terms: pd.DataFrame, terms: Matrices) -> Slices:
    edges = terms.schedule.edges if terms.schedule else np.zeros((len(terms.volatility), 1))
    return Slices.of(gap_terms, edges)
