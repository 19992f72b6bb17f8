"""Scores of forecasts, and the standard forecasts that ours are set beside."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu
from statsmodels.discrete.discrete_model import NegativeBinomial

import pystanfht as fht
from pystanfht.definition.observation import Observation
from pystanfht.standard import scores
from pystanfht.standard.forecasts import standard_risks
from pystanfht.standard.scores import Outcomes, calibration_table, score_table


def cohort(n, censoring, seed=1):
    """True risks within one unit of time, and outcomes. The frail are censored sooner."""
    rng = np.random.default_rng(seed)
    rate = np.resize([0.1, 0.4, 1, 3], n)
    first, leaves = rng.exponential(1 / rate), rng.exponential(1 / (censoring * rate + 1e-12))
    end = np.minimum(leaves, 1)
    outcomes = Outcomes(np.minimum(first, end), first <= end, (first > end) & (end < 1), rate)
    return 1 - np.exp(-rate), outcomes


def test_without_censoring_the_scores_are_the_plain_ones():
    risk, outcomes = cohort(200, 0)
    event, risks = outcomes.has_event, pd.DataFrame({"true": risk, "flat": 0.9, "failed": np.nan})
    true, flat, failed = score_table(risks, outcomes, np.random.default_rng(1)).itertuples()
    wins = mannwhitneyu(risk[event], risk[~event]).statistic
    assert (true.auc, flat.auc) == pytest.approx((wins / event.sum() / (~event).sum(), 0.5))
    assert true.brier == pytest.approx(np.mean((event - risk) ** 2))
    gain = (event - 0.9) ** 2 - (event - risk) ** 2
    ends = gain.mean() + np.array([-1.96, 1.96]) * gain.std() / 200**0.5
    assert [flat.brier_lead_low, flat.brier_lead_high] == pytest.approx(ends, abs=0.01)
    assert flat.auc_lead_low > 0 and flat.excess_low > 0
    assert np.isnan([failed.auc, failed.brier, failed.brier_lead]).all()


def test_censoring_that_follows_risk_biases_no_score(monkeypatch):
    monkeypatch.setattr(scores, "RESAMPLES", 10)
    (risk, whole), (_, censored) = cohort(3000, 0), cohort(3000, 0.7)
    risks, names = pd.DataFrame({"true": risk}), ["auc", "brier", "observed"]
    full, ours = (
        score_table(risks, outcomes, np.random.default_rng(1)) for outcomes in (whole, censored)
    )
    assert ours[names].to_numpy() == pytest.approx(full[names].to_numpy(), abs=0.015)
    unstratified = censored._replace(severity=0 * risk).weights(np.ones((1, len(risk))))
    assert unstratified @ censored.has_event < full["observed"][0] - 0.03
    table = calibration_table(risks, censored)
    assert table["predicted"].tolist() == pytest.approx(np.unique(risk))
    assert table["observed"].tolist() == pytest.approx(np.unique(risk), abs=0.06)
    assert (table["observed_high"] - table["observed_low"]).between(0.02, 0.1).all()


def test_the_standard_forecasts_of_gamma_poisson_events_are_the_closed_forms():
    rng, n = np.random.default_rng(2), 400
    counts = rng.poisson(4 * rng.gamma(1.5, 1 / 1.5, n))
    seen = pd.DataFrame({"id": np.repeat(range(n), counts), "event": 1})
    ends = pd.DataFrame({"id": range(n), "event": 0, "time": 50})
    table = pd.concat([seen.assign(time=rng.uniform(0, 50, len(seen))), ends])
    events, terms = fht.read_events(table, unit=0), np.ones((n, 1))
    risks = standard_risks(events, Observation("stationary", "times"), terms, 10)
    log_mean, k = NegativeBinomial(counts, terms).fit(disp=False).params
    expected = 1 - (1 + 0.2 / (1 + 1 / (k * np.exp(log_mean)))) ** -(counts + 1 / k)
    assert risks["Poisson-gamma"] == pytest.approx(expected, abs=0.003)
    assert abs(risks["Weibull frailty"] - expected).mean() < 0.02
    assert risks["Own past rate"] == pytest.approx(1 - np.exp(-counts / 5))
