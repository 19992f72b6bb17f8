"""The draws that predictions use, and the summaries that they report."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from numpy.typing import ArrayLike

from ...data.course import Course, with_periods
from ...data.events import Events
from ...definition.design import Designs
from ...definition.hazards import Frame, Hazards
from ...definition.parameters import Matrices, Parameters
from ...definition.scaled_priors import ScaledPriors
from ...definition.specification import Specification
from ...definition.term_clock import TermSpeeds
from ...errors import InputError, check_count
from ...limits import LONGEST_FOLLOW_UP
from ...sampling.simulator import Simulator

OVERALL = "overall"
NO_CAUSES = Frame(cuts={}, by="1", after_days=1, usual_rate=1)._asdict()


@dataclass(frozen=True)
class Predictor:
    model: Specification
    events: Events
    draws: Parameters  # pooled, and on the covariates' own scale
    designs: Designs
    # False if an edit to the Stan program changed the likelihood.
    follows_formulas: bool = True
    # That program's own simulation at the same draws, if it can be used.
    simulator: Simulator | None = None

    @classmethod
    def from_priors(
        cls, model: Specification, events: Events, count: int, rng: np.random.Generator
    ) -> Self:
        """What the posterior would be with no data."""
        model = model.for_events(events)
        designs = model.designs(events.course)
        draws = ScaledPriors.of(model, events).draw(model.layout(designs), count, model.sparse, rng)
        return cls(model, events, draws.rescaled(designs.to_user), designs)

    def at(self, rows: np.ndarray) -> Self:
        """With these of its draws."""
        simulator = self.simulator.at(rows) if self.simulator else None
        return replace(self, draws=self.draws[rows], simulator=simulator)

    @property
    def covariates(self) -> dict[str, pd.Series]:
        return self.designs.covariates

    @property
    def leaving(self) -> Hazards:
        """It has no causes if the model takes the end of follow-up as given."""
        return Hazards(self.model.hazards or NO_CAUSES, self.model.law.drop, self.events.unit)

    @property
    def has_deaths(self) -> bool:
        return "death" in self.model.parameters

    @property
    def usual_follow_up(self) -> float:
        return self.events.usual_follow_up()

    def matrices(self, subjects: Course | pd.DataFrame) -> Matrices:
        """A plain table's rows pass through the trial's periods, and change in no other way."""
        if isinstance(subjects, pd.DataFrame):
            subjects = with_periods(subjects, self.events.period_spans, self.events.unit)
        return self.designs.on(subjects).matrices

    def term_speeds(self, events: Events, model: Specification) -> tuple[np.ndarray, np.ndarray]:
        """At the median draw: each term's log speed, and what each subject's events gain from it.

        The last axis of both is the clock.
        """
        median = self.draws.map(lambda values: np.median(values, axis=0))
        terms = model.gap_terms(events)
        clock = model.clock(median, self.matrices(events.course)).at(np.s_[:, : model.clock_count])
        log_speed, at_event = TermSpeeds.of(clock, terms)
        return log_speed, pd.DataFrame(at_event).groupby(terms["subject"]).sum().to_numpy()

    def with_overall(self, by_component: np.ndarray, weight: np.ndarray) -> dict[str, np.ndarray]:
        """Label (..., draw, component) by component, after the weighted mean of them all."""
        return {OVERALL: (by_component * weight).sum(axis=-1)} | self.labelled(by_component)

    def labelled(self, by_component: np.ndarray) -> dict[str, np.ndarray]:
        """The last axis by component. A lone one needs no label, and a sparse mixture has none."""
        if not self.model.has_labels:
            return {}
        return {str(k + 1): by_component[..., k] for k in range(self.model.component_count)}


def summarise_draws(values: np.ndarray, prob: float) -> pd.DataFrame:
    """A row of summaries for each row of draws."""
    if not (isinstance(prob, Real) and 0 < prob < 1):
        raise InputError(f"prob must lie between 0 and 1; got {prob!r}.")
    low, high = array_stats.hdi(values, prob=prob).T
    centres = {"mean": values.mean(axis=1), "median": np.median(values, axis=1)}
    return pd.DataFrame(centres | {"hdi_low": low, "hdi_high": high})


def random_stream(seed: int) -> np.random.Generator:
    check_count("seed", seed, 0)
    return np.random.default_rng(seed)


def checked_horizons(days: ArrayLike) -> np.ndarray:
    if not (values := checked_days(days)).all():
        raise InputError(f"A rate needs a number of days above 0; got {days!r}.")
    return pd.unique(values)


def checked_days(days: ArrayLike) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(days))
        is_duration = values.dtype.kind == "m"
        values = values / np.timedelta64(1, "D") if is_duration else values.astype(float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    is_in_range = (values >= 0) & (values <= LONGEST_FOLLOW_UP)
    if values.ndim > 1 or not len(values) or not is_in_range.all():
        raise InputError(f"days must be numbers from 0 to {LONGEST_FOLLOW_UP:,}; got {days!r}.")
    return values
