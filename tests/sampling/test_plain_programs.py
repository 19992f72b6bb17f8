"""The paper's plain programs, against the family's and against their own faster twin."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import on_both_engines_by_tier, synthetic
from stan_runs import load

import pystanfht as fht
from pystanfht.definition.blocks import AgainstFirst, Layout
from pystanfht.definition.problem import Problem
from pystanfht.integration.points import Guess
from pystanfht.integration.quadrature import Grid, Points
from pystanfht.integration.surface import Surface
from pystanfht.sampling.source import family_program, package_program
from pystanfht.sampling.stan_data import LatentAxes, stan_data

N = 12
MODELS = [
    fht.Model.paper("x", components=3),
    fht.Model.paper("x", "1", structure="CS-I-FV", priors=fht.Priors.weak()),
    fht.Model.paper("1", "x", structure="CS-I", priors=fht.Priors(theta1="half-normal(1)")),
    fht.Model.paper("x", structure="CS-N"),
]


def case(model, quadrature, is_latent=False):
    problem, rng = Problem(model, fht.read_events(synthetic(N, 3, 60))), np.random.default_rng(1)
    centre = {"alpha_intercepts": 2.9, "negated_intercepts": -0.8}
    means = [centre.get(block.name, -0.2) for block in problem.layout.entries()]
    free = rng.normal(means, 0.3, (4, len(means)))
    draws = problem.layout.constrain(free)
    rule = quadrature.rule(Surface(problem.events, model), Guess.from_draws(problem, draws), rng)
    axes = LatentAxes(*rng.random((2, N))) if is_latent else None
    return problem, stan_data(problem, rule, axes), free, draws


@on_both_engines_by_tier
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.structure)
@pytest.mark.parametrize("kind", ["grid", "points", "latent"])
def test_the_plain_and_family_programs_agree(engine, model, kind):
    problem, data, free, draws = case(
        model, Points(13) if kind == "points" else Grid(is_whole=True), kind == "latent"
    )
    layout, raw = (
        problem.layout,
        np.random.default_rng(2).normal(1, 0.2, (4, 2 * N * data["latent"])),
    )
    blocks = [
        b._replace(transform=AgainstFirst()) if b.name == "log_odds" else b for b in layout.blocks
    ]
    in_family = Layout(blocks, layout.known, layout.components, layout.terms)
    family_free = np.array([in_family.unconstrain(draws[row]) for row in range(4)])
    plain = load(package_program(model, kind == "latent"), data, engine)
    family = load(family_program(model), data)
    assert plain.program.is_plain and not family.program.is_plain
    ours, theirs = (
        plain.log_density(np.hstack([free, raw])),
        family.log_density(np.hstack([family_free, raw])),
    )
    assert np.ptp(ours[0]) > 1 and np.ptp(ours[0] - theirs[0]) < 1e-8
    same_axes = [block.name != "log_odds" for block in layout.entries()] + [True] * raw.shape[1]
    np.testing.assert_allclose(ours[1][:, same_axes], theirs[1][:, same_axes], atol=1e-7)
    frailties = dict(zip(("s_raw", "h_raw"), np.split(raw[0], 2), strict=True))
    points = [layout.to_stan(draws[row]) | frailties for row in range(4)]
    expected = family.generate(points)
    for name, values in plain.generate(points).items():
        np.testing.assert_allclose(values, expected[name], atol=1e-10)


@pytest.mark.parametrize("quadrature", [Grid(is_whole=True), Points(13)], ids=["grid", "points"])
def test_the_density_is_the_prior_plus_the_log_sum_exp_of_log_lik(engine, quadrature):
    problem, data, free, draws = case(MODELS[0], quadrature)
    model = load(package_program(problem.model), data, engine)
    log_lik = model.generate([problem.layout.to_stan(draws[row]) for row in range(4)])["log_lik"]
    expected = log_lik.sum(axis=1) + problem.priors.log_density(problem.layout, free)
    assert np.ptp(expected) > 1 and np.ptp(model.log_density(free)[0] - expected) < 1e-8


def test_the_simplex_keeps_its_constant():
    """The choice of structure compares evidence, which needs a prior that integrates to 1."""
    problem = case(replace(MODELS[0], priors=fht.Priors.weak()), Points(13))[0]
    block = next(block for block in problem.layout.blocks if block.name == "log_odds")
    axis = np.linspace(-12, 12, 241)
    free = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2, 1)
    density = np.exp(block.transform.log_density(problem.priors.of_block(block), free))
    assert density.sum() * 0.1**2 == pytest.approx(1, abs=1e-6)
