"""The table of rates for everyone, and then within each subgroup and period."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..data.course import PERIOD
from ..data.events import Events
from ..data.split import Split
from ..definition.arms import Arms, levels_of
from ..definition.columns import baseline_covariate
from ..definition.design import Design
from ..errors import InputError, find_name, listed, option
from .by_type import with_exact_intervals
from .confirmatory import Hypotheses
from .interaction import NoTest, regression_test, summary_test
from .mean_count import Horizon, usual_days
from .methods import METHODS, Summary, can_pair, method_named, owners_of, suited
from .periods import period_terms
from .rates import Rates, arm_members, rate_table
from .subgroups import EVERYONE, subgroups_in


@dataclass
class BySubgroup:
    """It analyses the trial's events, or one type of them in the same time at risk."""

    events: Events
    arms: Arms
    formula: str
    # Those of the arm and the formula's covariates that change with time.
    timed: list[str]
    columns: list[str]
    # Where the one asked for does not suit the trial, this becomes the one that does.
    method: str
    days: float | None
    robust: bool
    hypotheses: Hypotheses
    # Whether an arm with no events gets exact intervals.
    may_be_exact: bool
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        names = [find_name(name, self.events.subjects) or name for name in self.columns]
        self.columns = list(dict.fromkeys(names))
        arms, _ = self._rows(self.events)
        self.method = suited(self.method, arms.rows_of(self.events), arms)
        if self.robust and self.method != "nb":
            raise InputError(
                f"{option('robust', True)} is for negative binomial regression. This is "
                f"{METHODS[self.method].name}, whose errors are always robust, so leave it out."
            )

    def table(self, events: Events) -> tuple[pd.DataFrame, list[str]]:
        """The table of rates, and its doubts, each said once."""
        everyone = self._block(events, *self._rows(events), None, self.method, self.days)
        if not self.columns:
            return everyone.table, everyone.doubts
        tables = [everyone.table.assign(subgroup=EVERYONE)]
        doubts = everyone.doubts
        labels_by_doubt = defaultdict(list)
        for name in self.columns:
            blocks, p_value = self._subgroups(events, name, doubts)
            for label, block in blocks.items():
                tables.append(block.table.assign(subgroup=label, p_interaction=p_value))
                for text in block.doubts:
                    labels_by_doubt[text].append(f"'{label}'")
        doubts += [
            f"In the subgroup(s) {listed(labels)}: {text}"
            for text, labels in labels_by_doubt.items()
        ]
        table = pd.concat(tables, ignore_index=True)
        table.insert(0, "subgroup", table.pop("subgroup"))
        if len(self.arms.levels) == 1:
            del table["p_interaction"]
        return table, doubts

    def _rows(self, events: Events, *more: str) -> tuple[Arms, np.ndarray | None]:
        """The arms of rows within which nothing that is used changes, and their other terms."""
        arms = self.arms
        if names := events.course.timed([*self.timed, arms.period or "", *more]):
            split = Split(events, names)
            pooled = arms._replace(codes=np.zeros(len(split.events.subjects), int), split=split)
            arms = arms.over(split) if len(arms.levels) > 1 else pooled
        others = period_terms(arms)
        rows = arms.rows_of(events)
        if not self.formula:
            return arms, others
        design = Design(self.formula, rows.subjects, rows.changing)
        if arms.name in design.covariates:
            raise InputError(f"Leave {arms.name!r} out of the covariates to adjust for.")
        if others is None:
            return arms, design.standardised
        return arms, np.hstack([design.standardised, others])

    def _block(
        self,
        events: Events,
        arms: Arms,
        others: np.ndarray | None,
        among: np.ndarray | None,
        method: str,
        days: float | None,
        since: float | None = None,
    ) -> Rates:
        prob = self.hypotheses.prob
        table, doubts, method = rate_table(
            events, arms, others, among, method, days, self.robust, prob, since
        )
        if self.may_be_exact:
            is_regression = not isinstance(METHODS[method], Summary)
            table, doubts = with_exact_intervals(table, doubts, prob, is_regression)
        table = self.hypotheses.tested(table)
        if among is not None:  # a trial makes its claim for everyone, and none for a subgroup
            table = table.drop(columns="margin_met", errors="ignore")
        return Rates(table, doubts, method)

    def _subgroups(
        self, events: Events, name: str, doubts: list[str]
    ) -> tuple[dict[str, Rates], float]:
        """The rates in one column's subgroups by their labels, and the p-value for interaction."""
        arms, others = self._rows(events, name)
        rows = arms.rows_of(events)
        column = baseline_covariate(name, rows.subjects, rows.changing, allow_missing=True)
        if lacking := len(set(owners_of(rows)[column.isna()])):
            self._note(f"{lacking} subject(s) lack {name}, and are in none of its subgroups.")
        groups = subgroups_in(column, arms.name)
        spans = self._spans(column, len(groups))
        blocks = {}
        for (label, among), span in zip(groups.items(), spans, strict=True):
            method = self.method
            if method == "paired" and not can_pair(rows, arms, among):
                method = "nb"
            blocks[label] = self._block(events, arms, others, among, method, *span)
            if (used_method := blocks[label].method) != self.method:
                self._note(f"The rows for {label} are by {METHODS[used_method].name}.")
        if len(arms.levels) == 1:
            return blocks, np.nan
        try:
            masks = np.array(list(groups.values()))
            return blocks, self._interaction(events, name, arms, others, masks, spans)
        except NoTest as reason:
            doubts.append(f"There is no test of interaction with {name}, because {reason}.")
            return blocks, np.nan

    def _spans(self, column: pd.Series, count: int) -> list[tuple[float | None, float | None]]:
        """For each subgroup, the day on which a summary ends, and for a period its start."""
        events = self.events
        is_timed = bool(events.course.timed([column.name]))
        if not (is_timed and isinstance(METHODS[self.method], Summary)):
            return [(self.days, None)] * count
        if column.name != PERIOD or not events.periods:
            raise InputError(
                f"{option('method', self.method)} follows subjects from entry, but {column.name!r} "
                f"changes within them, so it cannot make subgroups. Give {option('periods')} for "
                f"stretches of time, or {option('method', 'lwyy')}."
            )
        spans = np.array([events.period_spans[str(level)] for level in levels_of(column)])
        starts, stops = spans.T - events.origin
        if self.days or events.wear().is_in_blocks:
            last = self.days or usual_days(events)
        else:
            ends = events.spans()[1] - events.origin
            last = np.quantile(ends[ends >= starts[-1]], 0.5, method="lower")
            self._note(
                f"The last period's estimates run to day {events.origin + last:g}, when half of "
                "those who entered it had left."
            )
        return list(zip(np.minimum(stops, last), starts, strict=True))

    def _interaction(
        self,
        events: Events,
        name: str,
        arms: Arms,
        others: np.ndarray | None,
        groups: np.ndarray,
        spans: list[tuple[float | None, float | None]],
    ) -> float:
        method = method_named(self.method, self.robust)
        if isinstance(method, Summary):
            summarised = [
                (
                    Horizon(events, days or usual_days(events), since or 0),
                    arm_members(events, arms, among if since is None else None),
                )
                for among, (days, since) in zip(groups, spans, strict=True)
            ]
            return summary_test(method, summarised)
        # A subject is in several of these subgroups, and may have only one arm in each.
        if events.course.timed([name]) and self.method != "lwyy":
            method = METHODS["lwyy"]
            self._note(f"As {name} changes within subjects, its test is by {method.name}.")
        assert not isinstance(method, Summary)
        return regression_test(arms.rows_of(events), arms, others, groups, method)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
