"""The Stan program's density and generated quantities, against independent sums."""

import numpy as np
import pytest
from conftest import synthetic
from made_up import parameters
from oracles import Quadrature
from scipy import stats
from scipy.special import logsumexp, softmax
from stan_runs import load_package_program

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.integration.grid import whole_grid_rule
from pystanfht.integration.points import Guess, point_rule
from pystanfht.integration.surface import Surface
from pystanfht.sampling.stan_data import LatentAxes, stan_data

PRIORS = fht.Priors(alpha_sd=3, beta_sd=2, theta_shape=2, theta_scale=0.5, rho_concentration=1.5)
STRUCTURES = [("CS-C-FV", 2), ("CS-C-FV", 3), ("CS-I-FV", 2), ("CS-I", 3), ("CS-N", 1)]


@pytest.fixture(scope="module")
def table():
    return synthetic(30, seed=3, follow_up=60)


@pytest.fixture(scope="module")
def quadrature(table):
    return Quadrature(table)


def problem_for(table, structure="CS-C-FV", components=2):
    model = fht.Model.paper("x", structure=structure, components=components, priors=PRIORS)
    return Problem(model, fht.read_events(table))


def random_point(problem, rng):
    """Near a plausible point. The shifts are of alpha's and beta's top intercepts."""
    free = rng.normal(-0.4, 0.3, sum(problem.layout.sizes.values()))
    free[[0, 2]] += [3, -1]
    return free, problem.layout.constrain(free[None])[0]


def located(problem, point):
    x, rho = problem.matrices.volatility, softmax(point.delta[0])
    return x @ point.beta, point.theta1, x @ point.alpha[:, 0], point.theta2[0], rho


def log_prior(problem, point):
    """On the sampler's scale: each density times its transform's Jacobian."""
    counts, rho = problem.model.counts, softmax(point.delta[0])
    variances = np.append(point.theta1[: counts.theta1], point.theta2[0])
    return (
        stats.norm(0, 3).logpdf(point.alpha[:, 0]).sum()
        + stats.norm(0, 2).logpdf([*point.beta[0], *point.beta[1, : counts.beta_slopes]]).sum()
        + np.log(np.diff(point.beta[0])).sum()
        + (stats.invgamma(2, scale=0.5).logpdf(variances) + np.log(variances)).sum()
        + stats.dirichlet([1.5] * len(rho)).logpdf(rho)
        + np.log(rho).sum()
    )


@pytest.mark.parametrize(("structure", "components"), STRUCTURES)
def test_marginal_density_matches_quadrature(table, quadrature, structure, components):
    problem, rng = problem_for(table, structure, components), np.random.default_rng(1)
    model = load_package_program(
        problem,
        stan_data(problem, whole_grid_rule(Surface(problem.events, problem.model), 1, rng)),
    )
    constants = []
    for _ in range(5):
        free, point = random_point(problem, rng)
        np.testing.assert_allclose(
            model.model.unconstrain(model.program.program_values(problem.layout.to_stan(point))),
            free,
        )
        np.testing.assert_allclose(problem.layout.unconstrain(point), free)
        expected = quadrature.log_lik(*located(problem, point)).sum() + log_prior(problem, point)
        constants.append(model.model.log_prob_grad(free)[0] - expected)
    assert np.ptp(constants) < 0.02


@pytest.mark.parametrize("unit", [1.0, 0.0])
def test_latent_density_and_gradient_match_the_formulas(table, unit):
    gaps = fht.read_events(table).gaps
    if unit == 0:
        gaps = gaps.assign(length=gaps["length"] + 0.3)
    events = fht.Events(fht.read_events(table).subjects, gaps, unit)
    problem, rng = Problem(fht.Model.paper("x", priors=PRIORS), events), np.random.default_rng(2)
    pooling, slope = rng.random((2, 30))
    rule = whole_grid_rule(Surface(problem.events, problem.model), 0.25, rng)
    model = load_package_program(problem, stan_data(problem, rule, LatentAxes(pooling, slope)))
    constants = []
    for _ in range(3):
        free, point = random_point(problem, rng)
        s_location, theta1, k_location, theta2, rho = located(problem, point)
        s, h_raw = rng.normal(1, 0.3, (2, 30))
        k = pooling * k_location + theta2 ** (pooling / 2) * h_raw
        gap = fht.hitting_time(kappa=10 + np.exp(k[gaps.subject]), sigma=np.exp(s[gaps.subject]))
        t = gaps["length"].to_numpy()
        seen = np.log(gap.sf(t - 0.5) - gap.sf(t + 0.5)) if unit else gap.logpdf(t)
        expected = (
            np.where(gaps["event"], seen, gap.logsf(t + unit / 2)).sum()
            + logsumexp(stats.norm(s_location, theta1**0.5).logpdf(s[:, None]), 1, rho).sum()
            + stats.norm(k_location, theta2**0.5).logpdf(k).sum()
            + pooling.sum() / 2 * np.log(theta2)
            + log_prior(problem, point)
        )
        position = np.concatenate([free, s - slope * k, h_raw])
        density, gradient = model.model.log_prob_grad(position)
        constants.append(density - expected)
        step = rng.normal(0, 1e-6, len(position))
        rise = (
            model.model.log_prob_grad(position + step)[0]
            - model.model.log_prob_grad(position - step)[0]
        )
        assert rise / 2 == pytest.approx(gradient @ step, rel=1e-4)
    assert np.ptp(constants) < 1e-6


@pytest.mark.parametrize("kind", ["points", "grid"])
def test_generated_quantities_match_quadrature(engine, table, quadrature, kind):
    problem, rng = problem_for(table, components=3), np.random.default_rng(4)
    _, point = random_point(problem, rng)
    surface, guess = Surface(problem.events, problem.model), Guess.from_draws(problem, point[None])
    rule = (
        point_rule(surface, guess, 55, rng)
        if kind == "points"
        else whole_grid_rule(surface, 1, rng)
    )
    generated = load_package_program(problem, stan_data(problem, rule), engine).generate(
        [problem.layout.to_stan(point)]
    )
    joint = quadrature.joint(*located(problem, point))
    np.testing.assert_allclose(generated["log_lik"][0], logsumexp(joint, axis=1), atol=0.01)
    np.testing.assert_allclose(generated["membership"][0], softmax(joint, axis=1), atol=0.005)


@pytest.mark.parametrize(("barrier", "theta2"), [(25, 0.5), (-25, 0.5), (3, 200), (9, 1), (-5, 1)])
def test_the_grid_holds_far_into_the_flat_tails(table, quadrature, barrier, theta2):
    problem = problem_for(table)
    beta = np.array([[-20, 1.2], [0, 0]])
    alpha, delta = np.array([[barrier] * 2, [0, 0]]), np.zeros((1, 2))
    point = parameters(
        alpha=alpha, beta=beta, delta=delta, theta1=np.ones(2), theta2=np.full(2, theta2)
    )
    rule = whole_grid_rule(Surface(problem.events, problem.model), 1, np.random.default_rng(5))
    generated = load_package_program(problem, stan_data(problem, rule), "embedded").generate(
        [problem.layout.to_stan(point)]
    )
    expected = quadrature.log_lik(*located(problem, point))
    # A grid leaves out what is under exp(-20) of a subject's peak.
    matters = expected > quadrature.peak - 12
    assert matters.sum() >= 20
    np.testing.assert_allclose(generated["log_lik"][0][matters], expected[matters], atol=0.02)
