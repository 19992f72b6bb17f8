"""What an answer rests on, and each reason for a verdict, from results written by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from made_up import answer, checks, rates

from pystanfht.doubts import About, Doubt
from pystanfht.fitting import answer_text
from pystanfht.fitting.basis_text import basis_text
from pystanfht.fitting.verdict import CLAUSES, judgement
from pystanfht.standard.rivals import WEIBULL, rival_table

NO_RATIO = (np.nan,) * 3
GOOD = "The model's forecasts can be trusted."
CARE = "Read the model's forecasts with care. "
BAD = "Do not rely on the model's forecasts. "
DISAGREES = (
    "Read the comparison of arms with care. Its ratio disagrees with the negative binomial's."
)
RIVALS = rival_table(np.zeros(100), {WEIBULL: np.tile([-0.9, -1.1], 50)})


def fit(*missed, r_hat=1.01, reading=(), components=1):
    return SimpleNamespace(
        varying=pd.DataFrame({"r_hat": [1, r_hat]}),
        checks=checks(*missed),
        events=SimpleNamespace(warnings=reading),
        model=SimpleNamespace(component_count=components, has_clock=False),
        other_data="",
        follows_formulas=True,
        withholds=False,
        no_replicates="",
    )


TOO_MANY, TOO_EVEN = fit(("mean_count", None, 4, 6, 1)), fit(("sd_count", None, 6, 3, 0))


def verdicts(fit, answer, *doubts):
    """On the comparison of arms, if there is one, and on the model."""
    return list(map(str, judgement(fit, doubts, answer, RIVALS).verdicts))


def grades(fit, answer, *doubts):
    return [verdict.grade for verdict in judgement(fit, doubts, answer, RIVALS).verdicts]


def test_the_scope_counts_subjects_where_any_were_lost():
    dropped = [{"subjects": 1, "rows": 7, "reason": "a"}, {"subjects": 0, "rows": 3, "reason": "b"}]
    lost, counted = answer_text.scope_lines(SimpleNamespace(dropped=dropped, once_a_day=True))
    assert lost == "The analysis leaves out 1 subject with a, and 3 rows with b."
    assert counted.startswith("Each day with an event counts once")
    assert answer_text.scope_lines(SimpleNamespace(dropped=[], once_a_day=False)) == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Our ratio comes from the model alone."),
        ({"unobserved": 0.6}, "Nobody observed 60% of the subjects' time"),
        ({"imputed": 0.1, "unobserved": 0.1}, "The hitting-time model imputes them"),
        ({"imputed": 0}, "every subject was observed for the whole period."),
        ({"imputed": 0.1, "unobserved": 0.12}, "12% of the subjects' time in that period was not"),
        ({"imputed": 0.1, "adjusted": rates()}, "adjusts the ratio for the other covariates"),
        ({"imputed": 0.6, "unobserved": 0.51}, "so this answer is mostly imputed"),
    ],
)
def test_the_text_says_what_the_ratio_rests_on(options, words):
    text = basis_text(answer(**options))
    assert words in text and ("mostly" in text) == ("mostly" in words)


def test_one_unconverged_parameter_condemns_the_model():
    assert grades(fit(), answer()) == ["good", "good"]
    assert grades(fit(r_hat=1.02), answer()) == ["bad", "bad"]
    assert grades(fit(r_hat=1.02), answer(imputed=0, adjusted=rates())) == ["care", "bad"]
    # With nothing to impute or adjust for, the model has no part in the comparison.
    assert grades(fit(r_hat=1.02), answer(imputed=0)) == ["good", "bad"]
    assert verdicts(fit(r_hat=1.02), None) == [f"{BAD}The chains did not converge (R-hat 1.020)."]


def test_a_missed_mean_condemns_the_model_and_another_miss_calls_for_care():
    comparison, model = verdicts(TOO_MANY, answer(predicted=750, tail=0))
    assert model == f"{BAD}The model predicts 6.00 events a subject where the trial had 4.00."
    assert comparison.startswith("Do not rely on the comparison") and "--anchored" in comparison
    missed = f"{CARE}The model does not reproduce the spread of the number of events"
    assert verdicts(TOO_EVEN, answer())[1] == f"{missed}."
    assert verdicts(TOO_EVEN, answer(), "A doubt.")[1] == f"{missed}, and the fit gave a warning."


@pytest.mark.parametrize(
    ("predicted", "tail", "is_missed"),
    [
        *[(560, 0.02, True), (440, 0.02, True), (560, 0.03, False), (550, 0, False)],
        *[(630, 0.15, True), (395, 0.15, True), (630, 0.16, False), (620, 0.15, False)],
    ],
)
def test_an_arm_and_the_total_are_missed_by_one_rule(predicted, tail, is_missed):
    expected = f"{BAD}The model misses the number of events with new." if is_missed else GOOD
    assert verdicts(fit(), answer(predicted=predicted, tail=tail))[1].startswith(expected)
    total = fit(("mean_count", None, 5, predicted / 100, tail))
    assert grades(total, None) == ["bad" if is_missed else "good"]


@pytest.mark.parametrize(
    ("row", "missed"),
    [
        (("event_free", 0.42, 0.49, 2.6, 0), "the share of event-free subjects"),
        (("event_free", 0.42, 0.49, 0, -2.6), "the share of event-free subjects"),
        (("event_free", 0.42, 0.49, 2.4, 2.4), None),
        (("event_free", 0.42, 0.46, 9, 9), None),
        (("sd_count", 1.4, 2.1, -2.6, 0), "the spread of the number of events"),
        (("sd_count", 1.8, 2.1, -9, 0), None),
    ],
)
def test_an_arms_spread_is_missed_if_it_is_both_far_and_unlikely(row, missed):
    expected = f"{CARE}The model does not reproduce {missed} with new." if missed else GOOD
    assert verdicts(fit(), answer(spread=row))[1].startswith(expected)
    assert grades(fit(), answer(spread=row))[0] == ("care" if missed else "good")
    assert grades(fit(), answer(spread=row, imputed=0))[0] == "good"


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (fit(), ["good", "good", "care"]),
        (fit(("gap_at_most", 7, 0.2, 0.5, 1)), ["good", "good", "care"]),
        (fit(("rate_follow_up_correlation", None, -0.3, 0, 1)), ["good", "care", "care"]),
        (TOO_EVEN, ["good", "care", "care"]),
        (TOO_MANY, ["good", "care", "bad"]),
    ],
)
def test_the_models_faults_reach_an_anchored_answer_by_how_much_it_supplied(model, expected):
    shares = (0.09, 0.1, 0.34)
    assert [grades(model, answer(imputed=s, unobserved=s))[0] for s in shares] == expected
    assert grades(model, answer(imputed=0, unobserved=0.51))[0] == expected[-1]


def test_the_models_faults_do_not_reach_an_answer_that_a_regression_imputed():
    by_share = [replace(answer(imputed=s, unobserved=s), by_regression=True) for s in (0.3, 0.34)]
    for model in (TOO_MANY, fit(r_hat=1.2)):
        assert [grades(model, found) for found in by_share] == [["good", "bad"], ["care", "bad"]]
    assert "A gamma-frailty regression imputes them" in basis_text(by_share[0])


def test_leaving_that_went_with_the_events_calls_for_care_if_much_was_imputed():
    few, many = (
        replace(answer(imputed=share, unobserved=share), informative_leaving=[1])
        for share in (0.09, 0.1)
    )
    assert grades(fit(), few)[0] == "good"
    assert "with new, so drop-out may not be missing at random" in verdicts(fit(), many)[0]


def test_a_sound_model_is_judged_by_the_time_that_it_fills_in_and_a_doubted_one_by_its_events():
    drawn = answer(imputed=0.4, unobserved=0.05)
    assert (grades(fit(), drawn)[0], grades(TOO_MANY, drawn)[0]) == ("good", "bad")


@pytest.mark.parametrize("kind", [About.CRITERIA, About.FEW_DIVERGENCES])
def test_a_doubt_that_comes_and_goes_with_the_seed_lowers_no_verdict(kind):
    assert grades(fit(), answer(), Doubt("A doubt.", kind)) == ["good", "good"]


@pytest.mark.parametrize("kind", CLAUSES)
def test_a_doubt_counts_by_its_kind_and_not_by_its_words(kind):
    doubt = Doubt("The model does not fit these events well.", kind)
    assert verdicts(fit(), answer(), doubt)[1].lower() == f"{CARE}{CLAUSES[kind]}.".lower()
    assert grades(fit(), answer(), doubt)[0] == "care"


def test_a_fit_that_predicts_clearly_worse_is_not_called_trustworthy():
    worse = rival_table(np.zeros(100), {WEIBULL: np.tile([0.9, 1.1], 50)})
    (comparison, model), worth = judgement(fit(), [], answer(imputed=0.2), worse)
    assert str(model) == f"{CARE}A Weibull frailty model predicts clearly better."
    assert comparison.grade == "good" and "worse than a Weibull" in worth


def test_a_mixtures_verdict_covers_its_groups():
    assert "forecasts and hidden groups can be trusted" in verdicts(fit(components=2), None)[0]


def test_doubtful_data_and_a_thin_arm_call_for_care():
    assert verdicts(fit(reading=["Odd."]), None) == [f"{CARE}Reading the data gave 1 warning."]
    assert grades(fit(reading=["Odd."]), answer(imputed=0)) == ["care", "care"]
    for events, words in {0: "An arm has no events", 4: "An arm has fewer than 5 events"}.items():
        thin = answer(imputed=0, crude=rates(NO_RATIO, events=(1200, events)))
        assert verdicts(fit(), thin)[0] == f"Read the comparison of arms with care. {words}."


@pytest.mark.parametrize(
    "theirs", [(0.55, 0.51, 0.6), (0.45, 0.4, 0.49), (0.39, 0.2, 0.8), (0.61, 0.3, 1.2)]
)
def test_either_ratio_outside_the_others_interval_is_a_disagreement(theirs):
    """Ours is 0.5 (0.4 to 0.6). It is held to the adjusted ratio, if there is one."""
    assert verdicts(fit(), answer(crude=rates(theirs)))[0] == DISAGREES
    assert verdicts(fit(), answer(adjusted=rates(theirs)))[0] == DISAGREES
    assert grades(fit(), answer(crude=rates(theirs), adjusted=rates())) == ["good", "good"]


@pytest.mark.parametrize(("r_hat", "words"), [(1, "This model is worth using"), (2, "Even so")])
def test_a_condemned_fit_is_never_called_worth_using(r_hat, words):
    assert judgement(fit(r_hat=r_hat), ["A doubt."], None, RIVALS).worth.startswith(words)
