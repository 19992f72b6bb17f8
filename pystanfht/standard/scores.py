"""Score forecasts of an event within some days, when not every subject is followed for so long.

A subject whose outcome is known also stands for those like it who were censored first. Its weight
is one over Kaplan and Meier's chance of not being censored by then.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

RESAMPLES = 2000
# The censoring's strata and the calibration's groups: the most, and the fewest subjects in each.
STRATA = (4, 25)
GROUPS = (10, 20)


class Outcomes(NamedTuple):
    """Each subject's days to its first event, to censoring or to the horizon."""

    time: np.ndarray
    has_event: np.ndarray
    is_censored: np.ndarray
    # Censoring may depend on this measure of risk, which is the same for every forecaster.
    severity: np.ndarray

    def weights(self, times_drawn: np.ndarray) -> np.ndarray:
        """As (resample, subject), like the argument. Each row sums to 1."""
        weights = np.zeros(times_drawn.shape)
        strata = _quantile_groups(self.severity, *STRATA)
        for stratum in np.unique(strata):
            rows = np.flatnonzero(strata == stratum)
            # An event on the last day of follow-up was seen, so it goes before that day's ends.
            rows = rows[np.lexsort((self.is_censored[rows], self.time[rows]))]
            drawn, is_censored = times_drawn[:, rows], self.is_censored[rows]
            at_risk = drawn[:, ::-1].cumsum(axis=1)[:, ::-1]
            uncensored = np.cumprod(1 - drawn * is_censored / np.maximum(at_risk, 1), axis=1)
            weights[:, rows] = drawn * ~is_censored / np.maximum(uncensored, 1e-12)
        with np.errstate(invalid="ignore"):
            return weights / weights.sum(axis=1, keepdims=True)


def score_table(risks: pd.DataFrame, outcomes: Outcomes, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each column of `risks`. The leads are those of the first, and positive if better.

    The 95% intervals are from a bootstrap of the subjects, which all forecasters share.
    """
    count = len(risks)
    happened = outcomes.has_event
    drawn = np.vstack([np.ones(count), rng.multinomial(count, [1 / count] * count, RESAMPLES)])
    weights = outcomes.weights(drawn)
    observed = weights @ happened
    rows: list[dict[str, object]] = []
    for name, column in risks.items():
        risk = column.to_numpy()
        auc = _auc(risk, happened, weights)
        brier = weights @ (happened - risk) ** 2
        if not rows:
            first_auc, first_brier = auc, brier
        predicted = drawn @ risk / count
        row = {"forecaster": name, "subjects": count}
        row |= _with_interval("auc", auc) | _with_interval("brier", brier)
        row |= {"predicted": predicted[0], "observed": observed[0]}
        row |= _with_interval("excess", predicted - observed)
        row |= _with_interval("auc_lead", first_auc - auc)
        rows.append(row | _with_interval("brier_lead", brier - first_brier))
    return pd.DataFrame(rows)


def calibration_table(risks: pd.DataFrame, outcomes: Outcomes) -> pd.DataFrame:
    """Subjects in groups by their forecast. The interval is Wilson's, at the effective size."""
    from statsmodels.stats.proportion import proportion_confint

    weights = outcomes.weights(np.ones((1, len(risks))))[0]
    rows = []
    for name, column in risks.dropna(axis=1).items():
        groups = _quantile_groups(column.to_numpy(), *GROUPS, least=3)
        for group in np.unique(groups[weights > 0]):
            group_weights = weights * (groups == group)
            effective_size = group_weights.sum() ** 2 / (group_weights @ group_weights)
            share = group_weights @ outcomes.has_event / group_weights.sum()
            low, high = proportion_confint(share * effective_size, effective_size, method="wilson")
            predicted = column[groups == group]
            rows.append((name, len(predicted), predicted.mean(), share, low, high))
    columns = ["forecaster", "subjects", "predicted", "observed", "observed_low", "observed_high"]
    return pd.DataFrame(rows, columns=columns)


def _with_interval(name: str, values: np.ndarray) -> dict[str, float]:
    """The first value is the estimate, and the others are its resamples."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all may be NaN
        low, high = np.nanquantile(values[1:], [0.025, 0.975])
    return {name: values[0], f"{name}_low": low, f"{name}_high": high}


def _auc(risk: np.ndarray, has_event: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The chance that a subject with an event had the higher forecast. Ties count half."""
    if np.isnan(risk).any():
        return np.full(len(weights), np.nan)
    order = np.argsort(risk)
    firsts = np.unique(risk[order], return_index=True)[1]
    cases = np.add.reduceat((weights * has_event)[:, order], firsts, axis=1)
    controls = np.add.reduceat((weights * ~has_event)[:, order], firsts, axis=1)
    wins = (cases * (controls.cumsum(axis=1) - controls / 2)).sum(axis=1)
    with np.errstate(invalid="ignore"):
        return wins / (cases.sum(axis=1) * controls.sum(axis=1))


def _quantile_groups(values: np.ndarray, most: int, fewest: int, least: int = 1) -> np.ndarray:
    """Of about equal size. Equal values share a group."""
    count = np.clip(len(values) // fewest, least, most)
    return ((rankdata(values) - 0.5) * count / len(values)).astype(int)
