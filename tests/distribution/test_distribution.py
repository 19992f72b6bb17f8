import numpy as np
import pytest
from oracles import NU, X0, assert_logs_match, distribution_cases, exact_logs
from scipy import integrate, stats

import pystanfht as fht
from pystanfht.distribution import series


def random_gaps(seed, n=200):
    rng = np.random.default_rng(seed)
    kappa, sigma = X0 + np.exp(rng.uniform(-6, 9, n)), np.exp(rng.uniform(-3, 4, n))
    return fht.hitting_time(X0, NU, kappa=kappa, sigma=sigma)


def test_logs_match_arbitrary_precision():
    cases = distribution_cases()
    t, kappa, sigma = cases.T
    gap = fht.hitting_time(x0=X0, nu=NU, kappa=kappa, sigma=sigma)
    actual = np.column_stack([gap.logpdf(t), gap.logcdf(t), gap.logsf(t)])
    assert_logs_match(actual, [exact_logs(*case) for case in cases], 1e-12)
    np.testing.assert_allclose(np.column_stack([gap.pdf(t), gap.cdf(t), gap.sf(t)]), np.exp(actual))


def test_intervals_match_arbitrary_precision():
    cases = distribution_cases()
    t, kappa, sigma = cases.T
    u = t * (sigma / (kappa - NU)) ** 2
    actual = series.log_interval(u, 1.1 * u, (X0 - NU) / (kappa - NU))
    assert_logs_match(actual, [exact_logs(*case, end=1.1 * case[0]) for case in cases])


def test_quantiles_invert_both_tails():
    gap = random_gaps(1)
    q = np.array([1e-300, 1e-12, 0.01, 0.5, 0.99])[:, None] * np.ones(200)
    np.testing.assert_allclose(gap.logcdf(gap.ppf(q)), np.log(q), rtol=1e-9)
    np.testing.assert_allclose(gap.logsf(gap.isf(q)), np.log(q), rtol=1e-9)


def test_cdf_rises_at_the_rate_of_the_density():
    gap = random_gaps(2)
    t = gap.ppf(np.linspace(0.01, 0.99, 25)[:, None])
    slope = (gap.cdf(t * 1.00001) - gap.cdf(t * 0.99999)) / (0.00002 * t)
    np.testing.assert_allclose(slope, gap.pdf(t), rtol=1e-6)
    np.testing.assert_allclose(gap.cdf(t) + gap.sf(t), 1, rtol=1e-14)


@pytest.mark.parametrize(("kappa", "sigma"), [(10, 1), (13.05, 3), (60, 2)])
def test_moments_match_quadrature(kappa, sigma):
    gap = fht.hitting_time(kappa=kappa, sigma=sigma)
    first, second = (
        integrate.tanhsinh(lambda t, p=p: p * t ** (p - 1) * gap.sf(t), 0, gap.isf(1e-18)).integral
        for p in (1, 2)
    )
    assert (gap.mean(), gap.var()) == pytest.approx((first, second - first**2), rel=1e-8)


def test_a_distant_barrier_gives_the_levy_distribution():
    t = np.geomspace(0.1, 1e4, 20)
    levy = stats.levy(scale=((X0 - NU) / 2) ** 2)
    np.testing.assert_allclose(fht.hitting_time(kappa=1e9, sigma=2).logpdf(t), levy.logpdf(t))


def test_draws_follow_the_distribution_and_repeat():
    gap = fht.hitting_time(kappa=20, sigma=3)
    draws = gap.rvs(20_000, random_state=1)
    assert stats.kstest(draws, gap.cdf).pvalue > 0.001
    assert draws.mean() == pytest.approx(gap.mean(), abs=4 * gap.std() / np.sqrt(len(draws)))
    np.testing.assert_array_equal(draws[:5], gap.rvs(5, random_state=1))


def test_parameters_broadcast():
    gap = fht.hitting_time(kappa=[[12], [20]], sigma=[1, 2, 3])
    assert gap.rvs(random_state=1).shape == gap.mean().shape == (2, 3)
    assert gap.logpdf(5)[1, 2] == fht.hitting_time(kappa=20, sigma=3).logpdf(5)


def test_the_ends_of_the_support():
    gap = fht.hitting_time(kappa=20, sigma=3)
    t = [-1, 0, np.inf]
    assert gap.pdf(t).tolist() == [0, 0, 0]
    assert gap.cdf(t).tolist() == [0, 0, 1]
    assert gap.ppf([0, 1]).tolist() == [0, np.inf]


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"nu": 10}, "x0"), ({"kappa": 9}, "kappa"), ({"sigma": 0}, "sigma"), ({"x0": np.nan}, "x0")],
)
def test_bad_parameters_are_named(change, cause):
    with pytest.raises(fht.InputError, match=cause):
        fht.hitting_time(**{"kappa": 20, "sigma": 1} | change)
