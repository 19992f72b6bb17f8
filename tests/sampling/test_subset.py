"""Chains on a few weighted subjects give the posterior of them all."""

import leavers
import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, single_component

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.integration import thresholds
from pystanfht.integration.quadrature import Grid, Points
from pystanfht.sampling import job
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.settings import Settings
from pystanfht.sampling.subset import Subset, choose_subset

MODEL = fht.Model("x", structure="CS-N", first_gap="renewal", rounding="gaps")
OPTIONS = {"chains": 2, "draws": 500}


@pytest.fixture(scope="module")
def table():
    return single_component(400, seed=5, follow_up=120)


@pytest.fixture(scope="module")
def of_everyone(shared_fit, table):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(job.Job, "may_choose", False)
        return shared_fit("every subject", MODEL, table, **OPTIONS)


def assert_same_posterior(fit, reference):
    ours, theirs = fit.posterior.varying, reference.posterior.varying
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse"], theirs["mcse"])).all()
    pd.testing.assert_series_equal(ours["sd"], theirs["sd"], rtol=0.2, atol=0)
    ours, theirs = fit.criteria(), reference.criteria()
    for name in ("dic", "lpml"):
        error = np.hypot(ours[f"{name}_mcse"], theirs[f"{name}_mcse"])
        assert ours[name] == pytest.approx(theirs[name], abs=4 * error)
    # A subject's log CPO errs by about its log-likelihood's SD over the root of the ESS.
    (log_lik,) = reference.to_arviz().log_likelihood.data_vars.values()
    ess = min(run.summary()["ess_tail"].min() for run in (fit, reference))
    error = np.hypot(log_lik.values.std(axis=(0, 1)) * np.sqrt(2 / ess), 0.005)
    assert (abs(fit.cpo()["log_cpo"] - reference.cpo()["log_cpo"]) < 4 * error).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_chosen_follow_a_logistic_regression_at_points_that_they_never_saw(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(2000, 4)) * rng.choice([-1, 1], (2000, 1))
    log_lik = -np.logaddexp(0, rng.normal(0, 0.05, (700, 4)) @ x.T)
    rows, weights = choose_subset(log_lik[:500])
    assert len(rows) < 150 and (np.diff(rows) > 0).all() and (weights > 0).all()
    assert (log_lik[500:].sum(axis=1) - log_lik[500:, rows] @ weights).std() < thresholds.SUBSET_SD


def test_subjects_who_have_nothing_in_common_are_all_taken():
    assert choose_subset(np.random.default_rng(1).normal(size=(600, 250))) is None


@pytest.mark.parametrize(
    ("options", "quadrature"),
    [
        ({"structure": "CS-I", "rounding": "gaps"}, Points(13)),
        ({"site": "centre", "spread": "arm"}, Grid(is_whole=False)),
        ({"trend": "arm", "link_dropout": True}, Points(21)),
        ({"frailty": "none", "first_gap": "renewal"}, Grid(is_whole=True, axes=0)),
    ],
)
def test_the_density_of_a_few_is_their_weighted_log_lik(options, quadrature):
    leaving = {"death": "death", "dropout": "dropout"} if "trend" in options else {}
    events = fht.read_events(leavers.table(24, seed=1), **leaving)
    model = fht.Model("arm", "1", **{"structure": "CS-N", "first_gap": "stationary"} | options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(job.Job, "is_bounded", False)  # it needs no rehearsal
        fit = job.Job(Problem(model, events), Settings(seed=1, cores=1), open_engine("embedded"))
    fit.use(quadrature)
    rng, layout = np.random.default_rng(2), fit.problem.layout
    few = Subset(np.array([1, 4, 5, 17, 23]), rng.uniform(1, 9, 5))
    free = rng.multivariate_normal(fit.peak.modes[0], fit.peak.covariance / 4, 8)
    log_lik = fit.weigh(layout.each_to_stan(layout.constrain(free)))[0]
    expected = log_lik[:, few.rows] @ few.weights + fit.problem.priors.log_density(layout, free)
    assert np.ptp(expected) > 0.5
    assert np.ptp(fit.load_to_sample(few).log_density(free)[0] - expected) < 1e-3


def test_a_few_give_the_posterior_and_criteria_of_all(engine, table, of_everyone):
    fit = quiet_fit(MODEL, table, engine=engine, seed=2, **OPTIONS)
    chosen = fit.info["subset"]["subjects"]
    assert chosen < 150 < of_everyone.info["subset"]["subjects"] == len(fit.membership())
    assert f"ran on {chosen} weighted subjects who stand for all 400" in str(fit)
    assert_same_posterior(fit, of_everyone)


@pytest.mark.parametrize(("planted", "rounds", "takes_all"), [(2, 2, False), (9, 4, True)])
def test_a_bad_subset_is_found_out(
    table, of_everyone, monkeypatch, capsys, planted, rounds, takes_all
):
    """It holds only the subjects with the most events. The first choice is the rehearsal's."""
    busiest = np.sort(np.argsort(-fht.read_events(table).counts())[:100])
    choices = []

    def choose(log_lik):
        choices.append(Subset(busiest, np.full(100, 4.0)))
        return choices[-1] if 1 < len(choices) <= planted else choose_subset(log_lik)

    monkeypatch.setattr(job, "choose_subset", choose)
    fit = quiet_fit(MODEL, table, seed=3, **OPTIONS)
    assert "Sampling again" in capsys.readouterr().err
    assert fit.info["subset"]["rounds"] == rounds
    assert (fit.info["subset"]["subjects"] == 400) == takes_all
    assert_same_posterior(fit, of_everyone)


def test_chains_that_mix_slowly_run_again_and_are_thinned(table, of_everyone, monkeypatch):
    monkeypatch.setattr(thresholds, "MIN_ESS", 100_000)
    monkeypatch.setattr(thresholds, "THINNING", 2)
    assert quiet_fit(MODEL, table, chains=4, draws=1000).info["thinning"] == 1
    monkeypatch.setattr(job.Job, "may_choose", False)
    fit = quiet_fit(MODEL, table, chains=4, draws=1000)
    assert (fit.info["thinning"], fit.info["subset"]["rounds"]) == (2, 2)
    assert fit.to_arviz().sample_stats["diverging"].shape == (4, 1000)
    assert_same_posterior(fit, of_everyone)
    assert quiet_fit(MODEL, table, chains=1, draws=100).info["thinning"] == 1
