from functools import cache

import numpy as np
import pandas as pd
import pytest
from conftest import (
    TRUTH,
    on_both_engines_and_methods,
    quiet_fit,
    single_component,
    synthetic,
)
from oracles import Quadrature, importance_posterior

import pystanfht as fht


def test_the_mixture_recovers_the_truth(mixture_fit):
    summary = mixture_fit.summary()
    truth = np.hstack([np.ravel(value) for value in TRUTH.values()])
    assert (abs(summary["mean"] - truth) < 3.5 * summary["sd"]).all()
    assert summary["r_hat"].max() < 1.02
    assert (mixture_fit.engine, mixture_fit.method) == ("embedded", "marginal")
    intercepts = mixture_fit.to_arviz().posterior["beta"].sel(volatility_term="Intercept")
    assert (intercepts.diff("component") > 0).all()


def test_membership_finds_the_true_groups(mixture_fit):
    truth = synthetic(600, seed=1, truth=True).groupby("id")["true_component"].first()
    membership = mixture_fit.membership().set_index("id")
    assert list(membership) == ["p1", "p2", "component"]
    np.testing.assert_allclose(membership["p1"] + membership["p2"], 1)
    right = membership["component"] == truth
    assert right.mean() > 0.85
    assert right.mean() == pytest.approx(membership[["p1", "p2"]].max(axis=1).mean(), abs=0.04)


def test_deviance_at_the_mean_matches_quadrature(mixture_fit, trial):
    mean = mixture_fit.to_arviz().posterior.mean(["chain", "draw"])
    alpha, beta, theta1, theta2, rho = (mean[name].values for name in TRUTH)
    x = np.column_stack([np.ones(600), trial.groupby("id")["x"].first()])
    expected = -2 * Quadrature(trial).log_lik(x @ beta.T, theta1, x @ alpha, theta2, rho).sum()
    criteria = mixture_fit.criteria()
    assert criteria["deviance_at_mean"] == pytest.approx(expected, abs=0.5)
    assert criteria["p_d"] == pytest.approx(10, abs=2)
    assert mixture_fit.cpo()["log_cpo"].sum() == pytest.approx(criteria["lpml"])


@cache
def small_study():
    table = single_component(40, seed=5, alpha=[2, 0], beta=[1.2, 0])
    return table, *importance_posterior(
        table, [2, 1.2, -1.3, -0.7], [0.3, 0.1, 0.4, 0.6], in_logs=True
    )


@on_both_engines_and_methods
def test_posterior_matches_an_independent_one(engine, method):
    table, mean, sd, lpml = small_study()
    model = fht.Model.paper("1", structure="CS-N")
    fit = quiet_fit(model, table, engine=engine, method=method, chains=2)
    draws = fit.posterior.chains[1].reshape(4, -1).copy()
    # A variance has so long a tail here that one draw can decide its sample SD.
    draws[2:] = np.log(draws[2:])
    assert (fit.engine, fit.method) == (engine, method)
    assert (abs(draws.mean(axis=1) - mean) < 0.25 * sd).all()
    np.testing.assert_allclose(draws.std(axis=1), sd, rtol=0.25)
    assert fit.criteria()["lpml"] == pytest.approx(lpml, abs=0.5)


@pytest.mark.second_tier
def test_a_chain_on_threads_agrees_on_the_mixture(engine, trial, mixture_fit, monkeypatch):
    monkeypatch.setattr("pystanfht.sampling.job.Job.may_choose", False)  # a few need no threads
    # Only the family's program has threads. So tight a prior makes this the paper's model.
    model = fht.Model.paper("x", weights="x", priors=fht.Priors(delta_sd=0.001))
    fit = quiet_fit(model, trial, engine=engine, chains=1, cores=2, draws=600)
    assert (fit.engine, fit.info["threads"]) == (engine, 2)
    ours, theirs = fit.summary().query("parameter != 'delta'"), mixture_fit.summary()
    assert (abs(ours["mean"] - theirs["mean"]) < 0.25 * theirs["sd"]).all()
    assert fit.criteria()["lpml"] == pytest.approx(mixture_fit.criteria()["lpml"], abs=1.5)
    np.testing.assert_allclose(fit.membership()["p1"], mixture_fit.membership()["p1"], atol=0.03)


def test_a_seed_repeats_whatever_the_cores(engine):
    model, table = (
        fht.Model.paper("x", structure="CS-N"),
        single_component(15, seed=6, follow_up=30),
    )
    options = {"engine": engine, "chains": 2, "draws": 20, "warmup": 20}
    first, again, other = (
        quiet_fit(model, table, seed=seed, cores=cores, **options)
        for seed, cores in [(1, 1), (1, 2), (2, 2)]
    )
    pd.testing.assert_frame_equal(first.summary(), again.summary(), check_exact=True)
    assert first.criteria().equals(again.criteria())
    assert not first.summary().equals(other.summary())


def test_a_covariates_scale_changes_nothing(trial, mixture_fit):
    fit = quiet_fit(fht.Model.paper("x"), trial.assign(x=31 + 6 * trial["x"]), draws=500)
    posterior, original = fit.to_arviz().posterior, mixture_fit.to_arviz().posterior
    for name in ("alpha", "beta"):
        intercept, slope = np.moveaxis(posterior[name].values, -1, 0)
        restored = np.stack([intercept + 31 * slope, 6 * slope], axis=-1).mean(axis=(0, 1))
        draws = original[name].values
        assert (abs(restored - draws.mean(axis=(0, 1))) < 0.15 * draws.std(axis=(0, 1))).all()
    assert fit.criteria()["dic"] == pytest.approx(mixture_fit.criteria()["dic"], abs=1.5)


@pytest.mark.parametrize(
    ("structure", "rows"),
    [
        ("CS-I-FV", "beta1 beta2 beta theta11 theta12 theta2 rho1 rho2"),
        ("CS-I", "beta1 beta2 beta theta1 theta2 rho1 rho2"),
    ],
)
def test_reduced_structures_recover_their_shared_parameters(structure, rows):
    table = synthetic(400, 7, 168, structure, beta=[[-0.2, -0.2], [1.4, -0.2]], theta1=0.15)
    summary = quiet_fit(
        fht.Model.paper("x", structure=structure), table, chains=2, draws=200
    ).summary()
    labels = summary["parameter"] + summary["component"].astype("string").fillna("")
    assert " ".join(labels[2:]) == rows
    truth = [2.9, 0.2, -0.2, 1.4, -0.2, *[0.15] * rows.count("theta1"), 0.3, 0.4, 0.6]
    assert (abs(summary["mean"] - truth) < 3.5 * summary["sd"]).all()


def test_summary_agrees_with_arviz(mixture_fit):
    import arviz

    summary, data = mixture_fit.summary(), mixture_fit.to_arviz()
    assert list(summary) == [
        *("parameter", "component", "term", "mean", "sd", "hdi_low", "hdi_high"),
        *("mcse", "ess_bulk", "ess_tail", "r_hat"),
    ]
    row, draws = summary.set_index("parameter").loc["theta2"], data.posterior["theta2"].values
    inside = (row["hdi_low"] <= draws) & (draws <= row["hdi_high"])
    assert inside.mean() == pytest.approx(0.95, abs=0.002)
    assert row["hdi_high"] - row["hdi_low"] <= np.ptp(np.quantile(draws, [0.025, 0.975])) * 1.002
    assert row["ess_bulk"] == pytest.approx(float(arviz.ess(data)["theta2"]), rel=0.01)
    tail = arviz.ess(data, method="tail", prob=(0.05, 0.95))
    assert row["ess_tail"] == pytest.approx(float(tail["theta2"]), rel=0.01)
    # Other tests take their tolerances from this.
    assert row["mcse"] == pytest.approx(float(arviz.mcse(data)["theta2"]), rel=0.01)
    assert row["r_hat"] == pytest.approx(float(arviz.rhat(data)["theta2"]))
    assert arviz.loo(data, pointwise=True).pareto_k.size == 600


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"engine": "jags"}, "auto, cmdstan, embedded"),
        ({"method": "exact"}, "auto, marginal, latent"),
        ({"chains": 0}, "chains"),
        ({"draws": 100.5}, "draws"),
        ({"seed": -1}, "seed"),
        ({"target_accept": 1}, "target_accept"),
    ],
)
def test_bad_settings_are_named(trial, options, cause):
    with pytest.raises(fht.InputError, match=cause):
        fht.Model.paper("x").fit(trial, **options)
