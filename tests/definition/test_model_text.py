"""A model in words: each row gives its own option, and each prior its own numbers."""

from made_up import saved

import pystanfht as fht
from pystanfht.definition.text import choice_text, model_facts

EVENTS = saved("format_4").events


def test_each_option_and_each_prior_is_stated_under_its_own_name():
    scales = {"beta_sd": 2, "alpha_sd": 3, "delta_sd": 4, "gamma_sd": 5, "rho_concentration": 6}
    priors = fht.Priors(theta_shape=7, theta_scale=8, theta2="log-normal(0.4, 0.9)", **scales)
    options = {"frailty": "correlated", "rounding": "times", "x0": 12, "nu": 3}
    facts = model_facts(fht.Model.paper("a", "b", weights="c", priors=priors, **options), EVENTS)
    expected = {
        "Log volatility": "a",
        "Log barrier height": "b",
        "Log odds of the components": "c",
        "Observation": "Time at risk starts as if at an event, and rounding applies to each "
        "event's time",
        "Levels": "The start is 12, and the boundary is 3",
        "Priors on coefficients": "Normal with mean 0 and SD 2 (volatility), 3 (barrier), "
        "5 (gamma), 4 (log odds), on standardised terms",
        "Priors on variances": "theta1: Inverse gamma with shape 7 and scale 8; theta2: "
        "Log-normal with median 0.4 and log SD 0.9, on its square root",
        "Prior on weights": "Dirichlet with concentration 6",
    }
    assert {name: facts[name] for name in expected} == expected


def test_a_random_starts_weak_prior_is_a_fifth_of_the_way_to_the_boundary():
    model = fht.Model.paper(random_x0=True, x0=18, nu=3, priors=fht.Priors.weak())
    variances = model_facts(model, EVENTS)["Priors on variances"]
    assert "theta3: Log-normal with median 3 and log SD 0.6" in variances


def test_a_proposal_that_lost_to_another_is_not_said_to_have_failed():
    scores = [("spread", "a spread", 0.4), ("trend", "a trend", 9.7), ("trend", "one by arm", 8.3)]
    proposals = [
        {"name": name, "options": {option: name}, "log_bayes_factor": gain, "is_taken": gain > 9}
        for option, name, gain in scores
    ]
    choice = {"candidates": [{"structure": "CS-N", "log_bayes_factor": 0}], "chosen": "CS-N"}
    text = choice_text(choice | {"margin": 3, "proposals": proposals})
    assert "Left out a spread," in text and "Took a trend," in text
    assert "Preferred a trend to one by arm, whose log Bayes factor is 8.3." in text
