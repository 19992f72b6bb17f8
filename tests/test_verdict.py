"""The headline, the table of arms and each reason for a verdict, from results written by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from made_up import answer, checks, rates

from pystanfht.fitting import answer_text
from pystanfht.posterior.prediction.misfit import misfit_doubts
from pystanfht.standard.rivals import WEIBULL, rival_table

NO_RATIO = (np.nan,) * 3
GOOD = "This fit can be trusted."
CARE = "Read this fit with care. "
BAD = "Do not rely on this fit. {} Prefer the negative binomial's ratio."
DISAGREES = f"{CARE}Its ratio disagrees with the negative binomial's."


def fit(*missed, r_hat=1.01, reading=()):
    varying, events = pd.DataFrame({"r_hat": [1, r_hat]}), SimpleNamespace(warnings=reading)
    return SimpleNamespace(varying=varying, checks=checks(*missed), events=events)


def verdict(fit, answer, *others):
    return str(answer_text.verdict(fit, [*misfit_doubts(fit.checks), *others], answer))


def test_the_headline_is_over_the_longest_period_with_both_standard_ratios():
    assert answer_text.headlines(answer(adjusted=rates((0.55, 0.45, 0.68)))) == [
        (
            "With new, the event rate over 90 days is 0.50 times that with old (95% interval 0.40 "
            "to 0.60).",
            "Negative binomial regression gives 0.52 (0.41 to 0.66), or 0.55 (0.45 to 0.68) "
            "adjusted for the same covariates.",
        )
    ]


def test_a_missing_ratio_is_put_in_words_and_each_note_is_given_once():
    crude, adjusted = rates(NO_RATIO, doubts=["One."]), rates(NO_RATIO, doubts=["One.", "Two."])
    lines = answer_text.answer_lines(answer(NO_RATIO, crude=crude, adjusted=adjusted))
    assert lines[0] == "There are too few events to compare new with old."
    assert lines[1].startswith("Negative binomial regression gives no ratio, or no ratio")
    assert lines[-3:] == ["", "Note: One.", "Note: Two."]


def test_the_table_of_arms():
    assert answer_text.arm_table(answer()).to_dict("list") == {
        "Subjects": ["110", "90"],
        "Patient-years": ["50.0", "40.0"],
        "Events a year": ["24.0", "12.5"],
        "Events": ["1,200", "500"],
        "Predicted (95%)": ["1,190 (1,050 to 1,350)", "510 (430 to 590)"],
    }


def test_the_scope_counts_subjects_where_any_were_lost():
    dropped = [{"subjects": 1, "rows": 7, "reason": "a"}, {"subjects": 0, "rows": 3, "reason": "b"}]
    lost, counted = answer_text.scope_lines(SimpleNamespace(dropped=dropped, once_a_day=True))
    assert lost == "The analysis leaves out 1 subject with a, and 3 rows with b."
    assert counted.startswith("Each day with an event counts once")
    assert answer_text.scope_lines(SimpleNamespace(dropped=[], once_a_day=False)) == []


def test_one_unconverged_parameter_condemns_a_fit():
    assert verdict(fit(), answer()).startswith(GOOD)
    reason = "The chains did not converge (R-hat 1.020)."
    assert verdict(fit(r_hat=1.02), answer()) == BAD.format(reason)
    for without_ratio in (None, answer(crude=rates(NO_RATIO))):
        assert verdict(fit(r_hat=1.02), without_ratio).endswith(reason)


def test_a_missed_mean_condemns_a_fit_and_another_miss_calls_for_care():
    reason = "It predicts 6.00 events a subject where the trial had 4.00."
    too_many = fit(("mean_count", None, 4, 6, 1))
    assert verdict(too_many, answer(predicted=750, tail=0)) == BAD.format(reason)
    too_even = fit(("sd_count", None, 6, 3, 0))
    missed = f"{CARE}It does not reproduce the spread of the number of events"
    assert verdict(too_even, answer()) == f"{missed}."
    assert verdict(too_even, answer(), "A doubt.") == f"{missed}, and it gave 1 other warning(s)."


@pytest.mark.parametrize(
    ("predicted", "tail", "is_missed"),
    [(560, 0.02, True), (440, 0.02, True), (560, 0.03, False), (550, 0, False)],
)
def test_an_arm_is_missed_only_if_it_is_both_far_and_unlikely(predicted, tail, is_missed):
    expected = BAD.format("It misses the number of events with new.") if is_missed else GOOD
    assert verdict(fit(), answer(predicted=predicted, tail=tail)).startswith(expected)


def test_doubtful_data_and_an_empty_arm_call_for_care():
    assert verdict(fit(reading=["Odd."]), None) == f"{CARE}Reading the data gave 1 warning(s)."
    empty = answer(crude=rates(NO_RATIO, events=(1200, 0)))
    assert verdict(fit(), empty).startswith(f"{CARE}An arm has no events")


@pytest.mark.parametrize(
    "theirs", [(0.55, 0.51, 0.6), (0.45, 0.4, 0.49), (0.39, 0.2, 0.8), (0.61, 0.3, 1.2)]
)
def test_either_ratio_outside_the_others_interval_is_a_disagreement(theirs):
    """Ours is 0.5 (0.4 to 0.6). It is held to the adjusted ratio, if there is one."""
    assert verdict(fit(), answer(crude=rates(theirs))) == DISAGREES
    assert verdict(fit(), answer(adjusted=rates(theirs))) == DISAGREES
    assert verdict(fit(), answer(crude=rates(theirs), adjusted=rates())).startswith(GOOD)


@pytest.mark.parametrize(("r_hat", "words"), [(1, "This model is worth using"), (2, "Even so")])
def test_a_condemned_fit_is_never_called_worth_using(r_hat, words):
    rivals = rival_table(np.zeros(100), {WEIBULL: np.tile([-0.9, -1.1], 50)})
    assert answer_text.judgement(fit(r_hat=r_hat), ["A doubt."], None, rivals)[1].startswith(words)
