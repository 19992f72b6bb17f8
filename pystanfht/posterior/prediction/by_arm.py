"""Each arm's events, beside those of trials simulated from the fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...model.arms import Arms
from .checks import AtRisk
from .predictor import Predictor, summarise_draws
from .replicates import Histories, replicate


class ByArm(NamedTuple):
    """Each has an `arm`, its `observed` value, and the replicates' median and 95% interval."""

    totals: pd.DataFrame
    # The mean cumulative number of events, by each of some `days`.
    curves: pd.DataFrame


def by_arm(predictor: Predictor, arms: Arms, rng: np.random.Generator) -> ByArm:
    events, spells = predictor.events, predictor.events.spells()
    positions = range(len(arms.levels))
    clocks = [AtRisk(spells[arms.codes[spells["subject"]] == i], events.unit) for i in positions]
    days = [np.linspace(clock.starts[0], clock.last_steady_day, 50) for clock in clocks]

    def statistics(trial: Histories) -> np.ndarray:
        arm = arms.codes[trial.subject]
        curves = [clocks[i].mean_cumulative(trial.time[arm == i], days[i]) for i in positions]
        return np.hstack([np.bincount(arm, minlength=len(positions)), *curves])

    replicated = np.transpose([statistics(trial) for trial in replicate(predictor, rng)])
    observed = statistics(Histories.of(events))
    table = summarise_draws(replicated, 0.95).assign(
        observed=observed,
        # The share of replicates on the nearer side of the trial.
        tail=np.minimum(*((side * (replicated.T - observed) >= 0).mean(0) for side in (1, -1))),
    )
    totals, curves = table[: len(positions)], table[len(positions) :].reset_index(drop=True)
    curves = curves.assign(arm=np.repeat(positions, len(days[0])), days=np.concatenate(days))
    return ByArm(totals.assign(arm=positions), curves)
