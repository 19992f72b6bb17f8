"""The audit measures errors that are planted, and a fit acts on what it finds."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from conftest import single_component
from made_up import parameters
from scipy.stats import multivariate_normal

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.integration.audit import Audit, audit, with_tails_weighed
from pystanfht.integration.ladder import GRIDS, POINTS
from pystanfht.progress import ProgressBar
from pystanfht.sampling import run, screening
from pystanfht.sampling.auditor import Auditor
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.job import Job
from pystanfht.sampling.pilot import Pilot
from pystanfht.sampling.settings import Settings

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


def references(*offsets):
    return lambda sets: [np.array([TRUE[rows].mean(0) for rows in sets]) + own for own in offsets]


def test_a_constant_error_is_corrected_and_passes():
    found = audit(draws(), TRUE - LACK, references([0.03, -0.04], [-0.03, 0.04]))
    np.testing.assert_allclose(found.correction, LACK)
    np.testing.assert_allclose(found.log_lik_at_mean, [-2.5, -2])
    assert found.passed and found.worst_error == pytest.approx(0, abs=1e-12)
    assert found.integration_se == pytest.approx(0.05)
    assert found.at_mean_mcse == pytest.approx(np.std([1, 2, 3, 4], ddof=1) / 2)


@pytest.mark.parametrize(("error", "is_tolerated"), [(1.5, True), (2, False)])
def test_an_error_at_one_extreme_draw_is_found_and_weighed(error, is_tolerated):
    log_lik = TRUE - LACK
    log_lik[STRAY, 0] -= error
    found = audit(draws(), log_lik, references(0))
    np.testing.assert_allclose(found.correction, LACK)
    assert found.worst_error == pytest.approx(error) and not found.passed
    weighed = with_tails_weighed(found, draws(), log_lik, references(0))
    assert weighed.tail_move == pytest.approx((np.exp(error) - 1) / COUNT)
    assert weighed.passed == is_tolerated


@pytest.fixture(scope="module")
def problem():
    return Problem(fht.Model.paper(structure="CS-N"), fht.read_events(single_component(6, 1)))


def audit_of(error_sd, worst_error, correction=0.0):
    return Audit(error_sd, worst_error, np.array(correction), np.zeros(6), 0, 0)


@pytest.mark.parametrize(
    ("error_sd", "worst_error", "rung"),
    [(0.29, 1.9, POINTS[1]), (0.31, 0.5, GRIDS[0]), (0.1, 2.1, GRIDS[0])],
)
def test_more_points_mend_only_a_near_miss(problem, error_sd, worst_error, rung):
    pilot = Pilot(None, None, None, POINTS[0], "failed", is_nearly_normal=True, loaded="failed")
    job = mock.Mock(problem=problem, pilot=pilot, is_latent=False)
    job._tune.side_effect = lambda **_: job.pilot
    with mock.patch.object(type(rung), "rule", lambda own, _, guess, rng: (own, guess)):
        assert Job.refine(job, audit_of(error_sd, worst_error), "guess")
    # A model that stayed loaded would be sampled again on the rule that failed.
    assert (job.pilot.rung, job.pilot.rule, job.pilot.loaded) == (rung, (rung, "guess"), None)
    assert job.pilot.is_nearly_normal == (rung in POINTS)
    assert job.tuning is job.pilot  # tuned again, and for the new rule


def test_a_failed_audit_samples_again_and_the_last_correction_is_applied(problem, monkeypatch):
    correction, audited = np.arange(6.0), []
    outcomes = [audit_of(1, 5, 100), audit_of(0.01, 0.04, correction)]

    def check(auditor, log_lik):
        audited.append((auditor.draws.parameters.beta.copy(), log_lik.copy()))
        return outcomes[len(audited) - 1]

    monkeypatch.setattr(Auditor, "check", check)
    settings = Settings(seed=1, chains=1, draws=20, warmup=20, cores=1, target_accept=0.7)
    result = run.sample(problem, settings, open_engine("embedded"), ProgressBar(False))
    (first_beta, _), (beta, log_lik) = audited
    assert not np.array_equal(first_beta, beta)
    np.testing.assert_array_equal(result.draws.beta[0], beta)
    np.testing.assert_allclose(result.subjects.log_lik[0], log_lik + correction)
    about = result.info["integration"]
    assert (about["rejected_rules"], about["rule"]) == (["32 x 32 grid"], "56 x 56 grid")
    assert (about["error_sd"], about["worst_error"]) == (0.01, 0.04)
    assert result.info["target_accept"] == 0.7


def test_draws_that_stand_in_for_a_warm_up_are_the_ones_discarded():
    job = mock.Mock(settings=Settings(seed=1, draws=20))
    job.run_settings.return_value = mock.Mock(warmup=0, draws=25)
    job.load().sample.return_value = {"lp__": np.arange(25)[None]}
    job.tuning.has_stumbled.return_value = False
    *_, output = run._run_chains(job, ProgressBar(False))
    assert output["lp__"].tolist() == [list(range(5, 25))]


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
    peak.model.generate.return_value = {"log_lik": np.array([[-3.0, -4.0]])}
    score = screening._score(mixture, peak)
    ((point,),) = peak.model.generate.call_args.args
    assert point["alpha_intercepts"] == pytest.approx([best[blocks.index("alpha_intercepts")]])
    log_prior = mixture.priors.log_density(mixture.layout, best[None])[0]
    log_posterior = multivariate_normal(best, covariance).logpdf(best)
    assert score.log_evidence == pytest.approx(-7 + log_prior - log_posterior)
    # The log of the distance has SD 0.2, so the distance is five of its own SDs.
    assert score.separation == pytest.approx(5)
