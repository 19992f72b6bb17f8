"""The periods of a cross-over. Unless its sequences are balanced, they can pass for the arm."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.course import PERIOD
from ..data.events import Events
from ..data.split import Split
from ..definition.arms import Arms
from ..definition.cautions import BY_PLAN
from ..errors import find_name
from .paired import is_cross_over, within_subjects

MOST_PERIODS = 12
# A trial keeps to its plan in at least this share of its subjects, or of their changes.
MOSTLY = 0.75


def with_period(events: Events, arms: Arms, used: list[str]) -> tuple[Events, str | None]:
    """The events with a column of a cross-over's periods, and its name. Other trials have none.

    `used` names the covariates of the analysis. A period among them comes before any other.
    """
    if not (arms.split and is_cross_over(arms.split.events, arms.codes)):
        return events, None
    assert events.changes is not None
    candidates = [name for name in events.changes if _is_period(events, arms.name, name)]
    if candidates:
        sizes = events.changes.nunique()
        name = min(
            candidates,
            key=lambda column: (
                not find_name(column, used),
                not BY_PLAN.fullmatch(column),
                sizes[column],
            ),
        )
        extended = events
    else:
        name = PERIOD
        while find_name(name, events.subjects):
            name = f"cross_over_{name}"
        extended = _with_derived(events, arms.name, name)
    if name not in extended.subjects or _is_confounded(extended, arms, name):
        return events, None
    return extended, name


def period_terms(arms: Arms) -> np.ndarray | None:
    """An indicator of each period but one, for arms whose rows are split by period too."""
    if not (arms.period and arms.split):
        return None
    return _indicators(arms.split.events.subjects[arms.period])


def _indicators(values: pd.Series | np.ndarray) -> np.ndarray:
    codes = pd.factorize(values)[0]
    return np.eye(codes.max() + 1)[codes, 1:]


def _is_confounded(events: Events, arms: Arms, period: str) -> bool:
    split = Split(events, [arms.name, period])
    assert split.events.owners is not None
    arm_columns = _indicators(arms.over(split).codes)
    period_columns = _indicators(split.events.subjects[period])
    owners = split.events.owners
    joint_rank = len(within_subjects(owners, np.hstack([arm_columns, period_columns])))
    arm_rank = len(within_subjects(owners, arm_columns))
    period_rank = len(within_subjects(owners, period_columns))
    return joint_rank < arm_rank + period_rank


def _is_period(events: Events, arm: str, name: str) -> bool:
    """Whether the column moves on when the arm changes, and in the same order for everyone."""
    assert events.changes is not None
    values = events.changes[name]
    if name == arm or values.isna().any() or not 1 < values.nunique() <= MOST_PERIODS:
        return False
    rows = Split(events, [arm, name]).events
    assert rows.owners is not None
    spells = rows.spells()
    row = spells["subject"].to_numpy()
    spells = spells.assign(
        subject=rows.owners[row],
        arm=pd.factorize(rows.subjects[arm])[0][row],
        value=pd.factorize(rows.subjects[name])[0][row],
        stop=(spells["start"] + spells["length"]).round(6),
    ).sort_values(["subject", "start"])
    by_value = spells.groupby("value")
    spells["place"] = spells["value"].map(by_value["start"].mean())
    steps = spells.groupby("subject")[["arm", "place"]].diff(-1).fillna(0)
    switches, moves_on = steps["arm"] != 0, steps["place"] < 0
    if (steps["place"] > 0).any() or moves_on[switches].mean() < MOSTLY:
        return False
    # The previous arm moves on in this way too, but each of its values goes with one arm.
    if (by_value["arm"].nunique() > 1).mean() <= 0.5:
        return False
    # So does a row's number, which also counts the events.
    others = pd.MultiIndex.from_frame(spells.loc[moves_on & ~switches, ["subject", "stop"]])
    seen = pd.MultiIndex.from_frame(events.event_times()[["subject", "time"]].round(6))
    return bool(others.isin(seen).sum() <= MOSTLY * len(others))


def _with_derived(events: Events, arm: str, name: str) -> Events:
    """With periods that follow from the changes of arm, unless there would be too many."""
    assert events.changes is not None
    pieces = events.course.pieces([arm])
    ends = events.spans()[1]
    subject, edge = pieces.subject[~pieces.is_first], pieces.edge[~pieces.is_first]
    if np.median(np.bincount(pieces.subject)) > MOST_PERIODS:
        return events
    days = np.unique(edge)
    lengths = np.diff(days, prepend=0)
    # If all change on the same few days, a period begins there even for one who keeps its arm.
    is_regular = len(days) < MOST_PERIODS and lengths.min() >= lengths.max() / 3
    if is_regular and (ends > days[-1]).mean() >= MOSTLY:
        subject, place = np.nonzero(ends[:, None] > days)
        edge = days[place]
    starts = pd.MultiIndex.from_arrays([subject, edge], names=events.changes.index.names)
    index = events.changes.index.union(starts).sort_values()
    latest = np.maximum.accumulate(events.changes.index.get_indexer(index))
    number = pd.Series(index.isin(starts), index).groupby(level="subject").cumsum()
    codes = number.clip(upper=MOST_PERIODS - 1).to_numpy()
    periods = pd.Categorical.from_codes(codes, range(1, codes.max() + 2))
    return replace(
        events,
        subjects=events.subjects.assign(**{name: periods[~index.droplevel("edge").duplicated()]}),
        changing=events.changing | {name: events.subjects.index[np.unique(subject)].tolist()},
        changes=events.changes.iloc[latest].set_axis(index).assign(**{name: periods}),
    )
