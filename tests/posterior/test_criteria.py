import numpy as np
import pytest
from conftest import quiet_fit, single_component
from scipy import stats

import pystanfht as fht
from pystanfht.posterior.criteria import compute_criteria

N = 30
Y = np.random.default_rng(1).normal(size=N)


def normal_mean_criteria(seed, draws, offset=0.0):
    """A unit-variance normal with a flat prior on its mean, where all has a closed form."""
    mu = np.random.default_rng(seed).normal(Y.mean(), N**-0.5, (4, draws, 1))
    log_lik, at_mean = stats.norm.logpdf(Y, mu), stats.norm.logpdf(Y, Y.mean())
    return compute_criteria(log_lik + offset, at_mean + offset, 0.0, 0.0)


@pytest.mark.parametrize("offset", [0.0, -2000.0])
def test_criteria_match_closed_forms(offset):
    totals, shares = normal_mean_criteria(1, 20_000, offset)
    others = (Y.sum() - Y) / (N - 1)
    log_cpo = stats.norm.logpdf(Y, others, np.sqrt(N / (N - 1))) + offset
    np.testing.assert_allclose(shares["log_cpo"], log_cpo, atol=0.01)
    assert totals["p_d"] == pytest.approx(1, abs=0.02)
    deviance = -2 * (stats.norm.logpdf(Y, Y.mean()) + offset).sum()
    assert totals["dic"] == pytest.approx(deviance + 2, abs=0.04)
    assert shares["dic"].sum() == pytest.approx(totals["dic"])


def test_monte_carlo_errors_match_the_spread_over_runs():
    runs = [normal_mean_criteria(seed, 250)[0] for seed in range(200)]
    for name in ("dic", "p_d", "lpml"):
        reported = np.mean([run[f"{name}_mcse"] for run in runs])
        assert reported == pytest.approx(np.std([run[name] for run in runs]), rel=0.2)


def test_the_errors_of_integration_add_to_those_of_the_draws():
    log_lik = np.random.default_rng(1).normal(size=(2, 50, 3))
    exact, rough = (
        compute_criteria(log_lik, np.zeros(3), *errors)[0] for errors in ([0, 0], [3, 5])
    )
    # A deviance doubles both. The error that all values share cancels in p_D.
    added = {"dic": 6**2 + 10**2, "p_d": 10**2, "deviance_at_mean": 6**2 + 10**2, "lpml": 3**2}
    for name, variance in added.items():
        assert rough[f"{name}_mcse"] ** 2 - exact[f"{name}_mcse"] ** 2 == pytest.approx(variance)


def test_every_subject_of_a_large_trial_adds_to_lpml_and_its_error():
    log_lik = np.random.default_rng(1).normal(size=(2, 50, 1))
    one, many = (compute_criteria(log_lik.repeat(n, 2), np.zeros(n), 0, 0)[0] for n in (1, 600))
    for name in ("lpml", "lpml_mcse"):
        assert many[name] == pytest.approx(600 * one[name])


@pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")
def test_compare_prefers_the_true_mixture(mixture_fit, single_fit):
    table = fht.compare({"single": single_fit, "full": mixture_fit})
    assert list(table.index) == ["full", "single"]
    best, worst = table.loc["full"], table.loc["single"]
    assert best["dic_diff"] == best["lpml_diff_se"] == 0
    assert worst["dic_diff"] == pytest.approx(worst["dic"] - best["dic"])
    assert worst["lpml_diff"] < -2 * worst["lpml_diff_se"]
    differences = single_fit.cpo()["log_cpo"] - mixture_fit.cpo()["log_cpo"]
    assert worst["lpml_diff_se"] == pytest.approx(600 * differences.sem())


def test_compare_refuses_fits_of_other_events(mixture_fit):
    other = quiet_fit(
        fht.Model.paper(structure="CS-N"), single_component(10, 1), draws=20, warmup=20
    )
    with pytest.raises(fht.InputError, match="same events"):
        fht.compare({"a": mixture_fit, "b": other})
    with pytest.warns(fht.FitWarning, match="warnings on a, b"):
        fht.compare({"a": other, "b": other})
