"""The table of rates for each type of event, with exact intervals where an arm has no events."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc, betaincinv, gammaincinv

from ..data.events import Events
from ..data.reading.table import as_text, lookalikes, typed
from ..definition.arms import levels_of
from ..errors import InputError, find_name, listed, option
from ..limits import check_limit

MOST_TYPES = 200
NO_EVENTS = "There are no events for "
EXACT = (
    "An arm has no events, so the rows marked exact have exact Poisson intervals. These adjust "
    "for nothing, and are too narrow if events cluster in a few subjects."
)


def rates_by_type(
    events: Events,
    names: list[str],
    analyse: Callable[[Events], tuple[pd.DataFrame, list[str]]],
) -> tuple[pd.DataFrame, list[str]]:
    """A block of rows for each type, and the doubts, each said once."""
    kinds, doubts = _kinds(events, names)
    types = dict(_types(kinds))
    check_limit("The table", len(types), MOST_TYPES, "types of event", "Name fewer columns.")
    blocks = []
    labels_by_doubt = defaultdict(list)
    for label, is_counted in types.items():
        table, type_doubts = analyse(_with_only(events, is_counted))
        table.insert(0, "type", label)
        blocks.append(table)
        for text in type_doubts:
            labels_by_doubt[text].append(f"'{label}'")
    doubts += [
        f"For the type(s) {listed(labels)}: {text}" for text, labels in labels_by_doubt.items()
    ]
    return pd.concat(blocks, ignore_index=True), doubts


def _kinds(events: Events, names: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each event, with the named details as categories."""
    if events.once_a_day:
        raise InputError(
            f"A day's events may be of several types, so {option('once_a_day', True)} cannot go "
            f"with {option('types')}. Choose each type with {option('events_where')}."
        )
    kinds, doubts = {}, []
    for name in names:
        if (column_name := find_name(name, events.details.columns)) is None:
            raise InputError(
                f"{option('types')} names {name!r}, which does not describe the events. The "
                f"columns that do are: {listed(events.details.columns, 40) or 'none'}."
            )
        column = events.details[column_name]
        levels = list(dict.fromkeys(map(typed, levels_of(column))))
        if twins := lookalikes(levels):
            doubts.append(
                f"In column {column_name!r}, {listed(map(repr, twins))} are separate types."
            )
        if column.isna().any() and "missing" not in levels:
            levels.append("missing")
        kinds[column_name] = pd.Categorical(as_text(column).fillna("missing"), levels)
    return pd.DataFrame(kinds), doubts


def _types(kinds: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
    """All events; each value of each column; and then the combinations that occur."""
    yield "all", np.ones(len(kinds), bool)
    names = list(kinds.columns)
    groupings = [[name] for name in names]
    if len(names) > 1:
        groupings.append(names)
    for columns in groupings:
        for values, rows in kinds.groupby(columns, observed=True):
            label = ", ".join(
                f"{name}={value}" for name, value in zip(columns, values, strict=True)
            )
            yield label, kinds.index.isin(rows.index)


def _with_only(events: Events, is_counted: np.ndarray) -> Events:
    """All the time at risk stays, and a gap runs on through an event that is not counted."""
    is_event = events.gaps["event"].to_numpy(copy=True)
    is_event[is_event] = is_counted
    opens = events.starts_spell() | np.r_[False, is_event[:-1]]
    aggregates = dict.fromkeys(events.gaps.columns, "first") | {"length": "sum", "event": "last"}
    gaps = events.gaps.assign(event=is_event).groupby(opens.cumsum()).agg(aggregates)
    return replace(events, gaps=gaps.reset_index(drop=True), details=events.details[is_counted])


def with_exact_intervals(
    table: pd.DataFrame, doubts: list[str], prob: float, is_regression: bool
) -> tuple[pd.DataFrame, list[str]]:
    """With a column that says which kind of interval each arm has."""
    table["interval"] = pd.Series("Wald", table.index).where(table["estimate_low"].notna())
    if is_regression and ((table["events"] == 0) & (table["years"] > 0)).any():
        _fill_in_exactly(table, (1 - prob) / 2)
        doubts = [EXACT if text.startswith(NO_EVENTS) else text for text in doubts]
    return table, doubts


def _fill_in_exactly(table: pd.DataFrame, tail: float) -> None:
    """For each arm that the regression left out: Garwood's interval for its rate, and its ratio.

    Given two arms' total, the count of one is binomial. Clopper and Pearson's interval for its
    share gives that of the ratio, and the p-value is twice the smaller tail.
    """
    reference_count, reference_years = table.loc[0, ["events", "years"]]
    for arm in table.index[table["estimate"].isna() & (table["years"] > 0)]:
        count, years = table.loc[arm, ["events", "years"]]
        mean_low = gammaincinv(count, tail) if count else 0
        mean_high = gammaincinv(count + 1, 1 - tail)
        rates = np.array([count, mean_low, mean_high]) / years
        table.loc[arm, ["estimate", "estimate_low", "estimate_high"]] = rates
        table.loc[arm, "interval"] = "exact"
        if arm and reference_years and (total := int(count + reference_count)):
            low = betaincinv(count, reference_count + 1, tail) if count else 0
            high = betaincinv(count + 1, reference_count, 1 - tail) if reference_count else 1
            shares = np.array([count / total, low, high])
            with np.errstate(divide="ignore"):
                ratios = shares / (1 - shares) * reference_years / years
            table.loc[arm, ["rate_ratio", "ci_low", "ci_high"]] = ratios
            null_share = years / (years + reference_years)
            tails = bdtr(int(count), total, null_share), bdtrc(int(count) - 1, total, null_share)
            table.loc[arm, "p_value"] = min(1, 2 * min(tails))
