"""Each option recovers known parameters, and its fit works with the rest of the package."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, with_groups
from family import MEMBERS, ONE, SINGLE, TWO, Member

import pystanfht as fht
from pystanfht.posterior.summary import free_parameters

pytestmark = pytest.mark.second_tier
SMALL = fht.Priors(theta1="inv-gamma(1, 0.05)")


def spaced(intercepts, **options):
    count = len(intercepts)
    truth = {"beta": [[b, 0.1] for b in intercepts], "theta1": 0.03, "rho": [1 / count] * count}
    return Member({"structure": "CS-I", "priors": SMALL} | options, ONE | truth)


# The member, its number of subjects, and options for the fit.
CASES = {
    "correlated": (MEMBERS["correlated"], 500, {}),
    "shared": (MEMBERS["shared"], 100, {"warmup": 150}),
    "none": (MEMBERS["none"], 80, {}),
    "student-t": (MEMBERS["student-t"], 300, {}),
    "random-x0": (MEMBERS["random-x0"], 400, {}),
    "spread": (MEMBERS["spread"], 500, {}),
    "weights": (MEMBERS["weights"], 500, {}),
    "own-barrier": (MEMBERS["own-barrier"], 700, {}),
    "half-normal": (
        Member(SINGLE | {"priors": fht.Priors(theta1="half-normal(1)")}, ONE | {"theta1": 0.03}),
        400,
        {},
    ),
    "five": (spaced([0.3, 1.0, 1.7, 2.4, 3.1], components=5), 1200, {}),
}


@cache
def fitted(name):
    member, n, options = CASES[name]
    return quiet_fit(member.model(), member.simulate(n, seed=1), chains=2, draws=200, **options)


@cache
def sparse_fit():
    member = spaced([0.6, 1.6, 2.6], components=3)
    model = member.model(sparse=True, components=None)
    return quiet_fit(model, member.simulate(150, seed=1), chains=2, draws=150, warmup=160)


def true_value(member, row):
    value = np.array(member.truth.get(row.parameter, np.nan))
    if not pd.isna(row.term):
        value = value[..., 0 if row.term == "Intercept" else -1]
    position = 0 if pd.isna(row.component) else row.component - 1 - (row.parameter == "delta")
    return value[position] if value.ndim else value.item()


def sds_from_scores(fit, rows):
    """By the outer product of subjects' scores, which are the slopes of their log-likelihoods."""
    draws = free_parameters(fit.posterior.groups["posterior"], fit.model)[1][rows]
    draws = draws.reshape(len(draws), -1).T
    log_lik = fit.to_arviz().log_likelihood["events"].to_numpy().reshape(len(draws), -1)
    # The weights sum to 1, so one direction is missing.
    scores = np.linalg.lstsq(draws - draws.mean(0), log_lik - log_lik.mean(0), rcond=1e-8)[0]
    return np.linalg.pinv(scores @ scores.T, 1e-10).diagonal() ** 0.5


def log_lik_errors(name, fit, subjects=6):
    """The fit's log-likelihoods at a draw, less their definition's at its reported parameters."""
    (member, n, _), data = CASES[name], fit.to_arviz()
    draw = {parameter: data.posterior[parameter].to_numpy()[0, 0] for parameter in member.truth}
    if "delta" in draw:
        draw["delta"] = draw["delta"][1:]
    table = member.simulate(n, seed=1)
    joint = Member(member.options, draw).joint(table[table["id"] <= subjects])
    return data.log_likelihood["events"].to_numpy()[0, 0, :subjects] - np.log(joint.sum(axis=1))


@pytest.mark.parametrize("name", CASES)
def test_known_parameters_are_recovered(name):
    member, fit = CASES[name][0], fitted(name)
    summary = fit.summary()
    assert set(member.truth) <= set(summary["parameter"])
    rows = summary[summary["parameter"].isin(list(member.truth))]
    true = np.array([true_value(member, row) for row in rows.itertuples()])
    assert (abs(rows["mean"] - true) < 3.5 * rows["sd"]).all()
    assert (rows["sd"] < 0.1 + abs(true) / 3).all()  # a vague posterior would cover anything
    # Priors only narrow it. The ratio's error, from the draws and the subjects, is about a tenth.
    assert (rows["sd"] < 1.5 * sds_from_scores(fit, rows.index)).all()
    # The data's noise hides a bias of a few SDs, but has no part in this. An audit lets the
    # total over all the subjects err with an SD of 0.15, which is under 0.017 for one of 80.
    assert abs(log_lik_errors(name, fit)).max() < 0.05
    assert summary["r_hat"].max() < 1.1
    assert fit.info["integration"]["passed"]
    free = len(summary) - ("rho" in set(summary["parameter"])) * (2 if name == "weights" else 1)
    assert fit.criteria()["p_d"] == pytest.approx(free, abs=1 + free / 4)


def test_the_half_normal_frees_a_small_variance():
    free = fitted("half-normal")
    usual = quiet_fit(fht.Model.paper("x", **SINGLE), free.events, chains=2, draws=200)
    low = [fit.summary().set_index("parameter")["hdi_low"]["theta1"] for fit in (free, usual)]
    assert low[0] < 0.03 < low[1]


def test_covariates_on_the_weights_classify_a_new_patient():
    table = fitted("weights").predict({"x": [-1.5, 1.5]}).query("quantity == 'membership'")
    true = [MEMBERS["weights"].components(x)[:, 0] for x in (-1.5, 1.5)]
    np.testing.assert_allclose(table["mean"], np.ravel(true), atol=0.08)
    assert table["component"].tolist() == ["1", "2"] * 2


def test_a_sparse_mixture_finds_the_number_of_components():
    fit = sparse_fit()
    occupied = fit.occupied().set_index("components")["probability"]
    assert (occupied.idxmax(), occupied[[1, 2]].sum(), len(occupied)) == (3, 0, 6)
    assert occupied.sum() == pytest.approx(1)
    summary = fit.summary()
    assert summary["component"].isna().all()
    assert "component" not in fit.to_arviz().posterior.dims
    means = summary.groupby("parameter")["mean"].first()
    assert means[["beta", "theta1", "theta_between"]].tolist() == pytest.approx(
        [1.6, 0.03, 2 / 3], abs=0.15
    )
    # Three standard errors of the mean of 150 squared offsets, each 1, 0 or 1.
    assert means["theta_between"] == pytest.approx(2 / 3, abs=3 * np.sqrt(2 / 9 / 150))
    # So small a variance is judged by its ratio to the truth.
    theta1 = np.log(fit.to_arviz().posterior["theta1"].to_numpy())
    assert abs(theta1.mean() - np.log(0.03)) < 3 * theta1.std() < np.log(10)
    assert (fit.info["warmup"], fit.to_arviz().posterior.sizes["draw"]) == (160, 150)
    assert (
        set(fit.predict()["component"])
        == set(fit.predict_patients(ids=[1])["component"])
        == {"overall"}
    )
    for labelled in (fit.membership, lambda: fit.predict(quantities="membership")):
        with pytest.raises(fht.InputError, match="no labels"):
            labelled()


def test_one_call_compares_numbers_of_components():
    member = spaced([0.6, 1.6, 2.6], components=3)
    with pytest.warns(fht.FitWarning, match="warnings on K1"):
        table, fits = fht.compare_components(
            member.model(components=None),
            member.simulate(400, seed=1),
            3,
            seed=1,
            engine="embedded",  # at full length, since a fit with a high R-hat is ranked last
        )
    assert table.index.tolist() == ["K3", "K2", "K1"]
    assert [fit.model.component_count for fit in fits.values()] == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("correlated", "gamma: the barrier&#39;s multiple"),
        ("shared", "One, in the volatility"),
        ("none", "Frailties</th><td>None<"),
        ("student-t", "busiest subject"),
        ("random-x0", "theta3: variance of the starting point"),
        ("spread", "effect on the log SD"),
        ("weights", "Effects on the weights"),
        ("own-barrier", "Barrier, component 2"),
        ("five", "Volatility, component 5"),
        ("sparse", "How many components hold a subject"),
    ],
)
def test_a_saved_fit_gives_the_same_results_and_a_report(name, words, tmp_path):
    fit = sparse_fit() if name == "sparse" else fitted(name)
    fit.save(tmp_path / "fit.nc")
    loaded = fht.load(tmp_path / "fit.nc")
    assert (loaded.model, str(loaded)) == (fit.model, str(fit))
    pd.testing.assert_frame_equal(loaded.predict(draws=20), fit.predict(draws=20))
    fht.write_report(loaded, tmp_path / "report.html")
    assert words in (tmp_path / "report.html").read_text(encoding="utf-8")
    # The checks pass the fit, and fail it once its volatility is 65% too high.
    group = "labelled" if name == "sparse" else "posterior"
    draws = loaded.posterior.groups[group]
    wrong = with_groups(loaded, **{group: draws.assign(beta=draws["beta"] + np.array([0.5, 0]))})
    checks = (loaded.posterior.checks, wrong.checks(draws=20))
    # A spread that grows with x lets one subject decide the mean, so there a share is judged.
    check = (
        "check == 'count_at_least' and at >= 10" if name == "spread" else "check == 'mean_count'"
    )
    sound, faulty = (table.query(check)["p_value"].iloc[0] for table in checks)
    assert 0.025 < sound < 0.975 < faulty


def test_the_papers_estimator_nears_ours_as_its_draws_grow():
    fit = quiet_fit(
        fht.Model.paper("x"), Member({}, TWO).simulate(40, 1, 60), chains=1, draws=50, warmup=100
    )
    few, many = (fit.criteria(prior_draws=size) for size in (5, 100_000))
    for name in ("deviance_at_mean", "dic", "lpml"):
        assert many[f"paper_{name}"] == pytest.approx(many[name], abs=1)
    assert few["paper_lpml"] < few["lpml"] - 20
