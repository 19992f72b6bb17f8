"""Exported and edited Stan programs."""

import json
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from conftest import on_both_engines_by_tier, quiet_fit, single_component
from oracles import Quadrature
from stan_runs import load
from test_frailty_tails import DENSITIES, LOG_GAMMA, LOGISTIC, edit_density, with_density
from test_plain_programs import case

import pystanfht as fht
from pystanfht.integration.quadrature import Grid
from pystanfht.sampling.engines import open_engine, toolchain
from pystanfht.sampling.source import package_program, program_of

QUICK = {"chains": 1, "draws": 30, "warmup": 30}


@pytest.fixture(scope="module")
def table():
    return single_component(20, seed=1)


@pytest.fixture(scope="module")
def exported(table, tmp_path_factory):
    return (
        fht.Model.paper("x", structure="CS-N")
        .export(table, tmp_path_factory.mktemp("export"))
        .parent
    )


@pytest.fixture
def folder(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "mon modèle")


def edited(folder, name, old, new, **options):
    text = (folder / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new, 1))
    return fht.Model.paper("x", structure="CS-N", stan_file=folder / "fht_mixture.stan", **options)


def test_the_folder_is_ready_for_plain_cmdstan(cmdstan, exported, tmp_path):
    stanc = [f"{toolchain.cmdstanpy.cmdstan_path()}/bin/stanc", f"--include-paths={exported}"]
    subprocess.run([*stanc, f"--o={tmp_path}/x.hpp", exported / "fht_mixture.stan"], check=True)
    # But for its simulation it is the package's own program, which is in the cache already.
    program = package_program(fht.Model.paper())
    short = ["sample", "num_warmup=30", "num_samples=5", "output", f"file={tmp_path}/out.csv"]
    files = ["data", f"file={exported}/data.json", f"init={exported}/inits.json"]
    subprocess.run([open_engine("cmdstan").compile(program)[0], *short, *files], check=True)
    assert "log_lik.20" in (tmp_path / "out.csv").read_text()
    assert json.loads((exported / "data.json").read_text())["M"] == 0  # a grid holds anywhere


def test_a_latent_export_is_latent_and_a_marginal_one_says_that_it_is_not(folder, table, tmp_path):
    model = fht.Model.paper("x", structure="CS-N")
    main = model.export(table, tmp_path / "latent", method="latent")
    fit = quiet_fit(replace(model, stan_file=main), table, **QUICK)
    assert (fit.method, fit.info["stan"]["keeps_likelihood"]) == ("latent", True)
    with pytest.warns(UserWarning, match="holds only the marginal method"):
        fit = quiet_fit(replace(model, stan_file=folder), table, method="latent", **QUICK)
    assert fit.method == "marginal"


@pytest.mark.parametrize("options", [{"frailty_df": 5}, {"frailty": "none"}, {"rounding": "times"}])
def test_an_export_with_options_is_whole(table, tmp_path, options):
    model = fht.Model.paper("x", structure="CS-N", **options)
    program = program_of(replace(model, stan_file=model.export(table, tmp_path)))
    assert program.text == package_program(model, is_export=True).text
    assert set(program.files) == set(tmp_path.rglob("*.stan"))


def test_an_export_is_stamped_and_a_later_format_is_refused(folder, table):
    with pytest.raises(fht.InputError, match=r"export format 99\. Upgrade"):
        edited(folder, "fht_mixture.stan", "export format 3", "export format 99").fit(table)


def test_an_export_of_the_papers_conventions_refuses_others(folder, table):
    with pytest.raises(fht.InputError, match="cannot take a stationary first gap"):
        fht.Model.paper("x", first_gap="stationary", stan_file=folder).fit(table)


def test_an_edited_program_takes_weak_priors(folder, table):
    model = edited(folder, "fht_mixture.stan", "model {", "model { ", priors=fht.Priors.weak())
    assert quiet_fit(model, table, **QUICK).summary()["sd"][:4].max() < 1


def test_an_export_does_not_overwrite_edits(folder, table):
    (folder / "functions" / "frailty.stan").write_text("mine")
    with pytest.raises(fht.InputError, match="perhaps with your edits"):
        fht.Model.paper("x").export(table, folder)
    assert (folder / "functions" / "frailty.stan").read_text() == "mine"


def test_editing_an_included_file_changes_the_fit_and_the_build(
    cmdstan, folder, table, monkeypatch
):
    # Every subject's likelihood is halved, which adds 2 log(2) to its deviance.
    half = "log(integral / 2 + 1e-300)"
    model = edited(folder, "functions/integration.stan", "log(integral + 1e-300)", half)
    fit = quiet_fit(model, table, **QUICK)
    alpha, beta, (theta1,), (theta2,) = (
        rows.to_numpy() for _, rows in fit.summary().groupby("parameter")["mean"]
    )
    x = np.column_stack([np.ones(20), table.groupby("id")["x"].first()])
    unedited = Quadrature(table).log_lik((x @ beta)[:, None], [theta1], x @ alpha, theta2, [1])
    rise = fit.criteria()["deviance_at_mean"] + 2 * unedited.sum()
    assert rise == pytest.approx(40 * np.log(2), abs=0.1)
    assert any("changes the likelihood" in doubt for doubt in fit.warnings)
    with pytest.raises(fht.InputError, match="leave the edit out"):
        fit.predict()
    # As an earlier release saved it, the fit keeps its predictions.
    about = {name: fit.info["stan"][name] for name in ("code", "keeps_likelihood")}
    earlier = replace(fit, posterior=replace(fit.posterior, info=fit.info | {"stan": about}))
    with pytest.warns(fht.FitWarning, match="leave the edit out"):
        assert earlier.predict()["median"].notna().all()
    with pytest.warns(fht.FitWarning, match="comparison with them is withheld"):
        assert fit.rivals()[1:].drop(columns="model").isna().all(axis=None)
    assert "is withheld" in str(fit) and "elpd difference" not in str(fit)
    compiled = []
    monkeypatch.setattr(toolchain, "_compile", lambda program, *_: compiled.append(program))
    toolchain.build(model.stan_code(), toolchain.find_cmdstan())
    assert half in compiled[0]


def has_wrong_tails(fit):
    return any("integrals are wrong" in doubt for doubt in fit.warnings)


@pytest.fixture(scope="module")
def few_events():
    """The likelihood of a subject with no events is flat over a frailty's whole tail."""
    return single_component(20, seed=1, beta=[0.2, 0])


def fit_with_density(table, folder, density, **options):
    model = fht.Model.paper(structure="CS-N", priors=fht.Priors.weak(), **options)
    model = replace(model, stan_file=model.export(table, folder))
    edit_density(folder, density)
    return quiet_fit(model, table, **QUICK)


@pytest.mark.parametrize(
    ("density", "options"),
    [(LOG_GAMMA, {}), (LOGISTIC, {"frailty": "correlated"})],
    ids=["plain", "family"],
)
def test_another_frailty_distribution_takes_its_density_alone(
    few_events, tmp_path, density, options
):
    fit = fit_with_density(few_events, tmp_path, density, **options)
    assert not has_wrong_tails(fit)

    mean, dense = fit.posterior.parameters.mean(), Quadrature(few_events, (-12, 12, 0.05))

    def masses(nodes, centre, variance):
        edges = np.r_[-np.inf, (nodes[1:] + nodes[:-1]) / 2, np.inf]
        return np.diff(DENSITIES[density](centre, variance).cdf(edges))

    z1 = dense.s[:, None] - mean.beta.item()
    joint = masses(dense.k, mean.alpha.item() + mean.gamma * z1, mean.theta2)
    joint *= masses(dense.s, mean.beta.item(), mean.theta1)[:, None]
    log_lik = np.log(np.tensordot(dense.likelihood, joint)) + dense.peak
    assert fit.criteria()["deviance_at_mean"] == pytest.approx(-2 * log_lik.sum(), abs=0.1)


@pytest.mark.parametrize("options", [{}, {"random_x0": True}], ids=["plain", "family"])
def test_a_density_that_falls_steeply_keeps_its_gradient(options):
    model = fht.Model.paper(structure="CS-N", **options)
    program = package_program(model)
    program = replace(program, text=with_density(program.text, LOG_GAMMA))
    _, data, free, _ = case(model, Grid(is_whole=True))
    free[:, 2:4] = np.log([[0.001], [0.01], [0.1], [1]])
    assert np.isfinite(load(program, data).log_density(free)[1]).all()


def test_a_density_without_its_constant_is_doubted(few_events, tmp_path):
    assert has_wrong_tails(fit_with_density(few_events, tmp_path, "square(z) * (-0.5 / theta)"))


@pytest.mark.unthreaded
@on_both_engines_by_tier
def test_new_data_parameters_and_quantities_reach_the_results(engine, folder, table, tmp_path):
    edited(
        folder,
        "fht_mixture.stan",
        "#include data.stan",
        "#include data.stan\nreal at; vector[N] y;",
    )
    edited(
        folder, "fht_mixture.stan", "parameters {", "parameters {\nreal<lower=0> a; vector[2] b;"
    )
    edited(
        folder,
        "fht_mixture.stan",
        "  beta_slopes ~",
        "a ~ normal(at, 0.1); b ~ normal([1, 2], 0.1);\n  beta_slopes ~",
    )
    added = "real first = y[1]; vector[101] many = rep_vector(a, 101);\n  vector[N] log_lik;"
    if engine == "cmdstan":
        added += (
            "complex z = to_complex(a, 2 * a); array[2] tuple(real, real) t = {(a, 1), (3, 4)};"
        )
    model = edited(
        folder, "fht_mixture.stan", "vector[N] log_lik;", added, extra_data={"at": 5, "y": "x"}
    )
    fit = quiet_fit(model, table[::-1], engine=engine, chains=2, draws=100, warmup=150)
    fit.save(tmp_path / "fit.nc")
    shutil.rmtree(folder)
    fit = fht.load(tmp_path / "fit.nc")
    added, pieces = fit.summary()[6:10], fit.summary()[10:]
    expected = [("z_real", 5), ("z_imag", 10), ("t_1", 5), ("t_1", 3), ("t_2", 1), ("t_2", 4)]
    found = zip(pieces["parameter"], pieces["mean"].round(), strict=True)
    assert list(found) == expected * (engine == "cmdstan")
    assert added["parameter"].tolist() == ["a", "b", "b", "first"]
    assert added["mean"].tolist() == pytest.approx([5, 1, 2, table["x"][0]], abs=0.05)
    assert fit.to_arviz().posterior["many"].shape == (2, 100, 101)
    assert not any("changes the likelihood" in doubt or "first" in doubt for doubt in fit.warnings)
    assert "a ~ normal(at, 0.1)" in fit.info["stan"]["code"]
    assert len(fht.plots.traces(fit, "b")) == 2
    fht.write_report(fit, tmp_path / "report.html")
    assert "b[2]: from the edited program" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["functions/frailty.stan", "fht_mixture.stan"])
def test_a_syntax_error_names_the_users_file_and_line(engine, folder, table, name):
    old = "return square(z)" if "frailty" in name else "rho ~ dirichlet"
    line = (folder / name).read_text().partition(old)[0].count("\n") + 1
    with pytest.raises(fht.InputError) as caught:
        edited(folder, name, old, f"{old[:-1]} ) ;").fit(table, engine=engine)
    assert f"Syntax error in '{folder / name}', line {line}," in str(caught.value)
    assert f" {line}:" in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "options", "error", "cause"),
    [
        ("#include data.stan", "#include lost.stan", {}, fht.InputError, r"Line \d+ .* lost.stan"),
        ("#include data.stan", "#include fht_mixture.stan", {}, fht.InputError, "includes itself"),
        ("", "", {"frailty": "none"}, fht.InputError, "only the paper's models.*fht_tied.stan"),
        ("", "", {"extra_data": {"K": 1}}, fht.InputError, "already has K"),
        ("", "", {"extra_data": {"y": "z"}}, fht.InputError, "no covariate column 'z'"),
        ("data {\n", "data {\nreal needed;\n", {}, fht.InputError, "needed.*extra_data"),
    ],
)
def test_a_broken_contract_is_explained(folder, table, old, new, options, error, cause):
    with pytest.raises(error, match=cause):
        quiet_fit(edited(folder, "fht_mixture.stan", old, new, **options), table, **QUICK)


def test_a_result_that_is_only_local_is_refused_before_sampling(folder, table):
    edited(folder, "fht_mixture.stan", "vector[N] log_lik;", "")
    model = edited(
        folder, "fht_mixture.stan", "  {\n#include", "  {\n vector[N] log_lik;\n#include"
    )
    with pytest.raises(fht.InputError, match="no longer declares log_lik"):
        model.stan_data(table)


def test_awkward_new_variables_are_kept(folder, table):
    declared = "parameters {\nreal energy; real gamma; cholesky_factor_corr[2] L; unit_vector[2] v;"
    edited(folder, "fht_mixture.stan", "parameters {", declared)
    edited(
        folder,
        "fht_mixture.stan",
        "  beta_slopes ~",
        "[energy, gamma] ~ normal([-50, 7], 1); beta_slopes ~",
    )
    model = edited(
        folder, "fht_mixture.stan", "vector[N] log_lik;", "real occupied = 3; vector[N] log_lik;"
    )
    fit = quiet_fit(model, table, chains=1, draws=30, warmup=150)
    means, posterior = fit.summary().groupby("parameter")["mean"], fit.to_arviz().posterior
    assert means.first()[["energy", "gamma_stan"]].tolist() == pytest.approx([-50, 7], abs=1)
    # The rest hold at every draw, so they have no Monte Carlo error.
    assert means.get_group("occupied_stan").tolist() == [3]
    assert means.get_group("L").tolist()[:2] == [1, 0]
    for name in ("L", "v"):
        np.testing.assert_allclose(np.linalg.norm(posterior[name], axis=-1), 1)
    assert (fit.to_arviz().sample_stats["energy"] > 0).all()


@pytest.mark.parametrize(
    ("added", "cause"),
    [
        ("tuple(real, real) t = (theta2, 2);", "type tuple"),
        ("complex z = to_complex(theta2, 2);", "type complex"),
        ("array[2] complex_vector[2] z;", "type complex_vector"),
        pytest.param(
            "real y; { complex z = to_complex(3, theta2); y = get_imag(z); }",
            "generated quantities",
            marks=pytest.mark.filterwarnings("ignore:stanli"),
        ),
    ],
)
def test_the_embedded_engine_refers_tuples_and_complex_numbers_to_cmdstan(
    folder, table, added, cause
):
    model = edited(folder, "fht_mixture.stan", "vector[N] log_lik;", f"{added} vector[N] log_lik;")
    with pytest.raises(fht.EngineError, match=f"{cause}.*cmdstan"):
        quiet_fit(model, table, **QUICK)


def test_transposed_extra_data_is_refused(folder, table):
    declared, extra = "data {\nmatrix<lower=0>[2, 3] u;\n", {"u": np.ones((3, 2))}
    with pytest.raises(fht.InputError, match=r"u with shape \(2, 3\), but .* \(3, 2\)"):
        edited(folder, "fht_mixture.stan", "data {\n", declared, extra_data=extra).fit(table)


def test_includes_in_comments_are_left_alone(folder):
    model = edited(
        folder, "fht_mixture.stan", "functions {", "/*\n#include no.stan\n*/ functions {"
    )
    assert program_of(model).parameters[0] == "alpha"
