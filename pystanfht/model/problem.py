"""A model joined to its data, and the Stan data that says so."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.events import Events
from ..errors import InputError
from .design import build_design
from .extra_data import stan_values
from .parameters import Layout, Matrices
from .scaled_priors import ScaledPriors
from .specification import Specification

StanData = dict[str, Any]
# JSON has no infinity that every Stan version reads.
NEVER = 1e100


@dataclass(frozen=True)
class Rule:
    """Where the frailties are integrated: at importance points, on a grid, or not at all."""

    log_lik_peak: np.ndarray  # (subjects,)
    # s, k and log weight, each (components, subjects, points).
    points: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    # s and k, each (subjects, values). A shared frailty needs no values of k.
    grid: tuple[np.ndarray, np.ndarray] | None = None
    # The number of values of a random starting point.
    starts: int = 1

    def __str__(self) -> str:
        if self.grid:
            along_s, along_k = (values.shape[1] for values in self.grid)
            return f"{along_s} x {along_k} grid" if along_k else f"{along_s}-point line"
        return f"{self.points[0].shape[2]} importance points" if self.points else "exact value"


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
        self.designs = [build_design(formula, events) for formula in model.formulas]
        self.matrices = Matrices(*(design.standardised for design in self.designs))
        self.to_user = Matrices(*(design.to_user for design in self.designs))
        self.layout = Layout(model, self.matrices)
        self.priors = ScaledPriors.of(model, events)
        self.gaps = events.distinct_gaps()
        self.extra_data = stan_values(model.extra_data or {}, events)

    def stan_data(self, rule: Rule, latent: LatentAxes | None = None) -> StanData:
        """The program's data. Giving `latent` selects the latent method."""
        model, axes = self.model, latent or LatentAxes(np.empty(0), np.empty(0))
        return {
            "K": model.component_count,
            **{f"n_{name}": int(count) for name, count in model.counts._asdict().items()},
            "sparse": int(model.sparse),
            "df": int(model.frailty_df or 0),
            "nu": model.nu,
            "x0": model.x0,
            "tolerance": model.tolerance,
            **self.priors.stan_data(),
            "N": self.subject_count,
            **dict(zip("PQR", self.layout.terms, strict=True)),
            **dict(zip("XWZ", self.matrices, strict=True)),
            **_gap_data(self.gaps, self.events.unit),
            **_rule_data(rule, model.component_count),
            # No audit mends latent draws, and beside their series more starts cost little.
            "J": rule.starts * (2 if latent else 1) if model.random_x0 else 1,
            "latent": int(latent is not None),
            "scalar_series": 1,
            **axes._asdict(),
            **self.extra_data,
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
