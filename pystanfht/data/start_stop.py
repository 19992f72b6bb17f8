"""Start-stop rows: cutting them at given times, and making them from events."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .course import SLACK


def cut_rows(
    rows: pd.DataFrame, cuts: pd.DataFrame, span: Sequence[str], event: str, details: Sequence[str]
) -> pd.DataFrame:
    """Cut each row at the times within it. Only its last piece keeps the event and its details.

    `cuts` has a `subject` and a `time`. `rows` is indexed by subject, and `span` names its start
    and stop. The result is in the same order.
    """
    start, stop = span
    subjects = rows.index.unique()
    edges = pd.DataFrame(
        {
            "subject": subjects.get_indexer(rows.index),
            "row": np.arange(len(rows)),
            "start": rows[start].to_numpy(float),
            "time": rows[stop].to_numpy(float),
        }
    )
    cuts = pd.DataFrame(
        {"subject": subjects.get_indexer(cuts["subject"]), "time": cuts["time"].to_numpy(float)}
    )
    inner = pd.merge_asof(
        cuts.dropna().drop_duplicates().sort_values("time"),
        edges.assign(stop=edges["time"]).sort_values(["time", "start"]),
        on="time",
        by="subject",
        direction="forward",
    )
    inner = inner[inner["time"].between(inner["start"] + SLACK, inner["stop"] - SLACK)]
    pieces = pd.concat([edges, inner[edges.columns].astype(edges.dtypes)], ignore_index=True)
    pieces = pieces.sort_values(["row", "time"])
    starts = pieces.groupby("row")["time"].shift().fillna(pieces["start"])
    is_last = ~pieces["row"].duplicated(keep="last").to_numpy()
    rows = rows.iloc[pieces["row"]]
    return rows.assign(
        **{start: starts.to_numpy(), stop: pieces["time"].to_numpy()},
        **{event: rows[event].where(is_last, 0)},
        **{name: rows[name].where(is_last) for name in details},
    )


def with_changing_values(
    rows: pd.DataFrame, changes: pd.DataFrame, unit: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of `start`, `stop` and `event`, cut at a `Course`'s changes; and their values."""
    edges = changes.index.to_frame(index=False).astype({"subject": int})
    # An edge lies up to half a unit after its recorded day, or a third of one before it.
    days = np.floor(edges["edge"] / unit + 0.4) * unit if unit else edges["edge"] - SLACK
    rows = cut_rows(rows, edges.assign(time=days.round(9)), ("start", "stop"), "event", ())
    stops = pd.DataFrame({"subject": rows.index.astype(int), "edge": rows["stop"].to_numpy()})
    in_force = pd.merge_asof(
        stops.sort_values("edge").reset_index(),
        edges.assign(change=edges.index).sort_values("edge"),
        on="edge",
        by="subject",
    )
    return rows, changes.iloc[in_force.sort_values("index")["change"]].reset_index(drop=True)
