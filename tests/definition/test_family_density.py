"""Each option's likelihood and prior in Stan, against its definition."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from family import MEMBERS, Member
from scipy import stats
from scipy.special import softmax
from stan_runs import density_at, load_package_program, variables_at

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.definition.user_values import true_point, user_values
from pystanfht.integration.points import Guess
from pystanfht.integration.quadrature import Grid, Points
from pystanfht.integration.surface import Surface
from pystanfht.sampling.stan_data import LatentAxes, stan_data

N = 8
PRIORS = fht.Priors(
    alpha_sd=3,
    beta_sd=2,
    gamma_sd=0.7,
    delta_sd=1.5,
    spread_sd=0.3,
    theta1="half-normal(0.4)",
    theta2="inv-gamma(3, 0.5)",
    theta3="Half-Normal(2)",
    rho_concentration=1.5,
    sparse_concentration=0.2,
    component_sd=0.8,
)


@cache
def case(name):
    member = MEMBERS[name]
    priors = replace(PRIORS, rho_concentration=1) if "sparse" in name else PRIORS
    table = member.simulate(N, seed=3, follow_up=30)
    problem = Problem(member.model(priors=priors), fht.read_events(table))
    point = true_point(problem.model, member.truth, problem.designs)
    return table, problem, point, member.joint(table)


def data_at(problem, point, quadrature=None, latent=None):
    quadrature = quadrature or Grid.for_model(problem.model)
    surface, guess = Surface(problem.events, problem.model), Guess.from_draws(problem, point[None])
    is_latent = problem.model.frailty == "shared" if latent is None else latent
    axes = LatentAxes(*np.zeros((2, N))) if is_latent else None
    return stan_data(problem, quadrature.rule(surface, guess, np.random.default_rng(1)), axes)


def on_engines(names):
    """Each member is a program of its own, so CmdStan builds only those that hold many parts."""
    built = [name for name in names if name.startswith("all-")]
    cases = [("embedded", name) for name in names]
    cases += [pytest.param("cmdstan", name, marks=pytest.mark.second_tier) for name in built]
    return pytest.mark.parametrize(("engine", "name"), cases, indirect=["engine"])


@on_engines(MEMBERS)
def test_log_lik_and_membership_match_the_definition(engine, name):
    _, problem, point, joint = case(name)
    inits = problem.layout.to_stan(point)
    if problem.model.frailty == "shared":
        inits["s_raw"] = np.ones(N)
    (log_lik,), (membership,) = (
        load_package_program(problem, data_at(problem, point), engine).generate([inits]).values()
    )
    np.testing.assert_allclose(log_lik, np.log(joint.sum(axis=1)), atol=0.01)
    np.testing.assert_allclose(membership, joint / joint.sum(axis=1)[:, None], atol=0.005)


@on_engines(["correlated", "random-x0", "spread", "weights", "own-barrier", "all-sparse"])
def test_importance_points_match_the_definition(engine, name):
    _, problem, point, joint = case(name)
    generated = load_package_program(problem, data_at(problem, point, Points(55)), engine).generate(
        [problem.layout.to_stan(point)]
    )
    np.testing.assert_allclose(generated["log_lik"][0], np.log(joint.sum(axis=1)), atol=0.02)


def log_prior(model, point):
    """On the sampler's scale: each density times its transform's Jacobian."""
    counts, rho = model.counts, softmax(point.delta[0])
    alpha = [*point.alpha[0, : counts.alpha], *point.alpha[1, : counts.alpha_slopes]]
    total = stats.norm(0, 3).logpdf(alpha).sum() + stats.norm(0, 0.7).logpdf(point.gamma)
    total += stats.norm(0, 1.5).logpdf(point.delta[1:]).sum()
    total += stats.norm(0, 0.3).logpdf(point.spread[1:, 0]).sum() if "spread" in point.known else 0
    total += stats.norm(0, 2).logpdf(point.beta[1, : counts.beta_slopes]).sum()
    if model.sparse:
        total += stats.multivariate_normal(cov=0.64 * np.eye(len(rho)) + 4).logpdf(point.beta[0])
    else:
        total += stats.norm(0, 2).logpdf(point.beta[0]).sum() + np.log(np.diff(point.beta[0])).sum()
    total += stats.dirichlet([0.2 if model.sparse else 1.5] * len(rho)).logpdf(rho)
    for sd, scale in [(point.theta1[: counts.theta1], 0.4), ([point.theta3] * counts.theta3, 2)]:
        total += (stats.halfnorm(0, scale).logpdf(np.sqrt(sd)) + np.log(sd) / 2).sum()
    theta2 = point.theta2[: counts.theta2]
    total += (stats.invgamma(3, scale=0.5).logpdf(theta2) + np.log(theta2)).sum()
    return total + np.log(rho).sum()


def nearby_points(problem, point, rng):
    centre = problem.layout.unconstrain(point)
    for _ in range(3):
        moved = problem.layout.constrain(rng.normal(centre, 0.15)[None])[0]
        yield problem.layout.unconstrain(moved), moved


@pytest.mark.parametrize("name", [name for name in MEMBERS if "shared" not in name])
def test_the_marginal_density_is_log_lik_plus_the_prior(name):
    _, problem, point, _ = case(name)
    model, constants = load_package_program(problem, data_at(problem, point)), []
    for free, moved in nearby_points(problem, point, np.random.default_rng(2)):
        drawn = variables_at(model, free)
        for name, values in problem.layout.from_stan(drawn).values.items():
            np.testing.assert_allclose(values, moved.values[name], atol=1e-12)
        expected = drawn["log_lik"].sum() + log_prior(problem.model, moved)
        constants.append(density_at(model, free) - expected)
    assert np.ptp(constants) < 1e-8


def latent_density(member, x, s, h):
    """Of one subject's s and, unless it is tied to s, h. They are those that suit the start 10."""
    law, gamma, total = member.law(), member.truth.get("gamma", 0), 0
    shift, chance = np.zeros(1), np.ones(1)
    if "theta3" in member.truth:
        x0 = np.linspace(3.9, 25, 4000)[1:]
        shift, chance = np.log((x0 - 3.9) / 6.1), member.start().pdf(x0) * (x0[1] - x0[0])
    for weight, s_location, h_location, theta1, theta2 in member.components(x):
        z1 = s + shift - s_location
        density = weight * law.pdf(z1 / theta1**0.5) / theta1**0.5
        z2 = h + shift - h_location - gamma * z1
        total += chance @ (density * law.pdf(z2 / theta2**0.5) / theta2**0.5)
    return total


def gaps_log_lik(problem, s, h):
    gaps = problem.events.gaps
    gap = fht.hitting_time(kappa=10 + np.exp(h[gaps.subject]), sigma=np.exp(s[gaps.subject]))
    t = gaps["length"].to_numpy()
    terms = np.log(np.where(gaps["event"], gap.sf(t - 0.5) - gap.sf(t + 0.5), gap.sf(t + 0.5)))
    return np.bincount(gaps["subject"], terms)


def test_a_component_of_vanishing_volatility_holds_only_the_event_free():
    model = fht.Model.paper(frailty="none")
    truth = {"alpha": [2.9], "beta": [[-1.0], [1.0]], "rho": [0.4, 0.6]}
    table = model.simulate(pd.DataFrame(index=range(N)), follow_up=30, seed=3, **truth)
    problem = Problem(model, fht.read_events(table))
    point = true_point(model, truth, problem.designs)
    stan = load_package_program(problem, data_at(problem, point))
    is_event_free = problem.events.gaps.groupby("subject")["event"].sum() == 0
    assert 0 < is_event_free.sum() < N
    moving = np.exp(gaps_log_lik(problem, np.full(N, 1.0), np.full(N, 2.9)))
    for intercept in range(-45, -9, 5):
        free = problem.layout.unconstrain(point.replace(beta=np.array([[intercept, 1.0]])))
        log_lik = variables_at(stan, free)["log_lik"]
        np.testing.assert_allclose(log_lik, np.log(0.4 * is_event_free + 0.6 * moving), atol=1e-7)


@on_engines(["student-t", "random-x0", "spread", "sparse", "all-correlated", "all-shared"])
def test_the_latent_density_matches_the_definition(engine, name):
    _, problem, point, _ = case(name)
    rng, x = np.random.default_rng(3), problem.matrices.volatility[:, 1]
    model = load_package_program(problem, data_at(problem, point, latent=True), engine)
    constants = []
    for free, moved in nearby_points(problem, point, rng):
        member = Member(MEMBERS[name].options, user_values(problem.model, moved))
        s, h = rng.normal([[1.2], [2.8]], 0.3, (2, N))
        if problem.model.frailty == "shared":
            weight, s_location, h_location, theta1, _ = np.array([*map(member.components, x)]).T
            z1 = s - s_location
            of_gaps = [gaps_log_lik(problem, s, tied_h) for tied_h in h_location + moved.gamma * z1]
            density = weight * member.law().pdf(z1 / theta1**0.5) / theta1**0.5 * np.exp(of_gaps)
            expected, position = np.log(density.sum(axis=0)).sum(), [free, s]
        else:
            density = [latent_density(member, *subject) for subject in zip(x, s, h, strict=True)]
            expected, position = (
                np.log(density).sum() + gaps_log_lik(problem, s, h).sum(),
                [free, s, h],
            )
        expected += log_prior(problem.model, moved)
        constants.append(density_at(model, np.concatenate(position)) - expected)
    # Only a random start is integrated, over a finite number of values.
    assert np.ptp(constants) < (0.02 if name == "random-x0" else 1e-6)
