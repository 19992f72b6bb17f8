"""The data that the Stan programs read."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..integration.rule import Rule
from ..model.observation import Kind
from ..model.problem import Problem

StanData = dict[str, Any]
# JSON has no infinity that every Stan version reads.
NEVER = 1e100


class LatentAxes(NamedTuple):
    """How the latent method parametrises each subject's s and k; see the Stan program."""

    k_pooling: np.ndarray
    s_slope: np.ndarray


def stan_data(problem: Problem, rule: Rule, latent: LatentAxes | None = None) -> StanData:
    """Giving `latent` selects the latent method."""
    model, axes = problem.model, latent or LatentAxes(np.empty(0), np.empty(0))
    return {
        "K": model.component_count,
        **{f"n_{name}": int(count) for name, count in model.counts._asdict().items()},
        "sparse": int(model.sparse),
        **model.law.shape.stan_data(),
        "nu": model.nu,
        "x0": model.x0,
        "tolerance": model.tolerance,
        **problem.priors.stan_data(),
        "N": problem.subject_count,
        **dict(zip("PQR", problem.layout.terms, strict=True)),
        **dict(zip("XWZ", problem.matrices, strict=True)),
        **_gap_data(problem.terms),
        **_rule_data(rule, model.component_count),
        # No audit mends latent draws, and beside their series more starts cost little.
        "J": rule.starts * (2 if latent else 1) if model.law.has_random_start else 1,
        "latent": int(latent is not None),
        "scalar_series": 1,
        **axes._asdict(),
        **problem.extra_data,
    }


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
        "n_rough": 0,
        "rough_log_lik": np.empty(0),
        "log_lik_peak": rule.log_lik_peak,
    }


def _gap_data(terms: pd.DataFrame) -> StanData:
    subject, kind = terms["subject"].to_numpy(), terms["kind"].to_numpy(dtype=float)
    is_exact = kind == Kind.DENSITY
    return {
        "G": len(terms),
        "gap_lower": terms["lower"].to_numpy(),
        "gap_upper": np.where(is_exact, NEVER, np.minimum(terms["upper"], NEVER)),
        "gap_kind": kind,
        "gap_exact": is_exact.astype(float),  # for programs that were exported without gap_kind
        "gap_count": terms["count"].to_numpy(dtype=float),
        "gap_subject": subject + 1,
        "first_gap": np.searchsorted(subject, np.arange(subject[-1] + 2)) + 1,
    }
