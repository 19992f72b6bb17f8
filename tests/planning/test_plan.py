"""Plans, against trials that are drawn and analysed here."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import ARMS
from made_up import saved
from scipy.stats import norm
from shell import cli

import pystanfht as fht
from pystanfht.definition.user_values import true_point
from pystanfht.planning import recruits
from pystanfht.planning.power import Curve, Trials
from pystanfht.planning.protocol import Protocol
from pystanfht.planning.result import plan_doubts
from pystanfht.posterior.posterior import Posterior
from pystanfht.standard.two_arms import Arm, regress_arms

pytestmark = pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")
PROTOCOL = Protocol(0.7, 0.8, 100, 1, None, 0.05, 1, None, False)


@pytest.fixture(autouse=True)
def small_pools(monkeypatch):
    monkeypatch.setattr(recruits, "MOST_EVENTS", 4000)
    monkeypatch.setattr(recruits, "SUBJECTS", 1200)


def gamma_poisson(shape, mean, dispersion, rng):
    return Arm(rng.poisson(mean * rng.gamma(1 / dispersion, dispersion, shape)), np.ones(shape))


@pytest.mark.parametrize(("ratio", "margin"), [(0.7, 1), (1.4, 1), (1, 1.4)])
def test_trials_of_negative_binomial_counts_have_the_textbook_power_and_level(ratio, margin):
    rng, asked = np.random.default_rng(1), replace(PROTOCOL, rate_ratio=ratio, margin=margin)
    asked = replace(asked, allocation=2)
    control, treated, null = (
        gamma_poisson((1, 40_000), 3 * own, 0.5, rng) for own in (1, ratio, margin)
    )
    error = np.sqrt((1 / 3 + 0.5) / 80 + (1 / (3 * ratio) + 0.5) / 160)
    power = Trials(asked, control, treated, ratio).power([240], 3000, 1).loc[240].tolist()
    assert power == pytest.approx(
        [norm.cdf(abs(np.log(ratio / margin)) / error - 1.96)] * 2, abs=0.03
    )
    level = Trials(asked, control, null, margin).level(240, 3000, 1)
    assert level == pytest.approx(0.05 if margin == 1 else 0.025, abs=0.013)


def test_the_totals_monte_carlo_error_is_its_spread_over_runs():
    rng, totals = np.random.default_rng(1), np.array([50, 100, 140, 170, 200, 240, 300])
    true = norm.cdf(2.8 * np.sqrt(totals / 200) - 1.96)
    runs = (pd.Series(rng.binomial(1000, true) / 1000, totals) for _ in range(300))
    found, errors = np.transpose([Curve.through(own, 1000, 0.8).total(0.8) for own in runs])
    assert found.mean() == pytest.approx(200.2, abs=0.7)
    assert errors.mean() == pytest.approx(found.std(), rel=0.15)


def test_a_plan_has_the_pilots_rate_and_dispersion_and_the_power_of_fresh_trials(three_arm_fit):
    result = fht.plan(three_arm_fit, 0.7, 0.85, reference=ARMS[2], trials=1000)
    plan, pilot = result.summary(), fht.rates(three_arm_fit.events, "arm", reference=ARMS[2]).loc[0]
    assert plan["control_rate"] == pytest.approx(pilot["crude_rate"], rel=0.03)
    assert plan["pilot"]["dispersion"] == pytest.approx(pilot["dispersion"], rel=0.01)
    assert plan["dispersion"] == pytest.approx(pilot["dispersion"], abs=0.05)
    mean, rng = pilot["crude_rate"] * 90 / 365.25, np.random.default_rng(1)
    shape, k = (3000, plan["control"]), pilot["dispersion"]
    fresh = regress_arms(*(gamma_poisson(shape, mean * own, k, rng) for own in (1, 0.7)))
    power = (fresh.log_ratio < -1.96 * np.sqrt(fresh.usual.sum(axis=0))).mean()
    assert power == pytest.approx(0.85, abs=0.035)
    textbook = 2 * ((1.96 + 1.0364) / np.log(0.7)) ** 2 * (1 / mean + 1 / (0.7 * mean) + 2 * k)
    assert plan["closed_form"] == pytest.approx(textbook, rel=0.03)
    assert plan["subjects_low"] < 0.9 * result.subjects < plan["subjects_high"] / 1.2
    own = result.power().set_index("subjects").loc[result.subjects]
    assert own["pilot_low"] < 0.85 < own["pilot_high"]


def test_a_rate_drop_out_and_allocation_are_as_asked():
    options = {"control_rate": 3, "dropout": 0.4, "allocation": 2, "margin": 1.5, "trials": 100}
    with pytest.warns(fht.FitWarning, match="Nobody in the pilot was followed for more than"):
        plan = fht.plan(saved("format_4_arms"), 1, 0.8, 1000, **options).summary()
    assert plan["treated"] == 2 * plan["control"] == 2 * plan["subjects"] / 3
    assert plan["leave_early"] == pytest.approx(0.4, abs=0.02)
    assert plan["mean_follow_up"] == pytest.approx(1000 * 0.4 / -np.log(0.6), rel=0.02)
    assert (plan["control_rate"], plan["nominal_level"]) == (3, 0.025)


def test_subjects_die_and_drop_out_as_in_the_fit_unless_told_otherwise(leaving_fit):
    events, is_control = leaving_fit.events, leaving_fit.events.subjects["arm"] == 0
    for dropout, causes in ((None, ()), (0, ("death",))):
        plan = fht.plan(leaving_fit, 0.5, 0.8, 90, dropout=dropout, trials=100).summary()
        left = events.has_left(*causes)[is_control].mean()
        assert plan["leave_early"] == pytest.approx(left, abs=0.06)
    assert events.has_left("dropout")[is_control].mean() > 0.12


def at_truth(model, subjects, periods=None, **values):
    """A fit whose draws are all the truth."""
    values |= {"alpha": [2.0], "theta1": 0.1, "theta2": 0.1}
    table = model.simulate(subjects, follow_up=60, seed=1, periods=periods, **values)
    rows = {"start": "start", "stop": "stop"} if "start" in table else {}
    events = fht.read_events(table, periods=periods, **rows)
    model = model.for_events(events)
    posterior = Posterior(model, events, {}, {})
    vars(posterior)["parameters"] = true_point(model, values, posterior.designs)[None][[0] * 20]
    return fht.Fit(posterior, [])


@pytest.mark.parametrize(
    ("formula", "trend", "values"),
    [
        ("1", "1", {"beta": [1.5], "trend": [-0.6]}),
        ("period", None, {"beta": [1.8, -0.6], "periods": [20]}),
    ],
)
def test_a_shorter_trial_has_the_pilots_early_rate(formula, trend, values):
    model = fht.Model.practical(formula, "1", structure="CS-N", trend=trend)
    fit = at_truth(model, pd.DataFrame(index=range(200)), **values)
    plan = fht.plan(fit, 0.5, 0.8, 20, trials=100).summary()
    early = (fit.events.event_times()["time"] <= 20).sum() / 200 / 20 * 365.25
    assert plan["control_rate"] == pytest.approx(early, rel=0.07)
    assert early > 1.4 * plan["pilot"]["rate"]


def test_a_pilot_whose_subjects_cross_over_is_refused():
    rows = pd.DataFrame({"id": np.arange(40) // 2, "start": [0, 30] * 20, "arm": [*"abba"] * 10})
    fit = at_truth(fht.Model.paper("arm", "1", structure="CS-N"), rows, beta=[1.5, 0])
    with pytest.raises(fht.InputError, match="parallel arms"):
        fht.plan(fit, 0.5)


def test_a_long_tail_raises_the_usual_tests_level_and_the_plan_says_so(mixture_fit):
    heavy = np.random.default_rng(1).lognormal(0, 1.4, (1, 50_000))
    pool = Arm(np.random.default_rng(2).poisson(3 * heavy), np.ones(heavy.shape))
    usual, robust = Trials(PROTOCOL, pool, pool, 1).level(400, 1500, 1)
    assert usual > 0.15 and robust < 0.08
    plan = fht.plan(mixture_fit, 0.6, trials=100).summary()
    for level, count in ((usual, 1), (0.055, 0)):
        plan["tests"]["robust"]["level"] = 0.05
        doubts = plan_doubts(plan | {"level": level, "level_mcse": 0.005})
        assert sum("robust=True (--robust)" in own for own in doubts) == count


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate_ratio": 1}, "give a margin"),
        ({"rate_ratio": 1.4, "margin": 1.3}, "under the margin of 1.3"),
        ({"rate_ratio": "0.7"}, "a ratio from"),
        ({"rate_ratio": 0.999}, "plan stops at 100,000"),
        ({"power": 90}, "a probability from"),
        ({"dropout": 15}, "a share from"),
        ({"follow_up": np.nan}, "days above 0"),
        ({"control_rate": 1e6}, "too many to simulate"),
        ({"reference": "nobody"}, "not a level"),
        ({"trials": 5}, "at least 100"),
    ],
)
def test_a_plan_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(fht.InputError, match=message):
        fht.plan(saved("format_4_arms"), **{"rate_ratio": 0.7} | options)


def test_the_command_writes_the_plan_once(three_arm_fit, tmp_path):
    three_arm_fit.save(tmp_path / "fit.nc")
    command = ["plan", "fit.nc", "--rate-ratio", 0.5, "--trials", 100, "--out", "next"]
    done, expected = cli(*command, cwd=tmp_path), fht.plan(three_arm_fit, 0.5, trials=100)
    assert done.stdout.startswith(f"The trial needs {expected.subjects} subjects")
    assert json.loads((tmp_path / "next" / "plan.json").read_text()) == expected.summary()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "next" / "power.csv"), expected.power())
    page = (tmp_path / "next" / "report.html").read_text(encoding="utf-8")
    assert "<img" in page and "&lt;script&gt;" in page and "<script>" not in page
    assert "already holds a result" in cli(*command, cwd=tmp_path).stderr
