"""What the pages on data, predictions, planning and editing say beyond their output blocks."""

import pandas as pd
import pytest
from pages import MARKS, ROOT, ran, run_page

pytestmark = MARKS


def test_the_layouts_hold_the_same_events():
    plain, two_tables, start_stop = (text.splitlines()[:8] for text in ran("data.md").printed[:3])
    assert plain == two_tables == start_stop


def test_the_types_of_episode_add_up_to_those_written():
    table = pd.read_csv(ran("sensors.md").folder / "by_type.csv")
    events = table.groupby("type")["events"].sum()
    assert events[["all", "level=2", "night=1"]].tolist() == [1755, 361, 414]


def test_the_predictions_agree_with_the_trial():
    page = ran("predictions.md").variables
    trial, fit = page["trial"], page["fit"]
    first_event = trial.query("event == 1").groupby("id")["time"].min()
    risk = page["profiles"].query("component == 'overall'")["mean"].mean()
    assert risk == pytest.approx((first_event <= 30).sum() / trial["id"].nunique(), abs=0.06)
    members = page["patients"].query("quantity == 'membership' and component == '1'")["mean"]
    assert members.tolist() == pytest.approx(fit.membership()["p1"][:2].tolist(), abs=0.02)
    by_arm = trial.groupby("id").agg({"event": "sum", "time": "max", "arm": "first"})
    crude = by_arm.groupby("arm").sum().eval("event / time")
    rates = fit.contrast("arm").query("quantity == 'rate' and component == 'overall'")
    assert rates["median"].tolist() == pytest.approx(crude.tolist(), rel=0.15)


def test_the_forecasts_rank_the_patients():
    assert ran("predictions.md").variables["scored"].scores()["auc"].iloc[0] > 0.7


def test_the_plan_for_non_inferiority_holds_its_level():
    plan = ran("planning.md").variables["plan"].summary()
    assert plan["treated"] == 2 * plan["control"]
    assert plan["level"] == pytest.approx(0.025, abs=0.015)


def test_the_study_knows_its_truth():
    power = pd.read_csv(ran("planning.md").folder / "design" / "power.csv")
    assert power[["term", "true"]].to_numpy().tolist() == [["arm[T.treated]", -0.2]]


def test_the_edited_program_finds_the_true_lift():
    fit = ran("editing.md").variables["fit"]
    lift = fit.summary().set_index("parameter").loc["lift"]
    assert lift["hdi_low"] < 0.5 < lift["hdi_high"]


def test_the_edit_of_an_earlier_manual(tmp_path):
    run = run_page(ROOT / "tests" / "saved" / "editing_65d6c91.md", tmp_path)
    summary = run.variables["fit"].summary().set_index("parameter")
    assert 0 < summary["hdi_low"]["tau"] < summary["hdi_high"]["tau"] < 1.5
    assert "\ntau," in (tmp_path / "shrunk" / "summary.csv").read_text()


def test_the_simulated_subjects_have_the_rate_of_their_parameters():
    table = ran("reference.md").variables["table"]
    # The untreated subjects' mean of 1 / mean gap is about 0.06 a day.
    counts = table.groupby(["treated", "id"])["event"].sum()[0]
    assert counts.mean() == pytest.approx(0.06 * 168, abs=4 * counts.sem())
