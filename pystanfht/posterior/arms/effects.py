"""An arm's effects as trials report them: yearly rates, risks, their ratios and subgroups."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.course import Course
from ...data.events import Events
from ...data.reading.options import UNITS
from ...data.wear import Wear
from ...definition.arms import Arms
from ...definition.columns import baseline_covariate
from ...definition.formulas import columns_by_term
from ...errors import find_name
from ...standard.subgroups import EVERYONE, subgroups_in
from ..prediction.predictor import Predictor
from .contrasts import ratio_of, summarise_comparisons
from .records import COUNT, DAYS_ALIVE, RISK
from .standardise import FLOOR, Counterfactuals, under_each
from .while_alive import WhileAlive

LABELS = ["subgroup", "subjects", "days", "quantity", "level", "reference"]
SPREAD = ["median", "hdi_low", "hdi_high"]


class Stage(NamedTuple):
    """The days, from entry or from the start of a window, over which some effects are taken."""

    days: float
    since: float = 0
    # Values that the covariates are given throughout.
    held: Mapping[str, object] = MappingProxyType({})


@dataclass(frozen=True)
class Comparison:
    """The arms, periods and subgroups to give effects for."""

    arms: Arms
    days: np.ndarray
    # The subjects of each subgroup, by its label.
    groups: dict[str, np.ndarray]
    margin: float
    prob: float
    # The time that counts.
    wear: Wear

    @property
    def masks(self) -> np.ndarray:
        return np.array(list(self.groups.values()))

    @property
    def stages(self) -> list[Stage]:
        return [Stage(day) for day in self.days]

    def courses(self, events: Events, stage: Stage) -> list[Course]:
        return under_each(events, self.arms.name, self.arms.levels, stage.held)

    def rows(self, means: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
        """Labels and values, from (outcome, stage, arm, group, draw).

        The outcomes are counts, risks and, if death competes, days alive.
        """
        levels = self.arms.levels
        labels, values = [], []
        for g, (group, mask) in enumerate(self.groups.items()):
            for j, day in enumerate(self.days):
                days_of_wear = self.wear.over(day).days
                for quantity, arm, draws in comparisons(means[:, j, :, g], days_of_wear):
                    labels.append((group, mask.sum(), day, quantity, levels[arm], levels[0]))
                    values.append(draws)
        return pd.DataFrame(labels, columns=LABELS), np.array(values)

    def days_of_wear(self, table: pd.DataFrame) -> pd.Series:
        """Those that each row's counts and risks are over."""
        return table["days"].map(lambda days: self.wear.over(days).days)

    def table(self, means: np.ndarray) -> pd.DataFrame:
        table, drawn = self.rows(means)
        if self.wear.is_in_blocks:
            table.insert(LABELS.index("days") + 1, "days_of_wear", self.days_of_wear(table))
        table = table.join(summarise_comparisons(drawn, table["quantity"], self.prob)[SPREAD])
        is_ratio = table["quantity"].str.endswith("ratio") & table["median"].notna()
        below = pd.Series((drawn < self.margin).mean(axis=1)).where(is_ratio)
        return table.assign(margin=np.where(is_ratio, self.margin, np.nan), p_below_margin=below)


class StageModel:
    """What the model alone expects of the subjects in one stage, under each arm."""

    def __init__(self, predictor: Predictor, asked: Comparison, stage: Stage) -> None:
        kind = WhileAlive if predictor.has_deaths else Counterfactuals
        horizons = [stage.days, stage.since] if stage.since else [stage.days]
        periods = [asked.wear.over(days) for days in horizons]
        self.model = kind(predictor, asked.courses(predictor.events, stage), periods)

    def by_subject(self, d: int) -> np.ndarray:
        """In one draw, as (outcome, arm, subject)."""
        return self._since(self.model.by_subject(d))

    def by_group(self, groups: np.ndarray) -> np.ndarray:
        """As (outcome, arm, group, draw)."""
        return self._since(self.model.by_group(groups))

    @staticmethod
    def _since(by_period: np.ndarray) -> np.ndarray:
        """The outcomes up to the stage's end, less any up to its start."""
        return np.maximum(by_period[:, 0] - by_period[:, 1:].sum(axis=1), FLOOR)


def effects(predictor: Predictor, asked: Comparison) -> pd.DataFrame:
    """By the model alone."""
    means = [StageModel(predictor, asked, stage).by_group(asked.masks) for stage in asked.stages]
    return asked.table(np.stack(means, axis=1))


def comparisons(means: np.ndarray, days: float) -> Iterator[tuple[str, int, np.ndarray]]:
    """Each quantity's name, arm and draws, from mean outcomes as (outcome, arm, draw).

    The rate is the mean count over the period's years or, if death competes, over the mean years
    alive. A ratio or a difference is against arm 0, the reference, draw by draw.
    """
    has_deaths = len(means) > DAYS_ALIVE
    days_alive = np.minimum(means[DAYS_ALIVE], days) if has_deaths else days
    if not days:
        days_alive = np.nan
    both: dict[str, Callable] = {"ratio": ratio_of, "difference": np.subtract}
    quantities = [
        ("rate", means[COUNT] * (UNITS["year"] / days_alive), both),
        ("risk", means[RISK].clip(max=1), both),
    ]
    if has_deaths:
        quantities.append(("mean_count", means[COUNT], {"ratio": ratio_of}))
        quantities.append(("years_alive", days_alive / UNITS["year"], {"difference": np.subtract}))
    for name, by_arm, contrasts in quantities:
        for arm, draws in enumerate(by_arm):
            yield name, arm, draws
        for kind, compare in contrasts.items():
            for arm in range(1, len(by_arm)):
                yield f"{name}_{kind}", arm, compare(by_arm[arm], by_arm[0])


def subgroups_of(events: Events, names: Sequence[str], arm: str) -> dict[str, np.ndarray]:
    """Everyone, and then each level of each column. A missing value is in no subgroup.

    A column that changes with time makes stages, and no subgroups.
    """
    groups = {EVERYONE: np.ones(len(events.subjects), bool)}
    for name in names:
        if events.course.timed([name]):
            continue
        column = baseline_covariate(name, events.subjects, events.changing, allow_missing=True)
        groups |= subgroups_in(column, arm)
    return groups


def modifiers_of(predictor: Predictor, arm: str) -> list[str]:
    """The covariates that share a term with the arm."""
    terms = [
        [str(find_name(name, predictor.covariates)) for name in term]
        for formula in predictor.model.formulas
        for term in columns_by_term(formula)
    ]
    beside_arm = [name for term in terms if arm in term for name in term if name != arm]
    return list(dict.fromkeys(beside_arm))


def subgroup_doubts(predictor: Predictor, arm: str, names: Sequence[str]) -> list[str]:
    modifiers = modifiers_of(predictor, arm)
    doubts = []
    for name in names:
        if find_name(name, modifiers):
            continue
        finding = (
            f"The model has no interaction of {arm} with {name}, so it all but assumes that the "
            "ratio is the same in those subgroups."
            if find_name(name, predictor.covariates)
            else f"The model does not use {name}, so its figures for those subgroups only repeat "
            "the overall ones, apart from differences in the other covariates."
        )
        doubts.append(f"{finding} To let the ratio differ, refit with {arm} * {name}.")
    return doubts
