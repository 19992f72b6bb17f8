"""Give events their periods, and the times at which their covariates change."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError, find_name, option
from ..course import PERIOD, changes_from, period_spans
from ..events import Events
from .clock import SAME_TIME
from .covariates import dates_as_text
from .records import KeptRecords
from .slips import missing_codes_in


def with_changes(events: Events, records: KeptRecords, rows: pd.DataFrame, ids: pd.Index) -> Events:
    """`rows` are those that made up the follow-up, and `ids` the subjects' ids as text."""
    cuts = records.options.periods
    names = list(events.changing) if "start" in rows else []
    if not (names or cuts):
        return events
    values = pd.DataFrame(index=pd.MultiIndex.from_product([range(len(ids)), [0.0]]))
    if names:
        rows = _in_force(rows[rows["id"].isin(ids)], ids, events.origin)
        values = records.events.frame.loc[rows.index, names].apply(dates_as_text)
        unusable = missing_codes_in(records, values.set_axis(pd.Index(rows["id"])))
        events = replace(events, unusable=events.unusable | unusable)
        values = values.set_axis(pd.MultiIndex.from_frame(rows[["subject", "start"]]))
    periods = period_spans(cuts, events.window)
    spells = events.spells().query("head_start == 0")
    openings = pd.MultiIndex.from_arrays([spells["subject"], spells["start"].round(9)])
    changes = changes_from(values, periods, events.unit, openings)
    events = replace(events, changes=changes, periods=cuts)
    if not cuts:
        return events
    _check_periods(events, periods, is_whole_trial=not records.options.allow_no_events)
    first = pd.Categorical.from_codes(np.zeros(len(ids), int), list(periods))
    return replace(
        events,
        subjects=events.subjects.assign(**{PERIOD: first}),
        changing=events.changing | {PERIOD: events.subjects.index.tolist()},
    )


def _in_force(rows: pd.DataFrame, ids: pd.Index, origin: float) -> pd.DataFrame:
    """In order, without those that cover no time after the origin. Each subject keeps one."""
    rows = rows.assign(subject=ids.get_indexer(rows["id"]))
    rows = rows.sort_values(["subject", "start", "stop"], kind="stable")
    has_time = rows["stop"] > rows["start"].clip(lower=origin) + SAME_TIME
    is_only_choice = ~has_time.groupby(rows["subject"]).transform("any")
    return rows[has_time | (is_only_choice & ~rows["subject"].duplicated())]


def _check_periods(
    events: Events, periods: dict[str, tuple[float, float]], is_whole_trial: bool
) -> None:
    if name := find_name(PERIOD, events.subjects):
        raise InputError(
            f"{option('periods')} makes a covariate named {PERIOD!r}, but the data has a column "
            f"{name!r}. Rename it or, in start-stop rows, use it in place of {option('periods')}."
        )
    if len(periods) < 2:
        raise InputError(f"No day of {option('periods')} lies within {option('window')}.")
    if not is_whole_trial:
        return
    spells = events.spells()
    starts, stops = spells["start"], spells["start"] + spells["length"]
    for name, (first, last) in periods.items():
        if not (stops.clip(first, last) - starts.clip(first, last) > SAME_TIME).any():
            if first < stops.max() - SAME_TIME:
                raise InputError(
                    f"Nobody was at risk in the period {name!r}. Join it to its neighbour, by "
                    f"giving {option('periods')} just one time in each break of the follow-up."
                )
            raise InputError(
                f"Nobody was at risk in the period {name!r}, and follow-up ends by day "
                f"{stops.max():g}. Give {option('periods')} only the times between the periods."
            )
