"""Fits, simulations and predictions under the conventions of real trials, against walked paths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, single_component, with_groups
from scipy import stats
from stan_runs import load_package_program
from walks import TRUTH, diary, event_times, with_breaks

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.integration.grid import whole_grid_rule
from pystanfht.integration.surface import Surface
from pystanfht.sampling.stan_data import LatentAxes, stan_data
from pystanfht.studies.scenarios import read_scenario
from pystanfht.studies.trials import simulate_as_events

MODEL = fht.Model.practical("x", structure="CS-N")
SHORT = {"chains": 2, "draws": 250}
SPELLS, WINDOW = [(0, 30), (40, 70)], (10, 70)


@pytest.fixture(scope="module")
def walked():
    return event_times(2000, 71, seed=1, run_in=250, steps_a_day=25)


@pytest.fixture(scope="module")
def events(walked):
    """With breaks, a window, and days with an event, all at once."""
    rows = with_breaks(walked[0][:300], walked[1], SPELLS)
    options = {"allow_breaks": True, "window": WINDOW, "once_a_day": True}
    return fht.read_events(rows, start="start", stop="stop", **options)


@pytest.fixture(scope="module")
def fit(events):
    return quiet_fit(MODEL, events, **SHORT)


@pytest.fixture(scope="module")
def at_truth(fit):
    posterior = fit.posterior.groups["posterior"]
    return with_groups(
        fit, posterior=posterior.assign({n: 0 * posterior[n] + v for n, v in TRUTH.items()})
    )


def assert_same_mean(ours, theirs):
    error = np.hypot(*(stats.sem(values) if np.ndim(values) else 0 for values in (ours, theirs)))
    assert np.mean(ours) == pytest.approx(np.mean(theirs), abs=4 * error)


def test_the_parameters_come_back_without_a_warning_of_misfit(fit):
    summary = fit.summary()
    assert (abs(summary["mean"] - np.hstack(list(TRUTH.values()))) < 3 * summary["sd"]).all()
    assert not any("not fit" in doubt for doubt in fit.warnings)


def test_the_simulator_matches_the_paths(walked):
    x, seen = walked
    ours, theirs = (
        MODEL.simulate(pd.DataFrame({"x": x}), follow_up=70, seed=1, **TRUTH),
        diary(x, seen, 70),
    )
    for statistic in ("event", "event and time <= 3", "event and time == before"):
        counts = [
            t.assign(before=t.groupby("id")["time"].shift())
            .eval(statistic.replace("event", "event == 1"))
            .groupby(t["id"])
            .sum()
            for t in (ours, theirs)
        ]
        assert_same_mean(*counts)


def test_predictions_and_replicates_match_the_paths(walked, at_truth, events):
    x, seen = walked
    days = seen.assign(time=np.ceil(seen["time"])).drop_duplicates()
    early = np.bincount(days.query("time <= 5")["id"], minlength=len(x))
    table = at_truth.predict(
        pd.DataFrame({"x": stats.norm.ppf(np.arange(0.5, 40) / 40)}), 5, draws=2
    )
    mean = table.groupby("quantity")["mean"].mean()
    assert_same_mean(mean["expected_events"], early)
    assert_same_mean(mean["risk"], early > 0)
    assert mean["risk"] + mean["survival"] == pytest.approx(1)
    # 20 days of the first spell, and 30 and a half of the second.
    rate = at_truth.contrast("x", [0, 1], draws=2).query("quantity == 'rate'")["mean"].iloc[0]
    typical = replace(events, subjects=events.subjects.assign(x=0.0))
    counts = replace(at_truth, posterior=replace(at_truth.posterior, events=typical))
    assert_same_mean(counts.posterior_predictive(draws=100)["events"], 50.5 * rate)


def test_a_patient_with_no_history_has_the_stationary_risk(at_truth):
    new = pd.DataFrame({"id": [1], "time": 0, "event": 0, "x": 0.5})
    risk = at_truth.predict_patients(new, 3).query("quantity == 'risk'")["mean"].item()
    assert risk == pytest.approx(at_truth.predict({"x": 0.5}, 3, "risk")["mean"].item(), rel=0.1)


def test_saving_reports_and_studies_keep_how_it_was_observed(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = fht.load(tmp_path)
    settled = replace(MODEL, first_gap="stationary")
    assert (loaded.model, loaded.events.window, loaded.events.once_a_day) == (settled, WINDOW, True)
    pd.testing.assert_frame_equal(loaded.checks(draws=5), fit.checks(draws=5))
    fht.write_report(loaded, tmp_path / "report.html")
    assert "at any moment between events" in (tmp_path / "report.html").read_text(encoding="utf-8")
    again = simulate_as_events(read_scenario(loaded), 100, np.random.default_rng(1))
    assert (
        again.once_a_day
        and again.gaps.query("event")["length"][~again.starts_spell()[again.gaps["event"]]].min()
        == 1
    )


@pytest.mark.parametrize(
    ("engine", "options"),
    [
        ("embedded", {}),
        ("embedded", {"frailty_df": 4}),
        pytest.param("cmdstan", {}, marks=[pytest.mark.second_tier, pytest.mark.unthreaded]),
    ],
    indirect=["engine"],
)
def test_the_latent_gradient_is_that_of_its_density(events, options, engine):
    problem, rng = (
        Problem(replace(MODEL, **options), events.select(range(30))),
        np.random.default_rng(1),
    )
    assert set(problem.gap_terms["form"]) == {2, 3, 4}
    rule = whole_grid_rule(Surface(problem.events, MODEL), 0.25, rng)
    data = stan_data(problem, rule, LatentAxes(*np.zeros((2, 30))))
    point = np.concatenate(
        [[2.6, 0, -1.3, 0, -1, -1], rng.normal(1.3, 1, 30), rng.normal(2.6, 1, 30)]
    )
    step = rng.normal(0, 1e-6, len(point))
    points = np.array([point, point + step, point - step])
    # The heights are the embedded engine's, so CmdStan's gradient is held to the same density.
    heights = load_package_program(problem, data).log_density(points)[0]
    gradients = load_package_program(problem, data, engine).log_density(points[:1])[1]
    assert (heights[1] - heights[2]) / 2 == pytest.approx(gradients[0] @ step, rel=1e-5)


@pytest.mark.second_tier
def test_the_screen_weighs_the_first_gaps_as_the_criteria_do(walked):
    table = diary(walked[0][:400], walked[1].query("id < 400"), 30)
    fits = {
        first_gap: quiet_fit(replace(MODEL, first_gap=first_gap), table, **SHORT)
        for first_gap in ("renewal", "auto")
    }
    assert fits["auto"].model.first_gap == "stationary"
    lpml = {name: fit.criteria()["lpml"] for name, fit in fits.items()}
    (renewal,) = fits["auto"].info["structure_choice"]["proposals"]
    assert renewal["log_bayes_factor"] == pytest.approx(lpml["renewal"] - lpml["auto"], abs=4)


def test_repeats_that_are_missing_or_too_many_suggest_once_a_day():
    table = single_component(150, 1, 30, beta=[2.3, 0])
    model = fht.Model.paper(structure="CS-N", priors=fht.Priors.weak())
    sparse = single_component(150, 2, 100, beta=[0.5, 0])
    for rows in (table.drop_duplicates(), pd.concat([sparse, sparse.query("event == 1")])):
        assert any("--once-a-day" in doubt for doubt in quiet_fit(model, rows, **SHORT).warnings)
