"""Posterior predictive checks: statistics of the trial beside those of its replicates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ...data.events import Events
from .predictor import Predictor, summarise_draws
from .replicates import Histories, replicate

# The part of a subject's follow-up that counts as early.
EARLY = 0.25


class AtRisk:
    """How many of some subjects were at risk at each time."""

    def __init__(self, spells: pd.DataFrame, unit: float) -> None:
        ends = spells["start"] + spells["length"]
        self.starts, self.ends = np.sort(spells["start"]), np.sort(ends)
        # Past here too few subjects are left for a steady estimate.
        self.last_steady_day = ends.groupby(spells["subject"]).max().quantile(0.9)
        # Sums of recorded times carry rounding noise, which must not move one across a threshold.
        self.slack = unit * 1e-6

    def followed(self, days: np.ndarray) -> np.ndarray:
        begun = np.searchsorted(self.starts, days + self.slack, side="right")
        return begun - np.searchsorted(self.ends, days - self.slack)

    def mean_cumulative(self, times: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Nelson and Aalen's estimate: each event adds one over the number still followed."""
        times = np.sort(times)
        cumulative = np.append(0, np.cumsum(1 / np.maximum(self.followed(times), 1)))
        return cumulative[np.searchsorted(times, days + self.slack, side="right")]


class Statistics:
    """The statistics to compare, at counts, gaps and days that suit the observed events."""

    def __init__(self, events: Events) -> None:
        self.observed = Histories.of(events)
        self.own_follow_up = events.follow_up()
        spells = events.spells()
        ends = spells["start"] + spells["length"]
        self.at_risk = AtRisk(spells, events.unit)
        # The time at which each subject has had the early part of its time at risk.
        wanted = EARLY * self.own_follow_up[spells["subject"]]
        left = spells.groupby("subject")["length"].cumsum() - wanted
        self.early_until = (ends - left)[left >= 0].groupby(spells["subject"]).min().to_numpy()
        self.spell_keys = self._key(spells["subject"].to_numpy(), spells["start"].to_numpy())
        self.counts = np.unique(np.geomspace(1, events.counts().max(), 20).round())
        self.gaps = np.unique(np.quantile(self.observed.gap, np.arange(1, 40) / 40, method="lower"))
        self.days = np.linspace(self.at_risk.starts[0], self.at_risk.last_steady_day, 25)[1:]
        self.slack = self.at_risk.slack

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
        counts = np.bincount(trial.subject, minlength=len(self.own_follow_up))
        short = np.searchsorted(np.sort(trial.gap), self.gaps + self.slack, side="right")
        return np.hstack(
            [
                [(counts == 0).mean(), counts.mean(), counts.std()],
                (counts >= self.counts[:, None]).mean(axis=1),
                short / max(len(trial.gap), 1),
                self.at_risk.mean_cumulative(trial.time, self.days),
                [*self._timing(trial), self._rate_correlation(counts)],
            ]
        )

    def _timing(self, trial: Histories) -> tuple[float, float]:
        """The shares of events early in their subject's follow-up, and on a day that had one."""
        is_early = trial.time <= self.early_until[trial.subject] + self.slack
        subject, time = (values[trial.gap == 0] for values in (trial.subject, trial.time))
        is_repeat = ~np.isin(self._key(subject, time), self.spell_keys)
        return tuple(np.array([is_early.sum(), is_repeat.sum()]) / max(len(trial.time), 1))

    @staticmethod
    def _key(subject: np.ndarray, time: np.ndarray) -> np.ndarray:
        return subject * 2**40 + (time * 1e6).round().astype(int)

    def _rate_correlation(self, counts: np.ndarray) -> float:
        is_followed = self.own_follow_up > 0
        days = self.own_follow_up[is_followed]
        ranks = rankdata([counts[is_followed] / days, days], axis=1)
        return np.corrcoef(ranks)[0, 1] if len(days) and np.ptp(ranks, axis=1).all() else 0.0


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
    return table.assign(p_value=p_value, capped=np.mean(capped))
