"""Posterior predictive checks: statistics of the trial beside those of its replicates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...data.at_risk import AtRisk, marked_spells
from ...data.events import Events
from ...definition.paths import Histories
from ...definition.specification import Specification
from ..prediction.predictor import summarise_draws
from .misfit import is_trial_settled
from .monte_carlo import Check, tail_shares

# The part of a subject's follow-up that counts as early.
EARLY = 0.25


class FollowUp:
    """What the statistics need of a trial's spells at risk."""

    def __init__(self, spells: pd.DataFrame, unit: float) -> None:
        subject = spells["subject"].to_numpy()
        start, length = spells["start"].to_numpy(), spells["length"].to_numpy()
        self.days = np.bincount(subject, length)
        self.at_risk = AtRisk(spells, unit)
        # The time at which each subject has had the early part of its time at risk.
        so_far = length.cumsum() - (self.days.cumsum() - self.days)[subject]
        days_beyond = so_far - EARLY * self.days[subject]
        is_beyond = days_beyond > -1e-9
        self.early_until = np.full(len(self.days), np.inf)
        times = start + length - days_beyond
        np.minimum.at(self.early_until, subject[is_beyond], times[is_beyond])
        self.spell_keys = _key(subject, start)
        self.day_ranks = _centred_ranks(self.days[self.days > 0])

    def timing(self, trial: Histories) -> tuple[float, float]:
        """The shares of events early in their subject's follow-up, and on a day that had one."""
        is_early = trial.time <= self.early_until[trial.subject] + self.at_risk.slack
        # A gap of 0 at the start of a spell follows no event.
        subject, time = trial.subject[trial.gap == 0], trial.time[trial.gap == 0]
        is_repeat = ~np.isin(_key(subject, time), self.spell_keys)
        return tuple(np.array([is_early.sum(), is_repeat.sum()]) / max(len(trial.time), 1))

    def rate_correlation(self, counts: np.ndarray) -> float:
        """Spearman's, between each subject's own rate and its time at risk."""
        ranks = _centred_ranks(counts[self.days > 0] / self.days[self.days > 0])
        scale = np.linalg.norm(ranks) * np.linalg.norm(self.day_ranks)
        return float(ranks @ self.day_ranks / scale) if scale else 0.0


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    """Ties share their mean rank. SciPy's rankdata takes ten times as long on a small trial."""
    ordered = np.sort(values)
    below, up_to = ordered.searchsorted(values), ordered.searchsorted(values, side="right")
    return (below + up_to - len(values)) / 2


def _key(subject: np.ndarray, time: np.ndarray) -> np.ndarray:
    """One whole number for each pair of a subject and a time."""
    return subject * 2**40 + (time * 1e6).round().astype(int)


class Statistics:
    """The statistics to compare, at counts, gaps and days that suit the observed events."""

    def __init__(self, events: Events) -> None:
        self.observed = Histories.of(events)
        self.unit = events.unit
        self.follow_up = FollowUp(marked_spells(events), events.unit)
        at_risk = self.follow_up.at_risk
        self.counts = np.unique(np.geomspace(1, events.counts().max(), 20).round())
        self.gaps = np.unique(np.quantile(self.observed.gap, np.arange(1, 40) / 40, method="lower"))
        self.days = np.linspace(at_risk.starts[0], at_risk.last_steady_day, 25)[1:]

    def labels(self) -> pd.DataFrame:
        at: dict[str, Iterable[float]] = {
            "event_free": [np.nan],
            "mean_count": [np.nan],
            "sd_count": [np.nan],
            "count_at_least": self.counts,
            "gap_at_most": self.gaps,
            "mean_cumulative": self.days,
            "early_share": [np.nan],
            "same_day_share": [np.nan],
            "rate_follow_up_correlation": [np.nan],
        }
        rows = [(name, value) for name, values in at.items() for value in values]
        return pd.DataFrame(rows, columns=["check", "at"])

    def of(self, trial: Histories) -> np.ndarray:
        follow_up = self.follow_up if trial.spells is None else FollowUp(trial.spells, self.unit)
        counts = np.bincount(trial.subject, minlength=len(follow_up.days))
        gaps_at_most = np.searchsorted(
            np.sort(trial.gap), self.gaps + self.unit * 1e-6, side="right"
        )
        return np.hstack(
            [
                [(counts == 0).mean(), counts.mean(), counts.std()],
                (counts >= self.counts[:, None]).mean(axis=1),
                gaps_at_most / max(len(trial.gap), 1),
                follow_up.at_risk.mean_cumulative(trial.time, self.days),
                [*follow_up.timing(trial), follow_up.rate_correlation(counts)],
            ]
        )


def trial_check(events: Events, model: Specification, prob: float = 0.95) -> Check:
    """Its result is the table of `Fit.checks`."""
    statistics = Statistics(events)
    observed = statistics.of(statistics.observed)

    def with_cap(trial: Histories) -> np.ndarray:
        return np.append(statistics.of(trial), bool(trial.capped))

    def result(values: np.ndarray) -> pd.DataFrame:
        replicated, capped = values[:-1], values[-1]
        table = statistics.labels().assign(observed=observed)
        table = table.join(summarise_draws(replicated, prob)).assign(
            # Ties count half, so that a statistic which cannot differ is not flagged.
            p_value=(np.sign((replicated - observed[:, None]).round(12)).mean(axis=1) + 1) / 2,
            capped=capped.mean(),
            tail=tail_shares(replicated, observed),
            replicates=len(capped),
        )
        table.attrs["first_gap"] = model.first_gap
        table.attrs["has_leaving"] = bool(model.hazards)
        table.attrs["has_clock"] = model.has_clock
        return table

    return Check(with_cap, result, is_trial_settled)
