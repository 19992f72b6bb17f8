"""The audit measures errors that are planted, and a fit acts on what it finds."""

from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, single_component
from made_up import parameters
from scipy.stats import multivariate_normal

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.integration.audit import Audit, audit
from pystanfht.integration.quadrature import Grid, Points
from pystanfht.progress import ProgressBar
from pystanfht.sampling import job, run, screening
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.settings import Settings
from pystanfht.sampling.tuning import Tuning

COUNT, STRAY = 400, 7
# What the rule lacks at every draw, for each of two subjects.
LACK = np.array([0.5, -0.2])
TRUE = np.repeat([[-1.0, -2], [-2, -2], [-3, -2], [-4, -2]], COUNT // 4, axis=0)


def draws():
    """Of many parameters, one strays far below its mean, at a draw that is not a typical one."""
    beta = np.random.default_rng(1).uniform(size=(COUNT, 12, 1))
    beta[STRAY, 5] = -10
    ones = np.ones((COUNT, 1))
    return parameters(alpha=beta[:, :1], beta=beta, delta=0 * beta[:, :1], theta1=ones, theta2=ones)


def at_means(log_lik):
    return lambda sets: np.array([log_lik[rows].mean(axis=0) for rows in sets])


def test_a_constant_error_is_corrected_and_passes():
    audited = audit(draws(), at_means(TRUE - LACK), at_means(TRUE), size_ratio=4)
    np.testing.assert_allclose(audited.correction, LACK)
    np.testing.assert_allclose(audited.log_lik_at_mean, [-2.5, -2])
    assert audited.passed and audited.worst_error == pytest.approx(0, abs=1e-12)
    assert audited.integration_se == pytest.approx(np.hypot(*LACK) / 4)
    assert audited.at_mean_mcse == pytest.approx(np.std([1, 2, 3, 4], ddof=1) / 2)


@pytest.mark.parametrize(("error", "is_tolerated"), [(1.5, True), (2, False)])
def test_an_error_at_one_extreme_draw_is_found_and_weighed(error, is_tolerated):
    log_lik = TRUE - LACK
    log_lik[STRAY, 0] -= error
    audited = audit(draws(), at_means(log_lik), at_means(TRUE), size_ratio=4)
    np.testing.assert_allclose(audited.correction, LACK)
    assert audited.worst_error == pytest.approx(error)
    assert audited.tail_move == pytest.approx((np.exp(error) - 1) / COUNT)
    assert audited.passed == is_tolerated


@pytest.fixture(scope="module")
def problem():
    return Problem(fht.Model.paper(structure="CS-N"), fht.read_events(single_component(6, 1)))


def audit_of(error_sd, worst_error, correction=0.0):
    return Audit(error_sd, worst_error, np.array(correction), np.zeros(6), 0, 0)


@pytest.mark.parametrize(
    ("options", "first", "last"),
    [
        ({}, Points(13), Grid(is_whole=True, fineness=1.75)),
        ({"priors": fht.Priors.weak()}, Points(13), Grid(is_whole=False, fineness=1.4 * 1.4)),
        ({"trend": "1"}, Points(144), Grid(is_whole=True, fineness=1.75)),
        ({"frailty": "shared"}, Grid(True, axes=1), Grid(True, fineness=3.5, axes=1)),
        ({"frailty": "none"}, Grid(True, axes=0), Grid(True, axes=0)),
    ],
)
def test_refining_ends_on_a_grid(options, first, last):
    model, steps = fht.Model.paper(**options), [first]
    while finer := steps[-1].finer(model):
        steps.append(finer)
    assert steps[-1] == last and len(steps) <= 6


def test_a_failed_audit_samples_again_and_the_last_correction_is_applied(problem, monkeypatch):
    correction, audited = np.arange(6.0), []
    outcomes = [audit_of(1, 5, 100), audit_of(0.01, 0.04), audit_of(0.01, 0.04, correction)]

    def measure(draws, by_rule, *_):
        audited.append((draws.beta.copy(), by_rule(list(np.arange(20)[:, None]))))
        return outcomes[len(audited) - 1]

    monkeypatch.setattr(job, "audit", measure)
    settings = Settings(seed=1, chains=1, draws=20, warmup=20, cores=1, target_accept=0.7)
    result = run.sample(problem, settings, open_engine("embedded"), ProgressBar(False))
    (first_beta, _), _, (beta, log_lik) = audited
    assert not np.array_equal(first_beta, beta)
    np.testing.assert_array_equal(result.draws.beta[0], beta)
    np.testing.assert_allclose(result.subjects.log_lik[0], log_lik + correction)
    about = result.info["integration"]
    assert (about["rejected_rules"], about["rule"]) == (["32 x 32 grid"], "56 x 56 grid")
    assert (about["error_sd"], about["worst_error"]) == (0.01, 0.04)
    assert (result.info["target_accept"], result.info["subset"]["rounds"]) == (0.7, 2)


def test_a_narrow_failure_moves_the_draws_and_does_not_sample_again(problem, monkeypatch):
    settings = Settings(seed=1, chains=2, draws=400, cores=1)
    fit = partial(run.sample, problem, settings, open_engine("embedded"), ProgressBar(False))
    before, weigh = fit().draws.beta.ravel(), job.weigh

    def tilted(*given):
        """A finer rule that disagrees by half an SD of the intercept."""
        log_lik, membership = weigh(*given)
        log_lik[:, 0] += 0.5 * (before - before.mean()) / before.std()
        return log_lik, membership

    monkeypatch.setattr(job, "weigh", tilted)
    monkeypatch.setattr(
        job, "audit", mock.Mock(side_effect=[audit_of(1, 5), *[audit_of(0, 0)] * 2])
    )
    result, weights = fit(), np.exp(0.5 * before / before.std())
    assert result.info["subset"]["rounds"] == 1 and np.isin(result.draws.beta, before).all()
    expected = np.average(before, weights=weights)
    assert result.draws.beta.mean() == pytest.approx(expected, abs=0.1 * before.std())


def test_draws_that_stand_in_for_a_warm_up_are_the_ones_discarded():
    settings, tuning = (
        Settings(seed=1, chains=1, draws=20, warmup=154),
        Tuning([{}], np.ones(1), True),
    )
    fake = mock.Mock(settings=settings, tuning=tuning, thinning=1, rng=np.random.default_rng(1))
    fake.load_to_sample().sample.side_effect = lambda asked: dict.fromkeys(
        ["lp__", "divergent__"], np.arange(asked.draws)[None]
    )
    output, about = run._run_chains(fake, None, ProgressBar(False))
    assert output["lp__"].tolist() == [list(range(5, 25))] and about["warmup"] == 154


def test_a_structures_score_follows_from_the_curvature_at_its_mode(problem):
    mixture = problem.with_model(replace(problem.model, structure="CS-I"))
    blocks = [block.name for block in mixture.layout.entries()]
    # Unequal SDs, correlations and a rival mode, so that no other entry gives the same score.
    sd = np.linspace(0.3, 0.9, len(blocks))
    sd[blocks.index("negated_intercepts") + 1] = 0.2
    covariance = np.outer(sd, sd) * (0.5 + 0.5 * np.eye(len(sd)))
    best = np.linspace(-0.5, 0.5, len(sd))
    peak = mock.Mock(
        modes=np.array([best, best + 1]),
        covariance=covariance,
        log_volume=np.linalg.slogdet(2 * np.pi * covariance)[1] / 2,
    )
    peak.model.sample.return_value = {"log_lik": np.array([[-3.0, -4.0]])}
    score = screening._score(mixture, peak)
    (point,) = peak.model.sample.call_args.args[0].inits
    assert point["alpha_intercepts"] == pytest.approx([best[blocks.index("alpha_intercepts")]])
    log_prior = mixture.priors.log_density(mixture.layout, best[None])[0]
    log_posterior = multivariate_normal(best, covariance).logpdf(best)
    assert score.log_evidence == pytest.approx(-7 + log_prior - log_posterior)
    # The log of the distance has SD 0.2, so the distance is five of its own SDs.
    assert score.separation == pytest.approx(5)


def test_a_diary_of_frequent_days_keeps_its_chains_on_the_grid():
    """Its likelihood has an endless ridge, on which a grid's corner must not lie."""
    rng = np.random.default_rng(1)
    # Days come in runs of three, which the ridge's far end fits best.
    subject, day = np.nonzero((rng.random((50, 10)) < rng.beta(3, 2, (50, 1))).repeat(3, axis=1))
    days = pd.DataFrame({"id": subject, "time": day + 1, "event": 1})
    rows = pd.concat([days, pd.DataFrame({"id": range(50), "time": 30, "event": 0})])
    model = fht.Model(structure="CS-N", trend="none", first_gap="stationary")
    fit = quiet_fit(model, fht.read_events(rows, once_a_day=True), chains=1, draws=200)
    assert fit.info["integration"]["passed"] and not fit.info["integration"]["rejected_rules"]
    mean_count = fit.checks(draws=100).set_index("check").loc["mean_count"]
    assert mean_count["hdi_low"] < len(day) / 50 < mean_count["hdi_high"]
