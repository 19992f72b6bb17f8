"""With wear in blocks, the arms' curves and rates over time are those of the wear."""

import blocks
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from pystanfht.definition.arms import Arms
from pystanfht.plots.effects import draw_curves, draw_rates
from pystanfht.posterior.prediction.by_arm import Histories, arms_check


def observed(events):
    arms = Arms.in_events(events, "arm")
    check = arms_check(events, arms)
    seen = check.statistics(Histories.of(events))
    return arms, check.result(seen[:, None] * np.linspace(0.9, 1.1, 20))


@pytest.mark.parametrize("crosses_over", [False, True])
def test_the_curves_add_up_the_blocks_whatever_the_visits_days(crosses_over):
    table = blocks.rows()
    if crosses_over:
        other = table["arm"].map({"control": "treated", "treated": "control"})
        table["arm"] = table["arm"].mask(table["visit"] == 84, other)
    means = blocks.by_visit(table)
    between = pd.DataFrame({"start": np.arange(30, 40), "stop": np.arange(31, 41)})
    between = between.assign(id=0, event=[1] * 9 + [0], arm="control", visit=0, died=0)
    events = blocks.read(pd.concat([table, between]))
    arms, found = observed(events)
    np.testing.assert_allclose(found.curves.groupby("arm")["observed"].last(), means.sum(axis=1))
    np.testing.assert_allclose(found.rates["observed"], means.to_numpy().ravel() / 14 * 365.25)

    left, right = Figure().subplots(1, 2)
    draw_curves(found.curves, events, arms, ax=left)
    assert left.get_ylabel() == "Mean cumulative events during wear"
    wearers = table.groupby(["arm", "visit"])["id"].nunique()
    assert [text.get_text() for text in left.texts[1:]] == [str(count) for count in wearers]
    draw_rates(found.rates, arms, ax=right)
    assert np.isnan(right.lines[0].get_xdata()).sum() == 2
