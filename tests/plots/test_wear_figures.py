"""With wear in blocks, the arms' curves and rates over time are those of the wear."""

from dataclasses import replace

import blocks
import leavers
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from pystanfht.definition.arms import Arms
from pystanfht.definition.paths import Histories
from pystanfht.definition.problem import Problem
from pystanfht.definition.user_values import true_point
from pystanfht.plots.effects import draw_curves, draw_rates
from pystanfht.posterior.checks.by_arm import arms_check
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.posterior.prediction.replicates import replicate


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


def test_replicates_with_deaths_keep_to_the_blocks_when_some_miss_the_last():
    table = blocks.rows(60, missed=0.3, dying=0.2)
    table = table.assign(arm=table["id"] % 2, left=(table["id"] < 9) & (table["died"] == 0))
    table["left"] &= ~table["id"].duplicated(keep="last")
    events = blocks.read(table.astype({"left": int}), death="died", dropout="left")
    problem = Problem(replace(leavers.MODEL, first_gap="stationary"), events)
    point = true_point(problem.model, leavers.TRUTH, problem.designs)
    predictor = Predictor(problem.model, events, point[None][[0] * 10], problem.designs)
    trials = list(replicate(predictor, np.random.default_rng(1), at_once=5))
    assert len(trials) == 10
    for trial in trials:
        assert len(trial.time) and trial.spells["length"].max() < 14 + 20
        assert not ((trial.time > 14) & (trial.time < 79)).any()
