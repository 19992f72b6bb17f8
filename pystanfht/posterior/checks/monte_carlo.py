"""Statistics of as many replicates as a check needs, and how far out the trial lies among them."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ...definition.paths import Histories
from ...sampling.side_by_side import side_by_side
from ..prediction.predictor import Predictor, random_stream
from ..prediction.replicates import SIMULATED_GAPS, replicate

# The replicates after each round. Most checks are clear after the first.
ROUNDS = (200, 1000, 4000)
# No later round goes past this many gaps in all. So large a trial's statistics hardly vary.
MOST_GAPS = 20_000_000
# The replicates that share a random stream and a core, and the gaps that are drawn together.
BLOCK, GAPS_AT_ONCE = 100, 50_000
# Too few replicates lie beyond this share to count them precisely.
COUNTED_TAIL = 0.025


class Check(NamedTuple):
    statistics: Callable[[Histories], np.ndarray]
    # From the replicates' statistics, as (statistic, replicate).
    result: Callable[[np.ndarray], Any]
    # Whether more replicates could not change what that result says.
    is_settled: Callable[[Any], bool]


def run_checks(
    predictor: Predictor,
    checks: Sequence[Check],
    cores: int | None = 1,
    seed: int = 1,
    rounds: Sequence[int] = ROUNDS,
) -> list[Any]:
    """Each check's result, from the first round that settles it. They share the replicates."""
    gaps = len(predictor.events.gaps)
    most_gaps = SIMULATED_GAPS if predictor.simulator else MOST_GAPS
    order = np.resize(random_stream(seed).permutation(len(predictor.draws)), rounds[-1])
    values: dict[Check, list[np.ndarray]] = {check: [] for check in checks}
    results = {}
    unsettled = list(checks)
    done = 0

    def block(first: int, stop: int) -> list[list[np.ndarray]]:
        of_block = predictor.at(order[first:stop])
        rng = np.random.default_rng([seed, first])
        trials = replicate(of_block, rng, at_once=max(1, GAPS_AT_ONCE // gaps))
        return [[check.statistics(trial) for check in unsettled] for trial in trials]

    for count in rounds:
        if not unsettled or (done and count * gaps > most_gaps):
            break
        firsts = range(done, count, BLOCK)
        tasks = {first: partial(block, first, min(first + BLOCK, count)) for first in firsts}
        trials = list(chain.from_iterable(side_by_side(tasks, cores).values()))
        done = count
        for place, check in enumerate(unsettled):
            values[check] += [trial[place] for trial in trials]
            results[check] = check.result(np.transpose(values[check]))
        unsettled = [check for check in unsettled if not check.is_settled(results[check])]
    return [results[check] for check in checks]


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
