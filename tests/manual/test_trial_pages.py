"""What the pages on analysing a trial say in their text, beyond their output blocks."""

import math

import pandas as pd
import pytest
from pages import MARKS, ran

import pystanfht as fht

pytestmark = MARKS


def test_the_tutorials_gaps_are_longer_than_the_model_expects():
    fit = ran("tutorial.md").variables["fit"]
    gaps = fit.checks().query("check == 'gap_at_most' and at == 146").iloc[0]
    assert gaps[["observed", "median"]].tolist() == pytest.approx([0.61, 0.77], abs=0.03)


def test_the_intervals_hold_the_simulated_effects():
    run = ran("comparing-arms.md")
    ratio = run.variables["effects"].set_index("quantity").loc["rate_ratio"]
    # 30,000 patients from the same simulator have a crude ratio of 1.32.
    assert ratio["hdi_low"] < 1.32 < ratio["hdi_high"]
    effects = fht.load(run.folder / "by-period").effects()
    rows = effects.set_index(["subgroup", "quantity"]).sort_index()
    change = rows.loc["period = after day 28", "rate_ratio_change"].squeeze()
    assert change["hdi_low"] < math.exp(0.6) < change["hdi_high"]
    assert "within subjects" in run.printed[-1]


def test_a_fit_with_deaths_can_be_tipped_studied_and_exported(tmp_path):
    folder = ran("missing-data.md").folder
    assert "jump to reference" in (folder / "tipping" / "tipping.csv").read_text()
    assert "The tipping point" in (folder / "tipping" / "report.html").read_text(encoding="utf-8")
    fit, quick = fht.load(folder / "fit"), {"chains": 1, "draws": 20, "warmup": 20}
    study = fht.run_study(fit, tmp_path / "study", n=80, replicates=1, progress=False, **quick)
    assert study.estimates().query("parameter == 'death_link'")["true"].notna().sum() == 2
    assert "death_link" in fit.model.export(fit.events, tmp_path / "stan").read_text()


def test_the_study_reports_files_are_those_listed():
    folder = ran("study-report.md").folder
    results = folder / "results"
    in_both = {"report.html", "tables.docx", "forest.png", "forest.svg", "analysis.toml"}
    assert in_both | {"rates.csv", "tipping.csv"} <= {path.name for path in results.iterdir()}
    in_endpoint = in_both | {"cumulative.png", "cumulative.svg", "effects.csv", "standard.csv"}
    assert in_endpoint <= {path.name for path in (results / "2-first-12-weeks").iterdir()}
    assert "verdict" in pd.read_csv(results / "summary.csv")
    assert "over 28 days" in (folder / "month.html").read_text(encoding="utf-8")
    assert (folder / "subgroups.docx").exists()
