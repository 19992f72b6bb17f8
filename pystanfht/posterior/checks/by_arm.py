"""Each arm's events, beside those of trials simulated from the fit."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.at_risk import AtRisk, marked_spells, times_in_wear
from ...data.events import Events
from ...data.reading.options import UNITS
from ...data.wear import Wear
from ...definition.arms import Arms
from ...definition.observation import rounded
from ...definition.paths import Histories
from ..prediction.predictor import summarise_draws
from .misfit import are_arms_settled
from .monte_carlo import Check, tail_shares

ARM_CHECKS = ("events", "event_free", "sd_count")
RATE_STEPS = 8


class ByArm(NamedTuple):
    """Each has an `arm`, its `observed` value, and the replicates' median and 95% interval."""

    # A row for each arm and `check`.
    checks: pd.DataFrame
    # The mean cumulative number of events, by each of some `days`.
    curves: pd.DataFrame
    # The events a patient-year from each `start` to each `stop`.
    rates: pd.DataFrame

    @property
    def totals(self) -> pd.DataFrame:
        return self.checks[self.checks["check"] == "events"]


def arms_check(events: Events, arms: Arms) -> Check:
    """Its result is a `ByArm`."""
    positions = range(len(arms.levels))
    wear = wear_by_row(events, arms)
    at_risk = at_risk_by_arm(events, arms, wear)
    if wear.is_in_blocks:
        edges = np.unique([wear.starts, wear.stops])
        days = [np.linspace(wear.starts, wear.stops, 20).T.ravel() for _ in at_risk]
    else:
        edges = _rate_edges(events)
        days = [np.linspace(in_arm.starts[0], in_arm.last_steady_day, 50) for in_arm in at_risk]

    def statistics(trial: Histories) -> np.ndarray:
        if arms.split:
            rows = arms.split.rows(trial.subject, trial.time)
            trial = trial._replace(subject=rows[rows >= 0], time=trial.time[rows >= 0])
        counts = np.bincount(trial.subject, minlength=len(arms.codes))
        checks = np.transpose([_of_counts(counts[arms.codes == i]) for i in positions])
        exposure = at_risk
        if trial.spells is not None:  # the model says who leaves
            exposure = at_risk_by_arm(events, arms, wear, trial.spells)
        time = times_in_wear(trial.subject, trial.time, wear)
        is_in_wear = ~np.isnan(time)
        arm, time = arms.codes[trial.subject][is_in_wear], time[is_in_wear]
        curves = [exposure[i].mean_cumulative(time[arm == i], days[i]) for i in positions]
        rates = [_yearly(time[arm == i], exposure[i], edges, wear) for i in positions]
        return np.hstack([*checks, *curves, *rates])

    observed = statistics(Histories.of(events))
    curves_start = len(ARM_CHECKS) * len(positions)
    rates_start = curves_start + np.size(days)

    def result(replicated: np.ndarray) -> ByArm:
        table = summarise_draws(replicated, 0.95)
        table = table.assign(observed=observed, tail=tail_shares(replicated, observed))
        trials = np.column_stack([observed, replicated])[:curves_start]
        trials = trials.reshape(len(ARM_CHECKS), len(positions), -1)
        checks = table[:curves_start].assign(
            check=np.repeat(ARM_CHECKS, len(positions)),
            arm=np.tile(positions, len(ARM_CHECKS)),
            replicates=replicated.shape[1],
            **_given_totals(*trials),
        )
        curves = table[curves_start:rates_start].reset_index(drop=True)
        curves = curves.assign(arm=np.repeat(positions, len(days[0])), days=np.concatenate(days))
        rates = table[rates_start:].assign(
            arm=np.repeat(positions, len(edges) - 1),
            start=np.tile(edges[:-1], len(positions)),
            stop=np.tile(edges[1:], len(positions)),
        )
        has_time = np.hstack([in_arm.days_between(edges) > in_arm.slack for in_arm in at_risk])
        return ByArm(checks, curves, rates[has_time].reset_index(drop=True))

    return Check(statistics, result, lambda by_arm: are_arms_settled(by_arm.checks))


def _of_counts(counts: np.ndarray) -> tuple[float, float, float]:
    """The statistics that ARM_CHECKS names."""
    return counts.sum(), (counts == 0).mean(), counts.std()


def _rate_edges(events: Events) -> np.ndarray:
    """Even steps over the time that most subjects reach, which keep within the periods."""
    everyone = AtRisk(marked_spells(events), events.unit)
    first, last = everyone.starts[0], max(everyone.last_steady_day, everyone.starts[0] + 1e-6)
    ends = [first, *(day for day in events.periods if first < day < last), last]
    steps = [
        np.linspace(start, stop, 1 + max(1, round(RATE_STEPS * (stop - start) / (last - first))))
        for start, stop in pairwise(ends)
    ]
    return np.unique([first, *rounded(np.hstack(steps), events.unit), last])


def _yearly(times: np.ndarray, at_risk: AtRisk, edges: np.ndarray, wear: Wear) -> np.ndarray:
    # The moment at which a block opens is within it, and not in the pause before.
    ends = edges[1:] + np.where(np.isin(edges[1:], wear.starts), -1, 1) * at_risk.slack
    counts = np.diff(np.searchsorted(np.sort(times), ends), prepend=0)
    days = at_risk.days_between(edges)
    return counts * UNITS["year"] / np.where(days > 0, days, np.inf)


def wear_by_row(events: Events, arms: Arms) -> Wear:
    wear, owners = events.wear(), arms.rows_of(events).owners
    return wear if owners is None else wear._replace(delays=wear.delays[owners])


def at_risk_by_arm(
    events: Events, arms: Arms, wear: Wear, spells: pd.DataFrame | None = None
) -> list[AtRisk]:
    spells = marked_spells(events) if spells is None else spells
    spells = arms.split.spells(spells) if arms.split else spells
    arm = arms.codes[spells["subject"]]
    return [AtRisk.in_wear(spells[arm == i], events.unit, wear) for i in range(len(arms.levels))]


def _given_totals(
    totals: np.ndarray, event_free: np.ndarray, sd: np.ndarray
) -> dict[str, np.ndarray]:
    """How far the trial lies from replicates with its own totals, in their SDs.

    Each is (arm, trial), the real trial first. Replicates differ mostly in their totals, which
    would hide a wrong spread. `z_apart` is for an arm less the mean of the others.
    """
    terms = np.vstack([np.ones(totals.shape[1]), np.log(totals + 0.5)]).T
    for_totals = np.full(len(totals), np.nan)
    z, z_apart = [for_totals], [for_totals]
    for values in (event_free.T, np.log(sd.T + 0.1)):
        residuals = values - terms @ np.linalg.lstsq(terms[1:], values[1:])[0]
        z.append(_z_score(residuals))
        z_apart.append(_z_score(residuals - residuals.mean(axis=1, keepdims=True)))
    return {"z": np.concatenate(z), "z_apart": np.concatenate(z_apart)}


def _z_score(residuals: np.ndarray) -> np.ndarray:
    """The real trial's, in row 0, over the SD of the replicates'."""
    return residuals[0] / np.maximum(residuals[1:].std(axis=0), 1e-9)
