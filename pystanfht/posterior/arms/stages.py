"""The rate ratio in each period, or at each level of a covariate that changes with time."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd

from ...data.course import PERIOD
from ...data.events import Events
from ...data.reading.table import typed
from ...definition.arms import Arms
from .effects import EVERYONE, LABELS, Comparison, Stage, comparisons

CHANGE = "rate_ratio_change"


@dataclass(frozen=True)
class StageComparison(Comparison):
    """Its rows have a stage where others have a subgroup. It gives no risks."""

    # The levels of that column, and for each the label of its rows, its subjects and its stage.
    column: Arms
    labels: list[str]
    sizes: list[int]
    level_stages: list[Stage]

    @classmethod
    def of(cls, whole: Comparison, events: Events, name: str) -> Self:
        column = Arms.in_events(events, name)
        assert column.split
        stages = [Stage(whole.days.max(), held={name: level}) for level in column.levels]
        if name == PERIOD and events.periods and not whole.arms.split:
            ends, origin = events.spans()[1], events.origin
            spans = [events.period_spans[str(level)] for level in column.levels]
            # The last period lasts for as long as half of those who entered it were followed.
            last = float(np.quantile(ends[ends > spans[-1][0]], 0.5, method="lower"))
            if whole.wear.is_in_blocks:
                last = max(whole.wear.stops[-1], spans[-1][0])
            stages = [Stage(min(stop, last) - origin, start - origin) for start, stop in spans]
        shared = {field.name: getattr(whole, field.name) for field in fields(whole)}
        shared["groups"] = {EVERYONE: whole.groups[EVERYONE]}
        shared["days"] = np.array([stage.days for stage in stages])
        labels = [f"{name} = {typed(level)}" for level in column.levels]
        sizes = np.bincount(column.codes).tolist()
        return cls(**shared, column=column, labels=labels, sizes=sizes, level_stages=stages)

    @property
    def stages(self) -> list[Stage]:
        return self.level_stages

    def days_of_wear(self, table: pd.DataFrame) -> pd.Series:
        worn = [self.wear.over(stage.days, stage.since).days for stage in self.stages]
        return table["subgroup"].map(dict(zip(self.labels, worn, strict=True)))

    def rows(self, means: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
        """A later stage also has the change: its rate ratio over that of the first stage."""
        levels = self.arms.levels
        labels, values = [], []
        for j, stage in enumerate(self.stages):
            worn = self.wear.over(stage.days, stage.since).days
            rates = [
                (quantity, arm, draws)
                for quantity, arm, draws in comparisons(means[:, j, :, 0], worn)
                if quantity.startswith("rate")
            ]
            ratios = {arm: draws for quantity, arm, draws in rates if quantity == "rate_ratio"}
            if j == 0:
                first_ratios = ratios
            else:
                with np.errstate(divide="ignore", invalid="ignore"):
                    rates += [(CHANGE, arm, ratios[arm] / first_ratios[arm]) for arm in ratios]
            of_stage = (self.labels[j], self.sizes[j], stage.days - stage.since)
            for quantity, arm, draws in rates:
                labels.append((*of_stage, quantity, levels[arm], levels[0]))
                values.append(draws)
        return pd.DataFrame(labels, columns=LABELS), np.array(values)
