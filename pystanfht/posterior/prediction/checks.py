"""Posterior predictive checks: statistics of the trial beside those of its replicates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ...data.at_risk import AtRisk, marked_spells
from ...data.events import Events
from .predictor import Predictor, summarise_draws
from .replicates import Histories, replicate

# The part of a subject's follow-up that counts as early.
EARLY = 0.25


class FollowUp:
    """What the statistics need of a trial's spells at risk."""

    def __init__(self, spells: pd.DataFrame, unit: float) -> None:
        self.days = np.bincount(spells["subject"], spells["length"])
        self.at_risk, ends = AtRisk(spells, unit), spells["start"] + spells["length"]
        # The time at which each subject has had the early part of its time at risk.
        left = spells.groupby("subject")["length"].cumsum() - EARLY * self.days[spells["subject"]]
        self.early_until = (ends - left)[left >= 0].groupby(spells["subject"]).min().to_numpy()
        self.spell_keys = _key(spells["subject"].to_numpy(), spells["start"].to_numpy())

    def timing(self, trial: Histories) -> tuple[float, float]:
        """The shares of events early in their subject's follow-up, and on a day that had one."""
        is_early = trial.time <= self.early_until[trial.subject] + self.at_risk.slack
        subject, time = (values[trial.gap == 0] for values in (trial.subject, trial.time))
        is_repeat = ~np.isin(_key(subject, time), self.spell_keys)
        return tuple(np.array([is_early.sum(), is_repeat.sum()]) / max(len(trial.time), 1))

    def rate_correlation(self, counts: np.ndarray) -> float:
        days = self.days[self.days > 0]
        ranks = rankdata([counts[self.days > 0] / days, days], axis=1)
        return np.corrcoef(ranks)[0, 1] if len(days) and np.ptp(ranks, axis=1).all() else 0.0


def _key(subject: np.ndarray, time: np.ndarray) -> np.ndarray:
    return subject * 2**40 + (time * 1e6).round().astype(int)


class Statistics:
    """The statistics to compare, at counts, gaps and days that suit the observed events."""

    def __init__(self, events: Events) -> None:
        self.observed, self.unit = Histories.of(events), events.unit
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
        own = self.follow_up if trial.spells is None else FollowUp(trial.spells, self.unit)
        counts = np.bincount(trial.subject, minlength=len(own.days))
        short = np.searchsorted(np.sort(trial.gap), self.gaps + self.unit * 1e-6, side="right")
        return np.hstack(
            [
                [(counts == 0).mean(), counts.mean(), counts.std()],
                (counts >= self.counts[:, None]).mean(axis=1),
                short / max(len(trial.gap), 1),
                own.at_risk.mean_cumulative(trial.time, self.days),
                [*own.timing(trial), own.rate_correlation(counts)],
            ]
        )


def predictive_checks(predictor: Predictor, prob: float, rng: np.random.Generator) -> pd.DataFrame:
    statistics = Statistics(predictor.events)
    observed = statistics.of(statistics.observed)
    values, capped = [], []
    for trial in replicate(predictor, rng):
        values.append(statistics.of(trial))
        capped.append(bool(trial.capped))
    replicated = np.transpose(values)
    # Ties count half, so that a statistic which cannot differ is not flagged.
    p_value = (np.sign((replicated - observed[:, None]).round(12)).mean(axis=1) + 1) / 2
    table = statistics.labels().assign(observed=observed).join(summarise_draws(replicated, prob))
    table.attrs["first_gap"] = predictor.model.first_gap
    table.attrs["has_leaving"] = bool(predictor.model.hazards)
    table.attrs["has_clock"] = predictor.model.has_clock
    return table.assign(p_value=p_value, capped=np.mean(capped))
