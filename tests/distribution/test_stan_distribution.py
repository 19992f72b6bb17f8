from pathlib import Path

import cmdstanpy
import numpy as np
import pytest
from conftest import on_both_engines_by_tier
from oracles import assert_logs_match, distribution_cases, exact_logs
from scipy import stats
from stan_runs import load

import pystanfht as fht
from pystanfht.sampling.engines import toolchain
from pystanfht.sampling.source import read_program

HARNESS = read_program(Path(__file__).with_name("distribution_harness.stan"))
# stanli interprets the RNG, and says so.
pytestmark = [
    pytest.mark.filterwarnings("ignore:stanli. parts of this model"),
    on_both_engines_by_tier,
]


def run(engine, cases, tolerance=1e-10, draws=1):
    t, kappa, sigma = np.array(cases, dtype=float).T
    data = {"N": len(t), "t": t, "kappa": kappa, "sigma": sigma}
    data |= {"tolerance": tolerance, "draws": draws}
    if engine == "embedded":
        fit = load(HARNESS, data).model.sample(chains=1, warmup=20, samples=1, seed=1, refresh=0)
        return fit["logs"][0], fit["gaps"][0]
    model = cmdstanpy.CmdStanModel(exe_file=toolchain.build(HARNESS.text, toolchain.find_cmdstan()))
    fit = model.sample(data=data, chains=1, iter_warmup=20, iter_sampling=1, seed=1, sig_figs=17)
    return fit.stan_variable("logs")[0], fit.stan_variable("gaps")[0]


@pytest.fixture(scope="module")
def expected():
    logs = [[*exact_logs(*c), exact_logs(*c, end=1.1 * c[0])] for c in distribution_cases()]
    return [[*row, *row[1:]] for row in logs]  # the scalar series gives the last three again


@pytest.mark.parametrize(("tolerance", "accuracy"), [(1e-10, 1e-9), (1e-5, 1e-4), (0, 1e-11)])
def test_logs_match_arbitrary_precision(engine, expected, tolerance, accuracy):
    assert_logs_match(run(engine, distribution_cases(), tolerance)[0], expected, accuracy)


def test_the_tolerance_cuts_the_series(engine):
    case = [(0.14 * 16.1**2, 20, 1)]
    assert abs(run(engine, case, 1e-4)[0] - run(engine, case, 0)[0]).max() > 1e-9


def test_stan_and_python_agree_over_wide_ranges(engine):
    rng = np.random.default_rng(3)
    t, excess, sigma = np.exp(rng.uniform([-4, -8, -4], [9, 12, 5], (500, 3))).T
    gap = fht.hitting_time(kappa=10 + excess, sigma=sigma)
    logs, _ = run(engine, np.column_stack([t, 10 + excess, sigma]))
    tails = [gap.logcdf(t), gap.logsf(t)]
    assert_logs_match(logs[:, [0, 1, 2, 4, 5]], np.column_stack([gap.logpdf(t), *tails, *tails]))


@pytest.mark.second_tier
def test_draws_follow_the_distribution(engine):
    _, gaps = run(engine, [(1, 20, 3)], draws=400 if engine == "embedded" else 5000)
    assert stats.kstest(gaps, fht.hitting_time(kappa=20, sigma=3).cdf).pvalue > 0.001


def test_bad_parameters_are_rejected_with_their_values(engine):
    with pytest.raises(RuntimeError, match="kappa = 9"):
        run(engine, [(1, 9, 1)])
