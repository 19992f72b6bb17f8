"""The regression of many trials at once gives what statsmodels gives for each."""

import numpy as np
import pytest
from statsmodels.discrete.discrete_model import NegativeBinomial, Poisson

from pystanfht.standard.two_arms import Arm, regress_arms

ARM = np.repeat([0, 1], [40, 70])
TERMS = np.column_stack([1 - ARM, ARM])


def arms(*values):
    return [Arm(*(array[:, side == ARM] for array in values)) for side in (0, 1)]


@pytest.mark.parametrize(("mean", "dispersion"), [(1.5, 1.5), (4, 0.5), (300, 0.1), (40, 4)])
def test_estimates_and_both_errors_are_those_of_statsmodels(mean, dispersion):
    rng = np.random.default_rng(1)
    days = rng.uniform(0.2, 1.8, (4, len(ARM)))
    counts = rng.poisson(mean * days * 0.7**ARM * rng.gamma(1 / dispersion, dispersion, days.shape))
    ours = regress_arms(*arms(counts, days))
    for t in range(len(days)):
        model = NegativeBinomial(counts[t], TERMS, exposure=days[t])
        start = [np.log(mean), np.log(0.7 * mean), dispersion]
        usual = model.fit(start, disp=False, maxiter=500)
        robust = model.fit(usual.params, disp=False, cov_type="HC0")
        assert [*ours.log_rate[:, t], ours.dispersion[t]] == pytest.approx(usual.params, abs=2e-3)
        assert np.sqrt(ours.usual[:, t]) == pytest.approx(usual.bse[:2], rel=0.005)
        assert np.sqrt(ours.robust[:, t]) == pytest.approx(robust.bse[:2], rel=0.03)


def test_regular_counts_give_poisson_regression_and_an_empty_arm_gives_nothing():
    counts = np.random.default_rng(2).binomial(6, 0.5, (2, len(ARM))) * [1 + 0 * ARM, 1 - ARM]
    ours = regress_arms(*arms(counts, np.ones(counts.shape)))
    theirs = Poisson(counts[0], TERMS).fit(disp=False)
    assert np.sqrt(ours.usual[:, 0]) == pytest.approx(theirs.bse, rel=1e-3)
    assert ours.log_ratio[0] == pytest.approx(np.diff(theirs.params).item())
    assert np.isnan(ours.log_ratio[1])


def test_a_weight_counts_as_so_many_subjects():
    rng = np.random.default_rng(3)
    counts, days = rng.negative_binomial(1, 0.3, (1, 50)), rng.uniform(1, 3, (1, 50))
    weights = rng.integers(1, 4, 50)
    repeated = regress_arms(Arm(counts.repeat(weights, 1), days.repeat(weights, 1)))
    for ours, theirs in zip(regress_arms(Arm(counts, days, weights[None])), repeated, strict=True):
        assert ours == pytest.approx(theirs)
