"""Scenarios, and the tables of a study against figures worked out by hand."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from made_up import SAVED
from scipy import stats

import pystanfht as fht
from pystanfht.studies import replicate
from pystanfht.studies.plan import make_plan
from pystanfht.studies.population import draw_population
from pystanfht.studies.scenarios import BUILT_IN, read_scenario
from pystanfht.studies.study import TABLES, Study, study_text
from pystanfht.studies.trials import one_trial

SAMPLER = {"chains": 1, "draws": 20, "warmup": 20, "engine": "embedded"}
SCENARIO = {
    "n": 12,
    "follow_up": 30,
    "model": {"volatility": "x", "structure": "CS-N"},
    "parameters": {"alpha": [2.9, 0], "beta": [1.3, -0.2], "theta1": 0.2, "theta2": 0.3},
    "covariates": {"x": "normal(0, 1)"},
}


def plan_for(truth, n=None, candidates=None):
    return make_plan(truth, n, candidates, None, 1, SAMPLER, None)


def test_the_papers_population():
    subjects, days = draw_population(read_scenario("CS-I"), 40_000, np.random.default_rng(1))
    np.testing.assert_allclose(subjects.agg(["mean", "std"]), [[0, 0], [1, 1]], atol=0.025)
    np.testing.assert_allclose(subjects.skew(), 2 / np.sqrt([1.13, 26]), atol=0.12)
    # A normal copula's rank correlation.
    assert stats.spearmanr(subjects)[0] == pytest.approx(6 / np.pi * np.arcsin(0.15), abs=0.02)
    assert np.median(days) == 168


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_papers_scenarios_fit_their_true_model_first(name):
    plan = plan_for(name)
    assert plan.true_model == ("CS-C-FV" if name == "opposite" else name)
    assert [model.structure for model in plan.models().values()] == list(plan.candidates)
    assert len(plan.candidates) == (2 if name == "opposite" else 3)


def test_a_replicates_candidates_share_their_prior_draws(monkeypatch):
    seeds, criteria = [], fht.Fit.criteria

    def recorded(fit, **options):
        seeds.append(options["seed"])
        return criteria(fit, **options)

    monkeypatch.setattr(fht.Fit, "criteria", recorded)
    plan = make_plan(SCENARIO, None, "CS-I", None, 1, SAMPLER, 200)
    fits = replicate.run_replicate(plan, 12, 1)["fits"].values()
    assert (len(seeds), len(set(seeds)), len({fit["seed"] for fit in fits})) == (2, 1, 2)
    assert all(np.isfinite([fit["paper_dic"], fit["paper_lpml"]]).all() for fit in fits)


def test_a_fit_is_a_scenario():
    fit = fht.load(SAVED / "format_1.nc")
    scenario, summary = read_scenario(fit), fit.summary()
    means = {name: rows["mean"].tolist() for name, rows in summary.groupby("parameter")}
    for name, value in scenario["parameters"].items():
        assert np.ravel(value).tolist() == pytest.approx(means[name])
    subjects, days = draw_population(scenario, 200, np.random.default_rng(1))
    assert subjects["arm"].cat.categories.tolist() == ["lispro_mix", "glargine"]
    pairs = set(zip(fit.events.subjects["insulin"], fit.events.follow_up(), strict=True))
    assert set(zip(subjects["insulin"], days, strict=True)) == pairs
    assert read_scenario(SAVED / "format_1.nc") == scenario


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scenario_file_is_its_dict(tmp_path, encoding):
    (tmp_path / "é.json").write_text(json.dumps(SCENARIO), encoding=encoding)
    pd.testing.assert_frame_equal(
        *(one_trial(truth, None, 1, False) for truth in (tmp_path / "é.json", SCENARIO))
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"followup": 3}, "cannot hold followup"),
        ({"n": None}, "number of subjects"),
        ({"subjects": 16}, "cannot hold subjects"),
        ({"covariates": {"x": [[0, 1], [1]]}}, "covariate 'x' must be"),
        ({"candidates": {"twin": {}}}, "CS-N, twin are the same model"),
        ({"n": 3}, "at least 10"),
        ({"follow_up": 1.5}, "whole days"),
        ({"covariates": {"x": "normal(0, -1)"}}, "covariate 'x' must be"),
        ({"covariates": {"y": [0, 1]}}, "no covariate column 'x'"),
        ({"correlation": 1}, "cannot all have the correlation"),
        ({"model": {"formula": "x"}}, "model cannot hold formula"),
        ({"parameters": {"alpha": [1, 0]}}, "needs a value for beta, theta1, theta2"),
        ({"candidates": ["CS-X"]}, "candidates must be one of"),
    ],
)
def test_a_bad_scenario_is_refused_before_anything_is_written(tmp_path, change, cause):
    with pytest.raises(fht.InputError, match=cause):
        fht.run_study(SCENARIO | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_candidates_change_only_what_they_name():
    candidates = {"CS-I": {"frailty_df": 4}, "wide": {"priors": {"gamma_sd": 3}}}
    model = SCENARIO["model"] | {"components": 1, "priors": {"beta_sd": 0.5}}
    scenario = SCENARIO | {"model": model, "candidates": candidates}
    models = make_plan(scenario, None, None, fht.Priors(alpha_sd=3), 1, SAMPLER, None).models()
    assert (models["CS-I"].structure, models["CS-I"].component_count) == ("CS-I", 2)
    assert models["wide"].priors == fht.Priors(beta_sd=0.5, alpha_sd=3, gamma_sd=3)


def test_every_draw_holds_a_rare_level():
    scenario = read_scenario(SCENARIO | {"covariates": {"x": ["a"] * 11 + ["b"]}})
    rng = np.random.default_rng(1)
    assert all("b" in set(draw_population(scenario, 12, rng)[0]["x"]) for _ in range(30))


def test_a_study_without_results_has_empty_tables():
    study = Study(plan_for(SCENARIO), [], 4)
    assert all(getattr(study, name)().empty for name in TABLES)


def made_up(number, mean, dic, r_hat=1.0):
    """A replicate in which the true model estimated the slope, and its rival had a DIC of 10."""
    usual = {"seed": 1, "cpu_seconds": number, "r_hat": 1.0, "ess": 500, "divergences": 0}
    usual |= {"integration_passed": True, "lpml": -5, "dic": 10, "estimates": []}
    figures = {"dic": dic, "lpml": -dic / 2, "r_hat": r_hat}
    figures["estimates"] = [["beta", None, "x", mean, 0.1 * number, mean - 0.15, mean + 0.15]]
    fits = {"CS-N": usual | figures if mean else {"error": "lost"}, "CS-I": usual}
    return {"n": 12, "replicate": number, "fits": fits}


def test_the_tables_count_every_replicate():
    results = [
        made_up(1, -0.1, 8),
        made_up(2, -0.2, 9, 1.2),
        made_up(3, -0.6, 16),
        made_up(4, 0, 0),
    ]
    study = Study(plan_for(SCENARIO, candidates="CS-I"), results, 4)
    counts, spread = {"replicates": 3, "unconverged": 1, "failed": 1}, 0.07**0.5
    share_error = (2 / 27) ** 0.5
    expected = {
        "estimation": {"true": -0.2, "bias": -0.1, "bias_mcse": spread / 3**0.5, "sd": 0.2}
        | {"empirical_sd": spread, "coverage": 2 / 3, "coverage_mcse": share_error},
        "power": {"power": 2 / 3, "power_mcse": share_error, "estimate": -0.3},
        "selection": {"chosen": 2 / 3, "mean": 11},
        "runtime": {"cpu_seconds": 2, "longest": 3},
    }
    for name, figures in expected.items():
        row = getattr(study, name)().iloc[0]
        assert row[[*figures, *counts]].to_dict() == pytest.approx(figures | counts), name
    assert study.selection()["chosen"].tolist() == pytest.approx([2 / 3, 1 / 3] * 2)
    assert study.selection()["difference"].tolist() == pytest.approx([0, -1, 0, 0.5])
    assert "1 failed, 1 unconverged" in repr(study)


@pytest.mark.parametrize("change", [{"r_hat": 1.06}, {"ess": 99}, {"integration_passed": False}])
def test_any_one_failing_makes_a_fit_unconverged(change):
    result = made_up(1, -0.1, 8)
    result["fits"]["CS-N"] |= change
    study = Study(plan_for(SCENARIO, candidates="CS-I"), [result], 1)
    assert study.fits()["status"].tolist() == ["unconverged", "converged"]


@pytest.mark.parametrize(("doubted", "winner"), [([], 0), (["CS-N"], 1), (["CS-N", "CS-I"], 0)])
def test_a_fit_in_doubt_is_chosen_only_if_all_are(doubted, winner):
    result = made_up(1, -0.1, 8)
    for name, fit in result["fits"].items():
        fit |= {"doubt": "negative p_D" * (name in doubted), "paper_dic": fit["dic"]}
    table = Study(plan_for(SCENARIO, candidates="CS-I"), [result], 1).selection()
    assert table["chosen"].tolist() == [1 - winner, winner] * 2 + [1, 0]


def test_two_replicates_claim_no_error_for_their_spread():
    study = Study(plan_for(SCENARIO), [made_up(1, -0.1, 8), made_up(2, -0.2, 9)], 2)
    row = study.estimation().iloc[0]
    assert row["empirical_sd"] == pytest.approx(0.1 / 2**0.5)
    assert pd.isna(row["empirical_sd_mcse"])
    assert "0.071 (?)" in study_text(study)


def test_a_runaway_estimate_prints_with_an_exponent():
    study = Study(plan_for(SCENARIO), [made_up(1, 1e60, 8), made_up(2, 3e60, 9)], 2)
    assert " 2.00e+60 (1.00e+60) " in study_text(study)


def test_true_components_are_numbered_as_a_fit_numbers_them():
    mixture = {"beta": [[1.5, 0.1], [0.2, -0.3]], "theta1": [0.1, 0.4], "rho": [0.7, 0.3]}
    scenario = SCENARIO | {
        "model": {"volatility": "x"},
        "parameters": SCENARIO["parameters"] | mixture,
    }
    labels = [("beta", 1, "x"), ("theta1", 1, None), ("rho", 1, None)]
    fit = made_up(1, 1, 1)["fits"]["CS-I"] | {
        "estimates": [[*label, 0, 1, 0, 1] for label in labels]
    }
    study = Study(plan_for(scenario), [{"n": 12, "replicate": 1, "fits": {"CS-C-FV": fit}}], 1)
    assert study.estimation()["true"].tolist() == [-0.3, 0.4, 0.3]


def test_a_fit_that_fails_is_recorded(monkeypatch):
    def fail(*_, **__):
        raise fht.EngineError("no mode")

    monkeypatch.setattr(replicate, "run_fit", fail)
    plan = plan_for(SCENARIO)
    study = Study(plan, [replicate.run_replicate(plan, 12, 1)], 1)
    assert study.fits()[["status", "error"]].to_numpy().tolist() == [
        ["failed", "EngineError: no mode"]
    ]
    assert study.runtime()["failed"].tolist() == [1]
    assert study.estimation().empty


@pytest.mark.parametrize("folder", sorted(SAVED.glob("study_format_*")), ids=lambda path: path.name)
def test_every_study_format_opens_whole(folder):
    study = fht.load_study(folder)
    for name in ("estimation", "selection", "power", "runtime"):
        expected = pd.read_csv(folder / f"{name}.csv").select_dtypes("number")
        actual = getattr(study, name)()[expected.columns].astype(float)
        pd.testing.assert_frame_equal(actual, expected, check_dtype=False)
    assert fht.plots.replicates(study)[0].get_title().endswith(" of 2 exclude 0")


@pytest.mark.parametrize(
    ("text", "cause"), [("{", "damaged. Delete it"), ('{"format": 9}', "Upgrade")]
)
def test_an_unreadable_result_is_explained(tmp_path, text, cause):
    folder = shutil.copytree(SAVED / "study_format_1", tmp_path / "study")
    next((folder / "replicates").iterdir()).write_text(text)
    with pytest.raises(fht.InputError, match=cause):
        fht.load_study(folder)
