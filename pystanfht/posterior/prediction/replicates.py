"""Simulate the trial again under draws of the parameters, fast enough for hundreds of them."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates
from scipy.special import expit

from ...distribution.hitting_time import standard_quantile
from ...model.simulation import rounded
from .predictor import Predictor

# Gaps are read from a table of quantiles, good to 0.5%, over the log-odds of their probability
# and the barrier's log height, log((kappa - x0) / (x0 - nu)).
# Past its ends, the barrier sits on x0 or is out of reach.
STEP = 0.1
HEIGHTS, LOG_ODDS = np.arange(-10, 12, STEP), np.arange(-16, 18, STEP)
# A vague prior makes some subjects' events endless, so each is followed only to this many,
# or to five times the most that any real subject had.
LEAST_CAP = 1000


class Histories(NamedTuple):
    """An entry for each event."""

    subject: np.ndarray
    time: np.ndarray
    gap: np.ndarray


def event_cap(predictor: Predictor) -> int:
    return max(LEAST_CAP, 5 * int(predictor.events.counts().max()))


def replicate(predictor: Predictor, rng: np.random.Generator) -> Iterator[Histories]:
    """A new trial for each draw: the same covariates and follow-up, with new frailties."""
    events, drop = predictor.events, predictor.model.x0 - predictor.model.nu
    terms = predictor.matrices(events.subjects)
    follow_up, cap = events.follow_up(), event_cap(predictor)
    for d in range(len(predictor.draws)):
        draw = predictor.draws[d]
        s, k = predictor.model.law.draw_subjects(draw, draw.locate(terms), rng)[1].from_x0()
        height = np.clip(k - np.log(drop), HEIGHTS[0], HEIGHTS[-1])
        log_scale = 2 * (np.log(drop) + np.logaddexp(0, height) - np.clip(s, -60, 60))
        yield _histories(height, log_scale, follow_up, events.unit, cap, rng)


def predictive_counts(predictor: Predictor, rng: np.random.Generator) -> pd.DataFrame:
    ids = predictor.events.subjects.index
    counts = [np.bincount(trial.subject, minlength=len(ids)) for trial in replicate(predictor, rng)]
    table = pd.MultiIndex.from_product([range(len(counts)), ids], names=["draw", "id"])
    events = np.concatenate(counts)
    return table.to_frame(index=False).assign(events=events, capped=events >= event_cap(predictor))


def log_standard_gap(height: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    position = np.broadcast_arrays((height - HEIGHTS[0]) / STEP, (log_odds - LOG_ODDS[0]) / STEP)
    return map_coordinates(_log_quantiles(), position, order=1, mode="nearest")


@cache
def _log_quantiles() -> np.ndarray:
    return np.log(standard_quantile(*np.meshgrid(LOG_ODDS, expit(-HEIGHTS))))


def _histories(
    height: np.ndarray,
    log_scale: np.ndarray,
    follow_up: np.ndarray,
    unit: float,
    cap: int,
    rng: np.random.Generator,
) -> Histories:
    active, clock = np.arange(len(follow_up)), np.zeros(len(follow_up))
    parts, drawn = [], 0
    while len(active) and drawn < cap:
        batch = min(max(2, drawn // 2), cap - drawn)
        log_odds = rng.logistic(size=(len(active), batch))
        gaps = np.exp(log_scale[active, None] + log_standard_gap(height[active, None], log_odds))
        gaps = rounded(gaps, unit)
        times = clock[active, None] + gaps.cumsum(axis=1)
        seen = times <= follow_up[active, None] + unit / 2
        parts.append((active[seen.nonzero()[0]], times[seen], gaps[seen]))
        clock[active] = times[:, -1]
        active, drawn = active[seen[:, -1]], drawn + batch
    return Histories(*(np.concatenate(column) for column in zip(*parts, strict=True)))
