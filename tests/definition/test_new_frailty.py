"""A skewed frailty, which takes one class and one function in Stan, as Student-t ones do."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import test_family_predictions as predictions
from conftest import quiet_fit
from family import MEMBERS, ONE, SINGLE, Member
from scipy import stats
from test_frailty_tails import edit_density

from pystanfht.definition import frailties
from pystanfht.definition.parts.frailty import Frailty
from pystanfht.posterior.prediction.frailty_grid import cell_masses
from pystanfht.posterior.prediction.patient_draws import _within
from pystanfht.sampling import source

# The log of a gamma variable with shape 4 and mean 1, doubled to a variance of about 1.
SKEWED = stats.loggamma(4, loc=-2 * np.log(4), scale=2)
STAN_DENSITY = (
    "2 * z / sqrt(theta) - 4 * exp(0.5 * z / sqrt(theta)) + log(128.0 / 6) - 0.5 * log(theta)"
)


class LogGamma(frailties.Normal):
    words = "log-gamma"

    def tail(self, z):
        return np.where(z > 0, SKEWED.sf(z), SKEWED.cdf(z))

    def ends(self, probability):
        return SKEWED.ppf(probability), SKEWED.isf(probability)

    def log_density(self, z):
        return SKEWED.logpdf(z)

    def draw(self, size, rng):
        return SKEWED.rvs(size, rng)


class SkewedMember(Member):
    def law(self):
        return SKEWED


@pytest.fixture(autouse=True)
def in_place_of_the_normal(monkeypatch, tmp_path):
    monkeypatch.setattr(Frailty, "law", lambda _, law: replace(law, shape=LogGamma()))
    monkeypatch.setattr(Frailty, "departures", lambda _: ["log-gamma"])
    monkeypatch.setitem(MEMBERS, "skewed", SkewedMember(SINGLE, ONE))
    folder = shutil.copytree(source.STAN_FOLDER, tmp_path / "stan")
    edit_density(folder, STAN_DENSITY)
    monkeypatch.setattr(source, "STAN_FOLDER", folder)


@pytest.mark.parametrize(
    "check",
    [
        predictions.test_first_gaps_from_the_simulator_and_the_replicates,
        predictions.test_profiles_and_contrasts,
        predictions.test_patients,
        predictions.test_the_papers_estimator,
        predictions.test_a_patient_with_no_history_is_known_only_by_their_covariates,
    ],
)
def test_the_simulator_and_the_predictions_follow(check):
    check("skewed")


def test_the_fit_follows():
    member = MEMBERS["skewed"]
    table = member.simulate(20, seed=1, follow_up=30)
    fit = quiet_fit(member.model(), table, chains=1, draws=30, warmup=30)
    means = fit.summary().groupby("parameter")["mean"].agg(list)
    at_mean = member._replace(truth={name: np.squeeze(mean) for name, mean in means.items()})
    deviance = -2 * np.log(at_mean.joint(table)).sum()
    assert fit.criteria()["deviance_at_mean"] == pytest.approx(deviance, abs=0.1)
    assert "log-gamma" in str(fit)


@pytest.mark.parametrize("is_upper", [False, True])
def test_a_patient_in_an_outer_cell_is_drawn_from_that_tail(is_upper):
    nodes, ones = np.linspace(-1, 1, 201), np.ones(2000)
    mass = cell_masses(LogGamma(), nodes, 0 * ones, ones)
    cell = np.full(2000, 200 * is_upper)
    drawn = _within(LogGamma(), nodes, cell, mass, 0 * ones, ones, np.random.default_rng(1))
    beyond = SKEWED.sf(drawn) if is_upper else SKEWED.cdf(drawn)
    assert stats.kstest(beyond / mass[0, cell[0]], "uniform").pvalue > 1e-3
