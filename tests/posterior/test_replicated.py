"""What is made of replicates and of draws: sides, tails, intervals and who is counted."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from made_up import saved
from scipy.stats import norm

import pystanfht as fht
from pystanfht.definition.arms import Arms
from pystanfht.definition.paths import Histories
from pystanfht.posterior.arms.contrasts import summarise_comparisons
from pystanfht.posterior.arms.effects import modifiers_of, subgroups_of
from pystanfht.posterior.checks import by_arm, monte_carlo, whole_trial

# One subject of arm a has 3 events in 10 days, and two of arm b have 18 in 20 days.
EVENTS = fht.read_events(
    pd.DataFrame({"id": [1] * 3 + [2] * 18, "time": [*range(1, 4), *range(1, 19)]}),
    subjects=pd.DataFrame({"id": [1, 2, 3], "end": [10, 20, 20], "arm": [*"abb"]}),
    exit="end",
)
MODEL = fht.Model.paper(first_gap="stationary")


def replicates():
    """Forty trials, in which the first two subjects each have 1, 2, ... 39 and 1000 events."""
    for count in [*range(1, 40), 1000]:
        times = np.tile(np.linspace(1, 9, count), 2)
        yield Histories(
            np.repeat([0, 1], count), times, np.ones(2 * count), (0, 1) * (count == 1000)
        )


def result_of(check, trials):
    return check.result(np.transpose([check.statistics(trial) for trial in trials]))


def test_a_p_value_is_the_share_of_replicates_above_the_trial():
    table = result_of(whole_trial.trial_check(EVENTS, MODEL, 0.5), replicates())
    row = table.set_index("check").loc["mean_count"]
    # The trial has 21 events, which 30 replicates exceed.
    assert row[["observed", "p_value", "capped"]].tolist() == pytest.approx([7, 30 / 40, 1 / 40])
    assert row["hdi_high"] - row["hdi_low"] == pytest.approx(20 * 2 / 3)
    assert table.attrs["first_gap"] == "stationary"


def test_each_arm_has_its_own_tail_and_its_own_subjects_at_risk():
    check = by_arm.arms_check(EVENTS, Arms.of(EVENTS.subjects["arm"]))
    found = result_of(check, list(replicates())[:20] * 2)
    totals, curves = found.totals, found.curves
    assert found.checks["observed"].tolist() == [3, 18, 0, 0.5, 0, 9]
    # Of the counts 1 to 20, three are at most 3, and three are at least 18.
    assert totals["tail"].tolist() == pytest.approx([3 / 20, 3 / 20])
    assert (totals["hdi_high"] - totals["hdi_low"]).tolist() == [19, 19]
    ends = curves.groupby("arm")[["days", "observed"]].last()
    np.testing.assert_allclose(ends, [[10, 3], [20, 9]])


@pytest.mark.parametrize("z", [0.5, -1.5, 2.5, -3.1])
def test_a_far_tail_is_found_to_a_tenth_in_z(z):
    replicated = np.random.default_rng(1).normal(7, 2, (50, 4000))
    found = norm.isf(monte_carlo.tail_shares(replicated, np.full(50, 7 + 2 * z)))
    assert found.mean() == pytest.approx(abs(z), abs=0.03) and found.std() < 0.1


def test_more_replicates_extend_the_first_and_do_not_depend_on_the_cores():
    predictor = saved("format_5").posterior.predictor()

    def grown(cores):
        settled = monte_carlo.Check(lambda trial: [len(trial.time)], np.array, lambda _: True)
        both = [settled, settled._replace(is_settled=lambda _: False)]
        return monte_carlo.run_checks(predictor, both, cores, rounds=(200, 500))

    (few, many), (_, again) = grown(1), grown(2)
    assert (few == many[:, :200]).all() and (many == again).all()
    one_by_one = saved("format_5").posterior_predictive(draws=1000).groupby("draw")["events"].sum()
    assert many.mean() == pytest.approx(one_by_one.mean(), abs=4 * one_by_one.sem())


def test_ratios_and_differences_have_intervals_of_the_probability_asked_for():
    even = np.linspace(0, 1, 1001)
    quantities = pd.Series(["rate_difference", "rate_ratio"])
    table = summarise_comparisons(np.array([even, np.exp(even)]), quantities, 0.6)
    low, high = table["hdi_low"], table["hdi_high"]
    assert [high[0] - low[0], np.log(high[1] / low[1])] == pytest.approx([0.6, 0.6], abs=0.002)


@pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")
def test_each_period_of_a_contrast_is_as_it_would_be_alone():
    both, alone = (saved("format_4").contrast("arm", days=days, draws=10) for days in ([5, 60], 60))
    np.testing.assert_allclose(both.query("days == 60")["median"], alone["median"], rtol=1e-3)


def test_subgroups_hold_whom_their_labels_say_and_nobody_whose_value_is_missing():
    subjects = pd.DataFrame({"age": pd.array([50, 20, None, 40, 30, 60], "Int64")})
    groups = subgroups_of(replace(EVENTS, subjects=subjects), ["age"], "arm")
    assert {label: np.flatnonzero(members).tolist() for label, members in groups.items()} == {
        "All": [0, 1, 2, 3, 4, 5],
        "age <= 40": [1, 3, 4],
        "age > 40": [0, 5],
    }


def test_only_covariates_in_a_term_with_the_arm_modify_it():
    model = fht.Model.paper("arm * sex + age", "bmi:age + arm:site")
    predictor = SimpleNamespace(model=model, covariates=["arm", "sex", "age", "bmi", "site"])
    assert modifiers_of(predictor, "arm") == ["sex", "site"]
