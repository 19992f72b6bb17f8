"""The standard analyses when the arm, or another covariate, changes within subjects."""

import clocks
import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.formula.api import poisson

import pystanfht as fht

TABLE = clocks.cross_over(60, np.random.default_rng(1), leaving=0.3)


def by_period(table):
    table = table.assign(days=table["stop"] - table["start"])
    return table.groupby(["id", "period", "arm"], as_index=False)[["event", "days"]].sum()


def test_it_is_poisson_regression_with_a_level_for_each_subject_and_robust_errors():
    cells = by_period(TABLE)
    cells = cells[cells.groupby("id")["event"].transform("sum") > 0]
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": cells["id"], "use_correction": False}}
    fit = poisson("event ~ arm + period + C(id)", cells).fit(disp=False, **robust)
    subjects = cells["id"].nunique()
    error = fit.bse["arm[T.B]"] * np.sqrt(subjects / (subjects - 2))
    with pytest.warns(fht.FitWarning, match="within subjects.*--method paired"):
        found = fht.rates(clocks.read(TABLE), "arm", "period")
    expected = np.exp(fit.params["arm[T.B]"] + np.array([0, -1.96, 1.96]) * error)
    np.testing.assert_allclose(
        found.loc[1, ["rate_ratio", "ci_low", "ci_high"]].astype(float), expected, rtol=1e-4
    )
    assert found["events"].tolist() == TABLE.groupby("arm")["event"].sum().tolist()
    assert found["subjects"].tolist() == TABLE.groupby("arm")["id"].nunique().tolist()


def test_a_covariate_that_never_changes_adjusts_nothing():
    events = clocks.read(TABLE.assign(age=TABLE["id"] % 7))
    plain, adjusted = (
        fht.rates(events, "arm", adjust, method="paired") for adjust in (None, "age")
    )
    pd.testing.assert_frame_equal(plain, adjusted)


def test_lwyy_follows_a_changing_covariate_and_clusters_by_subject():
    rng = np.random.default_rng(2)
    spells = pd.DataFrame({"id": np.arange(80) // 2, "dose": rng.integers(2, size=80)})
    cut = rng.uniform(5, 25, 40)
    spells = spells.assign(
        start=np.column_stack([0 * cut, cut]).ravel(),
        stop=np.column_stack([cut, 0 * cut + 30]).ravel(),
        arm=spells["id"] % 2,
    )
    subject = np.arange(40).repeat(rng.poisson(4 * rng.gamma(2, 0.5, 40)))
    table = clocks.start_stop(subject, rng.uniform(0, 30, len(subject)), spells)
    terms, entry = table[["arm", "dose"]].to_numpy(), table["start"].to_numpy() + 1e-9
    fit = PHReg(table["stop"].to_numpy(), terms, table["event"].to_numpy(), entry).fit()
    with pytest.warns(fht.FitWarning, match="Andersen-Gill"):
        found = fht.rates(clocks.read(table, unit=0), "arm", "dose").loc[1]
    assert np.log(found["rate_ratio"]) == pytest.approx(fit.params[0], abs=1e-4)
    # The frailty doubles the variance, or more.
    assert np.log(found["ci_high"] / found["rate_ratio"]) / 1.96 > 1.3 * fit.bse[0]


@pytest.mark.parametrize(
    ("options", "by", "message"),
    [
        ({"method": "paired"}, "sequence", "compares subjects with themselves"),
        ({"method": "mean-count"}, "arm", "changes within them"),
    ],
)
@pytest.mark.filterwarnings("ignore:No deaths")
def test_a_method_that_does_not_suit_the_design_is_refused(options, by, message):
    with pytest.raises(fht.InputError, match=message):
        fht.rates(clocks.read(TABLE.assign(sequence=TABLE["id"] % 2)), by, **options)


def on_and_off(n, movers, rng):
    """The rate falls with time, and the drug does nothing. Some stop it, and nobody starts."""
    stop = np.where(np.arange(n) < movers, rng.integers(10, 50, n), 60)
    on = pd.DataFrame({"id": range(n), "start": 0, "stop": stop, "arm": "on"})
    spells = pd.concat([on, on.assign(start=stop, stop=60, arm="off")[stop < 60]])
    subject = np.arange(n).repeat(rng.poisson(8 * rng.gamma(4, 0.25, n)))
    return clocks.start_stop(subject, np.ceil(60 * rng.random(len(subject)) ** 2), spells)


def test_changes_in_one_direction_are_not_paired_unasked():
    events = clocks.read(on_and_off(300, 250, np.random.default_rng(1)))
    with pytest.warns(fht.FitWarning, match="Andersen-Gill"):
        found = fht.rates(events, "arm").loc[1]
    assert found["ci_low"] < 1 < found["ci_high"]
    assert fht.rates(events, "arm", method="paired").loc[1, "ci_low"] > 1.5


def test_a_handful_who_change_arms_give_no_paired_ratio():
    events = clocks.read(on_and_off(100, 3, np.random.default_rng(1)))
    with pytest.warns(fht.FitWarning, match="gives no ratio"):
        assert np.isnan(fht.rates(events, "arm", method="paired").loc[1, "rate_ratio"])


def test_lwyys_baseline_takes_in_the_period():
    events = clocks.read(TABLE)
    plain, adjusted = (
        fht.rates(events, "arm", adjust, method="lwyy") for adjust in (None, "period")
    )
    pd.testing.assert_frame_equal(plain, adjusted)
