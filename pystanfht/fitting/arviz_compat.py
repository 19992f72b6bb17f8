"""The one place that knows ArviZ 0.23's container from that of 1.x."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..errors import FitWarning
from ..posterior.checks.monte_carlo import BLOCK, GAPS_AT_ONCE
from ..posterior.posterior import Posterior
from ..posterior.prediction.replicates import SIMULATED_GAPS, replicate

# Beyond so many gaps in all, which take a few seconds, only some of the draws get a replicate.
MOST_GAPS, FEWEST_REPLICATES = 100_000_000, 100


def to_arviz(posterior: Posterior) -> Any:
    import arviz  # slow, and only needed here

    groups = {
        name: posterior.groups[name].copy(deep=True) for name in ("posterior", "sample_stats")
    }
    # ArviZ sums in the array's own precision, and single is too coarse for a total.
    groups["log_likelihood"] = posterior.groups["log_likelihood"].astype(float)
    subjects = {"subject": groups["log_likelihood"]["subject"]}
    groups["observed_data"] = xr.Dataset(
        {"events": ("subject", posterior.events.counts())}, subjects
    )
    if posterior.no_replicates:
        warnings.warn(posterior.no_replicates, FitWarning, stacklevel=3)
    else:
        groups["posterior_predictive"] = _replicated_counts(posterior).assign_coords(subjects)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[arg-type, unused-ignore]
    return xr.DataTree.from_dict(groups)


def _replicated_counts(posterior: Posterior) -> xr.Dataset:
    """Each subject's events in a new trial at each draw, with new frailties."""
    chain, draw = (posterior.groups["posterior"][name].to_numpy() for name in ("chain", "draw"))
    predictor, events = posterior.replicator(len(chain) * len(draw)), posterior.events
    affordable = (SIMULATED_GAPS if predictor.simulator else MOST_GAPS) // len(events.gaps)
    step = math.ceil(len(predictor.draws) / max(affordable, FEWEST_REPLICATES))
    rows = np.arange(len(predictor.draws)).reshape(len(chain), -1)[:, ::step].ravel()

    def block(first: int) -> np.ndarray:
        of_block = predictor.at(rows[first : first + BLOCK])
        rng = np.random.default_rng([1, first])
        trials = replicate(of_block, rng, at_once=max(1, GAPS_AT_ONCE // len(events.gaps)))
        counts = [np.bincount(trial.subject, minlength=len(events.subjects)) for trial in trials]
        return np.array(counts, np.int32)

    tasks: Any = {("counts", first): partial(block, first) for first in range(0, len(rows), BLOCK)}
    counts = np.vstack(posterior.worked_out(tasks)).reshape(len(chain), -1, len(events.subjects))
    coordinates = {"chain": chain, "draw": draw[::step]}
    return xr.Dataset({"events": (("chain", "draw", "subject"), counts)}, coordinates)
