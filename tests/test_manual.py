"""The manual's code runs, with shorter chains, and shows what its text says."""

import math
from functools import wraps

import pandas as pd
import pytest
from pages import ROOT, run_page

import pystanfht as fht

SHORT = {"chains": 2, "draws": 150, "warmup": 100, "engine": "embedded"}
pytestmark = [pytest.mark.filterwarnings("ignore::pystanfht.FitWarning"), pytest.mark.second_tier]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = fht.Model.fit

    def run(name, *, is_verdict_shown=False):
        """Commands that show a verdict keep their length, as short chains would change it."""

        @wraps(fit)
        def short(*given, **options):
            return fit(*given, **(SHORT | options if is_verdict_shown else options | SHORT))

        monkeypatch.setattr(fht.Model, "fit", short)
        flags = [] if is_verdict_shown else [f"--{key}={own}" for key, own in SHORT.items()]
        return run_page(ROOT / "docs" / name, tmp_path, flags)

    return run


def test_the_readme(run):
    variables, _ = run("../README.md", is_verdict_shown=True)
    ratios = variables["fit"].effects(days=168).query("quantity == 'rate_ratio'")
    assert ratios["median"].item() == pytest.approx(11334 / 413.0 / (9363 / 425.6), abs=0.05)


def test_the_tutorial(run, tmp_path):
    variables, _ = run("tutorial.md")
    # By the criteria themselves, since `compare` may set such short chains aside as unconverged.
    table = fht.compare(variables["fits"])
    for order in (table["dic"].sort_values(), table["lpml"].sort_values(ascending=False)):
        assert order.index.tolist() == ["CS-C-FV", "CS-I-FV", "CS-I", "CS-N"]
    assert variables["rates"]["median"].iloc[0] == pytest.approx(1.22, abs=0.03)
    assert variables["outlook"]["mean"].tolist() == pytest.approx([0.04, 0.96, 0.54], abs=0.03)
    assert len(list(tmp_path.glob("images/*.png"))) == 12


def test_the_real_trial(run):
    variables, _ = run("real-trials.md")
    fit = variables["fit"]
    assert fit.model.structure == fit.info["structure_choice"]["chosen"] == "CS-N"
    gaps = fit.checks().query("check == 'gap_at_most' and at == 146").iloc[0]
    assert gaps[["observed", "median"]].tolist() == pytest.approx([0.61, 0.77], abs=0.03)
    ratio = variables["rates"].query("quantity == 'rate_ratio'")
    assert ratio["median"].item() == pytest.approx(0.34, abs=0.05)


def test_comparing_the_arms(run, tmp_path):
    run("comparing-arms.md", is_verdict_shown=True)
    ours = fht.load(tmp_path / "fit").effects().query("quantity == 'rate_ratio'").iloc[0]
    # 30,000 patients from the same simulator have a crude ratio of 1.32.
    assert ours["hdi_low"] < 1.32 < ours["hdi_high"]
    assert ours[["median", "model_median"]].tolist() == pytest.approx([1.68, 1.59], abs=0.08)
    assert "sulfonylurea" in (tmp_path / "subgroups.html").read_text(encoding="utf-8")


def test_the_report_and_its_files(run, tmp_path):
    printed = run("report.md")[1][1]
    assert (
        printed.startswith("Study 101\nThe rate of hypoglycemia") and "Non-inferiority" in printed
    )
    assert "over 84 days" in (tmp_path / "early.html").read_text(encoding="utf-8")
    assert len(list(tmp_path.glob("**/*.docx"))) == 3


def test_death_and_drop_out(run, tmp_path):
    assert "over 168 days" in run("leaving.md")[1][-1]
    assert "jump to reference" in (tmp_path / "tipping" / "tipping.csv").read_text()
    assert "The tipping point" in (tmp_path / "tipping" / "report.html").read_text(encoding="utf-8")
    fit, quick = fht.load(tmp_path / "fit"), {"chains": 1, "draws": 20, "warmup": 20}
    study = fht.run_study(fit, tmp_path / "study", n=80, replicates=1, progress=False, **quick)
    assert study.estimates().query("parameter == 'death_link'")["true"].notna().sum() == 2
    assert "death_link" in fit.model.export(fit.events, tmp_path / "stan").read_text()


def test_periods_and_cross_overs(run, tmp_path):
    _, (_, paired) = run("time.md")
    assert "within subjects" in paired
    rows = fht.load(tmp_path / "fit").effects().set_index(["subgroup", "quantity"]).sort_index()
    change = rows.loc["period = after day 28", "rate_ratio_change"].squeeze()
    assert change["hdi_low"] < math.exp(0.6) < change["hdi_high"]


def test_the_layouts_hold_the_same_events(run):
    _, printed = run("data.md")
    counts = {"\n".join(text.splitlines()[:8]) for text in printed}
    assert (len(printed), len(counts)) == (5, 1)
    assert "208 days in all" in counts.pop()


def test_the_page_on_observation(run):
    whole, window = run("observation.md")[1]
    assert "Events      2 " in whole and "114 days in all" in whole
    assert "Events      1 " in window and "50 days in all" in window


def test_the_page_on_sensors(run):
    page, printed = run("sensors.md")
    assert "Wrote 1755 episode(s) of 200" in printed[1] and "Events      1755 " in printed[3]
    assert "Events      1 " in printed[5]
    assert page["events"].details["lowest"].tolist() == [39, 62]


def test_the_commands(run, tmp_path):
    _, printed = run("cli.md")
    assert any(text.startswith("At bmi = ") and "risk" in text for text in printed)
    assert "rate_ratio" in (tmp_path / "rates.csv").read_text()


def test_the_family(run):
    variables, _ = run("family.md")
    # The true chances of component 1, at a BMI of 22 and of 38.
    assert variables["chances"]["mean"][::2].tolist() == pytest.approx([0.17, 0.83], abs=0.1)
    # By the criteria, as for the tutorial.
    assert (variables["table"]["dic"].idxmin(), variables["table"]["lpml"].idxmax()) == ("K2", "K2")


def test_the_sensitivity_analyses(run, tmp_path):
    variables, printed = run("checks.md")
    assert list(variables["result"].fits) == ["x0", "rho"]
    assert "tolerance = 1e-06" in printed[0]
    assert "agreement" in (tmp_path / "refits" / "sensitivity.csv").read_text()


def test_the_edited_program(run, tmp_path):
    variables, _ = run("editing.md")
    assert variables["fit"].info["stan"]["simulation_fault"] == ""
    assert "\nlift," in (tmp_path / "lifted" / "summary.csv").read_text()
    assert pd.read_csv(tmp_path / "lifted" / "effects.csv")["model_median"].notna().all()


def test_the_edit_of_an_earlier_manual(run, tmp_path):
    variables, _ = run("../tests/saved/editing_65d6c91.md")
    summary = variables["fit"].summary().set_index("parameter")
    assert 0 < summary["hdi_low"]["tau"] < summary["hdi_high"]["tau"] < 1.5
    assert "\ntau," in (tmp_path / "shrunk" / "summary.csv").read_text()


def test_the_confirmatory_tests(run, tmp_path):
    variables, printed = run("confirmatory.md")
    assert "the upper end of the 90% interval" in variables["table"].attrs["conclusions"][0]
    assert "p_interaction" in (tmp_path / "tests.csv").read_text()
    assert "All subjects are pooled" in printed[-1]


def test_the_size_of_the_next_trial(run):
    plan = run("planning.md")[0]["plan"].summary()
    assert plan["treated"] == 2 * plan["control"]
    assert plan["level"] == pytest.approx(0.025, abs=0.015)


def test_the_planned_trial(run):
    variables, printed = run("studies.md")
    assert "2 of 2 replicates" in printed[0]
    assert variables["study"].power()[["term", "true"]].to_numpy().tolist() == [
        ["arm[T.treated]", -0.2]
    ]


def test_the_predictions(run):
    page, _ = run("predictions.md")
    trial = page["trial"].groupby("id").agg({"event": "sum", "time": "max", "arm": "first"})
    rates = page["rates"].query("quantity == 'rate' and component == 'overall'")
    by_arm = trial.groupby("arm")[["event", "time"]].sum()
    assert rates["median"].tolist() == pytest.approx(by_arm.eval("event / time").tolist(), rel=0.15)
    first_event = page["trial"].query("event == 1").groupby("id")["time"].min()
    risks = page["profiles"].query("quantity == 'risk' and component == 'overall' and days == 30")
    assert risks["mean"].mean() == pytest.approx((first_event <= 30).sum() / 600, abs=0.06)
    members = page["patients"].query("quantity == 'membership' and component == '1'")["mean"]
    assert members.tolist() == pytest.approx(page["fit"].membership()["p1"][:2].tolist(), abs=0.02)
    ours = page["scored"].scores().iloc[0]
    assert ours["auc"] > 0.7 and abs(ours["excess"]) < 0.06
    observed = page["checks"].set_index("check")["observed"]
    assert observed["mean_count"] == pytest.approx(trial["event"].mean())


def test_the_interface(run):
    page, _ = run("api.md")
    assert page["full"].criteria()["dic"] < page["single"].criteria()["dic"] - 50
    # The mean gap is (x0 - nu) (2 kappa - x0 - nu) / sigma^2.
    assert page["gap"].mean() == pytest.approx([6.1 * 26.1, 6.1 * 26.1 / 9])
    # The untreated subjects' mean of 1 / mean gap is about 0.06 a day.
    counts = page["table"].groupby(["treated", "id"])["event"].sum()[0]
    assert counts.mean() == pytest.approx(0.06 * 168, abs=4 * counts.sem())
