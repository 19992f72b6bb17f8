"""Plans, against trials that are drawn and analysed here."""

import json
from dataclasses import replace
from types import SimpleNamespace

import blocks
import numpy as np
import pandas as pd
import pytest
from conftest import ARMS
from made_up import saved
from scipy.stats import norm
from shell import cli
from statsmodels.discrete.discrete_model import NegativeBinomial

import pystanfht as fht
from pystanfht.definition.user_values import true_point
from pystanfht.planning import recruits, sizing
from pystanfht.planning.pilot import Pilot
from pystanfht.planning.power import Curve, Trials
from pystanfht.planning.protocol import Protocol
from pystanfht.planning.result import plan_doubts, plan_sentences
from pystanfht.posterior.posterior import Posterior
from pystanfht.standard.two_arms import Arm, regress_arms

pytestmark = pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")
PROTOCOL = Protocol(0.7, 0.8, 100, 1, None, 0.05, 1, None, False)
TRUTH = {"alpha": [2.0], "theta1": 0.1, "theta2": 0.1}


@pytest.fixture(autouse=True)
def small_pools(monkeypatch):
    monkeypatch.setattr(recruits, "MOST_EVENTS", 4000)
    monkeypatch.setattr(recruits, "SUBJECTS", 1200)
    monkeypatch.setattr(sizing, "NULL_SUBJECTS", 600_000)


def gamma_poisson(shape, mean, dispersion, rng):
    return Arm(rng.poisson(mean * rng.gamma(1 / dispersion, dispersion, shape)), np.ones(shape))


@pytest.mark.parametrize(("ratio", "margin"), [(0.7, 1), (1.4, 1), (1, 1.4)])
def test_trials_of_negative_binomial_counts_have_the_textbook_power_and_level(ratio, margin):
    rng, asked = np.random.default_rng(1), replace(PROTOCOL, rate_ratio=ratio, margin=margin)
    asked = replace(asked, allocation=2)
    control, treated, null = (
        gamma_poisson((1, 40_000), 3 * factor, 0.5, rng) for factor in (1, ratio, margin)
    )
    error = np.sqrt((1 / 3 + 0.5) / 80 + (1 / (3 * ratio) + 0.5) / 160)
    power = (Trials(asked, control, treated, ratio).z_values(240, 3000, 1) > 1.96).mean(axis=1)
    assert power == pytest.approx(
        [norm.cdf(abs(np.log(ratio / margin)) / error - 1.96)] * 2, abs=0.03
    )
    level = Trials(asked, control, null, margin).level(240, 3000, 1, 1.96)
    assert level == pytest.approx(0.05 if margin == 1 else 0.025, abs=0.013)


def test_the_totals_monte_carlo_error_is_its_spread_over_runs():
    rng, totals = np.random.default_rng(1), np.array([50, 100, 140, 170, 200, 240, 300])
    true = norm.cdf(2.8 * np.sqrt(totals / 200) - 1.96)
    runs = (pd.Series(rng.binomial(1000, true) / 1000, totals) for _ in range(300))
    found, errors = np.transpose([Curve.through(powers, 1000, 0.8).total(0.8) for powers in runs])
    assert found.mean() == pytest.approx(200.2, abs=0.7)
    assert errors.mean() == pytest.approx(found.std(), rel=0.15)


def test_a_plan_has_the_pilots_rate_and_dispersion_and_the_power_of_fresh_trials(three_arm_fit):
    result = fht.plan(three_arm_fit, 0.7, 0.85, reference=ARMS[2], robust=False, trials=1000)
    plan, pilot = result.summary(), fht.rates(three_arm_fit.events, "arm", reference=ARMS[2]).loc[0]
    assert plan["control_rate"] == pytest.approx(pilot["crude_rate"], rel=0.03)
    assert plan["pilot"]["dispersion"] == pytest.approx(pilot["dispersion"], rel=0.01)
    assert plan["dispersion"] == pytest.approx(pilot["dispersion"], abs=0.05)
    mean, rng = pilot["crude_rate"] * 90 / 365.25, np.random.default_rng(1)
    shape, k = (3000, plan["control"]), pilot["dispersion"]
    fresh = regress_arms(*(gamma_poisson(shape, mean * factor, k, rng) for factor in (1, 0.7)))
    power = (fresh.log_ratio < -1.96 * np.sqrt(fresh.usual.sum(axis=0))).mean()
    assert power == pytest.approx(0.85, abs=0.035)
    textbook = 2 * ((1.96 + 1.0364) / np.log(0.7)) ** 2 * (1 / mean + 1 / (0.7 * mean) + 2 * k)
    assert plan["closed_form"] == pytest.approx(textbook, rel=0.03)
    assert plan["subjects_low"] < 0.9 * result.subjects < plan["subjects_high"] / 1.2
    row = result.power().set_index("subjects").loc[result.subjects]
    assert row["pilot_low"] < 0.85 < row["pilot_high"]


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
    values |= TRUTH
    table = model.simulate(subjects, follow_up=60, seed=1, periods=periods, **values)
    rows = {"start": "start", "stop": "stop"} if "start" in table else {}
    events = fht.read_events(table, periods=periods, **rows)
    return with_draws_at(model, events, values)


def with_draws_at(model, events, values):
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
    model = fht.Model(formula, "1", structure="CS-N", trend=trend)
    fit = at_truth(model, pd.DataFrame(index=range(200)), **values)
    plan = fht.plan(fit, 0.5, 0.8, 20, trials=100).summary()
    early = (fit.events.event_times()["time"] <= 20).sum() / 200 / 20 * 365.25
    assert plan["control_rate"] == pytest.approx(early, rel=0.07)
    assert early > 1.4 * plan["pilot"]["rate"]


@pytest.mark.parametrize(("dispersion", "allocation"), [(0.2, 1), (2, 2)])
def test_a_blind_mixture_gives_the_controls_rate_and_the_dispersion_within_arms(
    dispersion, allocation
):
    rng, size = np.random.default_rng(1), 6000
    is_treated = np.arange(size) % (1 + allocation) > 0
    counts = gamma_poisson(size, np.where(is_treated, 2, 5), dispersion, rng).counts
    events = SimpleNamespace(counts=lambda: counts, follow_up=lambda: np.full(size, 365.25))
    pilot = Pilot(events, None, np.arange(size))
    arms = (Arm(counts[None, arm], np.ones((1, arm.sum()))) for arm in (~is_treated, is_treated))
    unblinded = regress_arms(*arms).dispersion.item()
    assert pilot.dispersion > unblinded + 0.1
    pilot.unpool(0.4, allocation)
    assert pilot.rate == pytest.approx(5, rel=0.05)
    assert pilot.dispersion == pytest.approx(unblinded, abs=0.04)


def test_a_pooled_fit_plans_the_trial_that_the_unblinded_one_would():
    model = fht.Model("arm", "1", structure="CS-N")
    subjects = pd.DataFrame({"arm": ["control", "treated"] * 300})
    unblinded = at_truth(model, subjects, beta=[1.5, -0.35])
    table = fht.rates(unblinded.events, "arm")
    blind = with_draws_at(replace(model, volatility="1"), unblinded.events, TRUTH | {"beta": [1.3]})
    asked = {"rate_ratio": table["crude_rate"][1] / table["crude_rate"][0], "trials": 100}
    expected = fht.plan(unblinded, **asked).summary()
    result = fht.plan(blind, **asked, pooled=True)
    plan = result.summary()
    assert plan["control_rate"] == pytest.approx(table["crude_rate"][0], rel=0.03)
    assert plan["dispersion"] == pytest.approx(table["dispersion"][0], abs=0.05)
    assert plan["closed_form"] == pytest.approx(expected["closed_form"], rel=0.1)
    assert "Both arms together had" in str(result)
    with pytest.raises(fht.InputError, match="is for a fit with no arms"):
        fht.plan(unblinded, 0.7, pooled=True)


@pytest.fixture(scope="module")
def sensor_pilot():
    table, model = blocks.rows(300), fht.Model("arm", "1", structure="CS-N", trend=None)
    return table, with_draws_at(model, blocks.read(table), TRUTH | {"beta": [1.8, -0.25]})


def test_a_pilot_with_blocks_of_wear_plans_a_trial_with_that_wear(sensor_pilot):
    table, fit = sensor_pilot
    result = fht.plan(fit, 0.7, robust=False, trials=500)
    plan, pilot = result.summary(), fht.rates(fit.events, "arm").loc[0]
    visits = table.groupby("id")["visit"]
    worn = 14 * visits.nunique()[visits.max() == 168].to_numpy()
    assert (plan["wear"]["days"], plan["leave_early"]) == (42, 0)
    assert plan["mean_follow_up"] == pytest.approx(worn.mean(), rel=0.01)
    assert plan["control_rate"] == pytest.approx(pilot["crude_rate"], rel=0.03)
    assert "The time at risk is the 42 days of wear" in str(result)
    rng, shape = np.random.default_rng(1), (3000, plan["control"])
    days = rng.choice(worn, shape)
    means = (pilot["crude_rate"] * days / 365.25 * ratio for ratio in (1, 0.7))
    counts = (gamma_poisson(shape, mean, pilot["dispersion"], rng).counts for mean in means)
    fresh = regress_arms(*(Arm(count, days) for count in counts))
    power = (fresh.log_ratio < -1.96 * np.sqrt(fresh.usual.sum(axis=0))).mean()
    assert power == pytest.approx(0.8, abs=0.04)


def test_a_shorter_trial_and_drop_out_lose_the_later_blocks(sensor_pilot):
    fit = sensor_pilot[1]
    assert fht.plan(fit, 0.5, follow_up=50, trials=100).summary()[
        "mean_follow_up"
    ] == pytest.approx(14)
    whole, plan = (fht.plan(fit, 0.5, dropout=share, trials=100).summary() for share in (0, 0.5))
    in_blocks = [14, whole["mean_follow_up"] - 28, 14]
    expected = in_blocks @ 0.5 ** (np.array([7, 91, 175]) / 182)
    assert plan["mean_follow_up"] == pytest.approx(expected, rel=0.03)
    assert plan["leave_early"] == pytest.approx(0.5, abs=0.03)
    with pytest.raises(fht.InputError, match="keeps the pilot's blocks of wear"):
        fht.plan(fit, 0.5, follow_up=365)


def test_a_pilot_whose_subjects_cross_over_is_refused():
    rows = pd.DataFrame({"id": np.arange(40) // 2, "start": [0, 30] * 20, "arm": [*"abba"] * 10})
    fit = at_truth(fht.Model.paper("arm", "1", structure="CS-N"), rows, beta=[1.5, 0])
    with pytest.raises(fht.InputError, match="parallel arms"):
        fht.plan(fit, 0.5)


def test_unlinked_drop_out_goes_on_at_random_at_the_rate_of_the_pilots_controls():
    rng, arm = np.random.default_rng(1), np.repeat(["control", "drug"], 100)
    stays = np.ceil(rng.exponential(np.where(arm == "control", 120, 600)))
    ends = pd.DataFrame({"id": range(200), "arm": arm, "time": stays.clip(max=60), "event": 0})
    ends["left"] = (stays < 60).astype(int)
    seen = ends.loc[ends.index.repeat(rng.poisson(ends["time"] / 20))].assign(event=1)
    seen["time"] = np.ceil(seen["time"] * rng.random(len(seen)))
    events = fht.read_events(pd.concat([seen, ends]), dropout="left")
    fit = with_draws_at(fht.Model("arm", "1", structure="CS-N"), events, TRUTH | {"beta": [1, 0]})
    result = fht.plan(fit, 0.5, 0.8, 60, trials=100)
    left = ends["left"][:100].mean()
    assert result.summary()["leave_early"] == pytest.approx(left, abs=0.03) and left > 0.3
    assert "missing at random, at the rate of the pilot's controls" in repr(result)
    assert fht.plan(fit, 0.5, 0.8, 60, dropout=0, trials=100).summary()["leave_early"] == 0


def long_tailed(shape, mean, rng):
    return Arm(rng.poisson(mean * rng.lognormal(0, 1.1, shape)), np.ones(shape))


def short_tailed(shape, mean, rng):
    return gamma_poisson(shape, mean, 0.5, rng)


def sized(counts, ratio, robust=None, seed=1):
    rng, asked = np.random.default_rng(seed), replace(PROTOCOL, rate_ratio=ratio, robust=robust)
    control, treated = counts((1, 50_000), 3, rng), counts((1, 50_000), 3 * ratio, rng)
    trials = Trials(asked, control, treated, ratio), Trials(asked, control, control, 1)
    return sizing.Sizing(*trials, 500, seed).results(np.ones((2, 1)))[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_usual_errors_are_kept_unless_the_counts_have_a_long_tail(seed):
    assert not sized(short_tailed, 0.6, seed=seed)["robust"]
    plan = sized(long_tailed, 0.6, seed=seed)
    assert plan["robust"] and plan["level"] < 0.065 and plan["tests"]["usual"]["level"] > 0.08


def test_a_small_trial_gets_a_lower_threshold_which_holds_the_level_in_fresh_trials():
    plan, rng = sized(long_tailed, 0.25), np.random.default_rng(2)
    assert plan["threshold"] < 0.05 and plan["subjects"] > plan["tests"]["robust"]["subjects"]
    arms = [long_tailed((20_000, plan["control"]), 3, rng) for _ in range(2)]
    fresh = regress_arms(*arms)
    p_values = 2 * norm.sf(abs(fresh.log_ratio) / np.sqrt(fresh.robust.sum(axis=0)))
    assert (p_values < 0.05).mean() > 0.07
    assert (p_values < plan["threshold"]).mean() == pytest.approx(0.05, abs=0.01)
    terms = np.column_stack([np.ones(plan["subjects"]), np.repeat([0, 1], plan["control"])])
    first = NegativeBinomial(np.hstack([arm.counts[0] for arm in arms]), terms)
    assert p_values[0] == pytest.approx(first.fit(disp=False, cov_type="HC0").pvalues[1], abs=1e-3)


@pytest.mark.parametrize("robust", [False, True])
def test_a_test_that_is_named_is_sized_as_it_is_with_a_warning_of_its_level(robust):
    found = sized(long_tailed, 0.25, robust)
    assert (found["robust"], found["threshold"]) == (robust, 0.05)
    plan = fht.plan(saved("format_4_arms"), 0.5, trials=100).summary() | found
    assert "plan will size a test that holds its level" in plan_doubts(plan)[0]
    assert ("`rates --robust`" in " ".join(plan_sentences(plan))) == robust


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
    command += ["--reference", ARMS[0]]
    done = cli(*command, cwd=tmp_path)
    expected = fht.plan(three_arm_fit, 0.5, reference=ARMS[0], trials=100)
    assert done.stdout.startswith(f"The trial needs {expected.subjects} subjects")
    assert json.loads((tmp_path / "next" / "plan.json").read_text()) == expected.summary()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "next" / "power.csv"), expected.power())
    page = (tmp_path / "next" / "report.html").read_text(encoding="utf-8")
    assert "<img" in page and "&lt;script&gt;" in page and "<script>" not in page
    assert "already holds a result" in cli(*command, cwd=tmp_path).stderr
