"""Impute unobserved time by gamma-frailty regressions, as is usual under missing at random.

There is one for the events, one for the first event, and one for death. They learn from counts
alone, so their means hold where events come in bursts, or in any other pattern that misleads a
model of the gaps.
"""

from collections.abc import Iterator, Sequence
from itertools import repeat

import numpy as np
from scipy.special import exprel

from ...data.course import SLACK, Course
from ...data.events import Events
from ...definition.arms import Arms
from ...definition.observation import rounded
from ...standard.gamma_frailty import Forecast, GammaFrailty, allowing_for_bursts
from ..prediction.predictor import Predictor
from ..prediction.unobserved import WhatIf
from .records import Records

# The SDs of the normal priors on log rates: an arm's level, a step between two pieces of time that
# all arms share, and an arm's own step. A standardised covariate's slope has an SD of 1.
LEVEL_SD, STEP_SD, ARM_STEP_SD = 5.0, 0.7, 0.2
# The change in a parameter from which derivatives are taken.
NUDGE = 1e-5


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
        self.predictor, self.records, self.arms, self.what_if = predictor, records, arms, what_if
        events, self.edges = predictor.events, _piece_edges(predictor.events)
        covariates = _Covariates(predictor, self.edges)
        self.terms = self._terms(covariates.of(events.course), arms.codes)
        self.under_each = [
            self._terms(covariates.of(course), np.full_like(arms.codes, arm))
            for arm, course in enumerate(courses)
        ]
        self.later_terms = None
        if what_if and what_if.covariates is not None:  # they are the reference's
            changed = self._terms(covariates.of(what_if.covariates), np.zeros_like(arms.codes))
            self.later_terms = np.where(what_if.subjects[:, None, None], changed, self.terms)
        self.regressions = self._fit(events)
        # As (subject, piece): the days that count, and those of them that were not observed.
        everyone = np.arange(len(events.subjects))[:, None]
        first, last = self.edges[:-1], self.edges[1:]
        self.planned = records.days_within(everyone, first, last)
        self.missed = np.zeros((2, *self.planned.shape))
        subject, start, length, is_last = (
            records.stretches[name].to_numpy() for name in ("subject", "start", "length", "is_last")
        )
        spans = (np.maximum(start[:, None], first), np.minimum((start + length)[:, None], last))
        missed = records.days_within(subject[:, None], *spans)
        np.add.at(self.missed, (is_last.astype(int), subject), missed)
        # A subject can die in a pause too, but only after it was last seen.
        self.ends, self.period_ends = events.spans()[1], records.stops.max(axis=1, initial=0)

    def summands(self, cells: np.ndarray, groups: np.ndarray) -> Iterator[np.ndarray]:
        """As `ModelImputer.summands` gives them, but the same for every draw.

        A subject's weight moves the regressions too, and its summands hold that influence. So a
        bootstrap of them has the whole estimator's variance, whether or not the regressions hold.
        """
        fitted = [self._forecasts(r, fit.estimate) for r, fit in enumerate(self.regressions)]
        completed, predicted = self._completed(fitted), self._predicted(fitted)
        masks = np.array([cells, cells, np.broadcast_to(groups, cells.shape)], float)

        def by_subject(forecasts: list[list[Forecast]]) -> np.ndarray:
            # An arm's level cancels from the adjustment, and is held so that it stays linear.
            moved = self._predicted(forecasts)
            moved *= predicted.mean(axis=2, keepdims=True) / moved.mean(axis=2, keepdims=True)
            return np.array([self._completed(forecasts)[:, None] + 0 * moved, moved, moved])

        values = np.array([completed[:, None] + 0 * predicted, predicted, predicted])
        summands = masks[:, None] * values[:, :, :, None]
        for r, fit in enumerate(self.regressions):
            slopes = []
            for nudged in fit.estimate + NUDGE * np.eye(len(fit.estimate)):
                change = by_subject([*fitted[:r], self._forecasts(r, nudged), *fitted[r + 1 :]])
                slopes.append(np.einsum("kagi,koai->koag", masks, (change - values) / NUDGE))
            summands += np.stack(slopes, axis=-1) @ fit.influence()
        return repeat(summands)

    def _terms(self, covariates: np.ndarray, arm: np.ndarray) -> np.ndarray:
        """As (subject, piece, term), each scaled so that its prior has an SD of 1."""
        count, pieces = covariates.shape[:2]
        steps = np.tril(np.ones((pieces, pieces)))
        of_arm = np.eye(len(self.arms.levels))[arm][:, None, :, None] * steps[:, None]
        of_arm *= [LEVEL_SD, *[ARM_STEP_SD] * (pieces - 1)]
        shared = np.broadcast_to(STEP_SD * steps[:, 1:], (count, pieces, pieces - 1))
        return np.dstack([of_arm.reshape(count, pieces, -1), shared, covariates])

    def _fit(self, events: Events) -> list[GammaFrailty]:
        spells, seen, (entries, ends) = events.spells(), events.event_times(), events.spans()
        subject, start = spells["subject"].to_numpy(), spells["start"].to_numpy()
        stop, first = start + spells["length"].to_numpy(), seen.drop_duplicates("subject")
        first_day = first.set_index("subject")["time"].reindex(subject, fill_value=np.inf)
        until_first = np.minimum(stop, first_day.to_numpy() - events.entry_lag)
        all_events, first_events = (
            self._counts(rows["subject"].to_numpy(), rows["time"].to_numpy())
            for rows in (seen, first)
        )
        fits = [
            allowing_for_bursts(self.terms, all_events, self._days(subject, start, stop)),
            GammaFrailty(self.terms, first_events, self._days(subject, start, until_first)),
        ]
        if "death" in events.causes:  # its hazard follows the subject's events so far
            terms = np.dstack([self.terms, fits[0].log_frailty_so_far()])
            (dead,), everyone = events.has_left("death").nonzero(), np.arange(len(ends))
            days = self._days(everyone, entries, ends)
            fits.append(GammaFrailty(terms, self._counts(dead, ends[dead]), days))
        return fits

    def _counts(self, subject: np.ndarray, time: np.ndarray) -> np.ndarray:
        counts = np.zeros(self.terms.shape[:2])
        np.add.at(counts, (subject, np.searchsorted(self.edges[1:] + SLACK, time)), 1)
        return counts

    def _days(self, subject: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        days = np.zeros(self.terms.shape[:2])
        np.add.at(days, subject, _days_by_piece(self.edges, start, stop))
        return days

    def _forecasts(self, r: int, parameters: np.ndarray) -> list[Forecast]:
        """Regression r's: given the records, after follow-up, and under each arm in turn."""
        fit, what_if, codes = self.regressions[r], self.what_if, self.arms.codes
        # An arm that had none gets none. The bootstrap's half an event gives it an interval.
        has_any = np.bincount(codes, fit.totals, len(self.arms.levels)) > 0
        during = fit.given_records(parameters)
        daily = during.daily * has_any[codes, None]
        during = after = during._replace(daily=daily)
        if what_if and self.later_terms is not None:
            terms = np.dstack([self.later_terms, fit.terms[..., self.terms.shape[2] :]])
            changed = fit.for_new_subjects(parameters, terms).daily * has_any[0]
            after = after._replace(daily=np.where(what_if.subjects[:, None], changed, daily))
        if what_if and r < 2:  # the factor is on events, and not on death
            factors = np.where(what_if.subjects, what_if.factor, 1)
            after = after._replace(daily=after.daily * factors[:, None])
        return [during, after, *(fit.for_new_subjects(parameters, x) for x in self.under_each)]

    def _completed(self, forecasts: list[list[Forecast]]) -> np.ndarray:
        """Each subject's outcomes, as (outcome, subject)."""
        (events, later_events, *_), (first, later_first, *_), *deaths = forecasts
        (during, after), seen = self.missed, self.records.seen
        alive = self._alive(deaths[0][1], self.ends) if deaths else np.ones(after.shape)
        count = (events.counts(during) + later_events.counts(after * alive)).sum(axis=1)
        if self.predictor.events.once_a_day:
            count = np.minimum(count, self.missed.sum(axis=(0, 2)) / self.predictor.events.unit)
        risk = _risk(first, during, later_first.daily * after, alive)
        outcomes = [seen[0] + count, seen[1] + (1 - seen[1]) * risk]
        if deaths:
            outcomes.append(seen[2] - (after * (1 - alive)).sum(axis=1))
        return np.array(outcomes)

    def _predicted(self, forecasts: list[list[Forecast]]) -> np.ndarray:
        """The outcomes by the covariates alone, as (outcome, arm, subject)."""
        by_arm = []
        for events, first, *deaths in list(zip(*forecasts, strict=True))[2:]:
            origins = np.full(len(self.ends), self.predictor.events.origin)
            alive = self._alive(deaths[0], origins) if deaths else np.ones(self.planned.shape)
            risk = _risk(first, 0 * alive, first.daily * self.planned, alive)
            outcomes = [events.counts(self.planned * alive).sum(axis=1), risk]
            by_arm.append([*outcomes, (self.planned * alive).sum(axis=1)] if deaths else outcomes)
        return np.maximum(np.swapaxes(by_arm, 0, 1), 1e-100)

    def _alive(self, death: Forecast, since: np.ndarray) -> np.ndarray:
        """The mean chance to be alive in each piece, for subjects who were on these days."""
        log_survival = death.log_survival(_days_by_piece(self.edges, since, self.period_ends))
        return np.exp(log_survival[:, :-1]) * exprel(np.diff(log_survival))


def _risk(first: Forecast, breaks: np.ndarray, later: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """Of a first event before death: in the days of breaks, or by the hazard after follow-up."""
    in_breaks = (first.daily * breaks).sum(axis=1, keepdims=True)
    log_survival = first._replace(daily=np.hstack([in_breaks, later])).log_survival(np.ones(1))
    chances = -np.diff(np.expm1(log_survival))
    return chances[:, 0] + (chances[:, 1:] * alive).sum(axis=1)


def _days_by_piece(edges: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    return np.diff(np.clip(edges, start[:, None], np.maximum(start, stop)[:, None]))


def _piece_edges(events: Events) -> np.ndarray:
    """Closer where events are frequent, and also spread evenly over the follow-up."""
    seen, last = events.event_times(), np.quantile(events.spans()[1], 0.9)
    cuts = [*events.periods, *np.linspace(events.origin, last, 6)[1:-1]]
    if len(seen):
        cuts += [*seen["time"].quantile([0.1, 0.3, 0.6])]
    days = np.unique(rounded(np.array(cuts), events.unit))
    return np.array([events.origin, *days[days > events.origin], np.inf])


class _Covariates:
    """The terms of all the model's formulas, each once, standardised as in the trial."""

    def __init__(self, predictor: Predictor, edges: np.ndarray) -> None:
        # A covariate that changes has its value at the middle of each piece.
        self.predictor = predictor
        self.middles = np.append((edges[:-2] + edges[1:-1]) / 2, edges[-2] + 1)
        terms, effect_sds = self._all(predictor.events.course)
        flat = terms.reshape(-1, terms.shape[2])
        first_copies = {column.tobytes(): j for j, column in reversed([*enumerate(flat.T)])}
        self.kept = [j for j in sorted(first_copies.values()) if np.ptp(flat[:, j])]
        self.centres, sds = flat[:, self.kept].mean(axis=0), flat[:, self.kept].std(axis=0)
        self.factors = np.where(np.isnan(effect_sds[self.kept]), 1 / sds, effect_sds[self.kept])

    def of(self, course: Course) -> np.ndarray:
        """As (subject, piece, term)."""
        return (self._all(course)[0][..., self.kept] - self.centres) * self.factors

    def _all(self, course: Course) -> tuple[np.ndarray, np.ndarray]:
        """With the SD on the log rate of each that is a random effect's, such as a site's."""
        matrices, blocks, sds = self.predictor.matrices(course), [], []
        for name, matrix in matrices.items():
            block = matrix[:, None].repeat(len(self.middles), axis=1)
            if name == "beta" and (schedule := matrices.schedule):
                piece = (schedule.edges[:, None] <= self.middles[:, None]).sum(axis=2)
                block = block + np.take_along_axis(schedule.steps, piece[..., None] - 1, axis=1)
            sd_name = self.predictor.model.parameters[name].sd
            # A rate goes as the square of the volatility.
            sd = 2 * self.predictor.draws.values[sd_name].mean() if sd_name else np.nan
            blocks.append(block)
            sds += [sd] * matrix.shape[1]
        return np.dstack(blocks), np.array(sds)
