"""Synthetic two-arm trials, most of them from processes that are not the package's model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import pystanfht as fht

DAYS, RATIO, SCORE_SLOPE = 168, 0.75, 0.4
# Each event's subject and time, for given arms and scores, with everyone followed to the end.
Events = tuple[np.ndarray, np.ndarray]
Process = Callable[[np.ndarray, np.ndarray, np.random.Generator], Events]
# Each subject's last day, given the arms, the scores and those events.
Leaving = Callable[[np.ndarray, np.ndarray, Events, np.random.Generator], np.ndarray]


def gamma_poisson(
    mean: float, variances: tuple[float, float] = (0.8, 0.8), never: float = 0
) -> Process:
    def draw(arm: np.ndarray, score: np.ndarray, rng: np.random.Generator) -> Events:
        expected = mean * RATIO**arm * _frailty(np.take(variances, arm), score, rng)
        counts = rng.poisson(np.where(rng.random(len(arm)) < never, 0, expected))
        return np.repeat(np.arange(len(arm)), counts), rng.uniform(0, DAYS, counts.sum())

    return draw


def waning(arm: np.ndarray, score: np.ndarray, rng: np.random.Generator) -> Events:
    """The rate ratio rises from 0.4 at entry to 1 at the end."""
    subject, time = gamma_poisson(4)(np.zeros_like(arm), score, rng)
    is_kept = rng.random(len(time)) < 1 - 0.6 * arm[subject] * (1 - time / DAYS)
    return subject[is_kept], time[is_kept]


def regular(mean: float) -> Process:
    """Every tenth event of a Poisson process, so that a gap's SD is a third of its mean."""

    def draw(arm: np.ndarray, score: np.ndarray, rng: np.random.Generator) -> Events:
        subject, time = gamma_poisson(10 * mean, (0.5, 0.5))(arm, score, rng)
        time = time[np.lexsort((time, subject))]
        number = np.arange(len(time)) - np.searchsorted(subject, subject)
        is_kept = number % 10 == rng.integers(10, size=len(arm))[subject]
        return subject[is_kept], time[is_kept]

    return draw


def bursty(mean: float) -> Process:
    """Each event of a Poisson process brings one more on average, within about two days."""

    def draw(arm: np.ndarray, score: np.ndarray, rng: np.random.Generator) -> Events:
        subject, time = gamma_poisson(mean / 2)(arm, score, rng)
        cause = np.repeat(np.arange(len(time)), rng.poisson(1, len(time)))
        later = (time[cause] + rng.exponential(2, len(cause))) % DAYS
        return np.append(subject, subject[cause]), np.append(time, later)

    return draw


def hitting_times(arm: np.ndarray, score: np.ndarray, rng: np.random.Generator) -> Events:
    """The package's own model, with a barrier and frailties near the paper's estimates."""
    rows = fht.Model("arm + score", "1", structure="CS-N").simulate(
        pd.DataFrame({"id": range(len(arm)), "arm": arm, "score": score}),
        follow_up=DAYS,
        alpha=[2.9],
        beta=[0.9, np.log(RATIO) / 2, SCORE_SLOPE / 2],
        theta1=0.3,
        theta2=0.3,
        seed=int(rng.integers(2**31)),
    )
    seen = rows[rows["event"] == 1]
    return seen["id"].to_numpy(), seen["time"].to_numpy()


def _frailty(variance: np.ndarray, score: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.gamma(1 / variance, variance) * np.exp(SCORE_SLOPE * score - SCORE_SLOPE**2 / 2)


def fading_pairs(arm: np.ndarray, score: np.ndarray, rng: np.random.Generator) -> Events:
    """The rate falls to a third over the trial, and each event has a twin within a day or so."""
    subject, uniform = gamma_poisson(2)(arm, score, rng)
    time = -np.log1p(-2 / 3 * uniform / DAYS) / np.log(3) * DAYS
    twins = np.minimum(time + rng.exponential(1, len(time)), DAYS)
    return np.tile(subject, 2), np.append(time, twins)


def at_random(share: float) -> Leaving:
    """So many leave, each on a day that is uniform over the trial and unrelated to risk."""

    def draw(arm: np.ndarray, _: np.ndarray, __: Events, rng: np.random.Generator) -> np.ndarray:
        return np.where(rng.random(len(arm)) < share, rng.integers(1, DAYS, len(arm)), DAYS)

    return draw


def by_arm_and_score(
    arm: np.ndarray, score: np.ndarray, _: Events, rng: np.random.Generator
) -> np.ndarray:
    """About a third leave: more with a high score, and at twice the hazard if treated."""
    hazard = 0.26 * 2.0**arm * np.exp(0.5 * score) / DAYS
    return np.minimum(np.ceil(rng.exponential(1 / hazard)), DAYS)


def after_events(
    arm: np.ndarray, _: np.ndarray, events: Events, rng: np.random.Generator
) -> np.ndarray:
    """The treated leave on the day after one event in four."""
    (subject, time), last = events, np.full(len(arm), float(DAYS))
    is_last = rng.random(len(time)) < arm[subject] / 4
    np.minimum.at(last, subject[is_last], np.ceil(time[is_last]) + 1)
    return last


class Scenario(NamedTuple):
    process: Process
    leaving: Leaving = at_random(0.15)

    def trial(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        return self.with_and_without_leaving(n, rng)[0]

    def with_and_without_leaving(self, n: int, rng: np.random.Generator) -> list[pd.DataFrame]:
        arm, score = np.arange(n) % 2, rng.normal(size=n)
        subject, time = self.process(arm, score, rng)
        seen, trials = pd.DataFrame({"id": subject, "time": np.ceil(time), "event": 1}), []
        for last in (self.leaving(arm, score, (subject, time), rng), np.full(n, DAYS)):
            ends = pd.DataFrame({"id": range(n), "time": last, "event": 0})
            rows = pd.concat([seen[seen["time"] <= last[subject]], ends])
            rows = rows.sort_values(["id", "time"], kind="stable")
            trials.append(rows.assign(arm=arm[rows["id"]], score=score[rows["id"]]))
        return trials

    def truth(self, n: int = 400_000) -> dict[str, float]:
        """The ratios among so many subjects, if none of them left."""
        rng, arm = np.random.default_rng(0), np.arange(n) % 2
        counts = np.bincount(self.process(arm, rng.normal(size=n), rng)[0], minlength=n)
        outcomes = {"rate_ratio": counts, "risk_ratio": counts > 0}
        return {
            name: outcome[1::2].mean() / outcome[::2].mean() for name, outcome in outcomes.items()
        }


SCENARIOS = {
    "one_event": Scenario(gamma_poisson(1)),
    "twenty_events": Scenario(gamma_poisson(20)),
    "unequal_spread": Scenario(gamma_poisson(2, (0.5, 2))),
    "waning": Scenario(waning),
    "regular": Scenario(regular(4)),
    "never": Scenario(gamma_poisson(4, never=0.3)),
    "dropout": Scenario(gamma_poisson(3), at_random(0.45)),
    "own_model": Scenario(hitting_times),
}
