"""A patient's expected number of events, and its prediction interval."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from test_observed_predictions import KAPPA, SIGMA, X0, diaries, known_fit

import pystanfht as fht
from pystanfht.posterior.prediction.patients import predict_patients


def forecast(fit, days, draws):
    predictor = fit.posterior.predictor(2)
    predictor = replace(predictor, draws=predictor.draws[np.zeros(draws, int)])
    table = predict_patients(predictor, fit.events, np.array(days), 0.9, np.random.default_rng(1))
    return table.groupby(["quantity", "days"])[["mean", "hdi_low", "hdi_high"]].mean()


def test_it_is_that_of_simulated_patients_with_the_same_wait():
    fit = known_fit(diaries([6], subjects=10), rounding="times")
    truth = {"alpha": [np.log(KAPPA - X0)], "beta": [np.log(SIGMA)]}
    rows = fit.model.simulate(pd.DataFrame(index=range(10_000)), follow_up=36, seed=1, **truth)
    rows = rows[rows.groupby("id")["time"].transform("min") > 6]
    table = forecast(fit, [3, 30], 200).loc["expected_events"]
    for days, (mean, low, high) in table.iterrows():
        counts = (rows["event"] * (rows["time"] <= 6 + days)).groupby(rows["id"]).sum()
        assert mean == pytest.approx(counts.mean(), abs=0.08 * counts.std())
        assert counts.between(round(low), round(high)).mean() > 0.88
        assert counts.between(round(low), round(high) - 2).mean() < 0.9


@pytest.mark.parametrize(("unit", "sigma"), [(30, 5), (0, 300)], ids=["months", "past the cap"])
def test_in_the_long_run_it_is_the_days_over_the_mean_gap(unit, sigma):
    events = diaries([0], subjects=20, unit=unit)
    table = forecast(known_fit(events, sigma, first_gap="stationary", rounding="times"), [40], 60)
    mean_gap = fht.hitting_time(kappa=KAPPA, sigma=sigma).mean()
    assert table["mean"]["expected_events", 40] == pytest.approx(40 / mean_gap, rel=0.05)
