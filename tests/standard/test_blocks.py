"""With wear in blocks, the standard analyses are about the time that was meant to be worn."""

from itertools import pairwise

import blocks
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pystanfht as fht

pytestmark = pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")
RATIO = ["rate_ratio", "ci_low", "ci_high"]


def test_the_summaries_hold_every_block_and_no_day_between():
    table = blocks.rows()
    events, counts = blocks.read(table), blocks.by_visit(table).sum(axis=1)
    found = fht.rates(events, "arm", method="mean-count")
    np.testing.assert_allclose(found["estimate"], counts)
    assert "over the 42 days of wear (days 0 to 14, " in found.attrs["footnotes"][0]
    found = fht.rates(events, "arm", method="while-alive")
    np.testing.assert_allclose(found["estimate"], counts / 42 * 365.25)
    early = fht.rates(events, "arm", method="mean-count", days=120)
    np.testing.assert_allclose(early["estimate"], blocks.by_visit(table)[[0, 84]].sum(axis=1))


def test_a_subject_who_wears_the_sensor_between_visits_does_not_stand_for_the_arm():
    table = blocks.rows(missed=0)
    between = pd.DataFrame({"start": np.arange(30, 40), "stop": np.arange(31, 41)})
    between = between.assign(id=0, event=[1] * 9 + [0], arm="control", visit=0, died=0)
    found = fht.rates(blocks.read(pd.concat([table, between])), "arm", method="mean-count")
    np.testing.assert_allclose(found["estimate"], blocks.by_visit(table).sum(axis=1))


def test_those_who_die_between_blocks_have_no_events_and_no_time_in_the_later_ones():
    table = blocks.rows(missed=0, dying=0.25)
    events = blocks.read(table, death="died")
    each = table.groupby(["arm", "id"]).agg({"event": "sum", "visit": "nunique"})
    by_arm = each.groupby("arm")["event"]
    found = fht.rates(events, "arm", method="mean-count")
    np.testing.assert_allclose(found["estimate"], by_arm.mean())
    errors = np.log(found["estimate_high"] / found["estimate"]) / 1.959964
    np.testing.assert_allclose(errors, by_arm.std(ddof=0) / 60**0.5 / by_arm.mean(), rtol=1e-5)
    totals = each.groupby("arm").sum()
    found = fht.rates(events, "arm", method="while-alive")
    np.testing.assert_allclose(found["estimate"], totals["event"] / totals["visit"] / 14 * 365.25)


@pytest.mark.parametrize("method", ["nb", "lwyy", "mean-count", "while-alive"])
def test_periods_give_the_ratio_at_each_visit(method):
    table = blocks.rows(ratios=(1, 0.5, 0.3), window=0)
    found = fht.rates(blocks.read(table, periods=[50, 130]), "arm", method=method)
    means = blocks.by_visit(table)
    np.testing.assert_allclose(found["rate_ratio"][3::2], means.iloc[1] / means.iloc[0], rtol=1e-3)
    assert found["p_interaction"].iloc[-1] < 0.001
    at_starts = fht.rates(blocks.read(table, periods=[84, 168]), "arm", method=method)
    np.testing.assert_allclose(at_starts[RATIO], found[RATIO])


def test_the_test_across_periods_allows_for_their_sharing_subjects():
    table = blocks.rows(missed=0)
    table = table[table["visit"] < 168]
    found = fht.rates(blocks.read(table, periods=[50]), "arm", method="mean-count")
    counts = table.groupby(["arm", "id", "visit"])["event"].sum().unstack()
    means = counts.groupby("arm").mean()
    change = np.diff(np.log(means[84] / means[0]))
    influence = (counts / means).diff(axis=1)[84]
    error = np.sqrt((influence**2).sum()) / 60
    assert found["p_interaction"].iloc[-1] == pytest.approx(2 * norm.sf(abs(change[0]) / error))


def steady(spans_by_arm):
    """Eight subjects in each arm, with an event every four days while at risk."""
    found = []
    for number, (arm, spans) in enumerate([*spans_by_arm.items()] * 8):
        for first, last in spans:
            edges = [first, *np.arange(first + 0.5 + number / 8, last, 4), last]
            found += [(number, a, b, int(b < last), arm) for a, b in pairwise(edges)]
    table = pd.DataFrame(found, columns=["id", "start", "stop", "event", "arm"])
    return blocks.read(table.assign(visit=0, died=0))


@pytest.mark.parametrize("method", ["mean-count", "while-alive"])
@pytest.mark.parametrize("spans", [[(40, 100)], [(0, 20), (60, 100)]])
def test_an_arm_with_nobody_at_risk_for_a_stretch_has_no_estimate(method, spans):
    events = steady({"A": [(0, 100)], "B": spans})
    with pytest.warns(fht.FitWarning, match="Nobody with B was at risk for 40 of the 100 days"):
        found = fht.rates(events, "arm", method=method, days=100)
    assert found["estimate"].notna().tolist() == [True, False] and found[RATIO][1:].isna().all(
        axis=None
    )


def test_a_short_stretch_with_nobody_at_risk_in_any_arm_is_left_out_and_named():
    events = steady(dict.fromkeys("AB", ((0, 48), (50, 98))))
    found = fht.rates(events, "arm", method="while-alive", days=98)
    np.testing.assert_allclose(found["estimate"], 365.25 / 4)
    assert "over the 96 of the first 98 days with anybody at risk" in found.attrs["footnotes"][0]
