"""Impute unobserved time by gamma-frailty regressions, as is usual under missing at random.

There is one for the events, one for the first event, and one for death. They learn from counts
alone, so their means hold where events come in bursts, or in any other pattern that misleads a
model of the gaps.

Time is cut into pieces. In piece j, subject i has events at the rate Z_i r_ij a day, where log r_ij
is linear in its arm, the piece and its covariates, and Z_i is gamma with mean 1 and shape a. If it
had N_i events where M_i were expected at Z_i = 1, and missed d_ij days, then

    imputed count = (a + N_i) / (a + M_i) * sum_j r_ij d_ij
    imputed risk  = 1 - (1 + sum_j r_ij d_ij / (a + M_i)) ^ -a

The risk is from the regression of the first event, for a subject who has had none. If death
competes, each piece after follow-up counts by the chance to be alive in it. Where events come in
bursts, `allowing_for_bursts` scales N_i and M_i down.
"""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import exprel

from ...data.course import SLACK, Course
from ...data.events import Events
from ...definition.arms import Arms
from ...definition.observation import rounded
from ...standard.gamma_frailty import Forecast, GammaFrailty, allowing_for_bursts
from ..prediction.predictor import Predictor
from ..prediction.unobserved import WhatIf
from .records import COUNT, DAYS_ALIVE, RISK, Records, Summands

# The SDs of the normal priors on log rates: an arm's level, a step between two pieces of time that
# all arms share, and an arm's own step. A standardised covariate's slope has an SD of 1.
LEVEL_SD, STEP_SD, ARM_STEP_SD = 5.0, 0.7, 0.2
# The change in a parameter from which derivatives are taken.
NUDGE = 1e-5
# Chance takes a z past this in about one arm of a hundred.
LARGEST_Z = 2.5
# What each regression is of.
EVENTS, FIRST_EVENT, DEATH = "events", "first event", "death"


class Forecasts(NamedTuple):
    """One regression's, for every subject."""

    # Given the subject's own record. Only the second follows a `WhatIf`.
    in_breaks: Forecast
    after_follow_up: Forecast
    # From its covariates alone, had it been given each arm in turn.
    under_arm: list[Forecast]


class RegressionImputer:
    """Each subject gets its expected outcomes, and so the estimate has no Monte Carlo error."""

    def __init__(
        self,
        predictor: Predictor,
        records: Records,
        arms: Arms,
        courses: Sequence[Course],
        what_if: WhatIf | None = None,
    ) -> None:
        """`courses` holds the subjects' covariates under each arm."""
        self.events = predictor.events
        self.records, self.arms, self.what_if = records, arms, what_if
        self.edges = _piece_edges(self.events)

        covariates = _Covariates(predictor, self.edges)
        self.terms = self._terms(covariates.of(self.events.course), arms.codes)
        self.terms_under_arm = [
            self._terms(covariates.of(course), np.full_like(arms.codes, arm))
            for arm, course in enumerate(courses)
        ]
        self.terms_after_jump = None
        if what_if and what_if.covariates is not None:  # they are the reference's
            changed = self._terms(covariates.of(what_if.covariates), np.zeros_like(arms.codes))
            self.terms_after_jump = np.where(what_if.subjects[:, None, None], changed, self.terms)
        self.regressions = self._fit_regressions()

        # As (subject, piece): the period's days, and those that were not observed. Predictions take
        # the usual blocks of wear for everyone, or the dates of visits would act as a covariate.
        by_block = _days_by_piece(self.edges, records.period.starts, records.period.stops)
        self.planned = np.tile(by_block.sum(axis=0), (len(self.events.subjects), 1))
        missed = self._missed_days()
        self.missed_in_breaks, self.missed_after = missed
        self.missed_in_all = missed.sum(axis=(0, 2))
        # A subject can die in a pause too, but only after it was last seen.
        self.last_seen = self.events.spans()[1]
        self.period_ends = records.stops.max(axis=1, initial=0)

    def summands(self, cells: np.ndarray, groups: np.ndarray) -> Iterator[Summands]:
        """As `ModelImputer.summands` gives them, but the same for every draw.

        A subject's weight w_i moves each regression's estimate b too, so its summand is

            its own value + (d total / d b) (d b / d w_i)

        A bootstrap of these has the whole estimator's variance, whether or not the regressions
        hold. The first derivative is numerical, and the second is `GammaFrailty.influence`.
        """
        fitted = {
            name: self._forecasts(name, regression.estimate)
            for name, regression in self.regressions.items()
        }
        predicted = self._predicted(fitted)
        # The first axis of these two runs over the fields of `Summands`.
        values = _stacked(self._completed(fitted), predicted)
        masks = np.array([cells, cells, np.broadcast_to(groups, cells.shape)], float)

        def slope_of_totals(name: str, nudged: np.ndarray) -> np.ndarray:
            forecasts = fitted | {name: self._forecasts(name, nudged)}
            # An arm's level cancels from the adjustment, and is held so that it stays linear.
            moved = self._predicted(forecasts)
            moved *= predicted.mean(axis=2, keepdims=True) / moved.mean(axis=2, keepdims=True)
            slopes = (_stacked(self._completed(forecasts), moved) - values) / NUDGE
            # The axes are field, outcome, arm, group and subject.
            return np.einsum("fagi,foai->foag", masks, slopes)

        summands = masks[:, None] * values[:, :, :, None]
        for name, regression in self.regressions.items():
            nudges = NUDGE * np.eye(len(regression.estimate))
            gradient = [slope_of_totals(name, regression.estimate + nudge) for nudge in nudges]
            summands += np.stack(gradient, axis=-1) @ regression.influence()
        return repeat(Summands(*summands))

    def arms_with_informative_leaving(self) -> list[int]:
        """Those in which subjects with more events so far, or fewer, clearly left sooner.

        Leaving may then follow the subjects' own rates too, and so not be missing at random. The
        test is Wald's, in a regression of leaving on the usual terms and on the events.
        """
        has_left = self.missed_after.sum(axis=1) > SLACK
        leavers = pd.DataFrame(
            {"subject": np.flatnonzero(has_left), "time": self.last_seen[has_left]}
        )
        entries, ends = self.events.spans()
        exposure = self._exposure(np.arange(len(ends)), entries, np.minimum(ends, self.period_ends))
        in_arm = np.eye(len(self.arms.levels))[self.arms.codes][:, None]
        links = self.regressions[EVENTS].log_frailty_so_far()[..., None] * in_arm
        leaving = GammaFrailty(np.dstack([links, self.terms]), self._counts(leavers), exposure)
        z = (leaving.estimate / leaving.posterior_sds())[: len(self.arms.levels)]
        return np.flatnonzero(abs(z) > LARGEST_Z).tolist()

    def _completed(self, forecasts: dict[str, Forecasts]) -> np.ndarray:
        """What was seen plus what is imputed, as (outcome, subject)."""
        events, first, seen = forecasts[EVENTS], forecasts[FIRST_EVENT], self.records.seen
        alive = np.ones(self.planned.shape)
        if DEATH in forecasts:
            alive = self._alive(forecasts[DEATH].after_follow_up, self.last_seen, self.period_ends)

        in_breaks = events.in_breaks.counts(self.missed_in_breaks)
        after_follow_up = events.after_follow_up.counts(self.missed_after * alive)
        count = (in_breaks + after_follow_up).sum(axis=1)
        if self.events.once_a_day:
            count = np.minimum(count, self.missed_in_all / self.events.unit)

        hazard_in_breaks = (first.in_breaks.daily * self.missed_in_breaks).sum(axis=1)
        hazards_after = first.after_follow_up.daily * self.missed_after
        risk = _risk(first.in_breaks, hazard_in_breaks, hazards_after, alive)

        outcomes = [seen[COUNT] + count, seen[RISK] + (1 - seen[RISK]) * risk]
        if DEATH in forecasts:
            days_lost = (self.missed_after * (1 - alive)).sum(axis=1)
            outcomes.append(seen[DAYS_ALIVE] - days_lost)
        return np.array(outcomes)

    def _predicted(self, forecasts: dict[str, Forecasts]) -> np.ndarray:
        """The whole period's outcomes by the covariates alone, as (outcome, arm, subject)."""
        origins = np.full(len(self.planned), self.events.origin)
        ends = np.full(len(self.planned), self.records.period.stops.max(initial=0))
        no_breaks = np.zeros(len(self.planned))
        by_arm = []
        for arm in range(len(self.terms_under_arm)):
            events, first = forecasts[EVENTS].under_arm[arm], forecasts[FIRST_EVENT].under_arm[arm]
            alive = np.ones(self.planned.shape)
            if DEATH in forecasts:
                alive = self._alive(forecasts[DEATH].under_arm[arm], origins, ends)
            days_alive = self.planned * alive
            risk = _risk(first, no_breaks, first.daily * self.planned, alive)
            outcomes = [events.counts(days_alive).sum(axis=1), risk]
            if DEATH in forecasts:
                outcomes.append(days_alive.sum(axis=1))
            by_arm.append(outcomes)
        return np.maximum(np.swapaxes(by_arm, 0, 1), 1e-100)

    def _alive(self, death: Forecast, since: np.ndarray, until: np.ndarray) -> np.ndarray:
        """The mean chance to be alive in each piece up to `until`, for those alive at `since`.

        The log of survival is taken as straight within a piece. From S_0 to S_1, the mean is then
        (S_0 - S_1) / log(S_0 / S_1).
        """
        log_survival = death.log_survival(_days_by_piece(self.edges, since, until))
        return np.exp(log_survival[:, :-1]) * exprel(np.diff(log_survival))

    def _forecasts(self, name: str, parameters: np.ndarray) -> Forecasts:
        """Those of the regression with this name, at these values of its parameters."""
        regression, what_if, codes = self.regressions[name], self.what_if, self.arms.codes
        # An arm that had none gets none. The bootstrap's half an event gives it an interval.
        arm_has_any = np.bincount(codes, regression.totals, len(self.arms.levels)) > 0
        given_records = regression.given_records(parameters)
        daily = given_records.daily * arm_has_any[codes, None]

        daily_after = daily
        if what_if and self.terms_after_jump is not None:
            terms_of_death_only = regression.terms[..., self.terms.shape[2] :]
            terms = np.dstack([self.terms_after_jump, terms_of_death_only])
            on_reference = regression.for_new_subjects(parameters, terms).daily * arm_has_any[0]
            daily_after = np.where(what_if.subjects[:, None], on_reference, daily)
        if what_if and name != DEATH:
            daily_after = daily_after * np.where(what_if.subjects, what_if.factor, 1)[:, None]

        return Forecasts(
            in_breaks=given_records._replace(daily=daily),
            after_follow_up=given_records._replace(daily=daily_after),
            under_arm=[
                regression.for_new_subjects(parameters, terms) for terms in self.terms_under_arm
            ],
        )

    def _fit_regressions(self) -> dict[str, GammaFrailty]:
        events = self.events
        spells = events.spells()
        subject, start = spells["subject"].to_numpy(), spells["start"].to_numpy()
        stop = start + spells["length"].to_numpy()
        seen = events.event_times()
        exposure = self._exposure(subject, start, stop)
        regressions = {EVENTS: allowing_for_bursts(self.terms, self._counts(seen), exposure)}

        first = seen.drop_duplicates("subject")
        first_day = first.set_index("subject")["time"].reindex(subject, fill_value=np.inf)
        until_first = np.minimum(stop, first_day.to_numpy() - events.entry_lag)
        exposure = self._exposure(subject, start, until_first)
        regressions[FIRST_EVENT] = GammaFrailty(self.terms, self._counts(first), exposure)

        if "death" in events.causes:  # its hazard follows the subject's events so far
            terms = np.dstack([self.terms, regressions[EVENTS].log_frailty_so_far()])
            entries, ends = events.spans()
            dead = np.flatnonzero(events.has_left("death"))
            deaths = pd.DataFrame({"subject": dead, "time": ends[dead]})
            exposure = self._exposure(np.arange(len(ends)), entries, ends)
            regressions[DEATH] = GammaFrailty(terms, self._counts(deaths), exposure)
        return regressions

    def _terms(self, covariates: np.ndarray, arm: np.ndarray) -> np.ndarray:
        """As (subject, piece, term), each scaled so that its prior has an SD of 1.

        The log rate is a random walk over the pieces: the arm's level, and at each new piece a step
        that all arms share and one of the arm's own. The covariates add to that.
        """
        subjects, pieces = covariates.shape[:2]
        steps = np.tril(np.ones((pieces, pieces)))
        of_arm = np.eye(len(self.arms.levels))[arm][:, None, :, None] * steps[:, None]
        of_arm[..., 0] *= LEVEL_SD
        of_arm[..., 1:] *= ARM_STEP_SD
        shared = np.broadcast_to(STEP_SD * steps[:, 1:], (subjects, pieces, pieces - 1))
        return np.dstack([of_arm.reshape(subjects, pieces, -1), shared, covariates])

    def _counts(self, events: pd.DataFrame) -> np.ndarray:
        """As (subject, piece), from each event's subject and time."""
        counts = np.zeros(self.terms.shape[:2])
        piece = np.searchsorted(self.edges[1:] + SLACK, events["time"].to_numpy())
        np.add.at(counts, (events["subject"].to_numpy(), piece), 1)
        return counts

    def _exposure(self, subject: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """The days in these spells at risk, as (subject, piece)."""
        days = np.zeros(self.terms.shape[:2])
        np.add.at(days, subject, _days_by_piece(self.edges, start, stop))
        return days

    def _missed_days(self) -> np.ndarray:
        """Those in breaks and those after follow-up, each as (subject, piece)."""
        stretches = self.records.stretches
        subject, start = stretches["subject"].to_numpy(), stretches["start"].to_numpy()
        stop = start + stretches["length"].to_numpy()
        first = np.maximum(start[:, None], self.edges[:-1])
        last = np.minimum(stop[:, None], self.edges[1:])
        by_stretch = self.records.days_within(subject[:, None], first, last)
        missed = np.zeros((2, *self.planned.shape))
        np.add.at(missed, (stretches["is_last"].to_numpy(int), subject), by_stretch)
        return missed


def _stacked(completed: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Each subject's values for the fields of `Summands`, as (field, outcome, arm, subject)."""
    return np.array([np.broadcast_to(completed[:, None], predicted.shape), predicted, predicted])


def _risk(
    frailty: Forecast, hazard_in_breaks: np.ndarray, hazards_after: np.ndarray, alive: np.ndarray
) -> np.ndarray:
    """Of a first event before death. The hazards are cumulative ones, at a frailty of 1.

    It is the chance of one in the breaks, which the subject is known to have survived, plus the
    chance that the first falls in each later piece, times that of being alive in the piece.
    """
    hazards = np.column_stack([hazard_in_breaks, hazards_after])
    log_survival = frailty._replace(daily=hazards).log_survival(np.ones(1))
    chances = -np.diff(np.expm1(log_survival))
    return chances[:, 0] + (chances[:, 1:] * alive).sum(axis=1)


def _days_by_piece(edges: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    return np.diff(np.clip(edges, start[:, None], np.maximum(start, stop)[:, None]))


def _piece_edges(events: Events) -> np.ndarray:
    """Closer where events are frequent, and also spread evenly over the follow-up."""
    late_end = np.quantile(events.spans()[1], 0.9)
    cuts = [*events.periods, *np.linspace(events.origin, late_end, 6)[1:-1]]
    seen = events.event_times()
    if len(seen):
        cuts.extend(seen["time"].quantile([0.1, 0.3, 0.6]))
    days = np.unique(rounded(np.array(cuts), events.unit))
    return np.array([events.origin, *days[days > events.origin], np.inf])


class _Covariates:
    """The terms of all the model's formulas, each once, standardised as in the trial."""

    def __init__(self, predictor: Predictor, edges: np.ndarray) -> None:
        self.predictor = predictor
        # A covariate that changes has its value at the middle of each piece.
        self.middles = np.append((edges[:-2] + edges[1:-1]) / 2, edges[-2] + 1)
        terms, effect_sds = self._all_terms(predictor.events.course)
        columns = terms.reshape(-1, terms.shape[2])
        first_copies: dict[bytes, int] = {}
        for j, column in enumerate(columns.T):
            first_copies.setdefault(column.tobytes(), j)
        self.kept = [j for j in first_copies.values() if np.ptp(columns[:, j])]
        columns, effect_sds = columns[:, self.kept], effect_sds[self.kept]
        self.centres = columns.mean(axis=0)
        self.factors = np.where(np.isnan(effect_sds), 1 / columns.std(axis=0), effect_sds)

    def of(self, course: Course) -> np.ndarray:
        """As (subject, piece, term)."""
        terms, _ = self._all_terms(course)
        return (terms[..., self.kept] - self.centres) * self.factors

    def _all_terms(self, course: Course) -> tuple[np.ndarray, np.ndarray]:
        """With the SD on the log rate of each that is a random effect's, such as a site's."""
        matrices = self.predictor.matrices(course)
        blocks, effect_sds = [], []
        for name, matrix in matrices.items():
            block = matrix[:, None].repeat(len(self.middles), axis=1)
            if name == "beta" and (schedule := matrices.schedule):
                latest = (schedule.edges[:, None] <= self.middles[:, None]).sum(axis=2) - 1
                block = block + np.take_along_axis(schedule.steps, latest[..., None], axis=1)
            blocks.append(block)
            sd_name = self.predictor.model.parameters[name].sd
            # A rate goes as the square of the volatility.
            sd = 2 * self.predictor.draws.values[sd_name].mean() if sd_name else np.nan
            effect_sds += [sd] * matrix.shape[1]
        return np.dstack(blocks), np.array(effect_sds)
