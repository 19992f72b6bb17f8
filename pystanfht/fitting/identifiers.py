"""Keep columns that could only identify someone out of what people pass on: fits and reports."""

import copy
import re
from collections.abc import Iterable
from dataclasses import replace

import pandas as pd
from pandas.api.types import is_numeric_dtype

from ..data.course import PERIOD
from ..data.events import Events
from ..data.reading.covariates import DATE, in_words, is_personal
from ..definition.arms import MOST_ARMS
from ..errors import InputError, find_name, listed, option
from ..posterior.posterior import Posterior

# The key in a fit's `info`.
LEFT_OUT = "columns_left_out"
# It matches a column's name in words.
NUMBERING = re.compile(
    r"(\b|subj|pat|patient|pt|rand|record)(id|no|nr|num|number|code)$|\bdate|dtm?$"
)
# As in has_phone, which names nobody.
FLAG = r"(?i)[01](\.0)?|y|n|yes|no|true|false"
# No category needs more. "Native Hawaiian or other Pacific Islander" has as many.
MOST_WORDS = 6


def without_identifiers(fit: Posterior, keep: Iterable[str] = ()) -> Posterior:
    """With only the columns that the fit used, that could make a subgroup, or that `keep` names."""
    events = fit.events
    doubtful = [name for name in events.subjects if not _could_make_subgroups(events, name)]
    if not doubtful:
        return fit
    wanted = {find_name(name, events.subjects) for name in (*_used(fit), *keep) if name}
    if not (names := [name for name in doubtful if name not in wanted]):
        return fit
    shared = copy.copy(fit)  # it keeps the tables that were worked out, which need none of these
    info = fit.info | {LEFT_OUT: [*fit.info.get(LEFT_OUT, []), *names]}
    vars(shared).update(events=_without(events, names), info=info)
    return shared


def left_out_note(names: list[str]) -> str:
    return (
        f"A saved fit leaves out the column(s) {listed(names, len(names))}, which the fit did not "
        "use and which could identify someone."
    )


def check_saved(fit: Posterior, names: Iterable[str]) -> None:
    """Say why a column that the user asks for is gone."""
    for name in names:
        if name not in fit.events.subjects and find_name(name, fit.info.get(LEFT_OUT, [])):
            raise InputError(
                f"Column {name!r} was left out when this fit was saved, as the fit did not use it "
                "and it could identify someone. To keep it, name it in Fit.save(keep=), or fit "
                f"again with {option('subgroups', name)}."
            )


def _used(fit: Posterior) -> list[str]:
    question = fit.info.get("question", {})
    extra = [value for value in (fit.model.extra_data or {}).values() if isinstance(value, str)]
    return [*fit.designs.covariates, *fit.designs.groups, *extra, *question.get("subgroups", ())]


def _could_make_subgroups(events: Events, name: str) -> bool:
    if name == PERIOD and events.periods:
        return True
    if events.changes is not None and name in events.changes:
        pairs = zip(
            events.changes.index.get_level_values("subject"), events.changes[name], strict=True
        )
        values = pd.Series([value for _, value in dict.fromkeys(pairs)]).dropna()
    else:
        values = events.subjects[name].dropna()
    if is_personal(name):
        return bool(values.astype(str).str.fullmatch(FLAG).all())
    if is_numeric_dtype(values):
        return not _is_numbering(values.astype(float), in_words(name))
    return _is_category(values.astype(str))


def _is_category(values: pd.Series) -> bool:
    """Whether it has few levels, which people share, and which are neither dates nor sentences."""
    counts = values.value_counts()
    lone = counts.index[counts == 1]
    return (
        len(counts) <= MOST_ARMS
        and len(lone) <= min(max(2, len(counts) / 2), len(values) / 2)
        and not any(len(level.split()) > MOST_WORDS for level in lone)
        and not any(map(DATE.match, counts.index))
    )


def _is_numbering(values: pd.Series, words: str) -> bool:
    """Whether these are record numbers or dates, and no measurements."""
    count, distinct = len(values), values.nunique()
    if distinct <= 2 or (values % 1 != 0).any():
        return False
    if NUMBERING.search(words) and distinct > min(MOST_ARMS, count / 2):
        return True
    # A measurement is seldom given to five digits.
    is_long = values.quantile(0.1) >= 10_000 and (values % 10 != 0).any()
    # Measurements spread evenly over this range would have so many ties.
    expected_ties = count * (count - 1) / 2 / (values.max() - values.min() + 1)
    return bool(is_long or (distinct == count and expected_ties > 4))


def _without(events: Events, names: list[str]) -> Events:
    # A filter says what was analysed, so the reader's remarks on its column stay.
    filters = tuple(loss["reason"] for loss in events.dropped)
    private = [
        column for column in names if not any(text.startswith(repr(column)) for text in filters)
    ]

    def unquoted(remark: str) -> str:
        for name in private:
            if f"column {name!r}".casefold() in remark.casefold():
                return f"A remark on column {name!r} is left out, as it may quote the values."
        return remark

    changes = events.changes
    if changes is not None:
        changes = changes.drop(columns=names, errors="ignore")
    return replace(
        events,
        subjects=events.subjects.drop(columns=names),
        changes=changes if changes is not None and len(changes.columns) else None,
        changing={name: ids for name, ids in events.changing.items() if name not in names},
        cautions={name: text for name, text in events.cautions.items() if name not in names},
        notes=[*map(unquoted, events.notes), left_out_note(names)],
        warnings=[*map(unquoted, events.warnings)],
    )
