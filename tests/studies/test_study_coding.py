"""A scenario's terms mean the same in every trial, and a fit's unit of time carries over."""

import json
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, with_groups
from test_study import SAMPLER, SCENARIO, plan_for

import pystanfht as fht
from pystanfht.posterior.posterior import Posterior
from pystanfht.studies import replicate
from pystanfht.studies.plan import make_plan
from pystanfht.studies.trials import one_trial, simulate_as_events

POLYNOMIAL = SCENARIO | {
    "n": 40,
    "model": {"volatility": "poly(x, 2)", "barrier": "1", "structure": "CS-N"},
    "parameters": {"alpha": [2.9], "beta": [1.3, -1.5, 1], "theta1": 0, "theta2": 0.3},
}


@pytest.fixture(scope="module")
def fit():
    """Weekly diaries, at parameters with no frailty in the volatility."""
    table = one_trial(POLYNOMIAL, None, 1, False)
    events = fht.read_events(table.assign(time=table["time"] * 7), unit="week")
    fit = quiet_fit(fht.Model.paper(**POLYNOMIAL["model"]), events, chains=1, draws=20, warmup=20)
    draws = fit.posterior.groups["posterior"]
    fixed = draws.assign(beta=0 * draws["beta"] + [0.3, -1.5, 1], theta1=0 * draws["theta1"])
    return with_groups(fit, posterior=fixed)


def curve(truth, n):
    """The polynomial that a simulated trial's log volatility follows."""
    subjects = one_trial(truth, n, 1, True).groupby("id").first()
    return np.polyfit(subjects["x"], np.log(subjects["true_sigma"]), 2)


def orthonormal(x):
    q, r = np.linalg.qr(np.vander(x, 3, increasing=True))
    return (q * np.sign(r.diagonal()))[:, 1:]


@pytest.mark.parametrize("n", [20, 500])
def test_a_trial_from_a_fit_has_the_fits_curve_at_any_size(fit, n):
    x = fit.events.subjects["x"]
    np.testing.assert_allclose(curve(fit, n), np.polyfit(x, 0.3 + orthonormal(x) @ [-1.5, 1], 2))


@pytest.mark.parametrize("call", ["center", "scale"])
def test_a_trial_from_a_fit_keeps_the_fits_centre(fit, call):
    model = replace(fit.model, volatility=f"{call}(x) + I(x**2 / 100)")
    posterior = Posterior(model, fit.events, fit.info, fit.posterior.groups)
    x = fit.events.subjects["x"]
    slope = -1.5 / (x.std() if call == "scale" else 1)
    expected = [0.01, slope, 0.3 - slope * x.mean()]
    np.testing.assert_allclose(curve(replace(fit, posterior=posterior), 20), expected)


def test_a_trial_from_a_fit_keeps_the_fits_knots(fit):
    model = replace(fit.model, volatility="bs(x, df=2, degree=1)")
    posterior = Posterior(model, fit.events, fit.info, fit.posterior.groups)
    subjects = one_trial(replace(fit, posterior=posterior), 20, 1, True).groupby("id").first()
    knots = fit.events.subjects["x"].quantile([0, 0.5, 1])
    expected = 0.3 + np.interp(subjects["x"], knots, [0, -1.5, 1])
    np.testing.assert_allclose(np.log(subjects["true_sigma"]), expected)


def test_a_written_scenario_has_one_curve_at_any_size():
    np.testing.assert_allclose(curve(POLYNOMIAL, 20), curve(POLYNOMIAL, 500))


def test_a_replicate_is_fitted_in_the_fits_coding_and_unit(fit):
    with mock.patch.object(replicate, "run_fit", side_effect=fht.EngineError("stop")) as run_fit:
        replicate.run_replicate(plan_for(fit, n=300), 300, 1)
    problem = run_fit.call_args.args[0]
    events = problem.events
    assert (events.unit, (events.gaps["length"] % 7).any()) == (7, False)
    x = fit.events.subjects["x"]
    expected = pd.DataFrame(orthonormal(x), x).loc[events.subjects["x"]]
    np.testing.assert_allclose(problem.designs["beta"].matrix.iloc[:, 1:], expected)


def test_a_replicates_criteria_use_that_coding_too(fit):
    plan = make_plan(fit, 150, None, None, 1, SAMPLER, 20_000)
    result = replicate.run_replicate(plan, 150, 1)["fits"]["CS-N"]
    assert result["paper_lpml"] == pytest.approx(result["lpml"], abs=1.5)


@pytest.mark.parametrize("unit", [0, 1 / 24])
def test_exact_and_hourly_times_stay_so(fit, unit):
    gaps = fit.events.gaps.assign(length=fit.events.gaps["length"] + 1 / 24)
    events = replace(fit.events, gaps=gaps, unit=unit)
    scenario = plan_for(replace(fit, posterior=replace(fit.posterior, events=events))).scenario
    trial = simulate_as_events(scenario, 40, np.random.default_rng(1))
    hours = trial.event_times()["length"] * 24
    assert (trial.unit, np.allclose(hours, hours.round())) == (unit, bool(unit))
    assert set(trial.follow_up().round(6)) <= set(events.follow_up().round(6))


def test_a_study_begun_without_a_frozen_coding_resumes_as_it_was_and_says_so(tmp_path):
    plan = vars(plan_for(POLYNOMIAL))
    del plan["scenario"]["coded_on"]
    (tmp_path / "study.json").write_text(json.dumps({"format": 1, "replicates": 1, "plan": plan}))
    with pytest.warns(fht.FitWarning) as caught:
        study = fht.run_study(POLYNOMIAL, tmp_path, replicates=1, workers=1, **SAMPLER)
    assert any("began in format 1" in str(warning.message) for warning in caught)
    assert study.estimation()["true"].tolist()[:4] == [2.9, 1.3, -1.5, 1]
    assert "coded_on" not in (tmp_path / "study.json").read_text()
