"""The likelihood of deaths and drop-outs, and their simulator, against the definition."""

from dataclasses import replace
from functools import cache

import leavers
import numpy as np
import pandas as pd
import pytest
from family import MEMBERS
from leavers import MODEL, OF_EVENTS, OF_LEAVING, TRUTH, ending_likelihood, hazard
from oracles import NU, X0, Quadrature
from scipy import stats
from stan_runs import density_at, load_package_program, variables_at
from test_family_density import N, data_at, gaps_log_lik

import pystanfht as fht
from pystanfht.definition.hazards import Frame
from pystanfht.definition.problem import Problem
from pystanfht.definition.user_values import true_point
from pystanfht.integration.quadrature import Grid, Points
from pystanfht.posterior.prediction.patient_draws import draw_patients
from pystanfht.posterior.prediction.predictor import Predictor

TWO = {"beta": [[0.6, -0.15], [1.4, -0.15]], "rho": [0.4, 0.6]}
SITES = {"site_sd": 0.2, "site_effect": [0, 0.2, -0.1]}


@cache
def rows():
    """Eight subjects, who between them leave in each way, soon after an event and not."""
    table = leavers.table(200, seed=2)
    table["recent"] = table.groupby("id")["time"].diff() < 5
    last = table.groupby("id").last()
    chosen = [*last.groupby(["death", "dropout", "recent"]).head(1).index]
    chosen += [subject for subject in last.index if subject not in chosen][: N - len(chosen)]
    return table[table["id"].isin(chosen)].drop(columns="recent")


def case(options=None, values=TRUTH):
    model = replace(MODEL, **options or {})
    problem = Problem(model, fht.read_events(rows(), death="death", dropout="dropout"))
    return problem, true_point(model, values, problem.designs)


def rate_at(s, h):
    """One over the mean time to fall from x0 to nu, with a reflection at kappa."""
    return np.exp(2 * s) / ((X0 - NU) * (2 * (X0 + np.exp(h)) - X0 - NU))


@cache
def quadrature():
    grid = Quadrature(rows(), s=(-3, 5, 0.05), k=(-2, 7, 0.1))
    rates = rate_at(grid.s[:, None], grid.k)
    grid.likelihood *= [ending_likelihood(history, rates) for _, history in rows().groupby("id")]
    return grid


def covariate(name):
    return rows().groupby("id")[name].first().to_numpy()


@pytest.mark.parametrize(
    "engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.second_tier)], indirect=True
)
@pytest.mark.parametrize(
    "quadrature_kind", [Grid(is_whole=True), Points(144)], ids=["grid", "points"]
)
def test_a_mixtures_log_lik_matches_quadrature(engine, quadrature_kind):
    problem, point = case({"structure": "CS-I", "site": "centre"}, TRUTH | TWO | SITES)
    assert all(has_left.sum() >= 2 for has_left in problem.events.leaving.values())
    s = np.add.outer(-0.15 * covariate("arm") + 0.2 - 0.3 * covariate("centre"), [0.6, 1.4])
    joint = np.exp(quadrature().joint(s, [0.12] * 2, np.full(N, 2.5), 0.15, TWO["rho"]))
    stan = load_package_program(problem, data_at(problem, point, quadrature_kind), engine)
    (log_lik,), (membership,) = stan.generate([problem.layout.to_stan(point)]).values()
    np.testing.assert_allclose(log_lik, np.log(joint.sum(axis=1)), atol=0.01)
    np.testing.assert_allclose(membership, joint / joint.sum(axis=1)[:, None], atol=0.005)


@pytest.mark.parametrize("name", ["all-correlated", "random-x0"])
def test_it_goes_with_the_other_parts(name):
    member, table = MEMBERS[name], rows().assign(x=rows()["arm"])
    model = member.model(hazards=leavers.HAZARDS | {"by": "x"})
    problem = Problem(model, fht.read_events(table, death="death", dropout="dropout"))
    point, expected = true_point(model, member.truth | OF_LEAVING, problem.designs), np.zeros(N)
    for i, (_, history) in enumerate(table.groupby("id")):
        for mass, _, sigma, kappa, x0 in member.posterior_nodes(history):
            rate = sigma**2 / ((x0 - NU) * (2 * kappa - x0 - NU)) + 0 * mass
            expected[i] += mass[mass > 0] @ ending_likelihood(history, rate[mass > 0])
    output = load_package_program(
        problem, data_at(problem, point, Grid(is_whole=True, fineness=1.75))
    ).generate([problem.layout.to_stan(point)])
    np.testing.assert_allclose(output["log_lik"][0], np.log(expected), atol=0.01)


@np.errstate(divide="ignore")
def along(s, h):
    """The log-likelihood of each subject at its own s and h, as (..., subject)."""
    problem, each = case()[0], rows().groupby("id")
    endings = [
        ending_likelihood(history, rate_at(s[i], h[i])) for i, (_, history) in enumerate(each)
    ]
    return gaps_log_lik(problem, s, h) + np.log(endings)


@pytest.mark.parametrize("frailty", ["none", "shared"])
def test_log_lik_without_a_frailty_of_the_barriers_own(frailty):
    values = {
        k: v for k, v in TRUTH.items() if k != "theta2" and (k, frailty) != ("theta1", "none")
    }
    problem, point = case(
        {"frailty": frailty}, values | ({"gamma": -0.5} if frailty == "shared" else {})
    )
    z = np.sqrt(0.12) * np.arange(-5, 5, 0.25) if frailty == "shared" else np.zeros(1)
    weights = np.exp(-(z**2) / 0.24) / np.exp(-(z**2) / 0.24).sum()
    terms = [along(1 - 0.15 * covariate("arm") + z1, np.full(N, 2.5 - 0.5 * z1)) for z1 in z]
    stan = load_package_program(problem, data_at(problem, point, Grid.for_model(problem.model)))
    log_lik = stan.generate([problem.layout.to_stan(point) | {"s_raw": np.ones(N)}])["log_lik"][0]
    np.testing.assert_allclose(log_lik, np.log(weights @ np.exp(terms)), atol=0.01)


def test_the_latent_density_has_the_same_terms():
    problem, point = case()
    stan, rng = (
        load_package_program(problem, data_at(problem, point, latent=True)),
        np.random.default_rng(1),
    )
    free, differences = problem.layout.unconstrain(point), []
    for s, h in rng.normal([[1.0], [2.5]], 0.3, (3, 2, N)):
        expected = along(s, h) + stats.norm.logpdf(s, 1 - 0.15 * covariate("arm"), 0.12**0.5)
        expected += stats.norm.logpdf(h, 2.5, 0.15**0.5)
        differences.append(density_at(stan, np.concatenate([free, s, h])) - expected.sum())
    assert np.ptp(differences) < 1e-6


def test_the_marginal_density_is_log_lik_plus_the_prior():
    problem, point = case()
    stan, layout = load_package_program(problem, data_at(problem, point)), problem.layout
    free = np.random.default_rng(1).normal(
        layout.unconstrain(point), 0.3, (4, len(layout.entries()))
    )
    in_stan = [density_at(stan, x) - variables_at(stan, x)["log_lik"].sum() for x in free]
    assert np.ptp(in_stan) > 0.5
    assert np.ptp(in_stan - problem.priors.log_density(layout, free)) < 1e-6


def test_a_patients_frailty_takes_in_how_its_follow_up_ended():
    (problem, point), grid = case(), quadrature()
    predictor = Predictor(MODEL, problem.events, point[None][np.zeros(2000, int)], problem.designs)
    drawn = [
        patients.levels.s.mean()
        for patients in draw_patients(predictor, problem.events, np.random.default_rng(1))
    ]
    prior = grid.masses(grid.s, 1 - 0.15 * covariate("arm"), 0.12)
    k_mass = grid.masses(grid.k, np.array([2.5]), 0.15)[0]
    with_ending, without = (
        (posterior := prior * (quadrature.likelihood @ k_mass)) @ grid.s / posterior.sum(axis=1)
        for quadrature in (grid, Quadrature(rows(), s=(-3, 5, 0.05), k=(-2, 7, 0.1)))
    )
    np.testing.assert_allclose(drawn, with_ending, atol=0.01)
    assert abs(with_ending - without).max() > 0.05  # five times that tolerance


@pytest.mark.parametrize("cause", ["death", "dropout"])
def test_the_simulator_has_those_hazards(cause):
    """Within any kind of day, as many leave as the hazards of those at risk add up to."""
    subjects = pd.DataFrame({"arm": np.arange(3000) % 2})
    table = MODEL.simulate(subjects, follow_up=90, seed=3, truth=True, **TRUTH)
    sums = np.zeros((2, 2, 2, 2, 2))
    for _, history in table.groupby("id"):
        last, seen = history.iloc[-1], history["time"][history["event"] == 1].to_numpy()
        rate = rate_at(np.log(last["true_sigma"]), np.log(last["true_kappa"] - X0))
        # On average a subject leaves half way through its last day.
        days = np.arange(last["time"] + 1)
        width = np.ones(len(days))
        width[0] -= 0.5
        width[-1] -= 0.5 * max(last["death"], last["dropout"])
        raised = (days[:, None] - seen >= 0) & (days[:, None] - seen < 6)
        cell = (int(last["arm"]), int(rate > 0.05), 1 * raised.any(axis=1), 1 * (days > 40))
        np.add.at(sums[0], cell, last[cause] * (days == days[-1]))
        np.add.at(sums[1], cell, width * hazard(cause, days, seen, last["arm"], rate))
    observed, expected = sums
    assert expected.sum() > 400
    assert stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), 16) > 1e-3


def test_a_fit_takes_its_periods_and_scales_from_the_events():
    events = leavers.events(400, seed=1)
    model = fht.Model.paper("arm + centre").for_events(events)
    frame, ends = Frame(**model.hazards), events.spans()[1]
    shares = np.histogram(
        ends[events.leaving["death"]], [-1, *np.add(frame.cuts["death"], 0.5), 99]
    )[0]
    assert len(shares) == 4 and np.ptp(shares) <= 4
    assert (frame.by, frame.after_days) == ("arm", pytest.approx(np.median(ends) / 8, rel=0.05))
    assert frame.usual_rate == pytest.approx(events.counts().sum() / ends.sum(), rel=0.01)
    assert fht.Model.paper("arm", leaving="centre").for_events(events).hazards["by"] == "1"
    longer = replace(events, gaps=events.gaps.assign(length=10 * events.gaps["length"]))
    assert model.for_events(longer).hazards["after_days"] == 10 * frame.after_days
    assert model.for_events(fht.read_events(leavers.table(20, 1))).hazards is None


def test_deaths_that_count_as_events_are_refused():
    table = leavers.table(100, seed=1)
    events = fht.read_events(
        table.assign(event=table["event"] + 2 * table["death"]), death="event=2", event_codes=[1, 2]
    )
    with pytest.raises(fht.InputError, match="deaths fall at the very time of an event"):
        fht.Model.paper().fit(events)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: fht.Model.paper(leaving="arm").fit(rows()), "needs to know who left"),
        (lambda: fht.Model.paper(hazards={"cuts": {"exit": []}}), "takes hazards from its events"),
        (lambda: MODEL.simulate(rows()[["arm"]], follow_up=9, **OF_EVENTS), "a value for death"),
    ],
)
def test_what_is_missing_is_named(action, cause):
    with pytest.raises(fht.InputError, match=cause):
        action()
