"""Draws from a slightly wrong posterior are corrected, and those from a very wrong one are not."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from conftest import quiet_fit, single_component

import pystanfht as fht
from pystanfht.integration import audit
from pystanfht.sampling import run
from pystanfht.sampling.auditor import Auditor
from pystanfht.sampling.reweighting import reweighted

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


def test_a_narrow_failure_moves_the_draws_and_does_not_sample_again(monkeypatch):
    model, table = fht.Model.paper(structure="CS-N"), single_component(10, seed=1)
    options = {"chains": 2, "draws": 400, "cores": 1}
    before = quiet_fit(model, table, **options).to_arviz().posterior["beta"].to_numpy()[..., 0, 0]
    finer, runs, chains = Auditor.at_each_draw, [], run._run_chains

    def tilted(auditor, rule, output):
        """A finer rule that disagrees by half an SD of the intercept."""
        monkeypatch.setattr(audit, "TOLERATED_SD", 9)
        monkeypatch.setattr(audit, "TOLERATED_WORST", 9)
        found = finer(auditor, rule, output)
        found["log_lik"][..., 0] += 0.5 * (before - before.mean()) / before.std()
        return found

    monkeypatch.setattr(audit, "TOLERATED_SD", 0)
    monkeypatch.setattr(Auditor, "at_each_draw", tilted)
    monkeypatch.setattr(run, "_run_chains", lambda *given: runs.append(1) or chains(*given))
    fit = quiet_fit(model, table, **options)
    after = fit.to_arviz().posterior["beta"].to_numpy()
    weights = np.exp(0.5 * before / before.std())
    assert len(runs) == 1 and np.isin(after, before).all()
    assert after.mean() == pytest.approx(
        np.average(before, weights=weights), abs=0.1 * before.std()
    )
    assert "the draws were reweighted" in repr(fit)
