"""Misfit, criteria and contrasts that cannot be trusted must say so."""

import re
import warnings
from dataclasses import replace
from unittest import mock

import h5py
import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, single_component, with_groups
from made_up import SAVED

import pystanfht as fht
from pystanfht.definition import scaling
from pystanfht.posterior.arms.contrasts import has_runaway_draws
from pystanfht.posterior.checks.misfit import OPENING
from pystanfht.posterior.diagnostics import sampling_doubts

MODEL = fht.Model.paper(structure="CS-N", priors=fht.Priors.weak())
TABLE = single_component(120, seed=2, follow_up=168).drop(columns="x")


def fitted(table, **options):
    return quiet_fit(MODEL, table, **{"chains": 2, "draws": 200} | options)


def misfit_of(fit):
    return " ".join(doubt for doubt in fit.warnings if doubt.startswith(OPENING))


@pytest.fixture(scope="module")
def sound():
    return fitted(TABLE, chains=4, draws=1000)


@pytest.fixture(scope="module")
def dropouts():
    """Each subject leaves at its eighth event, so the busiest are followed least."""
    table = TABLE[TABLE.groupby("id").cumcount() < 8]
    ends = table.groupby("id", as_index=False)["time"].max().assign(event=0)
    table = pd.concat([table[table["event"] == 1], ends])
    return table, fitted(table.sort_values("id", kind="stable"))


def test_the_models_own_trial_gives_no_warning(sound):
    assert sound.warnings == []
    assert sound.criteria()["reliable"] == 1


def test_dropout_of_the_busy_is_named_with_its_figures(dropouts):
    table, fit = dropouts
    subjects = table.groupby("id").agg({"event": "sum", "time": "max"}).query("time > 0")
    correlation = subjects["time"].corr(subjects.eval("event / time"), method="spearman")
    assert f"rank correlation of {correlation:.2f}" in misfit_of(fit)
    figures = re.search(r"Events a subject: ([\d.]+) observed, ([\d.]+) predicted", misfit_of(fit))
    assert float(figures[1]) == pytest.approx(table["event"].sum() / 120, abs=0.005)
    assert float(figures[2]) > 1.5 * float(figures[1])
    assert misfit_of(fit) in str(fit)


def test_a_falling_rate_is_named():
    fit = fitted(TABLE.assign(time=(168 * (TABLE["time"] / 168) ** 1.5).round()))
    assert "Events in the first quarter of follow-up" in misfit_of(fit)
    assert "events grow rarer" in misfit_of(fit)


def test_repeated_rows_are_named():
    doubled = pd.concat([TABLE, TABLE[TABLE["event"] == 1]])
    doubled = doubled.sort_values(["id", "time", "event"], ascending=[True, True, False])
    with warnings.catch_warnings(action="ignore", category=fht.DataWarning):
        assert "recorded at the same time as an earlier one" in misfit_of(fitted(doubled))


@pytest.fixture
def never_examined(dropouts, tmp_path):
    """As format 3 kept a fit: with no judgement of its misfit."""
    replace(dropouts[1], warnings=[]).save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        file.attrs["pystanfht_format"] = 3
    return tmp_path


def test_a_fit_from_an_earlier_release_is_examined_when_it_is_opened(dropouts, never_examined):
    fit = fht.load(never_examined)
    assert misfit_of(fit) == misfit_of(dropouts[1]) != ""
    assert "Do not rely on the model's forecasts" in str(fit)
    fht.write_report(fit, never_examined / "report.html")
    top = (never_examined / "report.html").read_text(encoding="utf-8").partition('<h2 id="data"')[0]
    assert top.count(OPENING) == 1


def test_one_that_cannot_be_examined_opens_and_says_so(never_examined):
    with mock.patch.object(scaling, "_column_scaling", side_effect=fht.InputError("Collinear.")):
        (doubt,) = fht.load(never_examined).warnings
    assert doubt.endswith("could not be checked for misfit: Collinear.")


def with_criteria(fit, **values):
    return with_groups(fit, criteria=fit.posterior.groups["criteria"].assign(values))


def test_a_negative_p_d_is_never_first(sound, tmp_path):
    fits = {"odd": with_criteria(sound, p_d=-384.0, dic=0.0), "sound": sound}
    with pytest.warns(fht.FitWarning, match="odd: negative p_D"):
        table = fht.compare(fits)
    assert table["doubt"].to_dict() == {"sound": "", "odd": "negative p_D"}
    assert table.index[0] == "sound"
    assert "Do not trust these: negative p_D" in str(fits["odd"])
    fht.write_report(fits, tmp_path / "report.html")
    assert "cannot be ranked" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_differences_are_from_the_best_fit_that_can_be_trusted(sound):
    shares = sound.posterior.groups["pointwise"]
    odd = with_groups(sound, pointwise=shares.assign(dic=shares["dic"] - 1))
    odd = with_criteria(odd, p_d=-1.0, dic=sound.criteria()["dic"] - 120)
    with pytest.warns(fht.FitWarning, match="put last"):
        table = fht.compare({"odd": odd, "sound": sound})
    assert table["dic_diff"].to_dict() == pytest.approx({"sound": 0, "odd": -120})


def test_an_unconverged_fit_is_never_first(sound):
    apart = sound.posterior.groups["posterior"].copy(deep=True)
    apart["beta"][0] += 1
    stuck = with_criteria(with_groups(sound, posterior=apart), dic=0.0)
    with pytest.warns(fht.FitWarning, match="put last"):
        assert fht.compare({"stuck": stuck, "sound": sound}).index.tolist() == ["sound", "stuck"]
    with pytest.warns(fht.FitWarning, match="no ranking"):
        fht.compare({"one": stuck, "other": stuck})


def test_a_fit_whose_r_hat_is_only_just_too_high_keeps_its_rank(sound):
    apart = sound.posterior.groups["posterior"].copy(deep=True)
    apart["beta"][0] += 0.4 * apart["beta"].std(("chain", "draw"))
    nearly = with_criteria(with_groups(sound, posterior=apart), dic=0.0)
    assert 1.01 < nearly.posterior.varying["r_hat"].max() < 1.05
    assert fht.compare({"sound": sound, "nearly": nearly}).index.tolist() == ["nearly", "sound"]


def test_only_a_few_far_draws_count_as_runaway():
    normal = np.random.default_rng(1).normal(size=1000)
    rows = [normal, np.exp(normal), np.ones(1000), normal * np.nan]
    rows += [np.append(normal[3:], [far] * 3) for far in (1e4, -1e4)]
    assert has_runaway_draws(np.array(rows)).tolist() == [False] * 4 + [True] * 2


def test_a_runaway_contrast_warns_and_leads_with_the_median():
    fit = fht.load(SAVED / "format_1.nc")
    wild = fit.posterior.groups["posterior"].copy(deep=True)
    wild["beta"][0, 0, :, 0] += 8
    with pytest.warns(fht.FitWarning, match="runaway draws"):
        table = with_groups(fit, posterior=wild).contrast("arm")
    assert list(table).index("median") < list(table).index("mean")
    assert table.query("quantity == 'rate'")["runaway"].all()


@pytest.mark.parametrize("name", ["beta_sd", "alpha_sd"])
def test_shrinking_the_slopes_warns_until_the_intercepts_are_set_apart(sound, name):
    def fit(**priors):
        model = fht.Model.paper(structure="CS-N", priors=fht.Priors(**{name: 0.1}, **priors))
        result = quiet_fit(model, TABLE, chains=1, draws=100, warmup=100)
        offsets = abs(result.summary()["mean"] - sound.summary()["mean"])
        return "intercept_sd=10" in " ".join(result.warnings), offsets[:2].max() > 0.2

    assert fit() == (True, True)
    assert fit(intercept_sd=10) == (False, False)


@pytest.mark.parametrize(("name", "part"), [("beta", "volatility"), ("alpha", "barrier")])
@pytest.mark.parametrize(
    ("prior_sd", "mean", "sd", "is_held"),
    [
        (1, 3, 0.2, True),  # the data alone would put it 0.6 SDs further out
        (1, 1, 0.1, False),  # and this only 0.1
        (0.1, 0, 0.09, True),  # not moved, but it has little more than its prior
        (0.1, 0, 0.03, False),
        (10, 8, 8, False),  # the paper's prior was not narrowed
    ],
)
def test_a_prior_holds_an_intercept_by_moving_it_or_by_setting_its_spread(
    sound, name, part, prior_sd, mean, sd, is_held
):
    draws = sound.posterior.groups["posterior"]
    values = mean + sd * (draws[name] - draws[name].mean()) / draws[name].std()
    posterior = with_groups(sound, posterior=draws.assign({name: values})).posterior
    model = replace(MODEL, priors=fht.Priors(**{f"{name}_sd": prior_sd}))
    doubts = " ".join(sampling_doubts(replace(posterior, model=model)))
    held = re.findall(r"(\w+)_sd = \S+ holds the (\w+)'s intercept", doubts)
    assert held == [(name, part)] * is_held
