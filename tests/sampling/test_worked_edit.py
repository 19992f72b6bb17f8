"""The manual's edit, which puts the arm on the starting point, from the export to the answer."""

import json
import re
import shutil
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import cmdstanpy
import numpy as np
import pandas as pd
import pytest
from conftest import on_both_engines_by_tier, quiet_fit
from oracles import NU, X0

import pystanfht as fht
from pystanfht.fitting.answer import Inquiry
from pystanfht.fitting.question import Question
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.source import program_of

PAGE = Path(__file__).parents[2] / "docs" / "editing.md"
DAYS, LIFT = 60, 0.9
RUN = {"chains": 2, "draws": 200, "warmup": 200}
pytestmark = pytest.mark.unthreaded


def simulated(subjects, lift, seed, **values):
    """By the package's Python, with the start itself moved, where the edit moves the centres."""
    model = fht.Model("bmi", "1", structure="CS-N", x0=NU + (X0 - NU) * np.exp(lift))
    return model.simulate(subjects, follow_up=DAYS, seed=seed, **values)


@pytest.fixture(scope="module")
def table():
    subjects = pd.DataFrame({"id": range(60), "bmi": np.random.default_rng(1).normal(28, 4, 60)})
    truth = {"alpha": [2.3], "beta": [0.2, 0.03], "theta1": 0.15, "theta2": 0.3}
    control = simulated(subjects[::2].assign(arm="control"), 0, 2, **truth)
    return pd.concat([control, simulated(subjects[1::2].assign(arm="treated"), LIFT, 3, **truth)])


@pytest.fixture(scope="module")
def model(table, tmp_path_factory):
    folder, unedited = tmp_path_factory.mktemp("worked"), fht.Model("bmi", "1", structure="CS-N")
    unedited = replace(unedited, first_gap="stationary")
    unedited.export(table, folder / "mine")
    with chdir(folder):
        exec(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[0], {})
    return replace(unedited, stan_file=folder / "mine", extra_data={"arm": "arm"})


@pytest.fixture(scope="module")
def fits(model, table):
    known = {}

    def fit_on(engine):
        if engine not in known:
            known[engine] = quiet_fit(model, table, engine=engine, **RUN)
        return known[engine]

    return fit_on


@pytest.fixture
def fit(fits):
    return fits("embedded")


def draws_of(fit):
    posterior = fit.posterior.groups["posterior"]
    return {name: values.to_numpy().reshape(400, -1) for name, values in posterior.items()}


def rows_of(fit, quantity):
    return fit.effects(anchored=False).query("quantity == @quantity")


@on_both_engines_by_tier
def test_the_ratio_agrees_with_an_independent_simulation_from_the_same_draws(engine, fits):
    fit = fits(engine)
    assert fit.posterior.some_draws().simulator.engine.name == engine
    draws, bmi = draws_of(fit), pd.DataFrame({"bmi": np.tile(fit.events.subjects["bmi"], 5)})
    logs = []
    for row in range(0, 400, 4):
        values = {name: draws[name][row] for name in ("alpha", "beta", "theta1")}
        values["theta2"] = draws["theta2"][row, 0]
        lifts = (0, draws["lift"][row, 0])
        logs.append([np.log(simulated(bmi, lift, row, **values)["event"].sum()) for lift in lifts])
    log_ratios = np.diff(logs).ravel()
    ratio = rows_of(fit, "rate_ratio").iloc[0]
    assert ratio["hdi_high"] < 0.8
    # The independent median, of 100 draws, has the larger Monte Carlo error.
    error = 1.25 * log_ratios.std() * np.sqrt(1 / 100 + 1 / 400)
    assert np.log(ratio["median"]) == pytest.approx(np.median(log_ratios), abs=3 * error)


@on_both_engines_by_tier
def test_the_rates_and_intervals_agree_with_the_closed_form(engine, fits):
    """A stationary rate is 1 over the mean gap, (start - nu) (2 kappa - start - nu) / sigma^2."""
    fit = fits(engine)
    draws, (z, weight) = draws_of(fit), np.polynomial.hermite_e.hermegauss(20)
    centre = draws["beta"][:, :1] + draws["beta"][:, 1:] * fit.events.subjects["bmi"].to_numpy()
    variance = np.exp(2 * centre + 2 * draws["theta1"]).mean(axis=1)
    height = np.exp(draws["alpha"] + np.sqrt(draws["theta2"]) * z)
    drops = [X0 - NU, (X0 - NU) * np.exp(draws["lift"])]
    daily = [
        variance * (1 / (drop * (drop + 2 * height)) @ weight) / weight.sum() for drop in drops
    ]
    # Events up to half a day after the last are recorded on it.
    yearly = np.array(daily) * 365.25 * (DAYS + 0.5) / DAYS
    found = pd.concat([rows_of(fit, "rate"), rows_of(fit, "rate_ratio")]).itertuples()
    for row, logs in zip(found, np.log([*yearly, yearly[1] / yearly[0]]), strict=True):
        assert np.log(row.median) == pytest.approx(np.median(logs), abs=0.2 * logs.std())
        width = np.diff(np.quantile(logs, [0.025, 0.975]))[0]
        assert np.log(row.hdi_high / row.hdi_low) == pytest.approx(width, rel=0.12)


@pytest.mark.second_tier
def test_plain_cmdstanpy_gives_the_summary_by_way_of_the_terms(
    cmdstan, model, table, fit, tmp_path
):
    folder = shutil.copytree(model.stan_file, tmp_path / "copy")
    replace(model, stan_file=folder).export(table, folder, overwrite=True)  # for the extra data
    executable = open_engine("cmdstan").compile(program_of(model))[0]
    files = {"data": folder / "data.json", "inits": str(folder / "inits.json")}
    mcmc = cmdstanpy.CmdStanModel(exe_file=executable).sample(
        **files, chains=2, iter_warmup=200, iter_sampling=200, seed=1, show_progress=False
    )
    terms = json.loads((folder / "terms.json").read_text())["beta"]
    beta = (np.array(terms["to_user"]) @ mcmc.stan_variable("beta"))[..., 0]
    ours = fit.summary().query("parameter == 'beta'")
    assert ours["term"].tolist() == terms["terms"]
    assert (abs(beta.mean(axis=0) - ours["mean"]) < 5 * ours["mcse"]).all()


def test_the_checks_come_from_the_program(fit):
    arms = fit.posterior.checked(Inquiry(fit.posterior, Question()).arms)[1].totals
    assert ((arms["hdi_low"] < arms["observed"]) & (arms["observed"] < arms["hdi_high"])).all()
    assert arms["median"].iloc[1] < 0.7 * arms["median"].iloc[0]
    counts = fit.to_arviz().posterior_predictive["events"].to_numpy().reshape(400, -1, 2)
    totals = counts.sum(axis=1)
    error = totals.std(axis=0) * np.sqrt(1 / 400 + 1 / arms["replicates"])
    assert (abs(totals.mean(axis=0) - arms["mean"]) < 4 * error).all()


@pytest.mark.parametrize(
    "result",
    [
        lambda fit: fit.predict(),
        lambda fit: fit.predict_patients(),
        lambda fit: fit.contrast("bmi", [25, 30]),
        lambda fit: fht.plan(fit, 0.7),
        lambda fit: fht.validate(fit, 30, 20),
        lambda fit: fht.plots.frailty_densities(fit),
        lambda fit: fht.plots.predictions(fit),
    ],
)
def test_what_would_use_our_formulas_is_withheld(fit, result):
    with pytest.raises(fht.InputError, match="own formulas, which leave the edit out"):
        result(fit)


def test_a_saved_fit_simulates_as_it_did_without_the_folder(fit, tmp_path):
    moved = replace(fit.posterior, model=replace(fit.model, stan_file=tmp_path / "gone"))
    replace(fit, posterior=moved).save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(fht.load(tmp_path / "fit.nc").effects(), fit.effects())


def test_the_report_is_made_and_says_what_is_withheld(fit, tmp_path):
    fht.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "own simulation" in page and "A typical new patient" not in page
    assert "own simulation" in str(fit)
