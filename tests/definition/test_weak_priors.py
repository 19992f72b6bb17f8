"""Weak priors: their definition, their scale, and the narrow grids that they allow."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import (
    on_both_engines_and_methods,
    quiet_fit,
    single_component,
)
from family import MEMBERS
from scipy import stats
from scipy.special import softmax
from stan_runs import density_at, load_package_program, variables_at

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.definition.text import prior_facts
from pystanfht.definition.user_values import true_point
from pystanfht.integration import thresholds
from pystanfht.integration.points import Guess
from pystanfht.integration.quadrature import Grid
from pystanfht.integration.surface import Surface
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.sampling.stan_data import stan_data

WEAK = fht.Priors.weak()
DROP = 10 - 3.9


def weak_case(name):
    member = MEMBERS[name]
    table = member.simulate(8, seed=3, follow_up=30)
    problem = Problem(member.model(priors=WEAK), fht.read_events(table))
    point = true_point(problem.model, member.truth, problem.designs)
    return table, problem, point


def data_on(quadrature, problem, point):
    surface, guess = Surface(problem.events, problem.model), Guess.from_draws(problem, point[None])
    return stan_data(problem, quadrature.rule(surface, guess, np.random.default_rng(1)))


def test_the_density_is_the_one_in_the_manual():
    table, problem, point = weak_case("own-barrier")
    days_an_event = table.groupby("id")["time"].max().sum() / table["event"].sum()
    rho, thetas = np.array([0.4, 0.6]), np.append(point.theta1, point.theta2)
    terms = [
        stats.norm(np.log(2 * DROP), 1).logpdf(point.alpha[0]),
        stats.norm(np.log(2 * DROP / np.sqrt(days_an_event)), 1).logpdf(point.beta[0]),
        stats.norm(0, 0.5).logpdf([*point.alpha[1], *point.beta[1]]),
        stats.lognorm(0.6, scale=0.5).logpdf(np.sqrt(thetas)),
        [stats.dirichlet([3, 3]).logpdf(rho), np.log(2)],  # one order of two
        # The Jacobians of the log variances, the log odds and the ordering.
        np.log([*np.sqrt(thetas) / 2, *rho, *np.diff(point.beta[0])]),
    ]
    free = problem.layout.unconstrain(point)[None]
    assert problem.priors.log_density(problem.layout, free) == pytest.approx(np.hstack(terms).sum())


@pytest.mark.parametrize(
    "name", [name for name in MEMBERS if not name.endswith(("sparse", "shared"))]
)
def test_stan_has_that_density(name):
    _, problem, point = weak_case(name)
    quadrature = replace(Grid.for_model(problem.model), is_whole=True)
    model = load_package_program(problem, data_on(quadrature, problem, point))
    centre = problem.layout.unconstrain(point)
    free = centre + np.random.default_rng(1).normal(0, 0.3, (4, len(centre)))
    in_stan = [density_at(model, x) - variables_at(model, x)["log_lik"].sum() for x in free]
    assert np.ptp(in_stan - problem.priors.log_density(problem.layout, free)) < 1e-6


def test_wide_slopes_or_one_wide_variance_keep_the_full_grids():
    def is_narrow(priors):
        return not Grid.for_model(fht.Model.paper(priors=priors)).is_whole

    assert is_narrow(WEAK) and is_narrow(fht.Priors.weak(beta_sd=1))
    assert not is_narrow(fht.Priors(intercept_sd=1, theta1="half-normal(1)"))
    for change in ({"beta_sd": 10}, {"alpha_sd": 10}, {"theta2": None}):
        assert not is_narrow(fht.Priors.weak(**change))


@pytest.mark.parametrize("name", ["correlated", "random-x0", "spread", "weights", "own-barrier"])
def test_a_narrow_grid_matches_the_definition(name):
    table, problem, point = weak_case(name)
    generated = load_package_program(
        problem, data_on(Grid(is_whole=False), problem, point)
    ).generate([problem.layout.to_stan(point)])
    expected = np.log(MEMBERS[name].joint(table).sum(axis=1))
    np.testing.assert_allclose(generated["log_lik"][0], expected, atol=0.02)


@pytest.fixture(scope="module")
def table():
    return single_component(40, seed=1)


@pytest.fixture(scope="module")
def fit(table):
    return quiet_fit(fht.Model.paper("x", structure="CS-N", priors=WEAK), table, chains=2)


def assert_same_means(one, other, shift=0):
    error = np.hypot(one["mcse"], other["mcse"])
    assert (abs(one["mean"] + shift - other["mean"]) < 4 * error).all()


def test_the_unit_of_time_moves_only_the_volatilitys_intercept(table, fit):
    in_hours = fht.read_events(table.assign(time=table["time"] * 24), unit=24)
    # The barrier's intercept has a long tail, so its SD needs many draws.
    summary, other = (
        quiet_fit(fit.model, events, chains=2, draws=4000, seed=seed).summary()
        for seed, events in enumerate((table, in_hours), start=1)
    )
    is_level = summary.eval("parameter == 'beta' and term == 'Intercept'")
    assert_same_means(summary, other, -np.log(24) / 2 * is_level.astype(float))
    np.testing.assert_allclose(other["sd"][:4], summary["sd"][:4], rtol=0.15)


@on_both_engines_and_methods
def test_both_methods_and_both_engines_agree(table, fit, engine, method):
    other = quiet_fit(fit.model, table, chains=2, draws=400, seed=2, engine=engine, method=method)
    assert_same_means(fit.summary(), other.summary())


@pytest.mark.parametrize("name", ["sparse", "shared", "student-t"])
def test_the_rest_of_the_family_takes_them(name):
    table, problem, _ = weak_case(name)
    summary = quiet_fit(problem.model, table, chains=1, draws=100, warmup=100).summary()
    # Eight subjects would leave the paper's priors an SD of several units here.
    assert summary.query("term == 'x'")["sd"].between(0.01, 0.7).all()


def test_they_are_printed_and_recorded(table, fit):
    centre = np.log(2 * DROP / np.sqrt(40 * 60 / table["event"].sum()))
    assert fit.info["priors"]["beta_intercept"] == pytest.approx({"mean": centre, "sd": 1})
    reported = prior_facts(fit.model, fit.events)["Priors on intercepts"]
    assert f"Normal with mean {centre:.2f} (volatility) or 2.50 (barrier)" in reported
    assert "\nCS-N (weak priors)" in str(fit)


def test_the_prior_checks_draw_from_them(table, fit):
    draws = Predictor.from_priors(fit.model, fit.events, 4000, np.random.default_rng(1)).draws
    assert draws.beta[:, 0].mean() == pytest.approx(
        fit.info["priors"]["beta_intercept"]["mean"], abs=0.06
    )
    assert (
        stats.kstest(np.sqrt(draws.theta2[:, 0]), stats.lognorm(0.6, scale=0.5).cdf).pvalue > 0.01
    )
    totals = fit.model.prior_predictive(table, draws=200).groupby("draw")["events"].sum()
    assert totals.quantile(0.05) < table["event"].sum() < totals.quantile(0.95)


def test_drawn_weights_and_sparse_components_have_their_own_priors(table):
    events, rng = fht.read_events(table), np.random.default_rng(1)
    finite, sparse = (
        Predictor.from_priors(fht.Model.paper(priors=WEAK, **options), events, 2000, rng).draws
        for options in ({}, {"sparse": True})
    )
    weight = softmax(finite.delta[:, 0], axis=1)[:, 0]
    assert stats.kstest(weight, stats.beta(3, 3).cdf).pvalue > 1e-3
    # About a centre that they share, with component_sd.
    apart = sparse.beta[:, 0, 0] - sparse.beta[:, 0, 1]
    assert stats.kstest(apart, stats.norm(0, np.sqrt(2)).cdf).pvalue > 1e-3


def test_a_change_applies_on_top_of_them():
    assert fht.Priors.weak(beta_sd=2).beta_sd == 2
    assert fht.Priors.weak(beta_sd=2).intercept_sd == 1
    assert fht.Priors.weak(theta_shape=3).theta1 == "inv-gamma(3, 1.0)"
    with pytest.raises(fht.InputError, match="log-normal"):
        fht.Priors.weak(theta1="log-normal(0.5)")


def test_without_events_they_have_no_centre():
    empty = pd.DataFrame({"id": [1, 2], "time": 30, "event": 0})
    with pytest.raises(fht.InputError, match="need some events"):
        fht.Model.paper(priors=WEAK).prior_predictive(empty)


def test_a_sensitivity_analysis_keeps_them_or_sets_them_beside_the_papers(fit):
    quick = {"draws": 20, "warmup": 20, "engine": "embedded"}
    with pytest.warns(fht.FitWarning):
        result = fht.sensitivity(fit, "priors", x0=[12], **quick)
    assert result.fits["x0"]["x0 = 12"].model.priors == WEAK
    assert result.fits["priors"]["the paper's priors"].model.priors == fht.Priors()


@pytest.mark.parametrize(("tolerated", "is_refined"), [(0.01, False), (0, True)])
def test_a_failing_tail_is_weighed_before_sampling_again(fit, monkeypatch, tolerated, is_refined):
    monkeypatch.setattr(thresholds, "TOLERATED_WORST", 0)
    monkeypatch.setattr(thresholds, "TOLERATED_MOVE", tolerated)
    about = quiet_fit(fit.model, single_component(10, seed=1), chains=1, draws=100).info[
        "integration"
    ]
    assert bool(about["rejected_rules"]) == is_refined
    assert is_refined or 0 < about["tail_move"] < 0.01
