"""Sandwich errors, and the trials that are too thin for a regression as it stands."""

import numpy as np
import pandas as pd
import pytest
from shell import cli
from statsmodels.formula.api import negativebinomial, poisson

import pystanfht as fht

RATIO = ["rate_ratio", "ci_low", "ci_high"]


def subjects(n=120):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"id": range(n), "arm": np.arange(n) % 2, "age": rng.normal(size=n)})
    table["days"] = rng.integers(50, 100, n)
    frailty = rng.lognormal(0, 0.3 + 0.8 * table["arm"])
    return table.assign(count=rng.poisson(table["days"] / 30 * frailty), site=np.arange(n) % 5)


def as_rows(table):
    seen = table.loc[table.index.repeat(table["count"])]
    times = np.random.default_rng(2).uniform(0, seen["days"])
    rows = [seen.assign(time=times, event=1), table.assign(time=table["days"], event=0)]
    return pd.concat(rows).sort_values(["id", "time"]).drop(columns=["count", "days"])


def read(table):
    return fht.read_events(as_rows(table), unit=0)


@pytest.mark.filterwarnings("ignore:The counts show no overdispersion")
@pytest.mark.parametrize("regression", [negativebinomial, poisson])
def test_robust_errors_are_those_of_statsmodels(regression):
    table = subjects()
    if regression is poisson:
        table["count"] = table["days"] // 30 + table["id"] % 3 // 2
    model = regression("count ~ arm + age", table, exposure=table["days"])
    fit = model.fit(disp=False, cov_type="HC0", maxiter=200)
    found, usual = (fht.rates(read(table), "arm", "age", robust=robust) for robust in (True, False))
    expected = np.exp([fit.params["arm"], *fit.conf_int().loc["arm"]])
    np.testing.assert_allclose(found.loc[1, RATIO].astype(float), expected, rtol=1e-4)
    assert found.loc[1, "ci_high"] != pytest.approx(usual.loc[1, "ci_high"], rel=1e-3)


def test_the_shell_names_robust_errors_and_refuses_them_where_they_are_idle(tmp_path):
    as_rows(subjects()).to_csv(tmp_path / "trial.csv", index=False)
    command = ["rates", tmp_path / "trial.csv", "--unit", "0", "--by", "arm", "--robust"]
    assert "negative binomial regression with robust errors" in cli(*command).stdout
    assert "always robust" in cli(*command, "--method", "lwyy").stderr


@pytest.mark.filterwarnings("ignore:No deaths")
@pytest.mark.parametrize("reference", [0, 1])
@pytest.mark.parametrize(
    "options", [{"method": "lwyy"}, {"method": "mean-count", "days": 50}, {"robust": True}]
)
def test_one_patient_gives_no_robust_interval(options, reference):
    table = subjects(40).assign(arm=[1] + [0] * 39)
    table.loc[0, "count"] = 6
    with pytest.warns(fht.FitWarning, match="too few for robust errors"):
        found = fht.rates(read(table), "arm", reference=reference, **options)
    assert found.loc[1, "rate_ratio"] > 0
    assert found.loc[1, ["ci_low", "ci_high", "p_value"]].isna().all()
    assert found.set_index("level")["estimate_low"].isna().to_dict() == {0: False, 1: True}


@pytest.mark.parametrize("method", ["nb", "lwyy"])
@pytest.mark.parametrize("site", [0, 3])
def test_a_site_without_events_leaves_the_ratio_of_the_others(method, site):
    table = subjects()
    table.loc[table["site"] == site, "count"] = 0
    found, rest = (
        fht.rates(read(some), "arm", "C(site) + age", method=method)
        for some in (table, table[table["site"] != site])
    )
    np.testing.assert_allclose(found.loc[1, RATIO].astype(float), rest.loc[1, RATIO].astype(float))
    np.testing.assert_allclose(found["estimate"], 0.8 * rest["estimate"])
    assert found["subjects"].sum() == len(table)
