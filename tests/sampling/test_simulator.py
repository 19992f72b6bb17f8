"""An export's simulation, and the tests that keep a wrong one from giving a ratio."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit, single_component
from family import MEMBERS
from made_up import SAVED
from scipy import stats
from test_editing import QUICK, edited
from test_frailty_tails import LOG_GAMMA, NORMAL

import pystanfht as fht
from pystanfht.cli.outputs import write_results
from pystanfht.definition.arms import Arms
from pystanfht.definition.problem import Problem
from pystanfht.posterior.arms.from_program import arm_fault, without_noise
from pystanfht.posterior.prediction.predictor import Predictor
from pystanfht.posterior.prediction.replicates import replicate
from pystanfht.sampling.draws import Draws
from pystanfht.sampling.edit_checks import simulation_fault
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.export import described_terms
from pystanfht.sampling.simulator import Simulator
from pystanfht.sampling.source import package_program

PAPER = fht.Model.paper("x", structure="CS-N")
USUAL = {"alpha_intercepts": 2.5, "negated_intercepts": -1.2, "unordered_intercepts": 1.2}
USUAL |= {"theta1_values": -2, "theta2_values": -1.5}


@pytest.fixture(scope="module")
def table():
    table = single_component(20, seed=1)
    arm = np.where(pd.factorize(table["id"])[0] % 2, "treated", "control")
    return table.assign(arm=arm, dose=table["x"] * (arm == "treated"))


def simulator_of(model, events, *edits, extra=None):
    """Of the model's export, at five made-up draws."""
    program = package_program(model.for_events(events), is_export=True)
    for old, new in edits:
        assert old in program.text
        program = replace(program, text=program.text.replace(old, new))
    problem = Problem(replace(model, stan_file="none", extra_data=extra), events)
    means = [USUAL.get(block.name, -0.2) for block in problem.layout.entries()]
    drawn = problem.layout.constrain(np.random.default_rng(1).normal(means, 0.2, (5, len(means))))
    draws = Draws(problem.layout, drawn, {}, program.outside_parameters)
    return Simulator(program, problem, open_engine("embedded"), draws)


def test_a_drawn_gap_has_the_hitting_times_distribution(table):
    model = fht.Model.paper(structure="CS-N", frailty="none")
    events = replace(fht.read_events(table), unit=0.0)
    simulator = simulator_of(model, events)
    spells = events.spells().assign(length=1e9)
    trials = simulator.trials(events.course, spells, np.zeros(1, int), 2500, seed=1)
    point = simulator.draws.parameters[0]
    gap = fht.hitting_time(kappa=10 + np.exp(point.alpha.item()), sigma=np.exp(point.beta.item()))
    assert stats.kstest(next(trials).gap, gap.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("model", "reading"),
    [
        (fht.Model.paper("x"), {"once_a_day": True}),
        (fht.Model("x", structure="CS-N"), {"window": (10, 50)}),
        (fht.Model("x + period", structure="CS-N", trend="x"), {"periods": [30]}),
        (MEMBERS["all-correlated"].model(), {}),
        (MEMBERS["all-sparse"].model(), {}),
        (MEMBERS["all-shared"].model(), {}),
    ],
    ids=["paper", "window", "clock", "correlated", "sparse", "shared"],
)
def test_an_unedited_export_simulates_as_the_package_does(table, model, reading):
    events = fht.read_events(table, **reading)
    simulator, rows = simulator_of(model, events), np.arange(5).repeat(100)
    problem = simulator.problem
    assert simulation_fault(simulator) == ""
    drawn = simulator.draws.parameters.rescaled(problem.to_user)[rows]
    ours = replicate(
        Predictor(problem.model, events, drawn, problem.designs), np.random.default_rng(1), 50
    )
    stans = simulator.trials(events.course, events.spells(), rows, 1000, seed=1)

    def statistics(trial):
        counts = np.bincount(trial.subject, minlength=20)
        early = np.bincount(trial.subject, trial.time <= 25, 20)
        repeats = np.bincount(trial.subject, trial.gap == 0, 20)
        return np.log1p([counts, early, repeats, counts * events.subjects["x"].gt(0)]).mean(axis=1)

    differences = np.array([*map(statistics, stans)]) - [*map(statistics, ours)]
    assert (abs(differences.mean(axis=0)) < 4 * stats.sem(differences)).all()


SLOWER = (
    "x0, nu, kappa, sigma, tolerance);\n    }",
    "x0, nu, kappa, 0.9 * sigma, tolerance);\n    }",
)
DRAWN_SLOWER = ("fht_quick_rng(x0, nu, kappa, sigma)", "fht_quick_rng(x0, nu, kappa, 0.9 * sigma)")


@pytest.mark.parametrize(
    ("edits", "is_sound"),
    [
        ([SLOWER], False),
        ([DRAWN_SLOWER], False),
        ([SLOWER, DRAWN_SLOWER], True),
        ([(NORMAL, LOG_GAMMA)], True),
        # Over all subjects, this one cancels.
        (
            [("  int n_drawn = 0;", "  int n_drawn = 0; drawn_s[ : , 1] += 0.05 * X[ : , 2];")],
            False,
        ),
    ],
)
def test_a_simulation_must_follow_the_likelihood(table, edits, is_sound):
    fault = simulation_fault(simulator_of(PAPER, fht.read_events(table), *edits))
    assert fault == "" if is_sound else "does not follow its likelihood" in fault


def test_an_edit_to_the_first_gap_alone_is_seen_in_the_second(table):
    """Gaps between rounded times do not go through gap_log_lik."""
    model = replace(PAPER, rounding="times")
    simulator = simulator_of(model, fht.read_events(table), SLOWER, DRAWN_SLOWER)
    assert "an event and then a wait" in simulation_fault(simulator)


@pytest.mark.parametrize(
    ("column", "term", "fault"),
    [
        ("arm", "u", ""),
        ("arm", "u - mean(u)", "its own mean"),
        ("dose", "u", "worked out from arm"),
    ],
)
def test_extra_data_must_be_able_to_follow_the_arm(table, column, term, fault):
    events = fht.read_events(table)
    edits = [("int<lower=1> P;", "int<lower=1> P; vector[N] u;")]
    edits.append(("h_centre = W * alpha;", f"h_centre = W * alpha + {term};"))
    simulator = simulator_of(PAPER, events, *edits, extra={"u": column})
    found = arm_fault(simulator, Arms.of(events.subjects["arm"]))
    assert fault in found and bool(found) == bool(fault)
    treated = simulator.problem.under(events.course.held({"arm": "treated"}))
    assert (treated.extra_data["u"] == 2).all() == (column == "arm")


def test_the_simulations_noise_is_taken_out_of_rates_and_ratios():
    rng = np.random.default_rng(1)
    true = rng.multivariate_normal([1, 0], [[0.04, 0.03], [0.03, 0.04]], 4000).T
    shared, apart = rng.normal(0, 0.15, (4000, 2)), rng.normal(0, 0.1, (2, 4000, 2))
    logs = np.log(without_noise(np.exp(true[..., None] + shared + apart - 0.0325 / 2), 1e-9))
    assert logs.mean(axis=1) == pytest.approx(true.mean(axis=1), abs=0.005)
    assert logs.std(axis=1) == pytest.approx(true.std(axis=1), rel=0.03)
    assert np.diff(logs, axis=0).std() == pytest.approx(np.diff(true, axis=0).std(), rel=0.03)


def test_the_terms_of_an_export_give_the_standardised_matrix(table):
    problem = Problem(fht.Model.paper("arm * I(3 * x + 20)", "x"), fht.read_events(table))
    terms, raw = described_terms(problem)["beta"], problem.designs["beta"].matrix
    assert terms["terms"] == list(raw)
    np.testing.assert_allclose(raw @ np.array(terms["to_user"]), problem.matrices.volatility)
    scaled = ((raw - terms["centres"]) / terms["scales"]).to_numpy()
    np.testing.assert_allclose(scaled[:, :3], problem.matrices.volatility[:, :3], atol=1e-12)
    assert (terms["centres"][2], terms["scales"][2]) == pytest.approx((20, 3))


ARM_AS_DATA = {"extra_data": {"u": "arm"}}


def test_an_edit_to_the_model_block_alone_withholds_the_ratio(table, tmp_path):
    PAPER.export(table, tmp_path)
    edited(tmp_path, "data.stan", "int<lower=1> P;", "int<lower=1> P; vector[N] u;")
    old = "  // log Pr(component k"
    model = edited(tmp_path, "fht_mixture.stan", old, f"h_centre += u - 1;\n{old}", **ARM_AS_DATA)
    fit = quiet_fit(model, table, **QUICK)
    with pytest.warns(fht.FitWarning, match="model block and its log_lik hold different"):
        assert fit.effects()["model_median"].isna().all()


def test_an_edited_export_of_the_last_release_has_only_the_anchored_answer(table, tmp_path):
    shutil.unpack_archive(SAVED / "stan_folders_f5bbffe.zip", tmp_path)
    main = tmp_path / "paper" / "fht_mixture.stan"
    main.write_text(main.read_text().replace("W * alpha;", "W * alpha + u - 1;"))
    model = edited(
        main.parent, "data.stan", "int<lower=1> P;", "int P; vector[N] u;", **ARM_AS_DATA
    )
    fit = quiet_fit(replace(model, volatility="1"), table, **QUICK)
    with pytest.warns(fht.FitWarning, match="no simulation of its own"):
        ratio = fit.effects().query("quantity == 'rate_ratio'").iloc[0]
    events = table.groupby("arm")["event"].sum()
    assert ratio["median"] == pytest.approx(events["treated"] / events["control"], rel=0.01)
    assert np.isnan(ratio["model_median"])
    for result in (fit.checks, fit.posterior_predictive):
        with pytest.raises(fht.InputError, match="Export the model again"):
            result()
    with pytest.warns(fht.FitWarning, match="withheld"):
        assert "posterior_predictive" not in fit.to_arviz()
    assert "forecasts are withheld" in str(fit)
    write_results(fit, tmp_path / "out", overwrite=False)
    assert "no simulation of its own" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert not (tmp_path / "out" / "checks.csv").exists()
