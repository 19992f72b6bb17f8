"""Fits with a trend, periods and covariates that change, on trials from other code."""

import json
from dataclasses import replace

import clocks
import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit
from matplotlib import pyplot

import pystanfht as fht
from pystanfht.definition.parts.trend import Trend
from pystanfht.definition.problem import Problem
from pystanfht.definition.user_values import user_values
from pystanfht.fitting.answer import Inquiry
from pystanfht.fitting.answer_text import stage_sentences
from pystanfht.fitting.question import Question
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.screening import screen
from pystanfht.studies.scenarios import read_scenario
from pystanfht.studies.trials import simulate_as_events, study_problem

pytestmark = [
    pytest.mark.filterwarnings("ignore::pystanfht.FitWarning"),
    pytest.mark.filterwarnings("ignore:Column 'dose' changes after entry"),
]
MODEL = fht.Model.practical(clocks.FORMULA, structure="CS-N", trend="arm")
SPREAD = ["median", "hdi_low", "hdi_high"]
SHORT = {"chains": 2, "draws": 250}


def trial(n):
    return clocks.read(clocks.changing_trial(n, seed=1), periods=clocks.CUT)


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(MODEL, trial(200), **SHORT)


@pytest.fixture(scope="module")
def cross_over():
    events = clocks.read(clocks.cross_over(80, np.random.default_rng(1)))
    return quiet_fit(fht.Model.practical("arm + period", structure="CS-N"), events, **SHORT)


def errors(summary):
    truth = np.hstack([clocks.TRUTH[name] for name in summary["parameter"].unique()])
    return (summary["mean"] - truth) / summary["sd"]


def test_paths_walked_in_small_steps_give_the_parameters_back(fit):
    summary = fit.summary()
    assert abs(errors(summary)).max() < 3.3
    assert (summary.query("parameter in ('beta', 'trend')")["sd"] < 0.1).all()
    assert fit.info["integration"]["passed"] and "speeds" in fit.info["integration"]["reference"]
    assert not [doubt for doubt in fit.warnings if "does not fit" in doubt]


@pytest.mark.second_tier
def test_the_two_methods_agree():
    events = trial(30)
    marginal = quiet_fit(MODEL, events, chains=2, draws=500).summary()
    latent = quiet_fit(MODEL, events, method="latent", chains=2, draws=400, warmup=250).summary()
    noise = np.hypot(marginal["mcse"], latent["mcse"])
    assert (abs(marginal["mean"] - latent["mean"]) < 4 * noise).all()
    assert (noise < 0.2 * marginal["sd"]).all()


def at_the_mean(fit):
    """The fit's subjects many times over, simulated at its mean, and predictions from that mean."""
    mean = fit.posterior.parameters.mean()
    return user_values(fit.model, mean), Predictor(
        fit.model, fit.events, mean[None][[0, 0]], fit.posterior.designs
    )


def test_a_profiles_forecast_is_that_of_the_simulator(fit, monkeypatch):
    values, predictor = at_the_mean(fit)
    monkeypatch.setattr(type(fit.posterior), "predictor", lambda *_: predictor)
    subjects = pd.DataFrame({"id": range(1, 6001), "start": 0, "arm": 0, "dose": 1})
    other = pd.DataFrame({"id": 0, "start": [0, 9], "arm": 1, "dose": [0, 1]})
    subjects = pd.concat([subjects, other])
    table = fit.model.simulate(subjects, follow_up=55, periods=clocks.CUT, seed=1, **values)
    seen = table.query("event == 1 and id > 0")
    found = fit.predict({"arm": 0, "dose": 1}, [3.5, 55.5]).set_index(["quantity", "days"])["mean"]
    for day in (3.5, 55.5):
        counts = np.bincount(seen["id"][seen["stop"] < day] - 1, minlength=6000)
        assert abs(found["expected_events", day] - counts.mean()) < 4 * counts.std() / 6000**0.5
        assert found["risk", day] == pytest.approx((counts > 0).mean(), abs=0.025)
    around = fit.predict({"arm": 0, "dose": 1}, [44.9, 45, 45.1], ["risk", "density"])["mean"]
    assert around[4] == pytest.approx((around[2] - around[0]) / 0.2, rel=0.02)


def test_a_patients_risk_is_on_the_clock_of_the_days_to_come(fit):
    """After a history that says nothing, it is the profile's. Later on, the trend lowers it."""
    new = pd.DataFrame({"id": [1, 2], "time": [0, 0], "event": 0, "arm": 0, "dose": [0, 1]})
    risks = fit.predict_patients(new, 5, draws=500).query("quantity == 'risk'")["mean"]
    profile = fit.predict({"arm": 0, "dose": [0, 1]}, 5.5, "risk")["mean"]
    np.testing.assert_allclose(risks, profile, atol=0.04)
    later = fit.predict_patients(days=5, draws=50).query("quantity == 'risk'")["mean"]
    is_alike = (fit.events.subjects["arm"] == 0).to_numpy()
    assert later[is_alike].mean() < 0.9 * risks.mean()


def test_each_period_has_its_ratio_and_they_are_compared(fit):
    effects = fit.effects(draws=100).set_index(["subgroup", "quantity", "level"]).sort_index()
    seen = fit.events.event_times()
    counts = pd.crosstab(
        seen["time"] > clocks.CUT, fit.events.subjects["arm"].to_numpy()[seen["subject"]]
    )
    ratios = (counts[1] / counts[0]).to_numpy()
    names = ["period = up to day 40", "period = after day 40"]
    for name, ratio, days in zip(names, ratios, (40, 20), strict=True):
        row = effects.loc[name, "rate_ratio", 1]
        # Only the arms' different doses move it from the crude ratio.
        assert row["median"] == pytest.approx(ratio, rel=0.06) and row["days"] == days
        assert row["model_hdi_low"] < ratio < row["model_hdi_high"]
    change = effects.loc[names[1], "rate_ratio_change", 1]
    assert change["median"] == pytest.approx(ratios[1] / ratios[0], rel=0.06)
    # The model's own change is that of the arms' clocks, each a power of the day.
    powers = 1 + fit.summary().query("parameter == 'trend'")["mean"].cumsum().to_numpy()
    ends = np.array([0, clocks.CUT, clocks.DAYS]) + clocks.DAYS / 20
    lengths = np.diff(ends[:, None] ** powers, axis=0)
    first, second = lengths[:, 1] / lengths[:, 0]
    assert change["model_median"] == pytest.approx(second / first, rel=0.03)


@pytest.mark.parametrize(("low", "finding"), [(1.01, "differs"), (0.99, "does not clearly differ")])
def test_the_text_says_whether_the_periods_differ(fit, low, finding):
    answer = Inquiry(fit.posterior, Question(anchored=False)).answer()
    answer = replace(answer, stages={"period": answer.stages["period"].assign(hdi_low=low)})
    assert stage_sentences(answer, "period")[0].startswith(f"The ratio for arm = 1 {finding} betw")


def test_the_rivals_get_the_same_clock(fit):
    """Without it they would lose its whole gain, and the Weibull model would fall far behind."""
    steady = replace(fit.posterior, model=fit.model.steady, known_designs=None)
    with_clock = fit.rivals()["elpd_loo"]
    without = fht.Fit(steady, []).rivals()["elpd_loo"]
    assert (with_clock[1:] > without[1:] + 20).all()
    assert "given this fit's changes of rate" in str(fit)


def test_a_saved_fit_keeps_its_changes(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = fht.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model and loaded.events.periods == (clocks.CUT,)
    pd.testing.assert_frame_equal(loaded.checks(draws=5), fit.checks(draws=5))


def test_the_figure_shows_each_arms_observed_rate(fit):
    ax = fht.plots.event_rates(fit)
    (drawn,) = (band for band in ax.collections if band.get_label() == "arm = 0")
    (a, rate), (b, _) = drawn.get_segments()[1]
    seen, is_first = fit.events.event_times(), (fit.events.subjects["arm"] == 0).to_numpy()
    count = seen["time"][is_first[seen["subject"]]].between(a, b, "right").sum()
    assert rate == pytest.approx(count / (is_first.sum() * (b - a)) * 365.25)
    pyplot.close(ax.figure)


def test_a_cross_overs_ratio_and_interval_are_the_paired_analysiss(cross_over):
    ours = cross_over.effects().set_index("quantity").loc["rate_ratio"]
    paired = fht.rates(cross_over.events, "arm", "period", method="paired").loc[1]
    expected = paired[["rate_ratio", "ci_low", "ci_high"]].astype(float)
    np.testing.assert_allclose(ours[SPREAD].astype(float), expected, rtol=0.04)
    assert ours["days"] == 28 and ours["model_hdi_low"] < expected.iloc[0] < ours["model_hdi_high"]
    assert "Paired analysis (95% CI)" in str(cross_over)


def test_a_cross_overs_report_can_turn_the_reference(cross_over, tmp_path):
    fht.write_report(cross_over, tmp_path / "report.html", reference="B")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "With A, the event rate" in page and "arm = A" in page and "rate over time" in page


@pytest.mark.parametrize("name", ["fit", "cross_over"])
def test_a_study_takes_its_trials_from_such_a_fit(name, request):
    fit = request.getfixturevalue(name)
    scenario = read_scenario(fit)
    events = simulate_as_events(scenario, 1500, np.random.default_rng(1))
    problem = study_problem(scenario, fit.model, events)
    assert problem.designs.terms == fit.posterior.designs.terms
    rates = [trial.counts().sum() / trial.follow_up().sum() for trial in (events, fit.events)]
    assert rates[0] == pytest.approx(rates[1], rel=0.2)
    assert set(events.follow_up()) == set(fit.events.follow_up())  # a washout adds no time


def test_the_standard_analysis_follows_the_same_changes(fit):
    answer = Inquiry(fit.posterior, Question()).answer()
    direct = fht.rates(fit.events, "arm", "dose", method="lwyy")
    assert answer.adjusted.table["rate_ratio"][1] == pytest.approx(direct["rate_ratio"][1])
    assert "adjusted for later changes of dose" in str(fit)


def test_new_patients_need_the_fits_periods(fit):
    new = pd.DataFrame({"id": [1], "time": 7, "event": 0, "arm": 0, "dose": 0})
    with pytest.raises(fht.InputError, match="end on days 40"):
        fit.predict_patients(fht.read_events(new, allow_no_events=True))
    in_weeks = fht.read_events(new, **fit.events.reading_options(time_unit=7))
    assert in_weeks.periods == pytest.approx((40,))


def test_a_scenario_can_be_a_cross_over():
    law = {"starts": [0, 28], "sequences": [["A", "B"], ["B", "A"]]}
    values = {"alpha": [2.0], "beta": [1.5, -0.25], "theta1": 0.1, "theta2": 0.1}
    model = {
        "volatility": "arm",
        "structure": "CS-N",
        "first_gap": "stationary",
        "rounding": "times",
    }
    scenario = read_scenario(
        {"model": model, "parameters": values, "covariates": {"arm": law}, "follow_up": 56}
    )
    found = fht.rates(
        simulate_as_events(scenario, 400, np.random.default_rng(1)), "arm", method="paired"
    )
    assert found["subjects"].tolist() == [400, 400]
    assert found.loc[1, "rate_ratio"] == pytest.approx(np.exp(-0.5), rel=0.08)


@pytest.mark.parametrize(
    ("slopes", "taken"), [((0, 0), None), ((-0.4, -0.4), "1"), ((0, 0.6), "arm")]
)
def test_the_screen_takes_the_trend_that_there_is(slopes, taken):
    rng, arm = np.random.default_rng(5), np.arange(80) % 2
    subject = np.arange(80).repeat(rng.poisson(8 * rng.gamma(2, 0.5, 80)))
    power = 1 + np.take(slopes, arm[subject])
    time = (rng.uniform(3**power, 63**power) ** (1 / power) - 3).round()
    spells = pd.DataFrame({"id": range(80), "start": 0, "stop": 60, "arm": arm})
    events = clocks.read(clocks.start_stop(subject, time, spells))
    problem = Problem(fht.Model.practical("arm", spread="1"), events)
    proposals = screen(problem, open_engine("embedded")).choice["proposals"]
    chosen = {k: v for offer in proposals if offer["is_taken"] for k, v in offer["options"].items()}
    assert chosen.get("trend") == taken


@pytest.mark.parametrize(("count", "is_promising"), [(400, True), (40_000, False)])
def test_among_very_many_events_a_borderline_score_starts_no_search(count, is_promising):
    """Evenly spread events, and just enough early ones for a z of 2.4."""
    even = np.linspace(0, 60, 2 * count + 1)[1::2]
    logs = np.log(even + 3)
    early = round(2.4 * logs.std() * count**0.5 / (logs.mean() - np.log(3.5)))
    time = np.append(even, np.linspace(0.4, 0.6, early))
    subject = np.random.default_rng(1).integers(200, size=len(time))
    spells = pd.DataFrame({"id": range(200), "start": 0, "stop": 60})
    events = clocks.read(clocks.start_stop(subject, time, spells), unit=0)
    model = fht.Model.practical(spread="1")
    problem = Problem(model, events)
    assert bool(Trend(model).proposal(problem.designs, events).most_gain) == is_promising


def test_an_export_holds_the_events_times_and_a_clock_to_edit(tmp_path):
    events = trial(6)
    main = MODEL.export(events, tmp_path)
    data = json.loads((tmp_path / "data.json").read_text())
    assert data["event_day"] == events.event_times()["time"].tolist()
    assert "vector trend_clock(" in main.read_text() and len(data["term_stop"]) == data["G"]
