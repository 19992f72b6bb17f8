"""The summary of several endpoints."""

from dataclasses import replace

import pandas as pd
import pytest
from conftest import ARMS
from made_up import saved
from test_files import AWKWARD, RECORD, svg_text, word_tables, word_text
from test_report import Page

import pystanfht as fht
from pystanfht.report.study import Endpoint, write_study

pytestmark = pytest.mark.filterwarnings("ignore:The counts show no overdispersion")
RATIO = "{rate_ratio:.2f} ({ci_low:.2f} to {ci_high:.2f})"


@pytest.fixture(scope="module")
def rates(three_arm_fit):
    asked = {"margin": 1.3, "prob": 0.9, "subgroups": "sex", "multiplicity": "holm"}
    return fht.rates(three_arm_fit.events, "arm", "age", **asked)


@pytest.fixture(scope="module")
def summary(three_arm_fit, rates, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    endpoints = [
        Endpoint("=A1 <i>", three_arm_fit, confirmatory=rates),
        Endpoint("$x$", saved("format_4_arms")),
    ]
    return folder, write_study(folder, endpoints, AWKWARD, RECORD)


def test_every_form_has_each_endpoint_and_the_confirmatory_conclusions(summary, rates):
    folder, printed = summary
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "i"}
    facts = [AWKWARD, "=A1 <i>", "$x$", *rates.attrs["conclusions"], "With treated, the event rate"]
    for text in (printed, page.text, word_text(folder / "tables.docx")):
        assert [fact for fact in facts if fact not in text] == []
    drawn = svg_text(folder / "forest.svg")
    assert all(words in drawn for words in ("=A1 <i>", "$x$", "Margin, 1.3", "90% CI"))
    assert "0f" * 32 in page.text


def test_the_word_tables_hold_the_confirmatory_figures(summary, rates):
    first, _, tests, subgroups = word_tables(summary[0] / "tables.docx")
    row = rates.query("level == @ARMS[2]").set_index("subgroup")
    everyone, women = row.loc["All"], row.loc["sex = f"]
    assert first[ARMS[2]]["Negative binomial, confirmatory (90% CI)"] == RATIO.format(**everyone)
    assert subgroups[ARMS[2]]["sex = f"] == RATIO.format(**women)
    assert subgroups["p for interaction"]["sex = f"] == f"{women['p_interaction']:.4f}"
    adjusted = rates.query("subgroup == 'All'")["p_margin_adjusted"][1]
    assert tests[ARMS[1]]["One-sided p-value against the margin, adjusted"] == f"{adjusted:.4f}"
    assert tests.loc["Margin of 1.3 met"].tolist() == [
        "",
        "Yes" if adjusted < 0.05 else "No",
        "Yes",
    ]


def test_the_numbers_are_each_fits_own(summary, three_arm_fit):
    table = pd.read_csv(summary[0] / "summary.csv")
    assert table["endpoint"].tolist() == ["'=A1 <i>"] * 3 + ["$x$"] * 2
    ours = three_arm_fit.effects().query("subgroup == 'All' and quantity == 'rate_ratio'")
    assert table["hdi_high"][1:3].tolist() == pytest.approx(ours["hdi_high"].tolist())
    assert table["margin_met"][1:3].tolist() == (ours["hdi_high"] < 1.3).tolist()
    standard = fht.rates(saved("format_4_arms").events, "arm")
    assert table["standard_ratio"][3:].tolist() == pytest.approx(standard["rate_ratio"].tolist())


def test_an_analysis_against_another_reference_keeps_to_its_own_table(tmp_path):
    fit = saved("format_4_arms")
    turned = fht.rates(fit.events, "arm", reference="treated")
    write_study(tmp_path, [Endpoint("All", fit, confirmatory=turned)], None, None)
    main, tests = word_tables(tmp_path / "tables.docx")
    direct = fht.rates(fit.events, "arm").loc[1]
    assert main["treated"]["Negative binomial (95% CI)"].startswith(f"{direct['rate_ratio']:.2f} (")
    assert tests.loc["Ratio (95% CI)"].to_dict() == {
        "treated": "Reference",
        "control": RATIO.format(**turned.loc[1]),
    }


@pytest.mark.parametrize("others", [["Parallel"], []])
def test_an_endpoint_with_no_comparison_is_named_and_costs_no_other(tmp_path, others):
    fit = saved("format_5_changing")
    fault = "The program cannot simulate."
    stan = {"keeps_likelihood": False, "simulation_fault": fault}
    edited = replace(fit, posterior=replace(fit.posterior, info=fit.info | {"stan": stan}))
    rates = fht.rates(fit.events, "arm", method="lwyy", margin=1.3)
    endpoints = [Endpoint("Edited", edited, confirmatory=rates)]
    endpoints += [Endpoint(name, saved("format_4_arms")) for name in others]
    printed = write_study(tmp_path, endpoints, None, None)

    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    facts = ["The fit of 'Edited' gives no comparison", fault, *rates.attrs["conclusions"]]
    for text in (printed, page.text, word_text(tmp_path / "tables.docx")):
        assert [fact for fact in facts if fact not in text] == []
        assert ("With treated, the event rate" in text) == bool(others)
    assert (tmp_path / "forest.svg").exists() == bool(others)
    table = pd.read_csv(tmp_path / "summary.csv", dtype={"anchored": str})
    assert set(table["anchored"].dropna()) <= {"True", "False"}
    assert table["events"][table["endpoint"] == "Edited"].tolist() == rates["events"].tolist()
    assert table["rate_ratio"].isna().equals(table["endpoint"] == "Edited")
