"""Fits with deaths and drop-outs: their estimates, their answers and all that they refuse."""

import re
from dataclasses import replace
from functools import cache

import leavers
import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit
from leavers import DAYS, MODEL, TRUTH

import pystanfht as fht
from pystanfht.definition.arms import Arms
from pystanfht.definition.user_values import true_point
from pystanfht.fitting.leaving_text import hazard_ratios
from pystanfht.posterior.arms.anchoring import anchored_effects
from pystanfht.posterior.arms.effects import Comparison, effects
from pystanfht.posterior.prediction.patients import predict_patients
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.posterior.prediction.replicates import replicate
from pystanfht.posterior.prediction.unobserved import WhatIf

NOBODY = [-40, 0]


def at_truth(events, draws):
    designs = MODEL.designs(events.subjects)
    return Predictor(
        MODEL, events, true_point(MODEL, TRUTH, designs)[None][np.zeros(draws, int)], designs
    )


def asked(events):
    everyone = {"All": np.ones(len(events.subjects), bool)}
    return Comparison(
        Arms.of(events.subjects["arm"]), np.array([float(DAYS)]), everyone, 1, 0.95, events.wear()
    )


def medians(table):
    return table.groupby("quantity")["median"].agg(list)


def outcomes(table):
    by_subject = table.groupby("id").agg({"arm": "first", "event": "sum", "time": "last"})
    means = by_subject.assign(risk=by_subject["event"] > 0).groupby("arm").mean()
    years = means["time"] / 365.25
    return {
        "mean_count": means["event"],
        "risk": means["risk"],
        "years_alive": years,
        "rate": means["event"] / years,
    }


@cache
def had_they_stayed():
    return outcomes(leavers.table(200_000, seed=9, dropout=NOBODY))


@pytest.mark.second_tier
def test_the_models_own_effects_are_those_of_a_huge_trial():
    events = leavers.events(40, seed=1)
    found = medians(effects(at_truth(events, 100), asked(events)))
    for name, expected in had_they_stayed().items():
        assert found[name] == pytest.approx(
            expected.tolist(), rel=0.003 if name == "years_alive" else 0.015
        )


def test_completed_records_undo_the_drop_out():
    """With one seed, the trial in which nobody drops out has the same events and deaths."""
    events, whole = (
        leavers.events(10_000, seed=2),
        outcomes(leavers.table(10_000, 2, dropout=NOBODY)),
    )
    table = anchored_effects(at_truth(events, 8), asked(events))
    for name, expected in whole.items():
        rows = table[table["quantity"] == name]
        # Only the drawn part differs, so they agree within the interval of the whole.
        assert (rows["hdi_low"].to_numpy() < expected).all() and (
            expected < rows["hdi_high"].to_numpy()
        ).all()
    naive = fht.rates(events, "arm", method="mean-count", days=DAYS)
    assert naive["estimate_high"][1] < whole["mean_count"][1]


def test_with_no_one_lost_the_anchored_figures_are_the_crude_ones():
    table = leavers.table(200, seed=3, dropout=NOBODY)
    events = fht.read_events(table, death="death")
    found = medians(anchored_effects(at_truth(events, 4), asked(events)))
    for name, expected in outcomes(table).items():
        assert found[name] == pytest.approx(expected.tolist())


def test_an_arm_without_deaths_may_still_lose_some_life():
    table = leavers.table(60, seed=3, dropout=NOBODY, death=[-40, 40])
    events = fht.read_events(table, death="death")
    years = anchored_effects(at_truth(events, 4), asked(events)).query("quantity == 'years_alive'")
    assert years["median"].iloc[0] == pytest.approx(DAYS / 365.25)
    assert 0.9 < years["hdi_low"].iloc[0] / years["median"].iloc[0] < 0.99


@pytest.mark.second_tier
def test_a_trial_without_arms_names_its_estimand_too():
    events = leavers.events(40, seed=1)
    model = fht.Model(structure="CS-N", link_dropout=True)
    fit = quiet_fit(model, events, chains=1, draws=20, warmup=20)
    opening = str(fit).partition("forecasts")[0]
    for words in ("Had nobody dropped out", "year alive", "mean years alive"):
        assert words in opening


def test_a_worse_course_and_a_jump_move_only_the_events_that_were_drawn():
    """Without deaths, those events go as the rate, and the arms' rates differ by exp(0.3)."""
    model = replace(
        MODEL, hazards=MODEL.hazards | {"cuts": {"dropout": []}}, first_gap="stationary"
    )
    truth = {name: value for name, value in TRUTH.items() if "death" not in name}
    subjects = pd.DataFrame({"arm": np.arange(1000) % 2})
    events = fht.read_events(
        model.simulate(subjects, follow_up=DAYS, seed=4, **truth), dropout="dropout"
    )
    designs = model.designs(events.subjects)
    predictor = Predictor(
        model, events, true_point(model, truth, designs)[None][np.zeros(60, int)], designs
    )
    left, seen = events.has_left() & (subjects["arm"] == 1), events.counts()[1::2].mean()
    courses = [
        None,
        WhatIf(left.to_numpy(), 3),
        WhatIf(left.to_numpy(), covariates=events.subjects.assign(arm=0)),
    ]
    usual, worse, jump = (
        np.array(medians(anchored_effects(predictor, asked(events), course))["rate"])
        * DAYS
        / 365.25
        for course in courses
    )
    assert [worse[0], jump[0]] == pytest.approx([usual[0]] * 2, rel=0.01)
    assert (worse[1] - seen) / (usual[1] - seen) == pytest.approx(3, rel=0.05)
    assert (jump[1] - seen) / (usual[1] - seen) == pytest.approx(np.exp(0.3), rel=0.05)


def test_replicates_leave_as_the_simulators_subjects_do():
    events, rng = leavers.events(2000, seed=5), np.random.default_rng(1)
    found = [
        (len(trial.time), trial.spells["died"].sum(), trial.spells["length"].sum())
        for trial in replicate(at_truth(events, 30), rng)
    ]
    large = leavers.table(60_000, seed=6)
    expected = large["event"].sum(), large["death"].sum(), large.groupby("id")["time"].last().sum()
    errors = np.std(found, axis=0) * np.sqrt(2 / 30)
    assert (abs(np.mean(found, axis=0) - np.divide(expected, 30)) < 3.5 * errors).all()


def test_a_patients_risk_of_death_is_that_of_others_with_the_same_history():
    large = leavers.table(100_000, seed=7, dropout=NOBODY).query("arm == 0")
    first = large.groupby("id")["time"].first()
    last = large.groupby("id").last()[first > 30]
    expected = (last["death"] * (last["time"] <= 80)).mean()
    new = pd.DataFrame({"id": [1], "time": 30, "event": 0, "arm": 0})
    predictor = at_truth(leavers.events(40, seed=1), 1500)
    # With no drop-out, to have stayed says nothing.
    predictor = replace(
        predictor, draws=predictor.draws.replace(dropout=predictor.draws.dropout - 40)
    )
    table = predict_patients(
        predictor,
        fht.read_events(new, allow_no_events=True),
        np.array([50.0]),
        0.9,
        np.random.default_rng(1),
    )
    assert table.set_index("quantity")["mean"]["death_risk"] == pytest.approx(expected, rel=0.08)


def test_known_parameters_are_recovered(leaving_fit):
    rows = leaving_fit.summary()
    true = np.concatenate([np.ravel(TRUTH[name]) for name in rows["parameter"].unique()])
    assert set(rows["parameter"]) == set(TRUTH) and leaving_fit.info["integration"]["passed"]
    assert (abs(rows["mean"] - true) < 3.5 * rows["sd"]).all()
    assert rows["sd"].max() < 0.6 and rows["r_hat"].max() < 1.05
    assert 0.025 < leaving_fit.posterior.checks.set_index("check")["p_value"]["mean_count"] < 0.975


@pytest.mark.second_tier
def test_the_two_methods_agree(leaving_fit):
    latent = quiet_fit(MODEL, leaving_fit.events, method="latent", chains=2, draws=150, warmup=120)
    ours, theirs = leaving_fit.summary(), latent.summary()
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse"], theirs["mcse"])).all()
    assert latent.criteria()["lpml"] == pytest.approx(leaving_fit.criteria()["lpml"], abs=2)


@pytest.mark.second_tier
def test_the_words_name_the_estimand_and_give_the_tables_figures(leaving_fit, tmp_path):
    text, table = str(leaving_fit), leaving_fit.effects().groupby("quantity").last()
    rate, count = table.loc["rate_ratio"], table.loc["mean_count_ratio"]
    assert f"event rate while alive over 90 days is {rate['median']:.2f} times" in text
    assert "Drop-out is linked to each subject's own event rate." in text
    assert f"a ratio of {count['median']:.2f}" in text and text.startswith("Had nobody dropped out")
    # The frail left the treated arm, so to ignore the link flatters it.
    at_random = replace(MODEL, hazards=None, link_dropout=False)
    unlinked = quiet_fit(at_random, leaving_fit.events, chains=2, draws=250).effects()
    assert unlinked.groupby("quantity").last()["median"]["rate_ratio"] < rate["median"]
    deaths = leaving_fit.events.leaving["death"][::2].sum()
    assert re.search(rf"Deaths, n \(%\) +{deaths} ", text)
    link = leaving_fit.to_arviz().posterior["dropout_link"].sum("dropout_link_term").median()
    cell = hazard_ratios(leaving_fit.posterior).loc[
        "Twice the event rate, with arm = 1", "Drop-out"
    ]
    assert cell.startswith(f"{2 ** link.item():.2f} (") and cell in text
    leaving_fit.save(tmp_path / "fit.nc")
    fht.write_report(loaded := fht.load(tmp_path), tmp_path / "report.html")
    assert str(loaded) == text
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (cell, "without a model", "a fit without it", "Death competes", "Drop-outs"):
        assert words in page


def test_drop_out_is_missing_at_random_unless_it_is_linked():
    table, short = leavers.table(40, seed=1), {"chains": 1, "draws": 20, "warmup": 20}
    model = fht.Model("arm", "1", structure="CS-N", first_gap="stationary")
    told, untold = (
        quiet_fit(model, fht.read_events(table, **marks), **short)
        for marks in ({"dropout": "dropout"}, {})
    )
    pd.testing.assert_frame_equal(told.effects(), untold.effects())
    assert "missing at random" in str(told) and len(fht.compare({"a": told, "b": untold})) == 2
    both = fht.read_events(table, death="death", dropout="dropout")
    assert list(model.for_events(both).hazards["cuts"]) == ["death"]
    linked = replace(model, link_dropout=True)
    assert list(linked.for_events(both).hazards["cuts"]) == ["death", "dropout"]
    with pytest.raises(fht.InputError, match="needs to know who dropped out"):
        linked.fit(table)
    with pytest.raises(fht.InputError, match="link_dropout"):
        replace(model, leaving="arm").fit(told.events)


def test_the_dead_have_no_forecast(leaving_fit):
    events = leaving_fit.events
    ids = [events.subjects.index[rows][0] for rows in (events.leaving["death"], ~events.has_left())]
    table = leaving_fit.predict_patients(ids=ids, draws=20).dropna(subset="days").set_index("id")
    assert table.loc[ids[0], "mean"].isna().all() and table.loc[ids[1], "mean"].between(0, 1).all()
    forecasts = ["risk", "expected_events", "death_risk", "dropout_risk"]
    assert table.loc[ids[1], "quantity"].tolist() == forecasts
    with pytest.warns(fht.DataWarning, match="all taken to be alive.*death='death'"):
        leaving_fit.predict_patients(leavers.table(2, seed=1), draws=20)


def test_criteria_of_other_data_are_not_compared(leaving_fit):
    plain = quiet_fit(MODEL, replace(leaving_fit.events, leaving={}), chains=1, draws=20, warmup=20)
    with pytest.raises(fht.InputError, match="criteria are of different data"):
        fht.compare({"joint": leaving_fit, "plain": plain})
    with pytest.warns(fht.FitWarning, match="of who left.*is withheld"):
        assert leaving_fit.rivals()[1:].drop(columns="model").isna().all(axis=None)
    with pytest.raises(fht.InputError, match="with death or drop-out"):
        leaving_fit.criteria(prior_draws=10)


@pytest.mark.second_tier
def test_the_tipping_point_is_where_the_interval_reaches_the_margin(leaving_fit):
    ends = fht.sensitivity(fit := leaving_fit, "dropout").tipping().query("assumption == 'worse'")
    result = fht.sensitivity(fit, "dropout", margin=ends["hdi_high"].iloc[[0, -1]].mean())
    worse = result.tipping().query("assumption == 'worse'")
    assert worse["median"].is_monotonic_increasing
    assert worse["median"].iloc[0] == fit.effects().set_index("quantity")["median"]["rate_ratio"]
    factor = float(re.search(r"about ([\d.]+) times", repr(result))[1])
    is_below = worse["conclusion"] == "below the margin"
    assert worse["factor"][is_below].max() <= factor <= worse["factor"][~is_below].min()
