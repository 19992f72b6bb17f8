"""The regression that imputes, against statsmodels, quadrature and refits."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

from pystanfht.standard.gamma_frailty import GammaFrailty


def trial(seed, n=300, pieces=3):
    rng = np.random.default_rng(seed)
    x, days = rng.normal(size=(n, pieces)), rng.uniform(0, 30, (n, pieces))
    counts = rng.poisson(0.05 * days * np.exp(0.3 * x) * rng.gamma(2, 0.5, (n, 1)))
    return np.dstack([np.ones(x.shape), x]), counts, days


@pytest.mark.parametrize("seed", range(3))
def test_with_one_piece_it_is_negative_binomial_regression(seed):
    terms, counts, days = trial(seed, 3000, 1)
    ours = GammaFrailty(100 * terms, counts, days)  # so that the priors are flat
    theirs = sm.NegativeBinomial(counts[:, 0], terms[:, 0], exposure=days[:, 0]).fit(disp=0)
    intercept, slope = 100 * ours.estimate[:2]
    assert [intercept + np.log(ours.crude), slope] == pytest.approx(theirs.params[:2], abs=1e-3)
    assert np.exp(-ours.estimate[2]) == pytest.approx(theirs.params[2], rel=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_a_subjects_influence_is_what_a_copy_of_it_changes(seed):
    arrays = trial(seed, 2000)
    fit = GammaFrailty(*arrays)
    for subject in range(3):
        refit = GammaFrailty(*(np.concatenate([array, array[[subject]]]) for array in arrays))
        change = refit.estimate - fit.estimate + [np.log(refit.crude / fit.crude), 0, 0]
        assert change == pytest.approx(fit.influence()[:, subject], rel=0.03, abs=2e-5)


def test_a_forecast_integrates_over_the_frailty_given_the_record():
    fit = GammaFrailty(*trial(1))
    daily, shape, _ = fit.for_new_subjects(fit.estimate, fit.terms)
    ahead, expected = daily[0] @ [5, 0, 10], daily[0] @ fit.days[0]

    def mean_of(function):
        def joint(z):
            prior = stats.gamma.pdf(z, shape, scale=1 / shape)
            return prior * stats.poisson.pmf(fit.totals[0], z * expected)

        total = integrate.quad(joint, 0, 50)[0]
        return integrate.quad(lambda z: joint(z) * function(z), 0, 50)[0] / total

    forecast, days = fit.given_records(fit.estimate), np.array([5, 0, 10])
    assert forecast.counts(days)[0].sum() == pytest.approx(mean_of(lambda z: z * ahead))
    none = np.exp(forecast.log_survival(days)[0, -1])
    assert none == pytest.approx(mean_of(lambda z: np.exp(-z * ahead)))
