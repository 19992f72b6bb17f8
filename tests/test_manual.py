"""The manual's code runs, with shorter chains, and shows what its text says."""

import re
from pathlib import Path

import pytest
from pages import ROOT, run_page

import pystanfht as fht

SHORT = {"chains": 2, "draws": 150, "warmup": 100, "engine": "embedded"}
pytestmark = pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    fit = fht.Model.fit
    monkeypatch.setattr(fht.Model, "fit", lambda *given, **options: fit(*given, **options | SHORT))
    monkeypatch.chdir(tmp_path)
    flags = [f"--{name}={value}" for name, value in SHORT.items()]
    return lambda name: run_page(ROOT / "docs" / name, tmp_path, flags)


def test_the_tutorial(run, tmp_path):
    variables, _ = run("tutorial.md")
    assert fht.compare(variables["fits"]).index[[0, -1]].tolist() == ["CS-C-FV", "CS-N"]
    assert variables["rates"]["median"].iloc[0] == pytest.approx(1.22, abs=0.03)
    assert variables["outlook"]["mean"].tolist() == pytest.approx([0.04, 0.96, 0.54], abs=0.03)
    assert len(list(tmp_path.glob("images/*.png"))) == 12


def test_the_real_trial(run):
    variables, _ = run("tutorial-cgd.md")
    assert variables["fit"].model.structure == "CS-N"
    assert any("75% observed" in doubt for doubt in variables["fit"].warnings)
    ratio = variables["rates"].query("quantity == 'rate_ratio'")
    assert ratio["median"].item() == pytest.approx(0.31, abs=0.05)


def test_the_page_on_real_trials(run):
    fit = run("real-trials.md")[0]["fit"]
    assert fit.model.structure == fit.info["structure_choice"]["chosen"] != "CS-N"


def test_the_four_layouts_hold_the_same_events(run):
    _, printed = run("data.md")
    counts = {"\n".join(text.splitlines()[:8]) for text in printed}
    assert (len(printed), len(counts)) == (4, 1)
    assert "208 days in all" in counts.pop()


def test_the_commands(run, tmp_path):
    _, printed = run("cli.md")
    assert any(text.startswith("At bmi = ") and "risk" in text for text in printed)
    assert "rate_ratio" in (tmp_path / "rates.csv").read_text()


def test_the_family(run):
    variables, _ = run("family.md")
    # The true chances of component 1, at a BMI of 22 and of 38.
    assert variables["chances"]["mean"][::2].tolist() == pytest.approx([0.17, 0.83], abs=0.1)
    assert variables["table"].index.tolist() == ["K2", "K1"]


def test_the_sensitivity_analyses(run, tmp_path):
    variables, printed = run("sensitivity.md")
    assert list(variables["result"].fits) == ["x0", "rho"]
    assert "tolerance = 1e-06" in printed[0]
    assert "agreement" in (tmp_path / "refits" / "sensitivity.csv").read_text()


def test_the_edited_program(run, tmp_path):
    variables, _ = run("editing.md")
    summary = variables["fit"].summary().set_index("parameter")
    assert 0 < summary["hdi_low"]["tau"] < summary["hdi_high"]["tau"] < 1.5
    assert "\ntau," in (tmp_path / "shrunk" / "summary.csv").read_text()


def test_the_planned_trial(run):
    variables, printed = run("studies.md")
    assert "2 of 2 replicates" in printed[0]
    assert variables["study"].power()[["term", "true"]].to_numpy().tolist() == [
        ["arm[T.treated]", -0.2]
    ]


def test_the_predictions_and_the_interface(run):
    variables, _ = run("predictions.md")
    assert variables["fit"].model.volatility == "arm + bmi"
    Path("data").unlink()
    variables, _ = run("api.md")
    assert variables["table"]["id"].nunique() == 200


def test_links_lead_somewhere_and_every_figure_is_listed():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
    listing = (ROOT / "docs" / "figures.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `(\w+)\(", listing, re.MULTILINE)) == fht.plots.__all__
