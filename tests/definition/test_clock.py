"""The clock, and the likelihood on it, against quadrature of their definitions."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import clocks
import numpy as np
import pandas as pd
import pytest
from oracles import NU, X0
from scipy import integrate, stats
from stan_runs import density_at, load_package_program

import pystanfht as fht
from pystanfht.definition.clock import ChangingClock, LogTime
from pystanfht.definition.formulas import without_columns
from pystanfht.definition.observation import log_term
from pystanfht.definition.problem import Problem
from pystanfht.definition.term_clock import TermSpeeds
from pystanfht.definition.user_values import true_point
from pystanfht.integration.points import Guess
from pystanfht.integration.quadrature import Grid, Points
from pystanfht.integration.surface import Surface
from pystanfht.posterior.prediction.patient_draws import draw_patients
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.loader import Loader
from pystanfht.sampling.modes import search
from pystanfht.sampling.stan_data import LatentAxes, stan_data

N, LENGTH = 6, 30
TWO = {
    "alpha": [2.3, 0.1],
    "beta": [[0.8, -0.2, 0.5], [1.4, 0.1, -0.3]],
    "theta1": [0.1, 0.15],
    "theta2": 0.2,
    "rho": [0.4, 0.6],
    "trend": [-0.6, 0.8],
}


@pytest.mark.parametrize("seed", range(6))
def test_a_clock_is_the_integral_of_its_speed_and_can_be_inverted(seed):
    rng = np.random.default_rng(seed)
    edges, logs = np.append(0, np.sort(rng.uniform(0, 50, 3))), rng.normal(size=4)
    slope = [-1.0, 0.0, *rng.normal(0, 0.7, 4)][seed]
    spare = (np.append(edges, np.inf)[None], np.append(logs, 0)[None])
    clock = ChangingClock(*spare, np.array([slope]), LogTime.of(60))

    def speed(day):
        return np.exp(logs[np.searchsorted(edges, day) - 1]) * ((day + 3) / 23) ** slope

    days = np.sort(rng.uniform(0, 80, 6))
    lengths = [integrate.quad(speed, a, b, points=edges.clip(a, b))[0] for a, b in pairwise(days)]
    np.testing.assert_allclose(clock.elapsed(days[:-1], np.diff(days)), lengths, rtol=1e-7)
    np.testing.assert_allclose(np.exp(clock.log_speed(days)), [*map(speed, days)])
    gaps = clock.gaps_in_days(days[:1], np.array([lengths]))
    np.testing.assert_allclose(gaps[0], np.diff(days), rtol=1e-5)


def test_a_wait_that_outlasts_a_stopping_clock_never_ends():
    clock = ChangingClock(np.zeros((1, 1)), np.zeros((1, 1)), np.array([-2.0]), LogTime.of(60))
    gaps = clock.gaps_in_days(np.zeros(1), np.array([[1.0, 1e4, 1.0]]))
    assert gaps[0, 0] < 1 and gaps[0, 1] > 1e9 and np.isfinite(gaps).all()


@pytest.mark.parametrize(
    ("first", "second"), [(2, 2), (2, 3), (1, 9), (20, 21), (18, 30), (40, 55)]
)
def test_rounded_times_have_nearly_the_chance_of_their_two_days_on_the_clock(first, second):
    """The first event lies anywhere in its day. The speed has a steep trend, and then doubles."""
    table = pd.DataFrame({"id": 1, "time": [first, second, 60], "event": [1, 1, 0]})
    terms = fht.Model.paper(rounding="times", trend="1").gap_terms(fht.read_events(table))
    triangles = terms[terms["form"] >= 4].reset_index(drop=True)
    pieces = np.array([[0, 20.5]]), np.log([[1, 2]])
    clock = ChangingClock(*pieces, np.array([-0.5]), LogTime.of(60))
    log_speed, gain = TermSpeeds.of(clock, triangles, other_axes=0)
    bounds, gap = (
        triangles[["lower", "upper"]].to_numpy().T,
        fht.hitting_time(X0, NU, kappa=22, sigma=4),
    )
    speed, r = np.exp(log_speed) * (4 / (22 - NU)) ** 2, np.array((X0 - NU) / (22 - NU))
    log_lik = log_term(triangles["form"][0], *bounds, speed, r) + gain

    a0, a1, b0, b1 = clock.elapsed(0, np.add([first, first, second, second], [-0.5, 0.5] * 2))
    began = np.linspace(a0, a1, 4001)[1::2]
    chance = (gap.cdf(b1 - began) - gap.cdf(np.maximum(b0 - began, 0))).mean()
    assert log_lik[0] == pytest.approx(np.log(chance), abs=0.02)


@cache
def rows():
    """Exact times. Half the subjects start a dose, each on its own day."""
    subjects = pd.DataFrame({"id": range(N), "start": 0, "arm": np.arange(N) % 2, "dose": 0})
    dosed = subjects[:3].assign(start=[8, 15, 21], dose=1)
    model = fht.Model.paper("arm + dose", trend="arm")
    table = model.simulate(pd.concat([subjects, dosed]), follow_up=LENGTH, seed=3, **TWO)
    rng, seen = np.random.default_rng(0), table[table["event"] == 1]
    times = (seen["stop"] + rng.random(len(seen))).to_numpy().round(6)
    spells = pd.concat(
        [subjects.assign(stop=[8, 15, 21, *[LENGTH] * 3]), dosed.assign(stop=LENGTH)]
    )
    return clocks.start_stop(seen["id"].to_numpy(), times, spells)


def by_definition(history, of_dose, sigma, kappa):
    """A subject's log-likelihood: the gaps on its clock, and its speed at each event."""
    slope, dosed = -0.6 + 0.8 * history["arm"].iloc[0], history["start"][history["dose"] == 1].min()

    def speed(day):
        return np.exp(2 * of_dose * (day > dosed)) * ((day + 1.5) / 11.5) ** slope

    times = [0, *history["stop"][history["event"] == 1], LENGTH]
    corner = np.nan_to_num(dosed)
    gaps = [
        integrate.quad(speed, a, b, points=[np.clip(corner, a, b)])[0] for a, b in pairwise(times)
    ]
    gap = fht.hitting_time(X0, NU, kappa=kappa, sigma=sigma)
    events = sum(
        gap.logpdf(u) + np.log(speed(t)) for u, t in zip(gaps[:-1], times[1:-1], strict=True)
    )
    return events + gap.logsf(gaps[-1])


def joint_at(s, h):
    """The log density of a subject's component, s, h and events, as (subject, component, ...)."""
    result = []
    for i, history in rows().groupby("id"):
        arm, (at_s, at_h) = history["arm"].iloc[0], (s[i], h[i])
        result.append(
            [
                np.log(weight)
                + by_definition(history, beta[2], np.exp(at_s), X0 + np.exp(at_h))
                + stats.norm.logpdf(at_s, beta[0] + beta[1] * arm, theta**0.5)
                + stats.norm.logpdf(at_h, 2.3 + 0.1 * arm, 0.2**0.5)
                for weight, beta, theta in zip(TWO["rho"], TWO["beta"], TWO["theta1"], strict=True)
            ]
        )
    return np.array(result)


@cache
def quadrature():
    s, h = np.meshgrid(np.arange(-1.5, 3.6, 0.06), np.arange(0, 4.8, 0.15), indexing="ij")
    return np.exp(joint_at([s] * N, [h] * N)).sum(axis=(2, 3)) * 0.06 * 0.15


def case(values=TWO, **options):
    problem = Problem(
        fht.Model.paper("arm + dose", trend="arm", **options), clocks.read(rows(), unit=0)
    )
    point = true_point(problem.model, values, problem.designs)
    return problem, point.rescaled(problem.to_user.map(np.linalg.inv))


def data_near(problem, point, quadrature_kind, latent=None):
    """The series run about other values than the point's, so that it must be interpolated."""
    rng = np.random.default_rng(0)
    free = problem.layout.unconstrain(point)
    draws = problem.layout.constrain(free + 0.06 + rng.normal(0, 0.06, (40, len(free))))
    rule = quadrature_kind.rule(
        Surface(problem.events, problem.model), Guess.from_draws(problem, draws), rng
    )
    return stan_data(problem, rule, latent)


@pytest.mark.parametrize(
    "engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.second_tier)], indirect=True
)
@pytest.mark.parametrize(
    "quadrature_kind", [Grid(is_whole=True), Points(144)], ids=["grid", "points"]
)
def test_log_lik_matches_quadrature_when_each_component_has_its_own_clock(engine, quadrature_kind):
    problem, point = case()
    assert problem.model.clock_count == 2 and problem.events.counts().sum() > 20
    stan = load_package_program(problem, data_near(problem, point, quadrature_kind), engine)
    (log_lik,), (membership,) = stan.generate([problem.layout.to_stan(point)]).values()
    joint = quadrature()
    np.testing.assert_allclose(log_lik, np.log(joint.sum(axis=1)), atol=0.01)
    np.testing.assert_allclose(membership, joint / joint.sum(axis=1)[:, None], atol=0.005)


@pytest.mark.parametrize(
    ("formula", "trend", "most"),
    [("1", "1", 1.3), ("arm + period", None, 1.3), ("arm + period", "1", 8)],
)
@pytest.mark.parametrize("unit", [1, 0])
def test_pooled_terms_give_the_density_that_they_give_apart(formula, trend, most, unit):
    table = clocks.cross_over(30, np.random.default_rng(4), leaving=0.3)
    events = clocks.read(table if unit else table.query("stop > start"), unit=unit)
    problem = Problem(fht.Model.practical(formula, "1", structure="CS-N", trend=trend), events)
    loader = Loader(problem, Surface(events, problem.model), open_engine("embedded"))
    peak = search(loader, rng := np.random.default_rng(1))
    rule = Points(21).rule(loader.surface, peak.guess, rng)
    apart = replace(rule, expansion=peak.guess.speeds.expansion(2, is_pooled=False))
    assert stan_data(problem, rule)["G"] <= 30 * most < len(problem.gap_terms)
    draws = rng.multivariate_normal(peak.modes[0], peak.covariance, 20)
    pooled, expected = (loader.load(version).log_density(draws)[0] for version in (rule, apart))
    np.testing.assert_allclose(pooled, expected, atol=0.05)
    np.testing.assert_allclose(loader.load_tabled(rule).log_density(draws)[0], pooled, atol=1e-3)


def test_the_search_survives_components_with_their_own_clocks():
    """The data say little of either's slopes, so the optimiser runs to the speeds' bounds."""
    events = clocks.read(clocks.cross_over(80, rng := np.random.default_rng(1), leaving=0.3))
    problem = Problem(fht.Model.practical("arm + period", structure="CS-C-FV"), events)
    loader = Loader(problem, Surface(events, problem.model), open_engine("embedded"))
    assert search(loader, rng).is_reached


def test_patients_components_follow_their_own_clocks():
    problem, point = case()
    draws = point.rescaled(problem.to_user)[None][[0, 0]]
    predictor = Predictor(problem.model, problem.events, draws, problem.designs)
    drawn = draw_patients(predictor, problem.events, np.random.default_rng(0))
    expected = quadrature() / quadrature().sum(axis=1)[:, None]
    np.testing.assert_allclose([patients.membership[0] for patients in drawn], expected, atol=0.01)


def test_the_latent_density_has_the_same_terms():
    problem, point = case()
    data = data_near(problem, point, Points(21), LatentAxes(np.zeros(N), np.zeros(N)))
    stan, free, differences = (
        load_package_program(problem, data),
        problem.layout.unconstrain(point),
        [],
    )
    for s, h in np.random.default_rng(1).normal([[1.0], [2.5]], 0.3, (3, 2, N)):
        expected = np.logaddexp(*joint_at(s, h).T).sum()
        differences.append(density_at(stan, np.concatenate([free, s, h])) - expected)
    assert np.ptp(differences) < 1e-5


def test_log_lik_without_frailties():
    values = {name: value for name, value in TWO.items() if "theta" not in name}
    problem, point = case(values, frailty="none")
    stan = load_package_program(problem, data_near(problem, point, Grid.for_model(problem.model)))
    expected = [
        np.logaddexp(
            *(
                np.log(weight)
                + by_definition(
                    history, b[2], np.exp(b[0] + b[1] * arm), X0 + np.exp(2.3 + 0.1 * arm)
                )
                for weight, b in zip(TWO["rho"], TWO["beta"], strict=True)
            )
        )
        for (_, arm), history in rows().groupby(["id", "arm"])
    ]
    log_lik = stan.generate([problem.layout.to_stan(point)])["log_lik"][0]
    np.testing.assert_allclose(log_lik, expected, atol=1e-5)


@pytest.mark.parametrize("first_gap", ["renewal", "stationary"])
def test_the_simulator_has_the_rates_of_paths_walked_in_small_steps(first_gap):
    n, rng = 4000, np.random.default_rng(2)
    model = fht.Model.paper(
        "period", "1", structure="CS-N", trend="1", first_gap=first_gap, rounding="times"
    )
    values = {"alpha": [2.2], "beta": [1.2, 0.3], "theta1": 0, "theta2": 0, "trend": [-0.6]}
    table = model.simulate(pd.DataFrame(index=range(n)), follow_up=20, periods=12, seed=1, **values)

    def log_sigma(day):
        return 1.2 + 0.3 * (day > 12.5) - 0.3 * np.log((day + 1) / (20 / 3 + 1))

    run_in = 10 * (first_gap == "stationary")
    walked = clocks.walk(log_sigma, np.full(n, np.exp(2.2)), 20, rng, run_in)[1].round()
    ours, theirs = (
        np.histogram(times, [0, 2, 6, 13, 16, 20.5])[0]
        for times in (table["time"][table["event"] == 1], walked)
    )
    assert (abs(ours - theirs) < 4 * np.sqrt(ours + theirs)).all()


def test_other_formulas_take_the_volatilitys_terms_that_do_not_change():
    text = "C(arm, Treatment('b')) * Period + log(`my age`) + {bmi * 2} + `a b` + dose:bmi"
    kept = "C(arm, Treatment('b')) + log(`my age`) + {bmi * 2} + `a b`"
    assert without_columns(text, ["period", "dose"]) == kept
    assert case()[0].designs.terms["alpha"] == ["Intercept", "arm"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"barrier": "dose"}, "no formula for a barrier that moves"),
        ({"trend": "dose"}, "'dose' changes within.*must stay the same"),
        ({"spread": "dose"}, "'dose' changes within.*must stay the same"),
        ({"trend": 1}, "trend must be a formula"),
        ({"trend_days": -1}, "trend_days must be"),
    ],
)
def test_what_cannot_change_is_refused(options, message):
    with pytest.raises(fht.InputError, match=message):
        Problem(fht.Model.paper("arm + dose", **options), clocks.read(rows(), unit=0))
