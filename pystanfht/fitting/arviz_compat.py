"""The one place that knows ArviZ 0.23's container from that of 1.x."""

from typing import Any

import xarray as xr

from ..posterior.posterior import Posterior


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
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[arg-type, unused-ignore]
    return xr.DataTree.from_dict(groups)
