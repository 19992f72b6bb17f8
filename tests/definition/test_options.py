"""Initial values, and the options and combinations that are refused."""

import numpy as np
import pandas as pd
import pytest
from conftest import TRUTH, synthetic
from family import MEMBERS

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.job import Job
from pystanfht.sampling.settings import Settings


@pytest.fixture(scope="module")
def table():
    table = synthetic(20, seed=1, follow_up=30)
    return table.assign(x=30 + 5 * table["x"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"frailty": "joint"}, "independent, correlated, shared, none"),
        ({"frailty_df": 2.5}, "frailty_df must be a whole number"),
        ({"frailty_df": 500}, "at most 100"),
        ({"sparse": "no"}, "True or False"),
        ({"frailty": "none", "frailty_df": 4}, "frailty_df.*cannot go with frailty='none'"),
        ({"frailty": "shared", "random_x0": True}, "random_x0.*cannot go with frailty='shared'"),
        ({"frailty": "correlated", "random_x0": True}, "random_x0.*cannot go with frailty"),
        ({"structure": "CS-N", "weights": "x"}, "weights.*needs two or more"),
        ({"components": 1, "own_barrier": True}, "own_barrier.*needs two or more"),
        ({"structure": "CS-N", "sparse": True}, "sparse.*needs two or more"),
        ({"sparse": True, "weights": "x"}, "sparse.*cannot go with weights"),
        ({"sparse": True, "own_barrier": True}, "sparse.*cannot go with own_barrier"),
        ({"sparse": True, "frailty": "shared"}, "sparse.*cannot go with frailty"),
        ({"weights": "x - 1"}, "drops the intercept"),
        ({"extra_data": {"a": 1}}, "give stan_file"),
        ({"stan_file": "a.stan", "extra_data": {"a": [[1], [1, 2]]}}, "rows of equal length"),
        ({"stan_file": "a.stan", "extra_data": {"a": pd.Series([1])}}, "order of subjects"),
    ],
)
def test_a_model_that_cannot_work_is_refused_by_name(options, cause):
    with pytest.raises(fht.InputError, match=cause):
        fht.Model.paper("x", **options)


@pytest.mark.parametrize("text", ["half-normal", "half-normal(0)", "inv-gamma(1)", "cauchy(1)", 2])
def test_an_unknown_prior_is_refused(text):
    with pytest.raises(fht.InputError, match=r"prior of theta2 is 'half-normal\(sd\)'"):
        fht.Priors(theta2=text)


@pytest.mark.parametrize(("frailty", "method"), [("shared", "marginal"), ("none", "latent")])
def test_a_method_that_cannot_fit_the_frailty_is_refused(table, frailty, method):
    with pytest.raises(fht.InputError, match=f"method='{method}'.*frailty='{frailty}'"):
        fht.Model.paper(frailty=frailty).fit(table, method=method)


def test_chains_start_at_the_given_values_on_the_users_scale(table):
    problem = Problem(fht.Model.paper("x"), fht.read_events(table))
    inits = [{"rho": [0.2, 0.8], "theta2": 0.7}, {"beta": [[-3, 0.1], [7, -0.2]]}]
    first, second = Job(
        problem, Settings(seed=1, chains=2, inits=inits), open_engine("embedded")
    ).tuning.inits
    np.testing.assert_allclose([*first["log_odds"], *first["theta2_values"]], [np.log(4), 0.7])
    np.testing.assert_allclose(second["negated_intercepts"], [-1, 0], atol=1e-9)
    np.testing.assert_allclose(second["beta_slopes"], [0.5, -1])


@pytest.mark.parametrize(
    ("inits", "cause"),
    [
        ({"gamma": 1}, "has no gamma. It has alpha, beta"),
        ({"rho": [0.5, 0.6]}, "sum to 1"),
        ({"rho": [0, 1]}, "cannot start with rho at 0"),
        ({"theta1": -1}, "cannot be negative"),
        ({"alpha": 1}, "every coefficient"),
        ({"alpha": ["a", "b"]}, "must be numbers"),
        ({"beta": [[2, 0], [1, 0]]}, "must rise"),
        ([{}, {}], "2 sets of values, for 4 chain"),
        (0.5, "values by name"),
    ],
)
def test_bad_initial_values_are_refused(table, inits, cause):
    with pytest.raises(fht.InputError, match=cause):
        fht.Model.paper("x").fit(table, inits=inits)


@pytest.mark.parametrize(
    ("options", "values", "cause"),
    [
        ({"frailty": "correlated"}, {}, "needs a value for gamma"),
        ({"frailty": "shared"}, {"gamma": 1}, "has no theta2"),
        ({}, {"theta3": 1}, "has no theta3"),
        ({"weights": "x"}, {"delta": [[0, 1]]}, "rho or delta, not both"),
        ({"own_barrier": True}, {}, "alpha needs every coefficient"),
        ({"stan_file": "a.stan"}, {}, "cannot follow an edited program"),
    ],
)
def test_the_simulator_wants_exactly_the_models_parameters(options, values, cause):
    subjects = pd.DataFrame({"x": [0, 1, 2]})
    with pytest.raises(fht.InputError, match=cause):
        fht.Model.paper("x", **options).simulate(subjects, follow_up=10, **TRUTH | values)


def test_a_random_start_stays_between_the_boundary_and_the_barrier():
    member = MEMBERS["random-x0"]
    member = member._replace(truth=member.truth | {"theta3": 25, "beta": [-3, 0]})
    subjects = member.simulate(4000, seed=1, follow_up=0, truth=True).groupby("id").first()
    assert (subjects["true_x0"].between(3.9, subjects["true_kappa"], "neither")).all()
    assert subjects["true_x0"].mean() == pytest.approx(member.start().mean(), abs=0.25)


def test_endless_events_under_heavy_tails_end_follow_up():
    model, subjects = fht.Model.paper(structure="CS-N", frailty_df=1), pd.DataFrame(index=range(30))
    with pytest.warns(fht.DataWarning, match="ends at 4,092 events"):
        table = model.simulate(subjects, follow_up=50, alpha=3, beta=1, theta1=4, theta2=0, seed=1)
    events = fht.read_events(table)
    assert events.counts().max() == 4092
    assert ((events.follow_up() == 50) | (events.counts() == 4092)).all()
