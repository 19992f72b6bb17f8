"""Folders that earlier releases exported, and users then edited, still fit."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from conftest import quiet_fit, single_component
from made_up import SAVED
from stan_runs import load
from test_editing import QUICK, edited, has_wrong_tails
from test_family_density import case as member_case
from test_family_density import data_at
from test_frailty_tails import LOGISTIC
from test_plain_programs import N, case

import pystanfht as fht
from pystanfht.integration.ladder import POINTS
from pystanfht.sampling import released
from pystanfht.sampling.source import STAN_FOLDER, program_of


@pytest.fixture(scope="module")
def table():
    return single_component(20, seed=1)


@pytest.fixture
def first(tmp_path):
    """From 65d6c91, which had one export for every model."""
    shutil.unpack_archive(SAVED / "stan_folder_1.zip", tmp_path / "old")
    return tmp_path / "old"


@pytest.fixture
def second(tmp_path):
    """From d61d086: the paper's model, the same as `practical` observes it, and the family."""
    shutil.unpack_archive(SAVED / "stan_folders_d61d086.zip", tmp_path)
    return tmp_path


def with_slope_held(folder, **options):
    old, new = "beta_slopes ~ normal(0, beta_sd)", "beta_slopes ~ normal(0, 0.001)"
    return edited(folder, "fht_mixture.stan", old, new, **options)


def assert_fits_with_its_edit(model, table):
    fit = quiet_fit(model, table, **QUICK)
    assert fit.info["stan"]["keeps_likelihood"]
    assert abs(fit.summary().query("parameter == 'beta' and term == 'x'")["mean"].item()) < 0.05
    assert set(fit.summary()["parameter"]) == set(model.parameter_names) - {"rho"}


def test_the_first_export_fits_and_refuses_what_it_would_misread(table, first):
    assert_fits_with_its_edit(model := with_slope_held(first), table)
    for priors in (fht.Priors(intercept_sd=1), fht.Priors(theta1="log-normal(1, 1)")):
        with pytest.raises(fht.InputError, match="export the program again"):
            replace(model, priors=priors).fit(table)
    with pytest.raises(fht.InputError, match="cannot take a stationary first gap"):
        replace(model, rounding="times").fit(table)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("paper", {}),
        ("observed", {"first_gap": "stationary", "rounding": "times", "priors": fht.Priors.weak()}),
        ("family", {"frailty_df": 5, "rounding": "times"}),
    ],
)
def test_each_second_export_fits(table, second, name, options):
    assert_fits_with_its_edit(with_slope_held(second / name, **options), table)


@pytest.mark.parametrize(
    "name", ["correlated", "student-t", "weights", "own-barrier", "all-sparse"]
)
def test_the_second_export_of_the_family_has_each_options_likelihood(second, name):
    _, problem, point, joint = member_case(name)
    program = program_of(replace(problem.model, stan_file=second / "family"))
    stan = load(program, released.stan_data(problem, data_at(problem, point)))
    found = stan.generate([problem.layout.to_stan(point)])["log_lik"][0]
    np.testing.assert_allclose(found, np.log(joint.sum(axis=1)), atol=0.01)


@pytest.mark.parametrize("name", ["paper", "observed", "family"])
def test_the_frozen_files_are_those_that_were_exported(second, name):
    model = fht.Model.paper(
        rounding="gaps" if name == "paper" else "times", stan_file=second / name
    )
    whole = program_of(model)
    shutil.rmtree(second / name / "functions")
    (second / name / "data.stan").unlink()
    alone = program_of(model)
    assert alone.text == whole.text and alone.is_released
    assert alone.files[1].is_relative_to(STAN_FOLDER / released.FOLDER_NAME)


def test_an_edits_own_names_stay_its_own_though_parts_now_have_them(table, second):
    folder = second / "paper"
    edited(folder, "fht_mixture.stan", "#include data.stan", "#include data.stan\nreal grid_h;")
    edited(folder, "fht_mixture.stan", "parameters {", "parameters {\nreal site_sd; real spread;")
    priors = "[site_sd, spread] ~ normal(grid_h, 0.1); beta_slopes ~"
    model = edited(folder, "fht_mixture.stan", "  beta_slopes ~", priors, extra_data={"grid_h": 5})
    quiet_fit(model, table, chains=1, draws=30, warmup=150).save(second / "fit.nc")
    fit = fht.load(second / "fit.nc")
    means = fit.summary().groupby("parameter")["mean"].first()
    assert means[["site_sd", "spread"]].tolist() == pytest.approx([5, 5], abs=0.2)
    assert not fit.posterior.parameters.values.get("site_sd", np.zeros(1)).any()


def test_the_first_export_keeps_both_methods_and_its_contract(first, table):
    model = fht.Model.paper("x", structure="CS-N", stan_file=first / "fht_mixture.stan")
    assert quiet_fit(model, table, method="latent", **QUICK).method == "latent"
    with pytest.raises(fht.InputError, match=r"copy of fht_tied\.stan"):
        replace(model, frailty="none").fit(table)
    with pytest.raises(fht.InputError, match="no longer declares theta3"):
        edited(first, "fht_mixture.stan", "real theta3 =", "real other =").fit(table)


@pytest.mark.parametrize("frailty", ["independent", "shared", "none"])
def test_a_main_file_alone_takes_its_includes_from_the_package(first, table, frailty):
    shutil.rmtree(first / "functions")
    (first / "data.stan").unlink()
    model = fht.Model.paper("x", structure="CS-N", frailty=frailty, stan_file=first)
    assert quiet_fit(model, table, **QUICK).info["stan"]["keeps_likelihood"]


@pytest.mark.parametrize("method", ["marginal", "latent"])
def test_the_first_export_works_with_the_seconds_frailty_functions(first, method):
    model = fht.Model.paper("x", structure="CS-N", frailty="correlated", stan_file=first)
    problem, data, free, _ = case(replace(model, stan_file=None), POINTS[0], method == "latent")
    data = released.stan_data(problem, data)
    free = np.hstack([free, np.random.default_rng(2).normal(1, 0.2, (4, 2 * N * data["latent"]))])
    whole = load(program_of(model), data).log_density(free)[0]
    (first / "functions" / "frailty.stan").unlink()
    assert load(program_of(model), data).log_density(free)[0] == pytest.approx(whole, abs=1e-8)


@pytest.mark.second_tier
def test_a_first_export_whose_cdf_was_not_edited_with_its_density_is_doubted(first):
    source = first / "functions" / "frailty.stan"
    text = source.read_text().replace("-0.5 * log(2 * pi() * theta)", "-0.5 * log(theta)")
    source.write_text(text.replace("square(z) * (-0.5 / theta)", LOGISTIC.rpartition(" - ")[0]))
    few_events = single_component(20, seed=1, beta=[0.2, 0])
    assert has_wrong_tails(
        quiet_fit(fht.Model.paper(structure="CS-N", stan_file=first), few_events, **QUICK)
    )
