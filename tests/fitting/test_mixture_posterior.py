"""A two-component posterior, against one computed with no Stan and none of the package's code."""

from functools import cache

import numpy as np
import pytest
from conftest import TRUTH, quiet_fit
from tempering import TemperedPosterior, by_intercept, columns, largest_gap, pooled, simulate

import pystanfht as fht

pytestmark = pytest.mark.xdist_group("cmdstan")  # so that the reference is computed once
# Four standard errors of a share, with 1,500 effective draws on one side and 3,000 on the other.
LARGEST_GAP = 0.065


@cache
def case():
    table = simulate(600, 7, TRUTH)
    truth = np.array([2.9, 0.2, -0.2, -0.3, 1.4, -0.05, *np.log([0.3, 0.1, 0.3, 0.4 / 0.6])])
    return table, columns(TemperedPosterior(table, 2).sample_near(truth, seed=1), by_intercept)


def test_every_parameter_has_the_right_quantiles(engine):
    table, reference = case()
    ours = columns(
        pooled(quiet_fit(fht.Model.paper("x"), table, chains=2, engine=engine)), by_intercept
    )
    assert largest_gap(ours, reference) < LARGEST_GAP
    # The comparison sees a fault of a third of an SD in any one parameter.
    for fault in np.diag(ours.std(axis=0) / 3):
        assert largest_gap(ours + fault, reference) > LARGEST_GAP
