"""What the pilot's own counts say of the rate and the dispersion, with no hitting times."""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln, logsumexp

from ..data.events import Events
from ..data.reading.options import UNITS
from ..definition.arms import Arms
from ..errors import InputError, option
from ..standard.two_arms import LEAST_DISPERSION, MOST_DISPERSION, Arm, regress_arms
from .schedule import WearSchedule

RESAMPLES = 1000


class Pilot:
    """The rate is that of its reference arm. The dispersion is within the arms of `subjects`."""

    def __init__(self, events: Events, arms: Arms | None, subjects: np.ndarray) -> None:
        self.events = events
        self.label = arms.label(0) if arms else None
        days = events.follow_up()
        counts = events.counts() * (days > 0)
        codes = arms.codes[subjects] if arms else np.zeros(len(subjects), int)
        self.controls = subjects[codes == 0]
        if not counts[self.controls].any():
            raise InputError(
                "The pilot's reference arm had no events, so it gives no rate to plan for. Name "
                f"another with {option('reference')}."
            )
        self.arms = []
        for code in np.unique(codes):
            members = subjects[codes == code]
            if counts[members].any():
                self.arms.append(Arm(counts[None, members], days[None, members]))
        self._seen = [figure.item() for figure in _figures(self.arms)]
        self.rate, self.dispersion, _ = self._seen
        self.is_pooled = False

    def unpool(self, rate_ratio: float, allocation: float) -> None:
        """Take its subjects for a blind mixture of controls and treated ones, with this ratio."""
        ratios = np.array([1, rate_ratio])
        shares = np.array([1, allocation]) / (1 + allocation)
        self.rate /= float(shares @ ratios)
        self.dispersion = _dispersion_within(self.arms[0], self.rate * ratios, shares)
        self.is_pooled = True

    def summary(self) -> dict[str, Any]:
        pooled = {"rate": self._seen[0], "dispersion": self._seen[1]}
        return {
            "arm": self.label,
            "events": int(self.arms[0].counts.sum()),
            "rate": self.rate,
            "dispersion": self.dispersion,
            "pooled": pooled if self.is_pooled else None,
            "longest_follow_up": float(self.events.spans()[1].max() - self.events.origin),
        }

    def dropout_by(self, days: float, schedule: WearSchedule) -> float:
        """The share who would drop out within so many days, at its reference arm's mean rate."""
        entry, end = self.events.spans()[:, self.controls]
        if schedule.wear.is_in_blocks:  # they could leave before the first block too
            entry = schedule.origin
        rate = self.events.has_left("dropout")[self.controls].sum() / (end - entry).sum()
        return float(-np.expm1(-rate * days))

    def errors(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pilot's sampling errors, by a Bayesian bootstrap of its subjects.

        They are a factor on the rate, and what to add to the dispersion as the usual standard
        errors see it, and as the robust ones do.
        """
        resampled = []
        for arm in self.arms:
            size = arm.days.size
            weights = size * rng.dirichlet(np.ones(size), RESAMPLES)
            copies = arm.trials(np.zeros(RESAMPLES, int))
            resampled.append(copies._replace(weights=weights))
        rate, dispersion, excess = _figures(resampled)
        seen_rate, seen_dispersion, seen_excess = self._seen
        change = dispersion - seen_dispersion
        return rate / seen_rate, change, change + excess - seen_excess


def _dispersion_within(pooled: Arm, rates: np.ndarray, shares: np.ndarray) -> float:
    """By maximum likelihood, for a mixture of negative binomials whose ratio is known.

    A correction by the moments would take off too much where the dispersion is large.
    """
    is_followed = pooled.days > 0
    counts = pooled.counts[is_followed, None]
    years = pooled.days[is_followed, None] / UNITS["year"]

    def loss(logs: np.ndarray) -> float:
        """In the logs of a factor on the rates, and of the dispersion."""
        odds = years * rates * np.exp(logs.sum())
        size = np.exp(-logs[1])
        log_terms = gammaln(counts + size) - gammaln(size) + counts * np.log(odds)
        return -logsumexp(log_terms - (counts + size) * np.log1p(odds), axis=1, b=shares).sum()

    bounds = [(-3, 3), np.log([LEAST_DISPERSION, MOST_DISPERSION])]
    simplex = {"initial_simplex": [[0, -1], [0.2, -1], [0, 0]]}
    best = minimize(loss, [0, -1], method="Nelder-Mead", bounds=bounds, options=simplex)
    return float(np.exp(best.x[1]))


def _figures(arms: list[Arm]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rate, the dispersion, and how much of one subject's variance the usual errors miss."""
    fit = regress_arms(*arms)
    control = arms[0]
    rate = control.total(control.counts) / control.total(control.days) * UNITS["year"]
    sizes = np.array([arm.days.shape[1] for arm in arms])
    return rate, fit.dispersion, sizes**2 @ (fit.robust - fit.usual) / sizes.sum()
