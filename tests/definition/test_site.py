"""A random effect of the site, against its definition and in synthetic trials."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit
from oracles import Quadrature
from scipy import stats
from stan_runs import density_at, load_package_program, variables_at
from test_family_density import N, data_at

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.definition.user_values import true_point

MODEL = fht.Model.paper("arm", "1", structure="CS-N", site="centre")
TRUTH = {"alpha": [2.6], "beta": [1.0, -0.2], "theta1": 0.08, "theta2": 0.1, "site_sd": 0.35}


def trial(n, effects, follow_up=60):
    subjects = pd.DataFrame(
        {"centre": 101 + np.arange(n) // 2 % len(effects), "arm": [0, 1] * (n // 2)}
    )
    return MODEL.simulate(subjects, follow_up=follow_up, seed=1, site_effect=[0, *effects], **TRUTH)


def case(effects=(0.5, -0.4, 0.1)):
    problem = Problem(MODEL, fht.read_events(table := trial(N, effects, 30)))
    return (
        table,
        problem,
        true_point(MODEL, TRUTH | {"site_effect": [0, *effects]}, problem.designs),
    )


def test_log_lik_matches_quadrature():
    """test_leaving.py has sites on CmdStan, in a build that they share."""
    table, problem, point = case()
    stan = load_package_program(problem, data_at(problem, point))
    s = 1 + np.array([0, -0.2] * 4) + np.repeat([0.5, -0.4, 0.1, 0.5], 2)
    expected = Quadrature(table).log_lik(s[:, None], [0.08], np.full(N, 2.6), 0.1, [1])
    log_lik = stan.generate([problem.layout.to_stan(point)])["log_lik"][0]
    np.testing.assert_allclose(log_lik, expected, atol=0.01)


def test_the_effects_are_normal_with_a_half_normal_sd():
    _, problem, point = case()
    stan, layout = load_package_program(problem, data_at(problem, point)), problem.layout
    points = np.tile(layout.unconstrain(point), (4, 1))
    points[:, -5:] += np.random.default_rng(1).normal(0, 0.4, (4, 5))
    in_stan, defined = [], []
    for free in points:
        drawn = variables_at(stan, free)
        sd, effects = drawn["site_sd"], drawn["site_effect"]
        np.testing.assert_allclose(layout.constrain(free[None]).site_effect.ravel(), effects)
        in_stan.append(density_at(stan, free) - drawn["log_lik"].sum())
        # The sampler has log(sd), and the four effects in units of it.
        jacobian = 5 * np.log(sd)
        defined.append(
            stats.halfnorm.logpdf(sd, 0, 0.5) + stats.norm.logpdf(effects, 0, sd).sum() + jacobian
        )
    assert np.ptp(defined) > 0.5 and np.ptp(np.subtract(in_stan, defined)) < 1e-8
    assert np.ptp(problem.priors.log_density(layout, points) - defined) < 1e-8


def test_the_simulator_draws_one_effect_for_each_site():
    subjects = pd.DataFrame({"centre": np.arange(600) // 2, "arm": [0, 1] * 300})
    table = MODEL.simulate(subjects, follow_up=0, seed=1, truth=True, **TRUTH | {"theta1": 0})
    effects = np.log(table.groupby("id")["true_sigma"].first()).to_numpy().reshape(-1, 2) - [1, 0.8]
    np.testing.assert_allclose(effects[:, 0], effects[:, 1], atol=1e-12)
    assert stats.kstest(effects[:, 0], stats.norm(0, 0.35).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"site": "region"}, "no covariate column 'region'"),
        ({"site": "own"}, "8 distinct value.*share one"),
        ({"site": "gappy"}, "missing values for subject"),
        ({"site": 3}, "name of a column"),
        ({"volatility": "arm + C(centre)"}, "Leave centre out"),
        ({"volatility": "arm + (1 | centre)"}, "A fit takes site='centre'"),
    ],
)
def test_what_cannot_be_a_site_is_refused(changes, cause):
    table = case()[0]
    table = table.assign(own=table["id"], gappy=table["centre"].where(table["id"] > 1))
    with pytest.raises(fht.InputError, match=cause):
        replace(MODEL, **changes).fit(table)


EFFECTS = 0.35 * stats.norm.ppf((np.arange(12) + 0.5) / 12)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    model, path = replace(MODEL, priors=fht.Priors.weak()), tmp_path_factory.mktemp("site")
    quiet_fit(model, trial(144, EFFECTS), chains=2, draws=300).save(path / "fit.nc")
    return fht.load(path)


@pytest.mark.second_tier
def test_both_methods_recover_the_sites(fit):
    latent = quiet_fit(fit.model, fit.events, method="latent", chains=2, draws=400)
    ours, theirs = (result.summary().set_index("parameter") for result in (fit, latent))
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse"], theirs["mcse"])).all()
    rows, true = ours.loc[["site_sd", "site_effect"]], [0.35, 0, *EFFECTS]
    assert (abs(rows["mean"] - true) < 3 * rows["sd"]).all()
    assert rows["term"].tolist()[1:3] == ["a new site", "centre[101]"]
    assert np.corrcoef(rows["mean"][2:], EFFECTS)[0, 1] > 0.9 and rows["sd"].iloc[0] < 0.12


@pytest.mark.second_tier
def test_predictions_checks_and_the_report_know_the_sites(fit, tmp_path):
    profiles = pd.DataFrame({"arm": 0, "centre": [101, None, 112]})
    table = fit.predict(profiles, days=60, quantities="expected_events")
    (low, new, high), widths = table["median"], np.log(table["hdi_high"] / table["hdi_low"])
    seen = pd.Series(fit.events.counts()).groupby(fit.events.subjects["centre"].to_numpy()).mean()
    assert low < new < high and widths.argmax() == 1
    assert [low, high] == pytest.approx(seen[[101, 112]], rel=0.5)
    with pytest.raises(fht.InputError, match=r"level '7'.*For a new site, leave it blank"):
        fit.predict({"centre": 7})
    assert 0.025 < fit.checks().set_index("check")["p_value"]["mean_count"] < 0.975
    estimates = str(fit).partition("Warning:")[0]  # a warning may name any parameter
    assert "site_sd" in estimates and "site_effect" not in estimates
    fht.write_report(fit, tmp_path / "report.html")
    assert "centre[112]" in (tmp_path / "report.html").read_text(encoding="utf-8")
    study = fht.run_study(
        fit, tmp_path / "study", n=48, replicates=1, chains=1, draws=20, warmup=20, progress=False
    )
    assert study.estimation().set_index("parameter")["true"]["site_sd"] > 0.2
