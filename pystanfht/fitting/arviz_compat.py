"""The one place that knows ArviZ 0.23's container from that of 1.x."""

from typing import Any

import xarray as xr


def to_arviz(groups: dict[str, xr.Dataset]) -> Any:
    import arviz  # slow, and only needed here

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[arg-type, unused-ignore]
    return xr.DataTree.from_dict(groups)
