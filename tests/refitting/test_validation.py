"""Forecasts at a landmark, and what is said of them."""

from dataclasses import replace
from unittest import mock

import blocks
import leavers
import numpy as np
import pandas as pd
import pytest
from made_up import saved
from matplotlib.figure import Figure
from shell import cli

import pystanfht as fht
from pystanfht.refitting.validation_times import Landmark

pytestmark = pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")
QUICK = {"chains": 1, "draws": 40, "warmup": 40, "progress": False}


def with_events(fit, events, **changes):
    """validate takes only a fit's model, events and settings."""
    return replace(fit, posterior=replace(fit.posterior, events=events, **changes))


@pytest.fixture(scope="module")
def result(mixture_fit):
    return fht.validate(mixture_fit, 100, 14, **QUICK)


def test_forecasts_of_the_models_own_trial_are_calibrated(result, trial):
    table = result.forecasts().set_index("id")
    later = (trial["event"] * trial["time"].between(101, 114)).groupby(trial["id"]).max()
    assert table["event"].tolist() == later.tolist()
    risk = table["This model"]
    for _, group in risk.groupby(pd.qcut(risk, 4), observed=True):
        assert abs((later[group.index] - group).sum()) < 3 * np.sqrt((group * (1 - group)).sum())
    scores = result.scores().set_index("forecaster")
    assert scores["brier"]["This model"] == pytest.approx(((later - risk) ** 2).mean())
    assert scores["auc"].min() > 0.7 and len(scores) == 4
    ids = table.index[:3]
    alone = result.fit.predict_patients(days=14, ids=ids).query("quantity == 'risk'")
    assert alone["mean"].tolist() == pytest.approx(risk[ids].tolist(), abs=0.05)


def test_the_groups_later_rates_are_their_subjects_own(result, trial):
    later = (trial["event"] * trial["time"].between(101, 114)).groupby(trial["id"]).sum()
    rates = later.groupby(result.forecasts().set_index("id")["component"]).mean() / 14 * 365.25
    groups = result.groups()
    assert groups["rate"].tolist() == pytest.approx(rates.tolist())
    assert groups["rate_ratio_low"][1] > 3 and "The hidden groups differed" in str(result)
    assert groups.eval("rate_by_past * years").sum() == pytest.approx(later.sum())
    assert groups["rate_by_past"][1] > 3 * groups["rate_by_past"][0]


def test_nothing_after_the_landmark_changes_a_forecast(leaving_fit):
    table = leavers.table(40, seed=2, dropout=[-40, 0])
    # Everyone who was still there on day 45 has other events, and another end.
    goes_on = table.groupby("id")["time"].transform("max") > 45
    ends = table[goes_on & (table["event"] == 0)].assign(death=0)
    others = [ends[::2].assign(time=46, event=1), ends.assign(time=60, death=ends["id"] % 2)]
    changed = pd.concat([table[~goes_on | (table["time"] <= 45)], *others])
    model = replace(leavers.MODEL, hazards=None, link_dropout=False, trend="1")
    forecasts = []
    for rows in (table, changed):
        events = fht.read_events(rows, death="death")
        fit = with_events(leaving_fit, events, model=model.for_events(events))
        forecasts.append(fht.validate(fit, 45, 10, **QUICK).forecasts())
    assert forecasts[0]["event"].tolist() != forecasts[1]["event"].tolist()
    first, second = (table.drop(columns=["days", "event"]) for table in forecasts)
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_what_the_full_fit_chose_is_chosen_again():
    fit, asked = saved("format_4_arms"), fht.Model.practical("arm")
    taken = {"spread": "arm", "trend": "1", "first_gap": "renewal"}
    proposals = [{"options": {name: value}} for name, value in taken.items()]
    choice = {"candidates": [{"structure": "CS-N"}], "proposals": proposals}
    for structure in ("CS-N", "CS-I"):
        chosen = replace(asked.with_structure(structure), **taken, trend_days=43)
        settled = with_events(
            fit, fit.events, model=chosen, info=fit.info | {"structure_choice": choice}
        )
        with (
            mock.patch.object(fht.Model, "fit", autospec=True, side_effect=KeyError) as refit,
            pytest.raises(KeyError),
        ):
            fht.validate(settled, 20, 5)
        assert refit.call_args.args[0] == asked


def test_breaks_deaths_and_early_ends_censor():
    rows = [
        ("event", 0, 15, 1, 0),
        ("free", 0, 20, 0, 0),
        ("late event", 0, 21, 1, 0),
        ("on the landmark", 0, 10, 1, 0),
        ("on the landmark", 10, 30, 0, 0),
        ("paused", 0, 12, 0, 0),
        ("paused", 14, 16, 1, 1),
        ("perished", 0, 13, 0, 1),
    ]
    table = pd.DataFrame(rows, columns=["id", "start", "stop", "event", "died"])
    events = fht.read_events(table, start="start", stop="stop", allow_breaks=True, death="died")
    outcomes, died = Landmark(10, 10, events, np.full(6, 10.0)).outcomes(events, np.zeros(6))
    assert outcomes.time.tolist() == [5, 10, 10, 10, 2, 3] and died == 1
    assert outcomes.has_event.tolist() == [1, 0, 0, 0, 0, 0]
    assert outcomes.is_censored.tolist() == [0, 0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("lows", "highs", "words"),
    [
        (
            (1, 1, 1),
            (2, 2, 2),
            "are better than the Poisson-gamma model, the Weibull frailty model ",
        ),
        ((-2, -1, 1), (-1, 1, 2), "own past rate, worse than the Poisson-gamma model, and neither"),
    ],
)
def test_the_verdict_follows_the_intervals(result, lows, highs, words):
    scores = result.scores().assign(brier_lead_low=[0, *lows], brier_lead_high=[0, *highs])
    tables = result._tables | {"scores": scores.assign(excess=0.1, excess_low=0.01)}
    comparison, calibration, *_ = replace(result, _tables=tables).verdict()
    assert words in comparison and "too high" in calibration


@pytest.mark.parametrize(
    ("landmark", "days", "options", "message"),
    [
        (168, 7, {}, "0 subject.s. were followed both before and after day 168"),
        (160, 14, {}, "nobody was followed after day 168"),
        (0, 7, {}, "landmark.* above 0"),
        (30, [7, 14], {}, "days.* one number"),
        (30, 7, {"horizon": 3}, "validate cannot take horizon"),
    ],
)
def test_a_question_without_an_answer_is_refused(mixture_fit, landmark, days, options, message):
    with pytest.raises(fht.InputError, match=message):
        fht.validate(mixture_fit, landmark, days, **options)


@pytest.mark.parametrize(("landmark", "days"), [(20, 7), (100, 7), (95, 7)])
def test_a_period_that_the_refit_could_not_know_is_refused(mixture_fit, trial, landmark, days):
    events = fht.read_events(trial, periods=[50, 100])
    fit = with_events(mixture_fit, events, model=fht.Model.paper("x + period").for_events(events))
    with pytest.raises(fht.InputError, match=r"change after day.s. 50, 100"):
        fht.validate(fit, landmark, days)


def test_the_command_writes_its_tables_and_page(result, tmp_path, monkeypatch):
    monkeypatch.setattr(fht, "load", lambda _: None)
    monkeypatch.setattr(fht, "validate", lambda *_, **__: result)
    done = cli("validate", "fit", "--landmark", 100, "--days", 14, "--out", tmp_path)
    assert done.stdout.startswith("By the Brier score") and "up to the landmark" in done.stderr
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "scores.csv"), result.scores())
    names = {"scores.csv", "calibration.csv", "forecasts.csv", "groups.csv", "report.html"}
    assert {path.name for path in tmp_path.glob("[!.]*")} == names | {"analysis.toml"}
    assert "Component 2" in (tmp_path / "report.html").read_text(encoding="utf-8")
    given = Figure().subplots(4)
    assert list(fht.plots.calibration(result, ax=given)) == list(given)
    points = given[0].lines[1].get_xydata()
    assert points == pytest.approx(result.calibration()[["predicted", "observed"]][:10].to_numpy())


@pytest.fixture
def sensor_trial():
    table, fit = blocks.rows(200), saved("format_4_arms")
    events = blocks.read(table)
    model = fht.Model("arm", structure="CS-N", trend=None).for_events(events)
    return table, with_events(fit, events, model=model)


def test_a_landmark_between_blocks_forecasts_each_subjects_next_block(sensor_trial):
    table, fit = sensor_trial
    result = fht.validate(fit, 84, 3, **QUICK)
    second = table[table["visit"] == 84].groupby("id").first()
    has_event = (second["event"] == 1) & (second["stop"] <= second["start"] + 3)
    found = result.forecasts()
    found = found.set_index(found.pop("id").astype(int)).sort_index()
    assert found["event"].to_dict() == has_event.astype(int).to_dict()
    assert result.fit.events.counts().sum() == table.loc[table["visit"] == 0, "event"].sum()
    assert "who began the next block of wear" in str(result)
    # The truth is a gamma frailty, so each subject's risk is known.
    first = table[table["visit"] == 0].groupby("id")["event"].sum()[second.index]
    rate = np.where(second["arm"] == "treated", 0.24, 0.4)
    true = 1 - ((2 + 14 * rate) / (2 + 17 * rate)) ** (2 + first)
    for name in ("This model", "Poisson-gamma"):
        assert abs(found[name] - true).mean() < 0.06


@pytest.mark.parametrize(("landmark", "days", "most"), [(7, 14, 7), (14, 84, 14), (50, 15, 14)])
def test_a_forecast_across_time_with_nobody_at_risk_is_refused(sensor_trial, landmark, days, most):
    with pytest.raises(fht.InputError, match=f"within one block of the wear.* at most {most} with"):
        fht.validate(sensor_trial[1], landmark, days)
