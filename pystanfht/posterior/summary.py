"""The table of estimates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from ..definition.specification import Specification

# An edited program's larger arrays are left to ArviZ.
MOST_ADDED_VALUES = 100
Row = tuple[str, int | None, str | None, np.ndarray]


def free_parameters(posterior: xr.Dataset, model: Specification) -> tuple[pd.DataFrame, np.ndarray]:
    """Each distinct parameter's labels, and its draws as (parameter, chain, draw)."""
    rows: list[Row] = []
    own = model.parameter_names
    for name in (name for name in own if name in posterior):
        rows += _model_rows(posterior[name], model.copies(name), model.copies(name, slopes=True))
    for added in (array for name, array in posterior.items() if name not in own):
        rows += _added_rows(added)
    labels = pd.DataFrame([row[:3] for row in rows], columns=["parameter", "component", "term"])
    return labels.astype({"component": "Int64"}), np.array([row[3] for row in rows], dtype=float)


def _model_rows(array: xr.DataArray, intercepts: int, slopes: int) -> Iterator[Row]:
    """Components' own values come first. A shared value is repeated in every component."""
    name = str(array.name)
    terms = (
        array[array.dims[-1]].values.tolist() if str(array.dims[-1]).endswith("_term") else [None]
    )
    components = array.sizes.get("component", 1)
    values = array.values.reshape(*array.shape[:2], components, len(terms))
    is_own = [components > 1 and count > 1 for count in (intercepts, *[slopes] * (len(terms) - 1))]
    # The log odds are against component 1.
    for c in range(name == "delta", components):
        yield from ((name, c + 1, t, values[..., c, j]) for j, t in enumerate(terms) if is_own[j])
    yield from ((name, None, t, values[..., 0, j]) for j, t in enumerate(terms) if not is_own[j])


def _added_rows(array: xr.DataArray) -> Iterator[Row]:
    if array[0, 0].size <= MOST_ADDED_VALUES:
        for index in np.ndindex(array.shape[2:]):
            term = ", ".join(str(position + 1) for position in index) or None
            yield str(array.name), None, term, array.values[:, :, *index]


# A count can be the same in every draw, and then has no R-hat.
@np.errstate(invalid="ignore", divide="ignore")
def summarise(labels: pd.DataFrame, draws: np.ndarray) -> pd.DataFrame:
    pooled = draws.reshape(len(draws), -1)
    low, high = array_stats.hdi(pooled, prob=0.95).T
    return labels.assign(
        mean=pooled.mean(axis=1),
        sd=pooled.std(axis=1, ddof=1),
        hdi_low=low,
        hdi_high=high,
        mcse=array_stats.mcse(draws),
        ess_bulk=array_stats.ess(draws),
        ess_tail=array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
        r_hat=r_hat(draws),
    )


def r_hat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat. A lone chain is compared with itself, half against half."""
    if draws.shape[-2] == 1:
        half = draws.shape[-1] // 2
        draws = draws[..., : 2 * half].reshape(*draws.shape[:-2], 2, half)
    return array_stats.rhat(draws)


def should_vary(summary: pd.DataFrame, model: Specification) -> np.ndarray:
    """The rows that diagnostics apply to. A derived quantity may rightly be constant."""
    return (summary["parameter"].isin(model.parameter_names) | (summary["sd"] > 1e-12)).to_numpy()
