"""A sparse mixture's label-free results, from draws that are written by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from made_up import parameters

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.posterior.results import label_results
from pystanfht.sampling.run import BySubject, Sample


@pytest.fixture(scope="module")
def sparse_results():
    """Three components of equal weight hold one subject, three and none, in each of 8 draws."""
    events = fht.read_events(
        pd.DataFrame({"id": [0, 0, 1, 2, 3], "time": 5, "event": [1, *[0] * 4]})
    )
    point = parameters(
        alpha=np.ones((1, 3)),
        beta=np.array([[0.0, 2, 9]]),
        delta=np.zeros((1, 3)),
        theta1=np.array([0.1, 0.5, 7]),
        theta2=np.ones(3),
        theta3=np.zeros(()),
        gamma=np.zeros(()),
    )
    draws = point.map(lambda values: np.broadcast_to(values, (1, 8, *values.shape)))
    likelihood = np.repeat([0.1, 0.7], 4)[None, :, None] * np.ones(4)
    subjects = BySubject(np.log(likelihood), None, np.tile([1, 3, 0], (1, 8, 1)))
    audit = SimpleNamespace(log_lik_at_mean=None, at_mean_mcse=None, integration_se=0)
    sample = Sample(draws, {"diverging": np.zeros((1, 8))}, subjects, audit, {}, {})
    return label_results(Problem(fht.Model.paper(sparse=True, components=3), events), sample)


def test_a_sparse_mixture_is_averaged_over_its_subjects(sparse_results):
    means = sparse_results["posterior"].mean()
    found = [means[name].item() for name in ("beta", "theta1", "theta_between", "occupied")]
    assert found == pytest.approx([1.5, 0.4, np.var([0, 2, 2, 2]), 2])


def test_a_sparse_mixtures_dic_plugs_in_each_subjects_mean_likelihood(sparse_results):
    assert sparse_results["criteria"]["deviance_at_mean"].item() == pytest.approx(-8 * np.log(0.4))
