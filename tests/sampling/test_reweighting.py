"""Draws from a slightly wrong posterior are corrected, and those from a very wrong one are not."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

from pystanfht.sampling.weighing import reweighted

DRAWS = np.random.default_rng(1).normal(size=(4, 5000))


def test_a_small_shift_is_undone_and_the_ess_shows_its_cost():
    found = reweighted(0.5 * DRAWS, np.random.default_rng(2))
    kept = np.take_along_axis(DRAWS, found.rows, axis=1)
    assert (kept.mean(), kept.std()) == pytest.approx((0.5, 1), abs=0.03)
    assert found.efficiency == pytest.approx(np.exp(-0.25), abs=0.02)
    assert array_stats.ess(kept) < found.efficiency * DRAWS.size


@pytest.mark.parametrize("log_ratio", [DRAWS, 0.48 * DRAWS**2, 0.1 * DRAWS[:, :10]])
def test_a_large_shift_a_long_tail_and_few_draws_are_refused(log_ratio):
    assert reweighted(log_ratio, np.random.default_rng(2)) is None


@pytest.mark.parametrize(("largest", "is_kept"), [(1.5, True), (4, False)])
def test_an_error_in_a_few_extreme_draws_is_undone_only_if_they_weigh_little(largest, is_kept):
    """So a grid errs where a frailty is narrower than its step. Pareto k is then always high."""
    log_ratio = 0.005 * DRAWS + largest * np.clip(DRAWS - 2.2, 0, 1)
    found = reweighted(log_ratio, np.random.default_rng(2))
    assert bool(found) == is_kept
    if found:
        kept = np.take_along_axis(DRAWS, found.rows, axis=1)
        exact = np.average(DRAWS > 2.2, weights=np.exp(log_ratio))
        assert found.pareto_k > 0.7 and exact > 1.5 * (DRAWS > 2.2).mean()
        assert (kept > 2.2).mean() == pytest.approx(exact, rel=0.1)
