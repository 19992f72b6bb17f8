"""Each number stands in its own cell, in the report and in print."""

from dataclasses import replace

import pandas as pd
import pytest
from conftest import with_groups
from made_up import answer, saved

from pystanfht.fitting import printing
from pystanfht.labels import MINUS
from pystanfht.report import tables
from pystanfht.report.answer_section import answer_content, rivals_table


def mean_of(fit, name, **where):
    draws = fit.posterior.groups["posterior"][name].sel(where)
    return f"{float(draws.mean()):.3f}".replace("-", MINUS)


def test_estimates_stand_under_their_own_side_and_component():
    fit = saved("format_3")
    headings, rows = tables.estimates(fit)
    assert headings == [
        f"{side}, component {c}" for side in ("Volatility", "Barrier") for c in "12"
    ]

    def means(*names):
        return [mean_of(fit, name, component=c) for name in names for c in (1, 2)]

    assert {name: [cell and cell.mean for cell in cells] for name, cells in rows} == {
        "Intercept": means("beta", "alpha"),
        "Frailty squared scale": means("theta1", "theta2"),
        "Weight": [*means("rho"), None, None],
    }
    gamma = tables.other_estimates(fit).iloc[0]
    assert gamma.name.startswith("gamma") and gamma["Mean"] == mean_of(fit, "gamma")


@pytest.mark.parametrize(("shift", "is_bold"), [(-5, True), (0, False), (5, True)])
def test_only_a_slope_that_excludes_zero_is_bold(shift, is_bold):
    draws = saved("format_4").posterior.groups["posterior"]
    fit = with_groups(saved("format_4"), posterior=draws.assign(beta=draws["beta"] + shift))
    _, rows = tables.estimates(fit)
    bold = [name for name, cells in rows for cell in cells if cell and cell.excludes_zero]
    assert bold == ["arm = lispro_mix"] * is_bold


def test_a_prediction_is_shown_by_its_median():
    table = pd.DataFrame({"component": ["overall", "1"], "mean": 9, "median": [2, 5]})
    cells = tables.with_intervals(table.assign(hdi_low=1, hdi_high=[3, 7]), pd.Series(["a", "a"]))
    assert cells.loc["a"].to_dict() == {
        "Overall": "2.00 (1.00 to 3.00)",
        "Component 1": "5.00 (1.00 to 7.00)",
    }


def test_effects_are_everyones_and_subgroups_are_over_the_longest_period():
    content, chance = answer_content(answer()), "Probability that the rate ratio is under 1: new"
    assert list(content["effects"]) == ["Over 30 days", "Over 90 days"]
    assert content["effects"].T.to_dict("list") == {
        "Rate ratio: new / old": ["0.700 (0.300 to 1.10)", "0.500 (0.400 to 0.600)"],
        chance: ["0.80", "over 0.99"],
        "Events a patient-year: old": ["", "24.0 (21.0 to 27.0)"],
        "Events a patient-year: new": ["", "12.0 (10.0 to 14.0)"],
        f"Risk difference: new {MINUS} old": ["", f"{MINUS}0.100 ({MINUS}0.200 to 0.0500)"],
    }
    assert content["subgroups"].T.to_dict("list") == {
        "All": ["200", "0.50 (0.40 to 0.60)", "0.52 (0.41 to 0.66)"],
        "sex = f": ["70", "0.90 (0.80 to 1.20)", "0.88 (0.77 to 1.25)"],
    }


def test_the_table_of_rivals():
    rivals = pd.DataFrame({"model": ["ours", "other"], "elpd_loo": [-90, -97]})
    cells = rivals_table(rivals.assign(our_lead=[0, 7], our_lead_se=[0, 2]))
    assert cells.T.to_dict("list") == {"ours": ["-90.0", ""], "other": ["-97.0", "+7.0 (2.0)"]}


def test_the_table_of_a_comparison():
    names = "dic dic_diff dic_diff_se dic_mcse p_d lpml lpml_diff lpml_diff_se lpml_mcse elpd_loo"
    names += " elpd_loo_diff elpd_loo_diff_se loo_flagged"
    table = pd.DataFrame([range(1, 14)] * 2, ["a", "b"], names.split())
    cells = printing.comparison_cells(table.assign(description="CS-N", doubt=["", "negative p_D"]))
    assert cells["b"].to_dict() == {
        "structure": "CS-N",
        "DIC": "1.0",
        "DIC - best (SE)": "2.0 (3.0)",
        "DIC Monte Carlo error": "4.0",
        "p_D": "5.0",
        "LPML": "6.0",
        "LPML - best (SE)": "7.0 (8.0)",
        "LPML Monte Carlo error": "9.0",
        "LOO elpd": "10.0",
        "LOO elpd - best (SE)": "11.0 (12.0)",
        "Subjects flagged by LOO": "13",
        "Not ranked, because": "negative p_D",
    }


def test_a_printed_fit_gives_its_own_estimates_and_criteria():
    fit = saved("format_4_observed")
    audit = fit.info["integration"] | {"error_sd": 0.012, "worst_error": 0.345}
    posterior = replace(fit.posterior, info=fit.info | {"integration": audit})
    text = " ".join(printing.fit_text(posterior, []).split())
    facts = [
        "beta x {mean:.3f} {sd:.3f} {hdi_low:.3f} {hdi_high:.3f} {ess_bulk:.0f} {ess_tail:.0f} "
        "{r_hat:.3f}".format(**fit.summary().iloc[3]),
        "DIC 126.5 (5.4), p_D 2.1 (2.9), LPML -64.4 (1.6)",
        "error has SD 0.012",
    ]
    assert [fact for fact in facts if fact not in text] == []
    assert "Priors" not in text and " component " not in text


@pytest.mark.parametrize("name", ["format_1", "format_3_sparse", "format_4_observed"])
def test_a_printed_fit_says_what_its_own_parameters_mean(name):
    fit = saved(name)
    lines = str(fit).partition(printing.THE_MODEL)[2].partition("\n\n")[0].strip().splitlines()
    shown = set(fit.summary()["parameter"]) & set(fit.model.parameters)
    assert {line.partition(":")[0] for line in lines} == shown >= {"alpha", "beta", "theta1"}
    assert printing.MEANINGS["beta"] in fit._repr_html_()
