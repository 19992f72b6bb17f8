"""The mean count and the rate while alive, against their definitions and the jackknife."""

import leavers
import numpy as np
import pandas as pd
import pytest

import pystanfht as fht

DAYS = 70
ENDS = ["estimate", "estimate_low", "estimate_high"]


def by_definition(table):
    """Day by day: the mean count, and that over the mean years alive."""
    last = table.groupby("id").last()
    days = np.arange(DAYS + 1)
    followed = (last["time"].to_numpy()[:, None] >= days).sum(axis=0)
    events, deaths = (
        np.bincount(table["time"], table[column])[: DAYS + 1] for column in ("event", "death")
    )
    after = np.cumprod(1 - deaths / followed)
    count = (np.append(1, after[:-1]) * events / followed).sum()
    return {"mean-count": count, "while-alive": count / after[:-1].sum() * 365.25}


@pytest.mark.parametrize("method", ["mean-count", "while-alive"])
def test_estimates_and_errors(method):
    table = leavers.table(300, seed=4, death=[0.5, -0.3])
    found = fht.rates(fht.read_events(table, death="death"), "arm", method=method, days=DAYS)
    logs, variances = [], []
    for arm, rows in table.groupby("arm"):
        logs.append(np.log(by_definition(rows)[method]))
        without = np.log(
            [by_definition(rows[rows["id"] != id])[method] for id in rows["id"].unique()]
        )
        variances.append(without.var() * (len(without) - 1))
        estimate, low, high = np.log(found.loc[arm, ENDS].to_numpy(float))
        assert estimate == pytest.approx(logs[-1], abs=1e-10)
        # The jackknife is wider by a share that goes as one over the number at risk.
        assert (high - low) / 3.92 == pytest.approx(variances[-1] ** 0.5, rel=0.04)
    ratio, low, high = np.log(found.loc[1, ["rate_ratio", "ci_low", "ci_high"]].to_numpy(float))
    assert ratio == pytest.approx(logs[1] - logs[0])
    assert (high - low) / 3.92 == pytest.approx(sum(variances) ** 0.5, rel=0.04)
    assert (found.loc[1, "p_value"] < 0.05) == (low * high > 0)


def test_when_only_death_ends_follow_up_they_are_plain_means():
    table = leavers.table(200, seed=5, dropout=[-30, 0])
    events, last = fht.read_events(table, death="death"), table.groupby("id").last()
    counts = table.groupby("arm")["event"].sum()
    mean, alive = (
        fht.rates(events, "arm", method=method, days=90) for method in ("mean-count", "while-alive")
    )
    assert mean["estimate"].tolist() == pytest.approx((counts / 100).tolist())
    years = last.groupby("arm")["time"].sum() / 365.25
    assert alive["estimate"].tolist() == pytest.approx((counts / years).tolist())


def test_what_they_cannot_do_is_said():
    events = leavers.events(40, seed=1)
    with pytest.warns(fht.FitWarning, match="followed for more than 90 days"):
        assert pd.isna(fht.rates(events, "arm", method="mean-count", days=91)["estimate"]).all()
    with pytest.warns(fht.FitWarning, match="No deaths were read"):
        fht.rates(leavers.table(40, seed=1), "arm", method="mean-count")
    for options, cause in [
        ({"method": "while-alive", "adjust": "centre"}, "cannot adjust"),
        ({"method": "mean-count", "days": 0}, "above 0"),
        ({"days": 30}, "uses all follow-up"),
    ]:
        with pytest.raises(fht.InputError, match=cause):
            fht.rates(events, "arm", **options)
