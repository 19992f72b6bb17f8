"""The answer's sentences and tables, from results written by hand."""

import numpy as np
import pytest
from made_up import SAVED, answer, rates, saved

import pystanfht as fht
from pystanfht.fitting.answer_tables import Ratios, arm_table, estimate_table, standard_rows
from pystanfht.fitting.answer_text import headlines, margin_dissents, standard_doubts

pytestmark = pytest.mark.filterwarnings("ignore:The counts show no overdispersion")
NO_RATIO = (np.nan,) * 3


def test_the_headline_is_over_the_longest_period_and_names_the_event():
    ending = "over 90 days is 0.50 times that with old (95% interval 0.40 to 0.60)."
    assert headlines(answer()) == [f"With new, the event rate {ending}"]
    assert headlines(answer(), "falls") == [f"With new, the rate of falls {ending}"]


def test_a_missing_ratio_is_put_in_words_and_each_note_is_given_once():
    crude, adjusted = rates(NO_RATIO, doubts=["One."]), rates(NO_RATIO, doubts=["One.", "Two."])
    empty = answer(NO_RATIO, crude=crude, adjusted=adjusted)
    assert headlines(empty) == ["There are too few events to compare new with old."]
    assert set(estimate_table(empty, 1.3)["new against old"]) == {"no ratio"}
    assert standard_doubts(empty) == ["One.", "Two."]


def test_the_table_of_arms():
    assert arm_table(answer(), Ratios.standard(rates())).T.to_dict("list") == {
        "Subjects": ["110", "90"],
        "With an event, n (%)": ["80 (72.7%)", "60 (66.7%)"],
        "Events": ["1,200", "500"],
        "Patient-years": ["50.0", "40.0"],
        "Events a patient-year": ["24.0", "12.5"],
        "Rate ratio (95% interval)": ["Reference", "0.50 (0.40 to 0.60)"],
        "Negative binomial (95% CI)": ["", "0.52 (0.41 to 0.66)"],
    }


def test_each_method_is_set_against_the_margin_by_its_own_interval():
    anchored = answer(imputed=0.1, adjusted=rates((0.55, 0.45, 0.68)))
    assert estimate_table(anchored, 0.68)["new against old"].to_dict() == {
        "Anchored estimate": "0.50 (0.40 to 0.60), margin met",
        "Hitting-time model alone": "0.70 (0.60 to 0.80), margin not met",
        "Negative binomial": "0.52 (0.41 to 0.66), margin met",
        "Negative binomial, adjusted": "0.55 (0.45 to 0.68), margin not met",
    }
    rows = standard_rows(anchored, 0.68).dropna(subset="margin_met")
    assert rows[["subgroup", "adjusted", "margin_met"]].to_numpy().tolist() == [
        ["All", False, True],
        ["All", True, False],
        ["sex = f", False, False],
    ]
    assert "margin" not in standard_rows(anchored, None)


@pytest.mark.parametrize(("margin", "words"), [(0.5, ""), (0.63, "was not met"), (0.7, "")])
def test_the_standard_analysis_speaks_only_where_it_concludes_otherwise(margin, words):
    (line,) = margin_dissents(Ratios.ours(answer()), Ratios.standard(rates()), margin)
    assert words in line and bool(line) == bool(words)


@pytest.mark.parametrize(
    ("margin", "words"),
    [(1.3, "Non-inferiority was met"), (1, "Superiority was met"), (0.01, "Superiority was not")],
)
def test_every_account_of_a_fit_says_whether_its_margin_was_met(margin, words):
    fit = fht.load(SAVED / "format_4_arms.nc")
    assert "the margin" not in str(fit)
    fit.info["question"] = {"margin": margin}
    assert all(words in text for text in (repr(fit), str(fit), fit._repr_html_()))
    lines = {line.get_label(): line for line in fht.plots.rate_ratios(fit).lines}
    assert list(lines[f"Margin, {margin:g}"].get_xdata()) == [margin, margin]
    standard = fht.rates(fit.events, "arm")["rate_ratio"][1]
    assert lines["Negative binomial"].get_xdata()[0] == pytest.approx(standard)


def test_repr_gives_the_answer_and_the_print_out_opens_with_it():
    fit = saved("format_4_arms")
    ratio = fit.effects().set_index("quantity")["median"]["rate_ratio"]
    first, verdict = repr(fit).splitlines()[:2]
    assert f"is {ratio:.2f} times" in first and "comparison of arms" in verdict
    parts = [first, "With an event", verdict, "treated against control", "parameter", "DIC"]
    places = [str(fit).index(part) for part in parts]
    assert places == sorted(places) and "parameter " not in repr(fit)
