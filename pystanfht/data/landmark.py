"""What was known of a trial on some day after entry."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .course import PERIOD, SLACK, period_spans
from .events import Events
from .reading.clock import SAME_TIME


def events_until(events: Events, day: float) -> Events:
    """As a window that ends on this day leaves them."""
    gaps = events.gaps
    ends = events.gap_ends()
    starts = ends - gaps["length"]
    opens = events.starts_spell()
    is_cut = ends > day + SAME_TIME
    room = (day - starts).clip(lower=0)
    room = (room / events.unit).round() * events.unit if events.unit else room.round(9)
    gaps = gaps.assign(length=gaps["length"].mask(is_cut, room), event=gaps["event"] & ~is_cut)
    gaps = gaps[np.where(opens, starts < day - SAME_TIME, starts < day + SAME_TIME)]
    # A break that began at an event left no gap after it, but a history must end in one.
    last = gaps.drop_duplicates("subject", keep="last")
    closing = last[last["event"]].assign(length=0.0, event=False, pause=0.0)[gaps.columns]
    gaps = pd.concat([gaps, closing]).sort_values("subject", kind="stable", ignore_index=True)
    if "pause" in gaps and not gaps["pause"].any():
        gaps = gaps.drop(columns="pause")
    is_over = events.spans()[1] < day + SAME_TIME
    known = replace(
        events,
        gaps=gaps,
        window=events.window and (events.window[0], min(day, events.window[1])),
        leaving={cause: has_left & is_over for cause, has_left in events.leaving.items()},
    )
    return _with_course_until(known, day).select(events.subjects.index[gaps["subject"].unique()])


def _with_course_until(events: Events, day: float) -> Events:
    """Each covariate keeps its last value, and the last period that has begun never ends."""
    if events.changes is None:
        return events
    edge = events.changes.index.get_level_values("edge")
    # An edge lies half a unit after its recorded day, or a third before one that ends a break.
    changes = events.changes[(edge == 0) | (edge < day - max(0.4 * events.unit, 2 * SLACK))]
    if not events.periods:
        return replace(events, changes=changes)
    cuts = tuple(cut for cut in events.periods if cut < day - SAME_TIME)
    names = list(period_spans(cuts, events.window))
    subjects = _with_period_names(events.subjects, names)
    changes = _with_period_names(changes, names)
    return replace(
        events,
        subjects=subjects,
        changing={name: ids for name, ids in events.changing.items() if name in subjects},
        changes=changes if len(changes.columns) else None,
        periods=cuts if len(names) > 1 else (),
    )


def _with_period_names(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """One period alone is no covariate."""
    if len(names) < 2:
        return table.drop(columns=PERIOD)
    return table.assign(**{PERIOD: pd.Categorical.from_codes(table[PERIOD].cat.codes, names)})
