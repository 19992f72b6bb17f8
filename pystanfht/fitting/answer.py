"""The answer to the trial's question, from the fit and from the standard analyses beside it."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..data.course import PERIOD
from ..data.split import Split
from ..data.wear import Wear
from ..definition.arms import Arms, independent_columns, natural_levels, terms_without
from ..errors import FitWarning, InputError, find_name, option
from ..posterior.arms.anchoring import (
    COMPLETIONS,
    anchored_effects,
    beside_the_model,
    imputes_by_regression,
)
from ..posterior.arms.effects import (
    EVERYONE,
    Comparison,
    effects,
    modifiers_of,
    subgroup_doubts,
    subgroups_of,
)
from ..posterior.arms.from_program import simulated_effects, withheld_effects
from ..posterior.arms.imputation_by_regression import RegressionImputer
from ..posterior.arms.records import Records
from ..posterior.arms.stages import StageComparison
from ..posterior.checks.by_arm import ByArm
from ..posterior.edited import NO_FORMULAS
from ..posterior.posterior import Posterior, Tasks
from ..standard.periods import period_terms
from ..standard.rates import Rates, rate_table
from ..standard.rivals import POISSON, WEIBULL, rival_elpds, rival_table
from ..standard.weibull import WeibullFrailty
from .question import Question


@dataclass(frozen=True)
class Answer:
    arms: Arms
    # As `Fit.effects` gives them.
    effects: pd.DataFrame
    # None if an edited program cannot simulate the trial.
    replicates: ByArm | None
    # By subgroup, and then adjusted for the model's other covariates, if it has any.
    standard: dict[str, Rates]
    adjusted: Rates | None
    subgroup_doubts: list[str]
    # The share of all subjects' time that was not observed, over the longest period.
    unobserved: float
    # If death competes: the standard estimates over the longest period, by method.
    competing: dict[str, Rates] = field(default_factory=dict)
    # By cause, how many left each arm.
    leavers: dict[str, np.ndarray] = field(default_factory=dict)
    # For the periods, and for any other covariate that changes and makes subgroups: its rows of
    # `Fit.effects`. `standard` has their analyses too.
    stages: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Those of them in which the model cannot tell the ratios apart, with the reason.
    assumed_alike: dict[str, str] = field(default_factory=dict)
    # The model's other covariates that change with time, apart from the period.
    changing: tuple[str, ...] = ()
    # Whether the figures rest on a link between drop-out and a subject's own rate.
    has_link: bool = False
    # Whether a gamma-frailty regression imputed and adjusted the figures, and not the model.
    by_regression: bool = False
    # Those that the longest period holds, if the trial has blocks of wear.
    blocks: Wear | None = None
    # The positions of the arms in which leaving went with the subjects' events so far.
    informative_leaving: list[int] = field(default_factory=list)

    @property
    def is_anchored(self) -> bool:
        return "imputed" in self.effects

    @property
    def has_model_alone(self) -> bool:
        """Whether the model's own figures stand beside the anchored ones. An edit may bar them."""
        return self.is_anchored and bool(self.effects["model_median"].notna().any())

    @property
    def is_mostly_unobserved(self) -> bool:
        return self.unobserved > 0.5

    @property
    def period_text(self) -> str:
        """The longest period, as "over 168 days"."""
        return period_text(self.rates["days"].max(), self.blocks)

    @property
    def has_deaths(self) -> bool:
        return "years_alive" in set(self.effects["quantity"])

    @property
    def crude(self) -> Rates:
        return self.standard[EVERYONE]

    @property
    def rates(self) -> pd.DataFrame:
        return self.of_everyone("rate", 0)

    @property
    def ratios(self) -> pd.DataFrame:
        return self.of_everyone("rate_ratio", 1)

    def of_everyone(self, quantity: str, first: int) -> pd.DataFrame:
        """Over the longest period, indexed by the arm's position."""
        rows = self.effects.query("subgroup == @EVERYONE and quantity == @quantity")
        rows = rows[rows["days"] == rows["days"].max()]
        return rows.set_axis(range(first, len(self.arms.levels)))


def period_text(days: float, blocks: Wear | None) -> str:
    if not blocks:
        return f"over {round(days, 1) or days:g} days"
    # One block alone may be any follow-up that starts late.
    return f"during the wear on {blocks}" if len(blocks.starts) > 1 else f"on {blocks}"


class Inquiry:
    """A question put to a fit. Each part of the answer is worked out once, and kept by the fit."""

    def __init__(self, fit: Posterior, question: Question) -> None:
        saved = fit.info.get("question", {"arm": fit.model.arm})
        self.fit = fit
        self.question = question.over(saved)
        self.arms = self.question.arms(fit.designs, fit.events, fit.model)
        self.wear = fit.wear(self.arms.name if self.arms else "")

    def required_arms(self) -> Arms:
        if self.arms is None:
            raise InputError(f"No covariate is evidently the arm. Name it with {option('arm')}.")
        return self.arms

    def subgroups(self, arms: Arms) -> tuple[str, ...]:
        """By default, those of the covariates that the model lets change the arm's effect."""
        return self.question.subgroups or tuple(modifiers_of(self.fit.some_draws(2), arms.name))

    @property
    def days(self) -> tuple[float, ...]:
        """By default the median follow-up or, if subjects change arms, the median time on one.

        With blocks of wear, it is the days to the end of the last.
        """
        events = self.arms.rows_of(self.fit.events) if self.arms else self.fit.events
        return self.wear.horizons(self.question.days, events.usual_follow_up())

    @property
    def blocks(self) -> Wear | None:
        return self.wear.over(max(self.days)) if self.wear.is_in_blocks else None

    @cached_property
    def records(self) -> Records:
        return Records(self.fit.events, self.wear, max(self.days))

    @property
    def by_regression(self) -> bool:
        if not self.is_anchored or (self.arms and self.arms.split):
            return False
        return imputes_by_regression(self.fit.some_draws(2), self.records)

    def staged(self, arms: Arms) -> list[str]:
        """The columns that change with time, and at whose levels the arms are compared too."""
        return [name for name in self._timed(arms) if not self._is_stage_withheld(name)]

    def _is_stage_withheld(self, name: str) -> bool:
        """Anchoring within a subgroup that changes with time rests on the package's formulas."""
        is_period = name == PERIOD and bool(self.fit.events.periods)
        return self.fit.withholds and self.is_anchored and not is_period

    def _timed(self, arms: Arms) -> list[str]:
        events, asked = self.fit.events, self.question.subgroups
        names = list(self.subgroups(arms))
        if events.periods and not arms.split:
            names.insert(0, PERIOD)
        columns = self.fit.designs.covariates
        return [
            name
            for name in events.course.timed(names)
            if arms.name and name != arms.name
            if name not in columns or natural_levels(columns[name]) or find_name(name, asked)
        ]

    @property
    def is_anchored(self) -> bool:
        asked = self.question.anchored
        if self.fit.withholds and self.arms:
            if self.arms.split:  # anchoring within subjects rests on the package's formulas
                return False
            if self.fit.no_model_ratio(self.arms):
                return True
        return self.fit.model.anchored if asked is None else bool(asked)

    @property
    def is_withheld(self) -> bool:
        """Whether an edit has left neither an anchored answer nor the model's."""
        return bool(self.arms and not self.is_anchored and self.fit.no_model_ratio(self.arms))

    def effects(self, arms: Arms, prob: float = 0.95, draws: int = 1000) -> pd.DataFrame:
        if self.is_withheld:
            raise InputError(self.fit.no_model_ratio(arms))
        tables = [self._table(arms, name, prob, draws) for name in ("", *self.staged(arms))]
        return pd.concat(tables, ignore_index=True)

    def _table(
        self, arms: Arms, staged: str, prob: float = 0.95, draws: int = 1000
    ) -> pd.DataFrame:
        tables = self.fit.worked_out(self._effects_tasks(arms, staged, prob, draws))
        return beside_the_model(*tables) if self.is_anchored else tables[0].copy()

    def _has_link(self, arms: Arms) -> bool:
        """Anchoring within subjects takes no account of it, and nor does the regression."""
        is_ignored = self.by_regression or (arms.split and self.is_anchored)
        return self.fit.model.link_dropout and not is_ignored

    def comparison(self, arms: Arms, prob: float = 0.95) -> Comparison:
        groups = subgroups_of(self.fit.events, self.subgroups(arms), arms.name)
        return Comparison(
            arms, np.array(self.days), groups, self.question.margin or 1, prob, self.wear
        )

    def _effects_tasks(
        self, arms: Arms, staged: str, prob: float = 0.95, draws: int = 1000
    ) -> Tasks:
        predictor, asked = self.fit.some_draws(draws), self.comparison(arms, prob)
        if staged:
            asked = StageComparison.of(asked, self.fit.events, staged)
        key = (arms.name, *arms.levels, self.days, self.subgroups(arms), staged)
        key += (asked.margin, prob, draws)
        tasks: Tasks = {}
        if self.is_anchored:
            fewer = self.fit.some_draws(min(draws, COMPLETIONS))
            tasks["anchored", *key] = partial(anchored_effects, fewer, asked)
        if self.fit.no_model_ratio(arms):
            tasks["effects", *key] = partial(withheld_effects, predictor, asked)
        elif predictor.simulator:
            cores = self.fit.info.get("cores")
            tasks["effects", *key] = partial(simulated_effects, predictor, asked, cores)
        else:
            tasks["effects", *key] = partial(effects, predictor, asked)
        return tasks

    def tasks(self) -> Tasks:
        if not (arms := self.arms) or self.is_withheld:
            return {}
        tasks: Tasks = {}
        for name in ("", *self.staged(arms)):
            tasks |= self._effects_tasks(arms, name)
        key = ("standard", arms.name, *arms.levels, self.subgroups(arms))
        tasks[key] = partial(self._standard, arms)
        return tasks

    def answer(self) -> Answer | None:
        if not (arms := self.arms) or self.is_withheld:
            return None
        replicates = None
        if not self.fit.no_replicates:
            _, replicates = self.fit.checked(arms)
        standard, adjusted = self.fit.worked_out(self.tasks())[-1]
        leaving = arms.rows_of(self.fit.events).leaving
        staged = self.staged(arms)
        return Answer(
            arms=arms,
            effects=self._table(arms, ""),
            replicates=replicates,
            standard=standard,
            adjusted=adjusted,
            subgroup_doubts=self.subgroup_doubts(arms),
            unobserved=self.records.unobserved.mean().item(),
            competing=self._competing(arms),
            leavers={
                cause: np.bincount(arms.codes, has_left).astype(int)
                for cause, has_left in leaving.items()
            },
            stages={name: self._table(arms, name) for name in staged},
            assumed_alike={
                name: reason for name in staged for reason in self._assumed_alike(arms, [name])
            },
            changing=self._other_changes(arms),
            has_link=self._has_link(arms),
            by_regression=self.by_regression,
            blocks=self.blocks,
            informative_leaving=self.fit.worked_out(self._leaving_task(arms))[0],
        )

    def _leaving_task(self, arms: Arms) -> Tasks:
        def test() -> list[int]:
            if not self.by_regression:
                return []
            imputer = RegressionImputer(self.fit.some_draws(), self.records, arms, courses=[])
            return imputer.arms_with_informative_leaving()

        return {("leaving", arms.name, *arms.levels, max(self.days)): test}

    def _competing(self, arms: Arms) -> dict[str, Rates]:
        events = self.fit.events
        if arms.split or "death" not in events.causes:
            return {}
        return {
            method: rate_table(events, arms, method=method, days=max(self.days))
            for method in ("while-alive", "mean-count")
        }

    def _other_changes(self, arms: Arms) -> tuple[str, ...]:
        names = self.fit.model.changing or ()
        return tuple(name for name in names if name != arms.name and name.casefold() != PERIOD)

    def _assumed_alike(self, arms: Arms, names: list[str]) -> list[str]:
        trend = self.fit.designs.get("trend")
        if find_name(arms.name, trend.covariates if trend else ()):  # its effect can wane
            names = [name for name in names if name.casefold() != PERIOD]
        return subgroup_doubts(self.fit.some_draws(2), arms.name, names)

    def subgroup_doubts(self, arms: Arms) -> list[str]:
        names = list(dict.fromkeys([*self.subgroups(arms), *self.staged(arms)]))
        doubts = self._assumed_alike(arms, names)
        aside = "The anchored figures rest on each subgroup's own events, and do not assume that."
        if self.is_anchored:
            doubts = [f"{doubt} {aside}" for doubt in doubts]
        for name in filter(self._is_stage_withheld, self._timed(arms)):
            doubts.append(f"There is no anchored ratio by {name}. {NO_FORMULAS}")
        return doubts

    def overall(self) -> pd.DataFrame | None:
        """With no arms to compare, an anchored fit still has everyone's rate and risk."""
        if self.arms or not self.is_anchored:
            return None
        one_arm = Arms("", [EVERYONE], np.zeros(len(self.fit.events.subjects), int), [0])
        with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=FitWarning):
            return self.effects(one_arm)

    def _standard(self, arms: Arms) -> tuple[dict[str, Rates], Rates | None]:
        """The unadjusted analysis of each subgroup and stage, and any adjusted one of everyone."""
        events = self.fit.events
        groups = subgroups_of(events, self.subgroups(arms), arms.name)
        periods = [arms.period] if arms.period else []
        rows = arms.over(Split(events, [arms.name, *periods])) if periods else arms
        owners = rows.split.events.owners if rows.split else slice(None)
        crude = {
            label: rate_table(events, rows, period_terms(rows), members[owners])
            for label, members in groups.items()
        }
        for name in self.staged(arms):
            asked = StageComparison.of(self.comparison(arms), events, name)
            split = Split(events, [arms.name, name, *periods])
            rows = arms.over(split)
            for level, label in enumerate(asked.labels):
                among = asked.column.over(split).codes == level
                crude[label] = rate_table(events, rows, period_terms(rows), among)
        if periods and set(self.fit.designs.covariates) == {arms.name, *periods}:
            return crude, None
        if arms.split or self._other_changes(arms):
            arms = arms.over(Split(events, self.fit.model.changing))
        others = terms_without(self.fit.designs, arms.rows_of(events).subjects, arms)
        return crude, rate_table(events, arms, others) if others.shape[1] else None


def answer_and_rivals(fit: Posterior, question: Question) -> tuple[Answer | None, pd.DataFrame]:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=FitWarning):
        inquiry = Inquiry(fit, question)
        *_, rivals = fit.worked_out(inquiry.tasks() | rivals_task(fit))
        return inquiry.answer(), rivals


def rivals_task(fit: Posterior) -> Tasks:
    def compare() -> pd.DataFrame:
        if fit.other_data:
            withheld = np.full(len(fit.events.subjects), np.nan)
            return rival_table(fit.pointwise("elpd_loo"), {POISSON: withheld, WEIBULL: withheld})
        log_speeds, gains = None, 0.0
        if fit.model.has_clock:  # they take ours, as it was fitted
            speeds_by_clock, gains_by_clock = fit.predictor().term_speeds(fit.events, fit.model)
            log_speeds, gains = speeds_by_clock.mean(axis=1), gains_by_clock.mean(axis=1)
        model = WeibullFrailty(fit.events, fit.model.observation, log_speeds)
        elpds = rival_elpds(model, rivals_terms(fit))
        with_gains = {rival: elpd + gains for rival, elpd in elpds.items()}
        return rival_table(fit.pointwise("elpd_loo"), with_gains)

    return {"rivals": compare}


def rivals_terms(fit: Posterior) -> np.ndarray:
    """Their slopes' prior has an SD of 1, so a random effect's terms take the SD that ours has."""
    fixed, random = [], []
    for name, matrix in fit.designs.standardised.items():
        if sd := fit.model.parameters[name].sd:
            # A rate goes as the square of the volatility.
            random.append(matrix * 2 * fit.parameters.values[sd].mean())
        else:
            fixed.append(matrix)
    return np.hstack([independent_columns(np.hstack(fixed)), *random])
