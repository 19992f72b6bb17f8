"""Each arm's days of wear in the run-in and in each block, for `Events.describe`."""

from typing import Any

import numpy as np
import pandas as pd

from .wear import Wear


def describe_wear(
    wear: Wear,
    spells: pd.DataFrame,
    subjects: pd.DataFrame,
    arm: str | None,
    run_in: pd.Series | None,
) -> dict[str, Any]:
    """Empty for a trial with neither. Wear between two blocks counts with the nearer."""
    ids = subjects.index
    # One block alone may be any follow-up that starts late.
    if run_in is None and len(wear.starts) == 1:
        return {}

    def about(days: pd.Series, span: list[float] | None = None) -> dict[str, Any]:
        by_arm = days.groupby(subjects[arm].array, observed=True).sum() if arm else {}
        return {
            "span": span,
            "days": float(days.sum()),
            "by": arm,
            "levels": {str(level): float(total) for level, total in by_arm.items()},
            "without": ids[days.to_numpy() <= 0].tolist(),
        }

    described = {} if run_in is None else {"Run-in": about(run_in.reindex(ids, fill_value=0.0))}
    starts, stops = spells["start"], spells["start"] + spells["length"]
    edges = [-np.inf, *(wear.stops[:-1] + wear.starts[1:]) / 2, np.inf]
    for number, span in enumerate(np.column_stack([wear.starts, wear.stops]).round(1)):
        low, high = edges[number : number + 2]
        lengths = stops.clip(low, high) - starts.clip(low, high)
        days = pd.Series(np.bincount(spells["subject"], lengths, len(ids)))
        if wear.is_in_blocks:
            described[f"Block {number + 1}"] = about(days, span.tolist())
        else:
            described["From entry"] = about(days)
    return described
