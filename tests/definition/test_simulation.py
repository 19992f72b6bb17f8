import numpy as np
import pandas as pd
import pytest
from conftest import single_component, synthetic
from oracles import survival_by_images
from pages import ROOT
from scipy import stats

import pystanfht as fht
from pystanfht.definition.design import Design
from pystanfht.definition.user_values import true_point
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.posterior.prediction.replicates import replicate
from pystanfht.synthetic_trial import FORMULA, TERMS, true_parameters


def test_event_counts_match_the_renewal_equation():
    table = single_component(4000, 1, 30, alpha=[2, 0], beta=[1.7, 0], theta1=0, theta2=0)
    survival = survival_by_images(np.arange(31) + 0.5, 10 + np.exp(2), np.exp(1.7))
    gap = -np.diff(survival, prepend=1)
    arrival, at_least = gap, []
    for _ in range(40):
        at_least.append(arrival.sum())
        arrival = np.convolve(arrival, gap)[:31]
    counts = table.groupby("id")["event"].sum()
    assert counts.mean() == pytest.approx(sum(at_least), abs=4 * counts.sem())
    assert stats.binomtest(int((counts == 0).sum()), 4000, survival[-1]).pvalue > 0.001
    assert (table.groupby("id").last()[["time", "event"]] == [30, 0]).all(axis=None)


@pytest.mark.parametrize("structure", ["CS-C-FV", "CS-I-FV", "CS-I", "CS-N"])
def test_frailties_and_weights_follow_the_parameters(structure):
    patients = fht.simulate_trial(structure=structure, seed=2, truth=True).groupby("id").first()
    truth, x = true_parameters(structure), Design(FORMULA, patients).matrix
    assert list(x) == list(TERMS)
    c = patients["true_component"].to_numpy() - 1
    variance = np.broadcast_to(truth["theta1"], len(truth["rho"]))[c]
    z1 = (np.log(patients["true_sigma"]) - (x * truth["beta"][c]).sum(axis=1)) / np.sqrt(variance)
    z2 = (np.log(patients["true_kappa"] - 10) - x @ truth["alpha"]) / np.sqrt(truth["theta2"])
    assert min(stats.kstest(z, "norm").pvalue for z in (z1, z2)) > 0.001
    assert stats.binomtest(int((c == 0).sum()), len(c), truth["rho"][0]).pvalue > 0.001


def test_ids_in_the_index_are_kept():
    subjects = pd.DataFrame(index=pd.Index(["a", "b"], name="id"))
    values = {"alpha": [2], "beta": [1], "theta1": 0.1, "theta2": 0.1}
    table = fht.Model.paper(structure="CS-N").simulate(subjects, follow_up=9, seed=1, **values)
    assert table["id"].unique().tolist() == ["a", "b"]


def test_the_example_is_what_its_command_makes():
    example = pd.read_csv(ROOT / "data" / "synthetic_trial.csv")
    pd.testing.assert_frame_equal(example, fht.simulate_trial(seed=1))
    patients = example.groupby("id").last()
    assert len(patients) == 1943
    assert patients["time"].median() == 168
    assert example["event"].sum() / patients["time"].sum() == pytest.approx(0.07, abs=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": [1, 2, 3]}, "alpha.*Intercept, x"),
        ({"beta": [1, 2]}, "beta needs every coefficient"),
        ({"rho": [0.5, 0.6]}, "sum to 1"),
        ({"theta2": -1}, "cannot be negative; see theta2"),
        ({"follow_up": 10.5}, "whole days"),
        ({"structure": "CS-I-FV"}, "differ only in their intercept"),
        ({"beta": [[20, 0], [20, 0]]}, "events or more"),
    ],
)
def test_bad_parameters_are_named(changes, message):
    with pytest.raises(fht.InputError, match=message):
        synthetic(2, 1, **changes)


def test_a_random_start_moves_the_barrier_and_the_first_event():
    model = fht.Model.paper(structure="CS-N", random_x0=True)
    values = {"alpha": [2], "beta": [1], "theta1": 0, "theta2": 0, "theta3": 9}
    subjects = pd.DataFrame({"id": range(2000)})
    table = model.simulate(subjects, follow_up=3, seed=1, truth=True, **values)
    by_id = table.groupby("id").max()
    np.testing.assert_allclose(by_id["true_kappa"] - by_id["true_x0"], np.exp(2))
    # Those who start near the boundary have their first event sooner.
    for _, half in by_id.groupby(by_id["true_x0"] < 10):
        risk = 1 - survival_by_images(3.5, half["true_kappa"], np.e, half["true_x0"])
        error = np.sqrt((risk * (1 - risk)).sum())
        assert half["event"].sum() == pytest.approx(risk.sum(), abs=4 * error)
    events = fht.read_events(table)
    designs = model.designs(events.subjects)
    predictor = Predictor(model, events, true_point(model, values, designs)[None], designs)
    had_event = len(set(next(replicate(predictor, np.random.default_rng(2))).subject))
    risk = 1 - survival_by_images(3.5, by_id["true_kappa"], np.e, by_id["true_x0"])
    assert stats.binomtest(had_event, 2000, risk.mean()).pvalue > 1e-4
