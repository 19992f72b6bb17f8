"""The sampler's short paths, which a nearly normal posterior gets."""

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, single_component

import pystanfht as fht
from pystanfht.sampling import tuning

MODEL = fht.Model.paper("x", structure="CS-N")


@pytest.fixture(scope="module")
def events():
    return single_component(600, seed=5, follow_up=120)


@pytest.fixture(scope="module")
def full_paths(shared_fit, events):
    return shared_fit("full paths", MODEL, events, draws=500, target_accept=0.8)


def statistics(fit):
    return fit.posterior.groups["sample_stats"]


def assert_same_posterior(fit, reference):
    ours, theirs = fit.posterior.varying, reference.posterior.varying
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse"], theirs["mcse"])).all()
    pd.testing.assert_series_equal(ours["sd"], theirs["sd"], rtol=0.15, atol=0)


def test_short_paths_give_the_posterior_of_full_paths_in_fewer_steps(engine, events, full_paths):
    fit = quiet_fit(MODEL, events, engine=engine, draws=500)
    assert_same_posterior(fit, full_paths)
    assert np.unique(statistics(fit)["step_size"]) == pytest.approx([tuning.LONGEST_STEP])
    assert statistics(fit)["n_steps"].max() == 3 < statistics(full_paths)["n_steps"].max()
    assert fit.posterior.varying[["ess_bulk", "ess_tail"]].min(axis=None) > 600
    assert fit.posterior.divergences == 0


def test_steps_that_are_too_long_are_given_up_aloud(events, full_paths, monkeypatch, capsys):
    monkeypatch.setattr(tuning, "STEP", 10)
    monkeypatch.setattr(tuning, "LONGEST_STEP", 1.9)
    fit = quiet_fit(MODEL, events, draws=500, progress=True)
    assert "Sampling again, with shorter ones" in capsys.readouterr().err
    assert statistics(fit)["acceptance_rate"].mean() > 0.7
    assert_same_posterior(fit, full_paths)


@pytest.mark.parametrize(("size", "depth"), [(6, 2), (43, 2), (100, 10)])
def test_a_large_model_keeps_full_paths(size, depth):
    full = tuning.Tuning([], np.eye(size), step_size=0.5, warmup=50, target_accept=0.8)
    assert full.in_short_paths().tree_depth == depth
