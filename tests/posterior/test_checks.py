"""Predictive checks, cross-validation and the Heidelberger-Welch test."""

import re

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, single_component
from scipy import signal, stats

import pystanfht as fht
from pystanfht.distribution.gap_table import log_standard_gap
from pystanfht.posterior.checks.whole_trial import Statistics
from pystanfht.posterior.cross_validation import leave_one_out
from pystanfht.posterior.stationarity import bridge_p_value, heidelberger_welch


def test_tabulated_gaps_are_the_distributions_quantiles():
    height, log_odds = np.random.default_rng(1).uniform([-14, -14], [11.8, 14], (2000, 2)).T
    gap = fht.hitting_time(x0=1 / (1 + np.exp(height)), nu=0, kappa=1, sigma=1)
    exact = gap.ppf(stats.logistic.cdf(log_odds))
    np.testing.assert_allclose(np.exp(log_standard_gap(height, log_odds)), exact, rtol=0.005)


def test_the_observed_statistics_are_those_of_the_data(trial):
    rows = trial[trial["time"] <= trial["id"] % 160].query("event == 1")
    exits = pd.DataFrame({"id": np.arange(1, 601), "end": np.arange(1, 601) % 160})
    statistics = Statistics(fht.read_events(rows, subjects=exits, exit="end"))
    table = statistics.labels().assign(value=statistics.of(statistics.observed))
    counts = rows.groupby("id").size().reindex(exits["id"], fill_value=0)
    gaps = rows["time"] - rows.groupby("id")["time"].shift(fill_value=0)
    jumps = pd.Series(
        {t: n / (exits["end"] >= t).sum() for t, n in rows["time"].value_counts().items()}
    )
    days = exits.set_index("id")["end"].loc[lambda end: end > 0]
    expected = {
        "event_free": lambda _: (counts == 0).mean(),
        "mean_count": lambda _: counts.mean(),
        "sd_count": lambda _: counts.std(ddof=0),
        "count_at_least": lambda at: (counts >= at).mean(),
        "gap_at_most": lambda at: (gaps <= at).mean(),
        "mean_cumulative": lambda at: jumps[jumps.index <= at].sum(),
        "early_share": lambda _: (rows["time"] <= rows["id"] % 160 / 4).mean(),
        "same_day_share": lambda _: ((gaps == 0) & (rows["time"] > 0)).mean(),
        "rate_follow_up_correlation": lambda _: (counts / days).corr(days, method="spearman"),
    }
    assert set(table["check"]) == set(expected)
    for check, at, value in table.itertuples(index=False):
        assert value == pytest.approx(expected[check](at))


def test_checks_pass_the_true_model_and_fail_a_wrong_one(mixture_fit, single_fit):
    assert mixture_fit.checks()["p_value"].between(0.002, 0.998).all()
    assert not single_fit.checks()["p_value"].between(0.002, 0.998).all()


def test_replicates_match_the_exact_simulator(mixture_fit):
    subjects, posterior = mixture_fit.events.subjects, mixture_fit.to_arviz().posterior
    exact = []
    for seed in range(20):
        point = posterior.isel(chain=seed % 4, draw=seed * 20)
        values = {name: array.values for name, array in point.data_vars.items()}
        table = mixture_fit.model.simulate(subjects, follow_up=168, seed=seed, **values)
        exact += table.groupby("id")["event"].sum().tolist()
    replicates = mixture_fit.posterior_predictive(draws=50)
    assert replicates.shape == (50 * 600, 4)
    assert stats.ks_2samp(replicates["events"], exact).statistic < 0.025


def test_prior_predictive_draws_follow_the_priors():
    priors = fht.Priors(alpha_sd=0.7, beta_sd=0.8, theta_shape=4, theta_scale=0.6)
    subjects = pd.DataFrame({"id": [1, 2, 3], "time": 20, "event": 0, "bmi": [25, 31, 37]})
    draws = fht.Model.paper("bmi", priors=priors).prior_predictive(subjects, draws=2000)
    rng = np.random.default_rng(2)
    # The third subject is one SD above the mean, so its intercept and slope add.
    frailty_variance = 0.6 / rng.gamma(4, size=(2, 100_000))
    s, k = rng.normal(0, np.sqrt(2 * np.array([[0.8], [0.7]]) ** 2 + frailty_variance))
    free = fht.hitting_time(kappa=10 + np.exp(k), sigma=np.exp(s)).sf(20.5).mean()
    assert (draws.query("id == 3")["events"] == 0).mean() == pytest.approx(free, abs=0.04)
    vague = fht.Model.paper("bmi").prior_predictive(subjects)
    assert (vague["capped"] == (vague["events"] == 1000)).all()
    assert 0.1 < vague["capped"].mean() < 0.6


def test_loo_matches_refitting_a_normal_mean_and_flags_an_outlier():
    rng = np.random.default_rng(3)
    y = rng.normal(size=30)

    def loo(y):
        return leave_one_out(stats.norm.logpdf(y, rng.normal(y.mean(), 30**-0.5, (4, 2000, 1))))

    exact = stats.norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(1 + 1 / 29))
    np.testing.assert_allclose(loo(y)["elpd_loo"], exact, atol=0.02)
    assert loo(np.append(y[1:], 25))["flagged"].tolist()[-3:] == [False, False, True]


def test_a_subject_without_follow_up_is_not_flagged():
    row = leave_one_out(np.zeros((2, 50, 1))).iloc[0]
    assert (row["elpd_loo"], row["flagged"]) == (0, False)


def test_flagged_subjects_are_named_in_a_warning():
    busy = single_component(2, 2, beta=[2.75, 0], theta1=0, theta2=0).query("id == 1")
    table = pd.concat([single_component(12, 1), busy.assign(id=99)])
    fit = quiet_fit(fht.Model.paper(structure="CS-N"), table, chains=1, draws=50)
    flagged = fit.loo().query("flagged")["id"]
    assert len(flagged) == fit.criteria()["loo_flagged"] > 0
    named = re.search(r"for subjects? ([\d, ]+), so LOO", fit.warnings[-1])[1]
    assert sorted(map(int, named.split(","))) == flagged.tolist()


def test_arvizs_own_loo_and_compare_agree(mixture_fit, single_fit):
    import arviz

    fits = {"single": single_fit, "full": mixture_fit}
    theirs = arviz.loo(mixture_fit.to_arviz(), pointwise=True)
    is_old = arviz.__version__.startswith("0.")
    elpd, pointwise = (theirs.elpd_loo, theirs.loo_i) if is_old else (theirs.elpd, theirs.elpd_i)
    assert mixture_fit.criteria()["elpd_loo"] == pytest.approx(elpd, abs=0.05)
    assert mixture_fit.criteria()["elpd_loo_se"] == pytest.approx(theirs.se, rel=0.002)
    p_loo = theirs.p_loo if is_old else theirs.p
    assert mixture_fit.criteria()["p_loo"] == pytest.approx(p_loo, abs=0.05)
    np.testing.assert_allclose(mixture_fit.loo()["elpd_loo"], pointwise, atol=0.005)
    ranking = arviz.compare({name: fit.to_arviz() for name, fit in fits.items()})
    ours = fht.compare(fits)
    assert ranking.index.tolist() == ours.index.tolist() == ["full", "single"]
    # ArviZ 1 rounds its table.
    assert ours["elpd_loo_diff_se"]["single"] == pytest.approx(ranking["dse"]["single"], rel=0.05)


def test_the_bridge_has_its_published_percentage_points():
    points = {0.11888: 0.5, 0.34730: 0.1, 0.46136: 0.05, 0.74346: 0.01, 1.16786: 0.001}
    for statistic, p_value in points.items():
        assert bridge_p_value(statistic) == pytest.approx(p_value, rel=1e-3)
    assert bridge_p_value(9) < 1e-12


def test_heidelberger_welch_keeps_its_level_and_finds_a_bad_start():
    noise = np.random.default_rng(4).normal(size=(400, 2000))
    chains = signal.lfilter([1], [1, -0.6], noise)
    results = pd.DataFrame([heidelberger_welch(chain + 5) for chain in chains])
    assert (results["hw_discarded"] > 0).mean() == pytest.approx(0.05, abs=0.035)
    # The mean of such a chain has SD 1 / (0.4 sqrt(n)).
    assert results["hw_halfwidth"].median() == pytest.approx(1.96 / 0.4 / 2000**0.5, rel=0.05)
    assert results["hw_precise"].mean() > 0.95
    assert not heidelberger_welch(chains[0] - chains[0].mean())["hw_precise"]
    late = heidelberger_welch(chains[0] + 3 * (np.arange(2000) < 350))
    assert (late["hw_stationary"], late["hw_discarded"]) == (True, 400)
    assert not heidelberger_welch(chains[0] + np.linspace(0, 2, 2000))["hw_stationary"]
    assert not heidelberger_welch(np.ones(100))["hw_stationary"]


def test_a_chain_whose_first_half_lies_elsewhere_is_not_stationary():
    chains = np.random.default_rng(5).normal(size=(200, 1000)) + (np.arange(1000) < 500)
    assert np.mean([heidelberger_welch(chain)["hw_stationary"] for chain in chains]) < 0.05


def test_as_much_as_four_tenths_of_a_chain_is_discarded():
    chains = np.random.default_rng(5).normal(size=(50, 1000)) + 3 * (np.arange(1000) < 400)
    results = pd.DataFrame(map(heidelberger_welch, chains))
    assert set(results["hw_discarded"]) == {400}
    assert results["hw_stationary"].mean() > 0.8


def test_the_tests_stand_beside_r_hat(mixture_fit):
    table = mixture_fit.diagnostics()
    assert table["r_hat"][::4].tolist() == mixture_fit.summary()["r_hat"].tolist()
    chain = mixture_fit.to_arviz().posterior["theta2"].sel(chain=2).values
    row = table.query("parameter == 'theta2' and chain == 2")
    assert row["hw_p"].item() == heidelberger_welch(chain)["hw_p"]


def test_arviz_plots_the_replicated_counts(mixture_fit):
    import arviz

    data = mixture_fit.to_arviz()
    counts = data.posterior_predictive["events"]
    assert counts.dims == ("chain", "draw", "subject")
    assert counts.shape == data.log_likelihood["events"].shape
    totals = mixture_fit.posterior_predictive(draws=200).groupby("draw")["events"].sum()
    assert counts.sum("subject").mean().item() == pytest.approx(totals.mean(), abs=4 * totals.sem())
    plot = arviz.plot_ppc if arviz.__version__.startswith("0.") else arviz.plot_ppc_rootogram
    assert plot(data.sel(draw=[0, 1])) is not None
