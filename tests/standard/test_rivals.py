"""The standard frailty models, against closed forms, quadrature and refits."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import gammaln, logsumexp

import pystanfht as fht
from pystanfht.definition.observation import Observation
from pystanfht.standard.rivals import POISSON, WEIBULL, Rival, rival_elpds, rival_table, worth_text
from pystanfht.standard.weibull import WeibullFrailty


def read(histories, **options):
    rows = [
        (i, time, j < len(history) - 1)
        for i, history in enumerate(histories)
        for j, time in enumerate(history)
    ]
    return fht.read_events(pd.DataFrame(rows, columns=["id", "time", "event"]), **options)


def weibull_trial(count, shape, seed):
    rng = np.random.default_rng(seed)
    frailty = rng.gamma(2, 0.5, (count, 1))
    times = (10 * rng.weibull(shape, (count, 300)) / frailty ** (1 / shape)).cumsum(axis=1)
    return read([[*days[days < 60], 60] for days in times], unit="exact")


def log_lik(events, observation, location, variance, shape):
    model = WeibullFrailty(events, observation)
    where = np.full(len(events.subjects), location)
    return model.log_likelihood(model.given_hazard(np.log(shape)), where, np.log(variance))


@pytest.mark.parametrize(("variance", "shape"), [(0.05, 1), (4, 1), (0.7, 0.6), (0.7, 2)])
def test_exact_times_have_a_closed_form(variance, shape):
    events = read([[30.0], [1.5, 2, 20], [*np.arange(1, 40) / 2, 25]], unit="exact")
    scale, size, counts = 75 / 41, 1 / variance, events.counts()
    gaps, seen = events.gaps["length"] / scale, events.gaps["event"]
    total = np.bincount(events.gaps["subject"], np.exp(-0.5) * gaps**shape)
    hazards = seen * (np.log(shape / scale) - 0.5 + (shape - 1) * np.log(gaps))
    expected = np.bincount(events.gaps["subject"], hazards) + gammaln(size + counts) - gammaln(size)
    expected += size * np.log(size) - (size + counts) * np.log(size + total)
    ours = log_lik(events, Observation(), -0.5, variance, shape)
    np.testing.assert_allclose(ours, expected, atol=1e-4)


@pytest.mark.parametrize("shape", [0.7, 1.6])
def test_a_diary_entered_at_any_moment_matches_quadrature(shape):
    """Events on days 3, 3 and 7, and follow-up to day 12: gaps of 3, 0 and 4, and a wait of 5."""

    def given(frailty):
        def survival(days):
            return np.exp(-frailty * np.exp(0.2) * (max(days, 0) / 4) ** shape)

        def area(low, high):
            return integrate.quad(survival, low, high)[0]

        first = area(2.5, 3.5) / area(0, np.inf)
        later = (1 - area(0, 1)) * (area(3, 4) - area(4, 5)) * area(5, 6)
        return first * later * stats.gamma.pdf(frailty, 2, scale=0.5)

    expected = np.log(integrate.quad(given, 0.002, 15)[0])
    ours = log_lik(read([[3, 3, 7, 12]]), Observation("stationary", "times"), 0.2, 0.5, shape)
    assert ours.item() == pytest.approx(expected, abs=1e-4)


def test_leaving_a_subject_out_matches_the_exact_posterior():
    model, terms = WeibullFrailty(weibull_trial(50, 0.7, 1), Observation()), np.ones((50, 1))
    rival = Rival(model, terms, has_shape=True)
    mode, precision, _ = rival.mode(np.zeros(3))
    reach = np.sqrt(np.linalg.inv(precision).diagonal())
    points = np.array([mode + reach * node[::-1] for node in product(np.arange(-5, 5.1), repeat=3)])
    each = np.array([rival.log_likelihood(point) for point in points])
    joint = each.sum(axis=1) + stats.norm.logpdf(points, rival.centre, rival.sd).sum(axis=1)
    exact = logsumexp(joint) - logsumexp(joint[:, None] - each, axis=0)
    ours = rival_elpds(model, terms)[WEIBULL]
    # Leaving subjects out costs about 3 in all, so this tolerance would show it missing.
    assert ours.sum() == pytest.approx(exact.sum(), abs=0.3)
    np.testing.assert_allclose(ours, exact, atol=0.1)


@pytest.mark.parametrize(("shape", "low", "high"), [(1, -2, 2), (0.6, 50, np.inf)])
def test_the_weibull_leads_only_where_its_shape_is_not_one(shape, low, high):
    model = WeibullFrailty(weibull_trial(100, shape, 2), Observation())
    elpds = rival_elpds(model, np.ones((100, 1)))
    assert low < (elpds[WEIBULL] - elpds[POISSON]).sum() < high


def test_the_model_leads_on_its_own_kind_of_trial(mixture_fit):
    table = mixture_fit.rivals()
    assert table["elpd_loo"][0] == pytest.approx(mixture_fit.criteria()["elpd_loo"])
    assert (table["our_lead"][1:] > 3 * table["our_lead_se"][1:]).all()
    assert "worth using" in worth_text(table)
    assert worth_text(table, is_unreliable=True).startswith("Even so, it predicts")


@pytest.mark.parametrize(
    ("lead", "words"), [(0.01, "nothing clear"), (0.2, "worth using"), (-0.2, "worse than a Weib")]
)
def test_the_finding_is_about_the_better_rival(lead, words):
    weibull = np.tile([0.5, -0.5], 50) - lead
    rivals = {POISSON: weibull - 1, WEIBULL: weibull}
    assert words in worth_text(rival_table(np.zeros(100), rivals))


def test_a_lead_within_two_standard_errors_is_not_clear():
    table = rival_table(np.zeros(100), {WEIBULL: np.tile([1.0, -1.0], 50) - 0.15})
    assert table.loc[1, ["our_lead", "our_lead_se"]].tolist() == pytest.approx([15, 10])
    assert "nothing clear" in worth_text(table)


@pytest.mark.parametrize("unit", [0, 1])
def test_on_a_clock_twice_as_fast_the_hazard_is_so_much_higher(unit):
    table = pd.DataFrame({"id": [1, 1, 1, 2], "time": [3, 11, 30, 25], "event": [1, 1, 0, 0]})
    events, observation = fht.read_events(table, unit=unit), Observation("stationary", "times")
    speeds = np.full(len(observation.gap_terms(events, with_times=True)), np.log(2))
    steady, fast = (
        WeibullFrailty(events, observation, log_speeds) for log_speeds in (None, speeds)
    )
    expected = steady.log_likelihood(
        steady.given_hazard(0.3), np.full(2, np.exp(0.3) * np.log(2)), -1
    )
    np.testing.assert_allclose(
        fast.log_likelihood(fast.given_hazard(0.3), np.zeros(2), -1), expected, atol=1e-3
    )
