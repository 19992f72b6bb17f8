"""Each warning about a run fires when it should and only then, on draws that are made up."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import with_groups
from made_up import saved

import pystanfht as fht
from pystanfht.posterior import diagnostics
from pystanfht.posterior.posterior import Posterior

DRAW = ("chain", "draw")
# On the standardised scale x is 0 or 1, so a slope's SD is ten times as large there.
X = np.tile([0, 10], 50)
EVENTS = fht.read_events(
    pd.DataFrame({"id": range(100), "time": 9, "event": 0, "x": X}), allow_no_events=True
)
PASSED = {"integration": {"passed": True}}


def doubts(alpha=0.01, beta=0.01, weight=0.5, deep=0, priors=None, info=PASSED):
    """`alpha` and `beta` are the SDs of the barrier's slope and of the second component's."""
    noise = np.random.default_rng(1).normal(size=(2, 50, 3, 2))
    noise = (noise - noise.mean(axis=(0, 1))) / noise.std(axis=(0, 1))
    noise *= [[0.1, alpha], [0.1, 0.01], [0.1, beta]]
    first = weight + 0.001 * noise[..., 0, 0]
    parameters = {
        "alpha": ((*DRAW, "barrier_term"), noise[:, :, 0]),
        "beta": ((*DRAW, "component", "volatility_term"), noise[:, :, 1:]),
        "rho": ((*DRAW, "component"), np.stack([first, 1 - first], axis=-1)),
    }
    terms = {name: ["Intercept", "x"] for name in ("barrier_term", "volatility_term")}
    statistics = {
        "diverging": (DRAW, np.zeros((2, 50), bool)),
        "tree_depth": (DRAW, 9 + (np.arange(100).reshape(2, 50) < deep)),
    }
    groups = {"posterior": xr.Dataset(parameters, terms), "sample_stats": xr.Dataset(statistics)}
    model = fht.Model.paper("x", frailty="none", priors=priors or fht.Priors())
    return " ".join(diagnostics.sampling_doubts(Posterior(model, EVENTS, info, groups)))


def test_a_run_just_within_each_limit_is_let_be():
    text = doubts(alpha=0.14, beta=0.14, weight=0.06, deep=5)
    assert [word for word in ("weakly", "empty", "longest path", "grid") if word in text] == []


def test_one_wide_slope_is_weakly_identified_on_the_standardised_scale():
    text = doubts(alpha=0.16, beta=0.17)
    assert "The barrier is weakly identified: a coefficient has posterior SD 1.6" in text
    assert "of component 2 is weakly identified: a coefficient has posterior SD 1.7" in text
    assert text.count("weakly identified") == text.count("weak priors help") == 2
    assert "weak priors help" not in doubts(alpha=0.16, priors=fht.Priors.weak())


def test_few_members_and_long_paths_are_counted():
    text = doubts(weight=0.04, deep=6)
    assert "nearly empty, with about 4 subject(s)" in text
    assert "6% of draws reached the sampler's longest path" in text


@pytest.mark.parametrize("method", ["marginal", "latent"])
def test_a_failed_audit_touches_the_estimates_of_the_marginal_method_only(method):
    audit = {"passed": False, "error_sd": 0.2, "worst_error": 3}
    text = doubts(info={"integration": audit, "method": method, "stan": {"tail_error": 0.02}})
    assert "with SD 0.20 and at worst 3.00" in text
    assert ("the estimates too" in text) == (method == "marginal")
    assert "moves a subject's log-likelihood by 0.02" in text


@pytest.mark.parametrize(
    ("r_hat", "bulk", "tail", "expected"),
    [
        (1.01, 400, 400, []),
        (1.011, 400, 400, ["R-hat is 1.011 for theta2"]),
        (1, 399, 900, ["size is 399 for theta2"]),
        (1, 900, 399, ["size is 399 for theta2"]),
    ],
)
def test_the_worst_parameter_is_held_to_the_limits_of_convergence(r_hat, bulk, tail, expected):
    rows = {"r_hat": [1, r_hat], "ess_bulk": [2000, bulk], "ess_tail": [2000, tail]}
    summary = pd.DataFrame(
        {"parameter": ["theta1", "theta2"], "component": None, "term": None} | rows
    )
    found = [*diagnostics._convergence_doubts(summary, np.zeros((2, 4, 100)))]
    found += diagnostics._precision_doubts(summary)
    assert all(words in doubt for words, doubt in zip(expected, found, strict=True))


@pytest.mark.parametrize("full", [1, 2])
def test_a_sparse_mixture_that_is_often_full_asks_for_more_components(full):
    fit = saved("format_3_sparse")
    draws = fit.posterior.groups["posterior"]
    draws = draws.assign(occupied=(DRAW, 2 + (np.arange(20)[None] < full)))
    text = " ".join(diagnostics.sampling_doubts(with_groups(fit, posterior=draws).posterior))
    assert ("All 3 components are occupied" in text) == (full == 2)


@pytest.mark.parametrize("p_d", [-0.5, 0.5])
def test_a_negative_p_d_is_warned_of(p_d):
    fit = saved("format_4")
    posterior = with_groups(
        fit, criteria=fit.posterior.groups["criteria"].assign(p_d=p_d)
    ).posterior
    # As an edited program, which spares the replicates.
    edited = replace(posterior, info=posterior.info | {"stan": {"keeps_likelihood": False}})
    assert ("p_D is" in " ".join(diagnostics.result_doubts(edited))) == (p_d < 0)
