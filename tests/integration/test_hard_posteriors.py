"""Default fits of hard cases, against sequential Monte Carlo. Run with: pytest -m slow -n 0 -s"""

import numpy as np
import pandas as pd
import pytest
from conftest import TRUTH, quiet_fit
from tempering import TemperedPosterior, by_intercept, columns, largest_gap, pooled, simulate

import pystanfht as fht

pytestmark = pytest.mark.slow

MIXTURE = TRUTH | {"theta1": [0.5, 0.1]}
SINGLE = TRUTH | {"beta": [1.2, -0.2], "theta1": 0.2, "rho": None}
# About three standard errors of the comparison, when each side has 400 effective draws.
LARGEST_GAP = 0.1


def with_busy_subject():
    table = simulate(100, 4, SINGLE)
    busy = pd.DataFrame({"time": np.sort(np.random.default_rng(4).integers(0, 169, 600))})
    busy = busy.assign(id=1, event=1, x=table["x"].iloc[0])
    end = table[(table["id"] == 1) & (table["event"] == 0)]
    return pd.concat([busy, end, table[table["id"] > 1]], ignore_index=True)


def heaviest(draws):
    return draws["rho"].argmax(axis=1)[:, None]


OPPOSITE = TRUTH | {"beta": [[1, -0.5], [1, 0.5]], "theta1": 0.1}
RARE = SINGLE | {"beta": [-1.8, -0.2], "theta1": 0.5}
# The data, the components fitted, and which of them to compare in what order.
CASES = {
    "600 subjects": (lambda: simulate(600, 7, TRUTH), 2, by_intercept),
    "200 subjects": (lambda: simulate(200, 1, MIXTURE), 2, by_intercept),
    "40 subjects": (lambda: simulate(40, 2, MIXTURE), 2, by_intercept),
    "mostly event-free": (lambda: simulate(400, 3, RARE), 1, by_intercept),
    "600 events in one subject": (with_busy_subject, 1, by_intercept),
    "a component too many": (lambda: simulate(200, 5, SINGLE), 2, heaviest),
}


def default_fit(table, components):
    fit = quiet_fit(fht.Model.paper("x", components=components), table, cores=None)
    print(f"\n{fit!r}")
    return fit, pooled(fit)


def assert_same_quantiles(ours, reference):
    gap = largest_gap(ours, reference)
    print(f"Largest gap {gap:.3f}, from {len(ours)} draws and {len(reference)} particles")
    assert gap < LARGEST_GAP


@pytest.mark.parametrize("case", CASES)
def test_the_default_fit_has_the_right_quantiles(case):
    make_table, components, choose = CASES[case]
    table = make_table()
    _, draws = default_fit(table, components)
    reference = TemperedPosterior(table, components).sample(seed=1)
    assert_same_quantiles(columns(draws, choose), columns(reference, choose))


def test_opposite_slopes_are_right_within_each_mode_and_reported():
    """Chains cannot cross between the modes, so they cannot weigh them.

    Tempering is no reference here. It leaves a fifth of its particles in and around a
    one-component fit, whose evidence is under a hundredth of the two components'.
    """
    table = simulate(300, 6, OPPOSITE)
    fit, draws = default_fit(table, 2)
    assert any("different modes" in doubt for doubt in fit.warnings)
    truth = np.array([2.9, 0.2, 1, -0.5, 1, 0.5, *np.log([0.1, 0.1, 0.3]), 0])
    sampled = TemperedPosterior(table, 2).sample_near(truth, seed=1)
    ours, reference = (columns(sample, by_intercept) for sample in (draws, sampled))
    first_slope = 4
    for sign in (1, -1):
        assert_same_quantiles(
            *(rows[sign * rows[:, first_slope] > 0] for rows in (ours, reference))
        )
