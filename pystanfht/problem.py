"""A model joined to its data, and the Stan data that says so."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .design import build_design
from .errors import InputError
from .events import Events
from .parameters import Layout
from .specification import STRUCTURES, Specification

StanData = dict[str, Any]
# JSON has no infinity that every Stan version reads.
NEVER = 1e100


@dataclass(frozen=True)
class Rule:
    """Where the frailties are integrated: at importance points, or on a grid."""

    log_lik_peak: np.ndarray  # (subjects,)
    # s, k and log weight, each (components, subjects, points).
    points: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    # s and k, each (subjects, values).
    grid: tuple[np.ndarray, np.ndarray] | None = None

    def __str__(self) -> str:
        if self.grid:
            return f"{self.grid[0].shape[1]} x {self.grid[1].shape[1]} grid"
        assert self.points
        return f"{self.points[0].shape[2]} importance points"


class LatentAxes(NamedTuple):
    """How the latent method parametrises each subject's s and k; see the Stan program."""

    k_pooling: np.ndarray
    s_slope: np.ndarray


class Problem:
    def __init__(self, model: Specification, events: Events) -> None:
        if not events.gaps["event"].any():
            raise InputError("There are no events at all, so there is nothing to fit.")
        self.model = model
        self.events = events
        self.subject_count = len(events.subjects)
        self.volatility = build_design(model.volatility, events)
        self.barrier = build_design(model.barrier_formula, events)
        self.structure = STRUCTURES[model.structure]
        components = model.component_count
        self.layout = Layout(
            barrier_terms=len(self.barrier.terms),
            volatility_terms=len(self.volatility.terms),
            components=components,
            slope_sets=components if self.structure.own_slopes else 1,
            variance_sets=components if self.structure.own_variances else 1,
        )
        self.gaps = events.distinct_gaps()

    def stan_data(self, rule: Rule, latent: LatentAxes | None = None) -> StanData:
        """The program's data. Giving `latent` selects the latent method."""
        return {
            "K": self.layout.components,
            "own_slopes": int(self.structure.own_slopes),
            "own_variances": int(self.structure.own_variances),
            "nu": self.model.nu,
            "x0": self.model.x0,
            "tolerance": self.model.tolerance,
            **asdict(self.model.priors),
            "N": self.subject_count,
            "P": self.layout.volatility_terms,
            "Q": self.layout.barrier_terms,
            "X": self.volatility.standardised,
            "W": self.barrier.standardised,
            **_gap_data(self.gaps, self.events.unit),
            **_rule_data(rule, self.layout.components),
            "latent": int(latent is not None),
            "scalar_series": 1,
            **(latent or LatentAxes(np.empty(0), np.empty(0)))._asdict(),
        }


def with_minimal_rule(data: StanData) -> StanData:
    """The same data with one point a subject: meaningless, but quick to load."""
    zeros = np.zeros((data["K"], data["N"], 1))
    return data | _rule_data(Rule(data["log_lik_peak"], points=(zeros, zeros, zeros)), data["K"])


def _rule_data(rule: Rule, components: int) -> StanData:
    subjects = len(rule.log_lik_peak)
    point_s, point_k, point_log_weight = rule.points or [np.empty((components, subjects, 0))] * 3
    grid_s, grid_k = rule.grid or [np.empty((subjects, 0))] * 2
    return {
        "M": point_s.shape[2],
        "point_s": point_s,
        "point_k": point_k,
        "point_log_weight": point_log_weight,
        "A": grid_s.shape[1],
        "B": grid_k.shape[1],
        "grid_s": grid_s,
        "grid_k": grid_k,
        "log_lik_peak": rule.log_lik_peak,
    }


def _gap_data(gaps: pd.DataFrame, unit: float) -> StanData:
    subject, event, length = (gaps[name].to_numpy() for name in ("subject", "event", "length"))
    is_exact = event & (unit == 0)
    return {
        "G": len(gaps),
        "gap_lower": np.where(event, np.maximum(length - unit / 2, 0), length + unit / 2),
        "gap_upper": np.where(event & ~is_exact, length + unit / 2, NEVER),
        "gap_exact": is_exact.astype(float),
        "gap_count": gaps["count"].to_numpy(dtype=float),
        "gap_subject": subject + 1,
        "first_gap": np.searchsorted(subject, np.arange(subject[-1] + 2)) + 1,
    }
