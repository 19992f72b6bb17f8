"""Statistics of as many replicates as a check needs, and how far out the trial lies among them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from ...sampling.side_by_side import side_by_side
from .predictor import Predictor, random_stream
from .replicates import Histories, replicate

# The replicates after each round. Most checks are clear after the first.
ROUNDS = (200, 1000, 4000)
# No later round goes past this many gaps in all. So large a trial's statistics hardly vary.
MOST_GAPS = 20_000_000
# The replicates that share a random stream and a core, and the gaps that are drawn together.
BLOCK, GAPS_AT_ONCE = 100, 50_000
# Too few replicates lie beyond this share to count them precisely.
COUNTED_TAIL = 0.025


def growing_replicates(
    predictor: Predictor,
    statistics: Callable[[Histories], np.ndarray],
    seed: int,
    cores: int | None,
    rounds: Sequence[int] = ROUNDS,
) -> Iterator[np.ndarray]:
    """The statistics as (statistic, replicate), with more replicates each time."""
    gaps = len(predictor.events.gaps)
    order = np.resize(random_stream(seed).permutation(len(predictor.draws)), rounds[-1])

    def block(first: int, stop: int) -> list[np.ndarray]:
        some = replace(predictor, draws=predictor.draws[order[first:stop]])
        rng = np.random.default_rng([seed, first])
        return list(map(statistics, replicate(some, rng, max(1, GAPS_AT_ONCE // gaps))))

    values: list[np.ndarray] = []
    for count in rounds:
        if values and count * gaps > MOST_GAPS:
            return
        firsts = range(len(values), count, BLOCK)
        tasks = {first: partial(block, first, min(first + BLOCK, count)) for first in firsts}
        values += [row for rows in side_by_side(tasks, cores).values() for row in rows]
        yield np.transpose(values)


def tail_shares(replicated: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """For each statistic, the share of replicates that lie as far out as the trial, on its side.

    A count of a few replicates is mostly chance. So a far tail is taken as that of the normal
    which has the replicates' median, and their 2.5% quantile on that side.
    """
    offsets = (replicated - observed[:, None]).round(12)
    counted = np.minimum((offsets >= 0).mean(axis=1), (offsets <= 0).mean(axis=1))
    low, median, high = np.quantile(replicated, [COUNTED_TAIL, 0.5, 1 - COUNTED_TAIL], axis=1)
    reach = np.where(observed > median, high - median, median - low)
    far = ndtr(ndtri(COUNTED_TAIL) * abs(observed - median) / np.maximum(reach, 1e-12))
    return np.where(counted < COUNTED_TAIL, np.minimum(far, COUNTED_TAIL), counted)
