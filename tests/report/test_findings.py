"""The report's findings in words follow from the figures behind them."""

from types import SimpleNamespace

import pandas as pd
import pytest
from made_up import checks

from pystanfht.report.comparison_page import _verdict
from pystanfht.report.findings import predictive_finding, sampler_findings


def findings(r_hat=1.01, bulk=400, tail=400, diverged=0, failed=1, passed=True, flagged=False):
    """By default, those of a fit that is just within every limit."""
    varying = pd.DataFrame({"parameter": ["theta1", "theta2"], "component": None, "term": None})
    varying = varying.assign(r_hat=[1, r_hat], ess_bulk=[900, bulk], ess_tail=[900, tail])
    order = pd.Series(range(20))
    chains = pd.DataFrame({"hw_stationary": order >= failed, "hw_discarded": 100 * (order < 5)})
    loo = pd.DataFrame({"id": ["a", "b"], "pareto_k": [0.1, 0.6], "flagged": [False, flagged]})
    info = {"integration": {"passed": passed, "error_sd": 0.012}}
    fit = SimpleNamespace(
        posterior=SimpleNamespace(varying=varying, divergences=diverged, info=info),
        info=info,
        diagnostics=lambda: chains,
        loo=lambda: loo,
    )
    return sampler_findings(fit)


@pytest.mark.parametrize(
    ("fault", "question", "words"),
    [
        ({"r_hat": 1.011}, "Do the chains agree?", "1.011, for theta2"),
        ({"bulk": 399}, "Are there enough draws?", "of 399 independent"),
        ({"tail": 399}, "Are there enough draws?", "of 399 independent"),
        ({"diverged": 1}, "Did the sampler run smoothly?", "1 draws diverged"),
        (
            {"failed": 2},
            "Had the chains settled?",
            "15 chains whole, passed 3 after discarding their start, and failed 2",
        ),
        ({"passed": False}, "Were the frailties integrated accurately?", "SD 0.012"),
        ({"flagged": True}, "Is cross-validation reliable?", "0.60. It is too high for subject b."),
    ],
)
def test_each_fault_turns_its_own_answer_to_no(fault, question, words):
    answers = findings(**fault)
    assert [asked for asked, text in answers.items() if not text.startswith("Yes.")] == [question]
    assert answers[question].startswith("No.") and words in answers[question]


def test_a_statistic_beyond_every_replicate_is_named_on_either_side():
    near = checks(("sd_count", None, 6, 3, 0.005))
    assert (
        predictive_finding(near) == "No statistic of the trial lies beyond all of its replicates."
    )
    beyond = checks(("mean_count", None, 6, 3, 0), ("gap_at_most", 7, 0.1, 0.2, 1))
    text = predictive_finding(beyond.assign(capped=0.15))
    assert "reproduce the mean number of events; the distribution of gaps." in text
    assert "In 15% of the replicates" in text


def compared(dic=(10, 20), lpml=(-5, -10), lead=5, doubt=("", "")):
    table = pd.DataFrame({"dic": dic, "lpml": lpml, "doubt": doubt}, ["A", "B"])
    return table.assign(elpd_loo=[-5, -5 - lead], elpd_loo_diff=[0, -lead], elpd_loo_diff_se=[0, 2])


def test_a_lead_is_clear_only_beyond_two_standard_errors():
    agreed = "DIC, LPML and LOO all prefer A. By LOO, "
    assert _verdict(compared(lead=4.1)).startswith(f"{agreed}A leads every other fit")
    assert _verdict(compared(lead=3.9)).startswith(f"{agreed}the data cannot tell A from B")


def test_criteria_that_disagree_are_each_given():
    expected = "The criteria disagree: DIC prefers B, LPML prefers A, LOO prefers A."
    assert _verdict(compared(dic=(20, 10))).startswith(expected)


def test_a_fit_in_doubt_is_not_preferred_to_sound_ones():
    odd = compared(dic=(0, 0), doubt=("negative p_D",) * 2)[:1].set_axis(["C"])
    text = _verdict(pd.concat([compared(), odd]))
    assert text.startswith("DIC, LPML and LOO all prefer A. By LOO, A leads")
    assert text.endswith("The criteria of C cannot be trusted: negative p_D.")
