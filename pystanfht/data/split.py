"""Split subjects by the values that their covariates take over time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .at_risk import marked_spells
from .course import SLACK
from .events import Events


class Split:
    """In its `events`, a subject's time with each set of values counts as a subject of its own."""

    def __init__(self, whole: Events, names: Sequence[str]) -> None:
        pieces = whole.course.pieces(names)
        self._unit = whole.unit
        self._edges = pieces.padded(pieces.edge, np.inf)
        keys = [pieces.subject, *(pd.factorize(pieces.table[name])[0] for name in names)]
        _, first, kind = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        # By subject and piece, its row. Values that a subject never had at risk get none.
        self._rows = pieces.padded(kind.ravel(), -1)
        used = np.unique(self.spells(marked_spells(whole))["subject"])
        self._rows = pd.Index(used).get_indexer(self._rows.ravel()).reshape(self._rows.shape)
        spells = self.spells(marked_spells(whole))
        event_rows = whole.event_times()
        times = event_rows["time"].to_numpy()
        owners = pieces.subject[first[used]]
        is_last = np.arange(len(used)) == self.rows(owners, whole.spans()[1][owners])
        self.events = replace(
            whole,
            subjects=pieces.table.iloc[first[used]],
            gaps=_gaps(spells, self.rows(event_rows["subject"].to_numpy(), times), times),
            changing={name: ids for name, ids in whole.changing.items() if name not in names},
            leaving={
                cause: has_left[owners] & is_last for cause, has_left in whole.leaving.items()
            },
            changes=None,
            details=pd.DataFrame(),
            owners=owners,
        )

    def rows(self, subject: np.ndarray, time: np.ndarray) -> np.ndarray:
        """To which row each of these recorded moments belongs, or -1."""
        return self._rows[subject, (self._edges[subject, 1:] < time[:, None]).sum(axis=1)]

    def spells(self, whole: pd.DataFrame) -> pd.DataFrame:
        """Those of the rows, from the subjects' `marked_spells`."""
        subject, start = whole["subject"].to_numpy(), whole["start"].to_numpy()
        stop = start + whole["length"].to_numpy()
        rows = self._rows[subject]
        cuts = self._edges[subject, 1:] - max(self._unit / 2, SLACK)
        days = np.column_stack([start, cuts.clip(start[:, None], stop[:, None]), stop])
        is_kept = np.diff(days) > SLACK
        empty = np.flatnonzero(~is_kept.any(axis=1))
        is_kept[empty, (self._edges[subject[empty], 1:] < start[empty, None]).sum(axis=1)] = True
        spell, piece = np.nonzero(is_kept & (rows >= 0))
        begins, ends = days[spell, piece], days[spell, piece + 1]
        columns = {
            "subject": rows[spell, piece],
            "start": begins,
            "length": ends - begins,
            "died": whole["died"].to_numpy()[spell] & (ends > stop[spell] - SLACK),
        }
        return pd.DataFrame(columns).sort_values(["subject", "start"], ignore_index=True)


def _gaps(spells: pd.DataFrame, subject: np.ndarray, time: np.ndarray) -> pd.DataFrame:
    ends = spells.assign(time=spells["start"] + spells["length"], event=False)
    rows = pd.concat([pd.DataFrame({"subject": subject, "time": time, "event": True}), ends])
    rows = rows.assign(order=rows["time"] + SLACK * ~rows["event"])
    rows = rows.sort_values(["subject", "order"], ignore_index=True)
    before = rows.groupby("subject")["time"].shift(fill_value=0.0)
    begins = np.maximum(before, rows["start"].bfill())
    days = {"length": rows["time"] - begins, "pause": begins - before}
    return rows[["subject", "event"]].assign(
        **{name: lengths.where(lengths > SLACK, 0.0) for name, lengths in days.items()}
    )
