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
    names = model.parameter_names
    for name in names:
        if name in posterior:
            intercepts, slopes = model.copies(name), model.copies(name, slopes=True)
            rows += _model_rows(posterior[name], intercepts, slopes)
    for key, array in posterior.items():
        if key not in names:
            rows += _added_rows(array)
    labels = pd.DataFrame([row[:3] for row in rows], columns=["parameter", "component", "term"])
    return labels.astype({"component": "Int64"}), np.array([row[3] for row in rows], dtype=float)


def _model_rows(array: xr.DataArray, intercepts: int, slopes: int) -> Iterator[Row]:
    """Components' own values come first. A shared value is repeated in every component.

    `intercepts` and `slopes` say how many distinct copies of each the components have.
    """
    name, last_axis = str(array.name), str(array.dims[-1])
    terms = array[last_axis].values.tolist() if last_axis.endswith("_term") else [None]
    components = array.sizes.get("component", 1)
    values = array.values.reshape(*array.shape[:2], components, len(terms))
    copies = [intercepts] + [slopes] * (len(terms) - 1)
    is_shared = [components == 1 or count <= 1 for count in copies]
    first = 1 if name == "delta" else 0  # the log odds are against component 1
    for k in range(first, components):
        for j, term in enumerate(terms):
            if not is_shared[j]:
                yield name, k + 1, term, values[..., k, j]
    for j, term in enumerate(terms):
        if is_shared[j]:
            yield name, None, term, values[..., 0, j]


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
