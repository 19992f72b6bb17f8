"""The simulator and the predictions under each option, against the option's definition."""

import numpy as np
import pandas as pd
import pytest
from family import MEMBERS
from oracles import NU, survival_by_images
from scipy import stats

import pystanfht as fht
from pystanfht.definition.user_values import true_point
from pystanfht.distribution.renewal import expected_events
from pystanfht.posterior.arms.contrasts import contrast
from pystanfht.posterior.prediction.patient_draws import draw_patients
from pystanfht.posterior.prediction.patients import given_history, predict_patients
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.posterior.prediction.profiles import predict_profiles
from pystanfht.posterior.prediction.replicates import replicate
from pystanfht.posterior.prior_sampling import prior_sampling_criteria

pytestmark = pytest.mark.parametrize("name", MEMBERS)


def at_truth(name, table, draws=2):
    """A posterior whose draws are all the true parameters."""
    model, events = MEMBERS[name].model(), fht.read_events(table)
    designs = model.designs(events.subjects)
    point = true_point(model, MEMBERS[name].truth, designs)
    return Predictor(model, events, point[None][np.zeros(draws, int)], designs)


def risk(name, x, days):
    nodes = MEMBERS[name].nodes(x)
    return 1 - sum((mass * survival_by_images(days, k, s, x0)).sum() for mass, _, s, k, x0 in nodes)


def mean_count(name, x, days, cap):
    total = 0
    for mass, _, sigma, kappa, x0 in MEMBERS[name].nodes(x):
        u, r = np.broadcast_arrays(days * (sigma / (kappa - NU)) ** 2, (x0 - NU) / (kappa - NU))
        matters = np.broadcast_to(mass, u.shape) > 1e-13
        total += mass[matters] @ np.minimum(expected_events(u[matters], r[matters]), cap)
    return total


@pytest.mark.filterwarnings("ignore:Follow-up of")
def test_first_gaps_from_the_simulator_and_the_replicates(name):
    member, n = MEMBERS[name], 6000
    subjects = pd.DataFrame({"x": np.tile([-1.0, 1.0], n // 2)})
    # A short follow-up keeps the most volatile subjects' histories short.
    table = member.model().simulate(subjects, follow_up=2, seed=1, **member.truth)
    simulated = table.groupby("id")["event"].max().to_numpy()
    trial = next(replicate(at_truth(name, table), np.random.default_rng(1)))
    for had_event in (simulated, np.isin(np.arange(n), trial.subject)):
        for x in (-1, 1):
            count = int(had_event[subjects["x"] == x].sum())
            assert stats.binomtest(count, n // 2, risk(name, x, 2.5)).pvalue > 1e-4


def test_profiles_and_contrasts(name):
    posterior = at_truth(name, MEMBERS[name].simulate(5, seed=1, follow_up=30))
    busiest = posterior.events.counts().max() * 20 / 30
    count = mean_count(name, 0.7, 20, busiest if posterior.model.frailty_df else np.inf)
    wanted = ["risk", "expected_events"]
    table = predict_profiles(posterior, pd.DataFrame({"x": [0.7]}), np.array([20.0]), wanted, 0.9)
    means = table.query("component == 'overall'").set_index("quantity")["mean"]
    assert means["risk"] == pytest.approx(risk(name, 0.7, 20), abs=1e-3)
    assert means["expected_events"] == pytest.approx(count, rel=0.01)
    rates = contrast(
        posterior, "x", [0.7, -1], np.array([20.0]), 0.9, posterior.events.wear()
    ).query("quantity == 'rate' and component == 'overall'")
    assert rates["mean"].iloc[0] * 20 == pytest.approx(count, rel=0.01)


def test_patients(name):
    member = MEMBERS[name]
    table = member.simulate(4, seed=5, follow_up=40)
    posterior = at_truth(name, table, draws=400)
    result = predict_patients(
        posterior, posterior.events, np.array([5.0]), 0.9, np.random.default_rng(1)
    )
    for id, history in table.groupby("id"):
        predicted = result[result["id"] == id].set_index("quantity")["mean"]
        nodes = list(member.posterior_nodes(history))
        joint = np.array([mass.sum() for mass, *_ in nodes])
        waited = np.diff(history["time"], prepend=0)[-1] + 0.5
        frailty = sum((mass * z1).sum() for mass, z1, *_ in nodes) / joint.sum()
        still_free = sum(
            (
                mass
                * survival_by_images(waited + 5, k, s, x0)
                / np.maximum(survival_by_images(waited, k, s, x0), 1e-13)
            ).sum()
            for mass, _, s, k, x0 in nodes
        )
        if not posterior.model.sparse:
            np.testing.assert_allclose(predicted["membership"], joint / joint.sum(), atol=0.01)
        assert predicted["volatility_frailty"] == pytest.approx(frailty, abs=0.06)
        assert predicted["risk"] == pytest.approx(1 - still_free / joint.sum(), abs=0.025)
        # Each is a mean of 400 draws. Heavy tails leave sigma and kappa without a variance.
        k_centres = member.components(history["x"].iloc[0])[:, 2]
        values = {
            "barrier_frailty": [
                np.log(np.maximum(kappa - x0, 1e-300)) - k
                for (*_, kappa, x0), k in zip(nodes, k_centres, strict=True)
            ]
        }
        if not posterior.model.frailty_df:
            values |= {"sigma": [n[2] for n in nodes], "kappa": [n[3] for n in nodes]}
        for quantity, by_component in values.items():
            pairs = list(zip((n[0] / joint.sum() for n in nodes), by_component, strict=True))
            mean = sum((mass * value).sum() for mass, value in pairs)
            variance = sum((mass * (value - mean) ** 2).sum() for mass, value in pairs)
            assert predicted[quantity] == pytest.approx(
                mean, abs=4 * np.sqrt(variance / 400) + 1e-9
            )


def test_prior_draws_hold_only_the_models_parameters(name):
    member = MEMBERS[name]
    model = member.model(priors=fht.Priors(theta1="half-normal(0.5)", gamma_sd=2))
    events = fht.read_events(member.simulate(20, seed=1, follow_up=10))
    draws = Predictor.from_priors(model, events, 2000, np.random.default_rng(1)).draws
    for parameter in ("theta1", "theta2", "theta3", "gamma"):
        assert getattr(draws, parameter).any() == (parameter in member.truth)
    assert np.ptp(draws.alpha, axis=2).any() == model.own_barrier
    if "theta1" in member.truth:
        assert stats.kstest(np.sqrt(draws.theta1[:, -1]), stats.halfnorm(0, 0.5).cdf).pvalue > 1e-3
    assert len(model.prior_predictive(events, draws=2)) == 40


def test_the_papers_estimator(name):
    table = MEMBERS[name].simulate(8, seed=3, follow_up=30)
    predictor, rng = at_truth(name, table), np.random.default_rng(1)
    criteria = prior_sampling_criteria(predictor, predictor.draws[0], 200_000, rng)
    expected = -2 * np.log(MEMBERS[name].joint(table).sum(axis=1)).sum()
    assert criteria["paper_deviance_at_mean"] == pytest.approx(expected, abs=0.15)


def test_a_patient_with_no_history_is_known_only_by_their_covariates(name):
    predictor = at_truth(name, MEMBERS[name].simulate(5, seed=1, follow_up=30), draws=4000)
    blank = pd.DataFrame({"id": [1], "time": 0, "event": 0, "x": 0.7})
    events, days = fht.read_events(blank, allow_no_events=True), np.array([0.5, 5])
    drawn = list(draw_patients(predictor, events, np.random.default_rng(1)))
    means = given_history(predictor, events, drawn, days, 0.9).set_index("quantity")["mean"]
    np.testing.assert_allclose(means["risk"], [risk(name, 0.7, day) for day in days], atol=0.004)
    if predictor.model.has_labels:
        weights = MEMBERS[name].components(0.7)[:, 0]
        np.testing.assert_allclose(means["membership"], weights, atol=1e-3)
