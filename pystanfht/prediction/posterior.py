"""The draws that predictions use, and the summaries that they report."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from numpy.typing import ArrayLike

from ..coding import Coding
from ..errors import InputError, check_count
from ..events import Events
from ..limits import LONGEST_FOLLOW_UP
from ..parameters import Parameters
from ..specification import Specification

OVERALL = "overall"


@dataclass(frozen=True)
class Posterior:
    model: Specification
    events: Events
    draws: Parameters  # pooled, and on the covariates' own scale
    codings: tuple[Coding, Coding]  # the volatility's and the barrier's

    @property
    def covariates(self) -> dict[str, pd.Series]:
        """The trial's columns that the formulas use; categorical wherever one takes it so."""
        columns = [item for coding in self.codings for item in coding.covariates.items()]
        return dict(columns) | {name: c for name, c in columns if c.dtype == "category"}

    @property
    def usual_follow_up(self) -> float:
        days = self.events.follow_up()
        return float(np.quantile(days[days > 0], 0.5, method="lower")) if days.any() else 1.0

    def matrices(
        self, subjects: pd.DataFrame, changing: dict[str, list] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        x, w = (coding.apply(subjects, changing).to_numpy() for coding in self.codings)
        return x, w

    def locations(self, x: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means of s, as (subject, draw, component), and of k, as (subject, draw)."""
        return np.tensordot(x, self.draws.beta, (1, 1)), w @ self.draws.alpha.T

    def with_overall(self, by_component: np.ndarray) -> dict[str, np.ndarray]:
        """Label (..., draw, component) by component, after the weighted mean of them all."""
        parts = {OVERALL: (by_component * self.draws.rho).sum(axis=-1)}
        count = by_component.shape[-1]
        return parts | {str(c + 1): by_component[..., c] for c in range(count) if count > 1}


def codings_of(model: Specification, events: Events) -> tuple[Coding, Coding]:
    return Coding(model.volatility, events.subjects), Coding(model.barrier_formula, events.subjects)


def thinned_draws(labelled: xr.Dataset, most: int) -> Parameters:
    """Up to `most` draws of a fit's posterior, evenly spaced through its chains."""
    values = {str(name): array.to_numpy() for name, array in labelled.data_vars.items()}
    values["beta"] = values["beta"].swapaxes(2, 3)
    values.setdefault("rho", np.ones_like(values["theta1"]))
    pooled = Parameters.from_stan(values).pooled()
    return pooled[np.linspace(0, len(pooled) - 1, min(most, len(pooled))).round().astype(int)]


def summarise_draws(values: np.ndarray, prob: float) -> pd.DataFrame:
    """A row of summaries for each row of draws."""
    if not (isinstance(prob, Real) and 0 < prob < 1):
        raise InputError(f"prob must lie between 0 and 1; got {prob!r}.")
    low, high = array_stats.hdi(values, prob=prob).T
    centres = {"mean": values.mean(axis=1), "median": np.median(values, axis=1)}
    return pd.DataFrame(centres | {"hdi_low": low, "hdi_high": high})


def random_stream(seed: int) -> np.random.Generator:
    check_count("seed", seed, 0)
    return np.random.default_rng(seed)


def checked_days(days: ArrayLike) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(days))
        values = (
            values / np.timedelta64(1, "D") if values.dtype.kind == "m" else values.astype(float)
        )
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if (
        values.ndim > 1
        or not len(values)
        or not ((values >= 0) & (values <= LONGEST_FOLLOW_UP)).all()
    ):
        raise InputError(f"days must be numbers from 0 to {LONGEST_FOLLOW_UP:,}; got {days!r}.")
    return values
