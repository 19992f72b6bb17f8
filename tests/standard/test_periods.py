"""A cross-over allows for its periods without being told."""

import clocks
import numpy as np
import pandas as pd
import pytest
from shell import QUICK, cli
from statsmodels.formula.api import poisson

import pystanfht as fht
from pystanfht.fitting.preparation import prepared

pytestmark = pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")


def cross_over(sequences=("AB", "BA", "BA", "BA"), washout=0, jitter=0, n=60):
    """Synthetic. The arms are alike, and the rate halves from each period to the next."""
    rng, rows = np.random.default_rng(1), []
    for subject in range(n):
        start = 0
        for period, arm in enumerate(sequences[subject % len(sequences)], start=1):
            stop = start + 28 + rng.integers(-jitter, jitter + 1)
            rows.append((subject, start, stop, arm, period))
            start = stop + washout
    spells = pd.DataFrame(rows, columns=["id", "start", "stop", "arm", "period"])
    means = rng.gamma(4, 0.25, n)[spells["id"]] * 12 * 0.5 ** spells["period"]
    seen = spells.loc[spells.index.repeat(rng.poisson(means))]
    time = rng.integers(seen["start"] + 1, seen["stop"] + 1)
    return clocks.start_stop(seen["id"].to_numpy(), time, spells)


def adjusted_ratio(table):
    cells = table.assign(days=table["stop"] - table["start"])
    cells = cells.groupby(["id", "period", "arm"], as_index=False)[["event", "days"]].sum()
    cells = cells[cells.groupby("id")["event"].transform("sum") > 0]
    fit = poisson("event ~ arm + C(period) + C(id)", cells, exposure=cells["days"]).fit(disp=False)
    return np.exp(fit.params["arm[T.B]"])


TABLE = cross_over()


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"washout": 7, "jitter": 5},
        {"sequences": ("ABC", "BCA", "BCA", "CAB")},
        {"sequences": ("AB", "BA", "BA", "BB")},
        {"sequences": ("AAB", "BAA", "BAA")},
    ],
)
def test_the_periods_are_found_under_any_name_or_none(design):
    table = cross_over(**design)
    expected = adjusted_ratio(table)
    for given in (table, table.rename(columns={"period": "leg"}), table.drop(columns="period")):
        found = fht.rates(clocks.read(given), "arm", method="paired")
        assert found.loc[1, "rate_ratio"] == pytest.approx(expected, rel=1e-5)
        assert "allow for its periods" in found.attrs["notes"][-1]


def test_other_columns_that_change_do_not_pass_for_the_periods():
    before = TABLE["arm"].map({"A": "B", "B": "A"}).where(TABLE["period"] == 2, "nothing")
    row = TABLE.groupby("id").cumcount().clip(upper=11)
    table = TABLE.drop(columns="period").assign(before=before, row=row, dose=TABLE["arm"] == "A")
    found = fht.rates(clocks.read(table), "arm")
    assert found.loc[1, "rate_ratio"] == pytest.approx(adjusted_ratio(TABLE), rel=1e-5)


@pytest.mark.parametrize("method", ["nb", "lwyy"])
def test_it_is_the_analysis_that_names_the_period(method):
    events = clocks.read(cross_over(jitter=8))
    plain, told = (fht.rates(events, "arm", adjust, method=method) for adjust in (None, "period"))
    pd.testing.assert_frame_equal(plain, told, rtol=1e-5)


def test_a_model_gets_one_term_for_the_periods_and_only_in_a_cross_over():
    def formula(volatility, table, **reading):
        model, events = prepared(fht.Model(volatility), clocks.read(table, **reading))
        assert prepared(model, events)[0].volatility == model.volatility
        return model.volatility

    assert formula("arm", TABLE) == formula("arm + period", TABLE) == "arm + period"
    assert formula("arm + late", TABLE.assign(late=TABLE["period"] == 2)) == "arm + late"
    assert formula("arm", cross_over(("ABC", "BCA", "CAB"))) == "arm + C(period)"
    assert formula("arm", cross_over(washout=7).drop(columns="period"), periods=28) == (
        "arm + period"
    )
    assert formula("arm", cross_over(("AB",))) == "arm"
    assert formula("arm", cross_over(("AB", "BA", "AA", "AA", "BB", "BB"))) == "arm"


def test_a_fit_allows_for_the_periods_and_so_do_its_refits(tmp_path):
    table = TABLE.drop(columns="period").rename(columns={"arm": "drug"})
    table.to_csv(tmp_path / "trial.csv", index=False)
    options = ["--start", "start", "--stop", "stop", "--volatility", "drug", "--structure", "CS-N"]
    run = cli("fit", "trial.csv", *options, *QUICK, "--cores", "1", "--out", "fit", cwd=tmp_path)
    assert "allows for its periods" in run.stdout, run.stderr
    assert f"Paired analysis {adjusted_ratio(TABLE):.2f} (" in " ".join(run.stdout.split())
    fit = fht.load(tmp_path / "fit")
    ratio = fit.effects().query("quantity == 'rate_ratio'").iloc[0]
    counts = TABLE.groupby("arm")["event"].sum()
    assert ratio["hdi_low"] < 1 < ratio["hdi_high"] < counts["B"] / counts["A"]
    for events in (fit.events, clocks.read(table)):
        assert prepared(fit.model, events)[0].volatility == "drug + period"
    assert fht.validate(fit, 14, 7, progress=False).fit.model.volatility == "drug"
    assert fht.validate(fit, 42, 7, progress=False).fit.model.volatility == "drug + period"
