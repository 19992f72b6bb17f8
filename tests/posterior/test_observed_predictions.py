"""Predictions under each way of observing, for subjects who share one known gap distribution."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracles import X0, survival_by_images
from scipy import integrate, stats

import pystanfht as fht
from pystanfht.definition.paths import Histories
from pystanfht.posterior.posterior import Posterior
from pystanfht.posterior.prediction.replicates import replicate

KAPPA, SIGMA = 30, 7
BREAKS = {"start": "start", "stop": "stop", "allow_breaks": True, "allow_no_events": True}


def survival(days, sigma=SIGMA):
    return survival_by_images(days, KAPPA, sigma)


def area(start):
    """Under the survival function, from here on. From 0 it is the mean gap."""
    return integrate.quad(survival, start, np.inf)[0]


def known_fit(events, sigma=SIGMA, **options):
    """One without frailties, whose two draws are both the truth."""
    model, draw = fht.Model.paper(structure="CS-N", frailty="none", **options), ("chain", "draw")
    values = {
        "alpha": ((*draw, "barrier_term"), np.full((1, 2, 1), np.log(KAPPA - X0))),
        "beta": ((*draw, "component", "volatility_term"), np.full((1, 2, 1, 1), np.log(sigma))),
    }
    return fht.Fit(Posterior(model, events, {}, {"posterior": xr.Dataset(values)}), [])


def diaries(times, subjects=1, **reading):
    """Each subject has an event at all of these times but the last."""
    rows = pd.DataFrame({"time": times, "event": [1] * (len(times) - 1) + [0]})
    return fht.read_events(
        pd.DataFrame({"id": range(subjects)}).merge(rows, "cross"), allow_no_events=True, **reading
    )


def stays(rows, subjects=1):
    table = pd.DataFrame(rows, columns=["start", "stop", "event"])
    return fht.read_events(pd.DataFrame({"id": range(subjects)}).merge(table, "cross"), **BREAKS)


def one_replicate(fit):
    return next(replicate(fit.posterior.predictor(2), np.random.default_rng(1)))


def assert_share(subjects, total, chance):
    assert stats.binomtest(len(set(subjects)), total, float(chance)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("events", "first_gap", "tail", "waited"),
    [
        (diaries([4, 5]), "renewal", survival, 1.5),
        (diaries([4, 5]), "stationary", survival, 1.5),
        (diaries([1]), "stationary", area, 1.5),
        (diaries([4, 5], unit=0), "renewal", survival, 1),
        (diaries([7, 7], unit=7), "renewal", survival, 3.5),
        (diaries([2, 5], window=(4, 5)), "stationary", area, 1),
        (stays([(0, 3, 1), (9, 10, 0)]), "stationary", area, 1.5),
    ],
    ids=["renewal", "after an event", "no event", "exact", "weeks", "window", "after a break"],
)
def test_a_patients_risk_is_given_their_present_wait(events, first_gap, tail, waited):
    table = known_fit(events, first_gap=first_gap).predict_patients(days=2)
    risk = table.set_index("quantity")["mean"]["risk"]
    assert risk == pytest.approx(1 - tail(waited + 2) / tail(waited), rel=1e-6)


def test_the_wait_from_any_moment_has_the_survival_function_over_the_mean_as_its_density():
    table = known_fit(diaries([4, 5]), first_gap="stationary").predict(days=3)
    means = table.set_index("quantity")["mean"]
    expected = [survival(3) / area(0), area(3) / area(0), survival(3) / area(3)]
    np.testing.assert_allclose(means[["density", "survival", "hazard"]], expected, rtol=0.005)
    assert survival(means["median_gap"]) == pytest.approx(0.5, abs=0.005)


def test_once_a_day_expects_the_first_event_and_those_that_follow_on_a_later_day():
    every, once = (
        known_fit(diaries([4, 5], once_a_day=once_a_day)).predict(
            days=3, quantities="expected_events"
        )
        for once_a_day in (False, True)
    )
    first = 1 - survival(3)
    expected = first + (every["mean"].item() - first) * survival(0.5)
    assert once["mean"].item() == pytest.approx(expected, rel=0.005)


def test_once_a_day_replicates_keep_a_first_event_on_the_day_of_entry():
    trial = one_replicate(known_fit(diaries([3], 2000, once_a_day=True)))
    assert_share(trial.subject[trial.time == 0], 2000, 1 - survival(0.5))
    assert not pd.MultiIndex.from_arrays([trial.subject, trial.time]).has_duplicates


@pytest.mark.parametrize("first_gap", ["renewal", "stationary"])
@pytest.mark.parametrize("sigma", [7, 20, 30])
def test_once_a_day_counts_of_rounded_gaps_are_those_of_the_simulator(first_gap, sigma):
    fit = known_fit(diaries([100], 100, once_a_day=True), sigma, first_gap=first_gap)
    truth = {"alpha": [np.log(KAPPA - X0)], "beta": [np.log(sigma)]}
    table = fit.model.simulate(fit.events.subjects, follow_up=100, seed=1, **truth)
    days = table.query("event == 1").groupby("id")["time"].nunique()
    replicated = fit.posterior_predictive(draws=2)["events"]
    assert replicated.mean() == pytest.approx(days.mean(), abs=5 * days.sem())
    # The simulator's days run from 0 to 100, which is 101 of them.
    expected = fit.predict(days=100.5, quantities="expected_events")["mean"].item()
    assert expected == pytest.approx(days.mean(), abs=4 * days.sem() + 0.5)


@pytest.mark.parametrize("rounding", ["gaps", "times"])
def test_once_a_day_the_busiest_subjects_have_an_event_every_day(rounding):
    fit = known_fit(diaries([168], 3, once_a_day=True), sigma=1000, rounding=rounding)
    replicated = fit.posterior_predictive(draws=2)
    assert (set(replicated["events"]), replicated["capped"].any()) == ({169}, False)
    expected = fit.predict(days=168, quantities="expected_events")["mean"].item()
    assert expected == pytest.approx(169, abs=1)


def test_once_a_day_marks_a_replicate_that_was_cut_off_with_few_days_counted():
    fit = known_fit(diaries([2000], 3, once_a_day=True), sigma=1000, rounding="times")
    replicated = fit.posterior_predictive(draws=2)
    assert replicated["capped"].all() and replicated["events"].max() < 1000


def test_replicates_of_a_window_begin_after_its_first_day():
    trial = one_replicate(known_fit(diaries([20], 2000, window=(10, 12)), first_gap="stationary"))
    assert set(trial.time) == {11, 12}
    assert_share(trial.subject, 2000, 1 - area(2) / area(0))


def test_replicates_have_no_events_in_a_break_and_start_afresh_after_it():
    trial = one_replicate(known_fit(stays([(0, 2, 1), (9, 10, 0)], 2000)))
    assert set(trial.time) == {0, 1, 2, 9, 10}
    assert_share(trial.subject[trial.time >= 9], 2000, 1 - survival(1.5))


def test_replicates_of_exact_times_end_with_follow_up():
    trial = one_replicate(known_fit(diaries([1], 2000, unit=0)))
    assert trial.time.max() <= 1
    assert_share(trial.subject, 2000, 1 - survival(1))


@pytest.mark.parametrize("source", ["replicate", "simulate"])
@pytest.mark.parametrize("rounding", ["gaps", "times"])
def test_the_count_on_the_day_of_entry_follows_from_what_is_rounded(rounding, source):
    """Rounded gaps go on until one reaches half a day, and rounded times until their sum does."""
    fit = known_fit(diaries([1], 2000), sigma=20, rounding=rounding)
    if source == "replicate":
        trial = one_replicate(fit)
    else:
        truth = {"alpha": [np.log(KAPPA - X0)], "beta": [np.log(20)]}
        table = fit.model.simulate(fit.events.subjects, follow_up=1, seed=1, **truth)
        trial = Histories.of(fht.read_events(table))
    counts = np.bincount(trial.subject[trial.time == 0], minlength=2000)
    expected = 1 / survival(0.5, 20) - 1
    if rounding == "times":
        expected = fit.predict(days=0.5, quantities="expected_events")["mean"].item()
    assert counts.mean() == pytest.approx(expected, abs=4 * stats.sem(counts))
