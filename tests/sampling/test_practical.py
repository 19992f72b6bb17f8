"""The two presets, what the screen chooses, and what is said before and during a fit."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, single_component, synthetic
from oracles import Quadrature
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax
from scipy.stats import beta, multivariate_t, norm
from shell import QUICK, cli

import pystanfht as fht
from pystanfht.cli.modelling import model_options
from pystanfht.definition.problem import Problem
from pystanfht.definition.text import choice_text
from pystanfht.errors import IN_SHELL
from pystanfht.integration.thresholds import TOLERATED_SD
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.progress import ProgressBar
from pystanfht.sampling import forecast, screening
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.screening import _winner, screen
from pystanfht.sampling.settings import Settings
from pystanfht.studies.plan import _candidates

WEAK = fht.Priors.weak()
diary_model = partial(fht.Model.paper, first_gap="auto", rounding="times")
AUTO = {"structure": "auto", "spread": "auto", "trend": "auto"}
SHORT = {"chains": 1, "draws": 20, "warmup": 20}


def test_two_clear_groups_are_found_and_the_choice_is_saved(tmp_path):
    table = synthetic(120, 1, beta=[[-0.3, 0], [1.6, 0]], theta1=0.05)
    quiet_fit(fht.Model.paper("x", priors=WEAK, structure="auto"), table, **SHORT).save(
        tmp_path / "fit.nc"
    )
    fit = fht.load(tmp_path)
    choice = fit.info["structure_choice"]
    assert fit.model.structure == choice["chosen"] == "CS-I"
    assert len(choice["candidates"]) == 4
    assert f"CS-I {choice['candidates'][1]['log_bayes_factor']:.1f}" in choice_text(choice)


def laplace_evidence(grid, priors):
    """For alpha, beta and the two log variances, with every constant."""
    normal = [priors.alpha_intercept_prior, priors.beta_intercept_prior]
    normal += [(2 * np.log(p.scale), 2 * p.sd) for p in (priors.theta1_prior, priors.theta2_prior)]
    centre, sd = np.transpose(normal)
    ones = np.ones(len(grid.peak))

    def loss(x):
        log_lik = grid.log_lik(x[1] * ones[:, None], np.exp(x[2:3]), x[0] * ones, np.exp(x[3]), [1])
        return -log_lik.sum() - norm.logpdf(x, centre, sd).sum()

    def slope(x):
        return np.array([loss(x + step) - loss(x - step) for step in steps]) / 0.02

    steps, mode = 0.01 * np.eye(4), minimize(loss, centre).x
    curvature = np.array([slope(mode + step) - slope(mode - step) for step in steps]) / 0.02
    return -loss(mode) - np.linalg.slogdet(curvature / (2 * np.pi))[1] / 2


def test_the_evidence_matches_an_average_of_the_likelihood_over_the_prior():
    table = single_component(12, seed=1).drop(columns="x")
    events, model = fht.read_events(table), fht.Model.paper(priors=WEAK, structure="auto")
    choice = screen(Problem(model, events), open_engine("embedded")).choice
    assert choice["chosen"] == "CS-N"
    draws = Predictor.from_priors(
        model.with_structure("CS-N"), events, 6000, np.random.default_rng(1)
    ).draws
    grid = Quadrature(table, s=(-4, 5, 0.06), k=(-5, 9, 0.1))
    s_mass = grid.masses(grid.s, draws.beta[:, 0, 0], draws.theta1)
    k_mass = grid.masses(grid.k, draws.alpha[:, 0, 0], draws.theta2)
    integrals = [((s_mass @ likelihood) * k_mass).sum(axis=1) for likelihood in grid.likelihood]
    log_lik = np.log(np.array(integrals) + 1e-300).sum(axis=0) + grid.peak.sum()
    expected = logsumexp(log_lik) - np.log(len(log_lik))
    found = choice["candidates"][0]["log_evidence"]
    assert found == pytest.approx(expected, abs=0.5)
    # That must allow for Laplace's own error. Here only the integration's is left.
    laplace = laplace_evidence(grid, Problem(model.with_structure("CS-N"), events).priors)
    assert found == pytest.approx(laplace, abs=TOLERATED_SD)


def test_a_mixtures_evidence_matches_importance_sampling():
    table = synthetic(120, 1, beta=[[-0.3, 0], [1.6, 0]], theta1=0.05).drop(columns="x")
    problem = Problem(fht.Model.paper(priors=WEAK, structure="auto"), fht.read_events(table))
    grid, ones = Quadrature(table, s=(-4, 5, 0.06), k=(-5, 9, 0.2)), np.ones(120)
    normal = [problem.priors.alpha_intercept_prior, *[problem.priors.beta_intercept_prior] * 2]
    centre, sd = np.transpose(normal + [(np.log(0.25), 1.2)] * 2)

    def log_posterior(x):
        """Of alpha, two betas, two log variances and the log odds. The betas are in no order."""
        rho, (theta1, theta2) = expit([-x[5], x[5]]), np.exp(x[3:5])
        log_lik = grid.log_lik(np.outer(ones, x[1:3]), [theta1] * 2, x[0] * ones, theta2, rho)
        of_weights = beta.logpdf(rho[0], 3, 3) + np.log(rho).sum()
        return log_lik.sum() + norm.logpdf(x[:5], centre, sd).sum() + of_weights

    mode = minimize(lambda x: -log_posterior(x), [2.9, -0.3, 1.6, -2, -1, 0])
    mean, shape = mode.x, 0.15**2 * np.eye(6)
    for size in (400, 300, 300, 1000):  # each round's weights improve the next one's proposal
        proposal = multivariate_t(mean, shape, df=5, seed=size)
        draws = proposal.rvs(size)
        log_weights = np.array([*map(log_posterior, draws)]) - proposal.logpdf(draws)
        weights = softmax(log_weights)
        mean, shape = weights @ draws, np.cov(draws.T, aweights=weights)
    assert 2 * logsumexp(log_weights) - logsumexp(2 * log_weights) > np.log(200)
    # The mode has a mirror image, with the labels swapped.
    expected = logsumexp(log_weights) + np.log(2 / len(draws))
    found = screen(problem, open_engine("embedded")).choice["candidates"][1]
    # This allows for Laplace's own error, and is under half of a lost log(2).
    assert (found["structure"], found["log_evidence"]) == ("CS-I", pytest.approx(expected, abs=0.3))


@pytest.mark.second_tier
@pytest.mark.parametrize(("spread", "chosen"), [(0.9, "C(drug)"), (0, "1")])
def test_the_screen_takes_a_spread_by_arm_only_where_there_is_one(spread, chosen, tmp_path):
    subjects = pd.DataFrame({"drug": [1, 2] * 75, "sex": np.repeat(["f", "m"], 75)})
    truth = {"alpha": [2.5], "beta": [1.2, 0], "theta1": 0.06, "theta2": 0.05, "spread": [spread]}
    model = diary_model("drug", "1", structure="CS-N", spread="C(drug)")
    model.simulate(subjects, follow_up=90, seed=1, **truth).to_csv(tmp_path / "a.csv", index=False)
    formula = ["--volatility", "C(drug) + sex", "--barrier", "1", "--arm", "drug"]
    done = cli("fit", "a.csv", "--practical", *formula, *QUICK, "--out", "fit", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")
    assert f"{'Took' if spread else 'Left out'} a spread by C(drug)" in page
    fitted = fht.load(tmp_path / "fit").model
    assert (fitted.structure, fitted.spread) == ("CS-N", chosen)


@pytest.mark.parametrize(
    ("factors", "separation", "winner"),
    [
        ([2.9, 1, 0], 9, "CS-N"),
        ([3.1, 5, 6], 9, "CS-I"),
        ([3.1, 7, 8], 9, "CS-I-FV"),
        ([0, 0, 4], 9, "CS-C-FV"),
        ([9, 9, 9], 1, "CS-N"),
    ],
)
def test_a_mixture_must_win_clearly_and_the_simplest_is_kept(factors, separation, winner):
    scores = zip(["CS-N", "CS-I", "CS-I-FV", "CS-C-FV"], [0, *factors], strict=True)
    rows = [
        {"structure": name, "log_bayes_factor": x, "separation": separation} for name, x in scores
    ]
    assert _winner(rows) == winner


def test_an_explicit_option_wins():
    assert fht.Model.practical("x") == diary_model("x", priors=WEAK, **AUTO)
    assert fht.Model.practical(structure="CS-I") == diary_model(priors=WEAK, structure="CS-I")
    assert fht.Model.practical(priors=fht.Priors()) == diary_model(**AUTO)
    assert fht.Model.practical(components=3) == diary_model(priors=WEAK, components=3)
    assert fht.Model.practical(sparse=True) == diary_model(priors=WEAK, sparse=True)


def test_the_flags_mean_the_same():
    assert model_options(paper=True) == fht.Model.paper()
    assert model_options() == model_options(practical=True) == fht.Model() == fht.Model.practical()
    assert model_options(paper=True, prior=["beta_sd=2"]).priors == fht.Priors(beta_sd=2)
    with pytest.raises(fht.InputError, match="two sets of defaults"):
        model_options(paper=True, practical=True)
    assert model_options(practical=True, structure="CS-C-FV") == diary_model(priors=WEAK)
    assert model_options(practical=True, priors="paper") == diary_model(**AUTO)
    for flags in ({"practical": True}, {"priors": "weak"}):
        assert model_options(prior=["beta_sd=2"], **flags).priors == fht.Priors.weak(beta_sd=2)
    with pytest.raises(fht.InputError, match="one of paper, weak"):
        model_options(priors="flat")


@pytest.mark.parametrize("beta", [[1.2], [[1.2]], [[0.2], [1.2]], [[0.2], [0.7], [1.2]]])
def test_a_simulation_has_a_component_for_each_row_of_beta(beta):
    count, subjects = len(np.atleast_2d(beta)), pd.DataFrame({"id": range(60)})
    values = {"alpha": [2.5], "beta": beta, "theta1": 0, "theta2": 0, "follow_up": 5}
    table = fht.Model().simulate(subjects, seed=1, truth=True, **values)
    assert sorted(set(table["true_component"])) == list(range(1, count + 1))
    assert np.log(np.unique(table["true_sigma"])) == pytest.approx(np.ravel(beta))


@pytest.mark.parametrize(
    ("first_gap", "slope"), [("renewal", None), ("stationary", None), ("stationary", -0.4)]
)
def test_a_burst_after_entry_is_told_from_a_trend(first_gap, slope):
    """A high barrier makes the events after a renewal come early, as a falling trend does."""
    true = fht.Model(structure="CS-N", first_gap=first_gap, trend=slope and "1")
    values = {"alpha": [3.6], "beta": [1.6], "theta1": 0.05, "theta2": 0.05, "trend": slope}
    table = true.simulate(pd.DataFrame({"id": range(250)}), follow_up=100, seed=1, **values)
    problem = Problem(fht.Model(structure="CS-N", trend="auto"), fht.read_events(table))
    bar = ProgressBar(False)
    found, _ = screening.settle_choices(problem, Settings(seed=1), open_engine("embedded"), bar)
    assert (found.model.first_gap, found.model.trend) == (first_gap, true.trend)


def test_a_study_takes_either_set_of_priors():
    weak = _candidates({}, [], None, WEAK)["CS-C-FV"]
    assert fht.Priors(**weak["priors"]) == WEAK
    assert (
        fht.Priors(**_candidates(weak, [], None, fht.Priors())["CS-C-FV"]["priors"]) == fht.Priors()
    )


def test_what_auto_cannot_do_is_refused():
    with pytest.raises(fht.InputError, match="chooses between one component and two"):
        fht.Model.paper(structure="auto", components=3)
    with pytest.raises(fht.InputError, match="inits"):
        fht.Model.practical().fit(single_component(10, 1), inits={"theta2": 1})


def test_a_practical_fit_from_the_shell_shows_its_progress_and_writes_its_checks(tmp_path):
    single_component(30, 1).to_csv(tmp_path / "a.csv", index=False)
    done = cli("fit", "a.csv", "--practical", *QUICK, "--out", "fit", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stderr.index("Chose CS-N") < done.stderr.index("Sampling: 100%")
    assert "Log Bayes factors" not in done.stdout
    assert "Log Bayes factors" in (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "fit" / "structure.csv")["chosen"].tolist() == [
        True,
        False,
        False,
    ]
    assert json.loads((tmp_path / "fit" / "criteria.json").read_text())["reliable"] == 0
    assert cli("checks", "fit", "--out", "again.csv", cwd=tmp_path).returncode == 0
    assert (tmp_path / "again.csv").read_text() == (tmp_path / "fit" / "checks.csv").read_text()


@pytest.mark.parametrize(
    ("in_shell", "advice"), [(True, "the default model, without --paper"), (False, "Model(...)")]
)
def test_a_weakly_identified_fit_says_so_before_it_samples(capsys, in_shell, advice):
    token = IN_SHELL.set(in_shell)
    quiet_fit(fht.Model.paper("x"), single_component(30, 4), **SHORT)
    IN_SHELL.reset(token)
    before = capsys.readouterr().err.partition("] Sampling")[0]
    assert "weakly identified" in before
    assert f"Try {advice}" in before


def test_advice_never_repeats_what_was_asked_for(monkeypatch):
    events = fht.read_events(single_component(30, 4))
    chose = {"chosen": "CS-I", "proposals": []}
    monkeypatch.setattr(screening, "screen", lambda *_: (chose, {}))

    def advice(structure, has_signs=True, draws=1000):
        asked = Problem(fht.Model.paper("x", structure=structure, priors=WEAK), events)
        problem, _ = screening.settle_choices(asked, Settings(seed=1), None, ProgressBar(False))
        return forecast._advice(problem, False, has_signs, draws)

    assert "structure='auto'" in advice("CS-I")
    assert "structure='CS-N'" in advice("auto")
    assert "draws=250" in advice("auto", has_signs=False)
    assert advice("auto", has_signs=False, draws=250) == ""


def test_only_a_slow_fit_is_called_slow(capsys, monkeypatch):
    model, table = fht.Model.paper(structure="CS-N", priors=WEAK), single_component(20, 1)
    monkeypatch.setattr(forecast, "gradient_seconds", lambda *_: 1e-5)
    quiet_fit(model, table, **SHORT)
    assert "Note" not in capsys.readouterr().err
    monkeypatch.setattr(forecast, "SLOW_SECONDS", 0)
    quiet_fit(model, table, method="latent", **SHORT)
    assert "Try method='marginal'" in capsys.readouterr().err.partition("will be slow")[2]
    quiet_fit(model, table, progress=False, **SHORT)
    assert capsys.readouterr().err == ""
