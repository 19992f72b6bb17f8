"""The time in which subjects were not observed, and what may be supposed of it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.at_risk import marked_spells
from ...data.course import Course
from ...data.events import Events


class WhatIf(NamedTuple):
    """Another course for some subjects, once their follow-up has ended."""

    subjects: np.ndarray
    # What their event rates are multiplied by, and the covariates that they then have.
    factor: float = 1
    covariates: Course | None = None


def unobserved_stretches(events: Events, end: float) -> pd.DataFrame:
    """The time up to `end` before, between and after the spells at risk, in their columns.

    A stretch opens when its subject has `waited` so long, since an event or a spell's start.
    """
    spells = events.spells()
    starts_spell = events.starts_spell()
    ends_spell = np.append(starts_spell[1:], True)
    last_gap = events.gaps["length"].to_numpy()[ends_spell]
    ends_in_event = events.gaps["event"].to_numpy()[ends_spell]
    censored = events.bounds(last_gap - events.head_start()[ends_spell], event=False)[0]
    after = spells.assign(
        start=spells["start"] + spells["length"],
        stop=spells.groupby("subject")["start"].shift(-1, fill_value=end),
        waited=censored * (~ends_in_event & events.has_history()[spells["subject"]]),
        follows_event=ends_in_event | ~starts_spell[ends_spell],
    )
    after = after.assign(is_last=~spells["subject"].duplicated(keep="last"))
    after = after[~marked_spells(events)["died"]]  # nothing after a death is missing
    entries = spells.drop_duplicates("subject")
    before = entries.assign(
        start=events.origin, stop=entries["start"], waited=0.0, follows_event=False, is_last=False
    )
    table = pd.concat([before, after], ignore_index=True)
    # Whatever was recorded at a stretch's start was seen, so it opens half a unit later.
    table = table.assign(
        length=table.pop("stop").clip(upper=end) - table["start"], head_start=events.unit / 2
    )
    return table[table["length"] > 1e-7]
