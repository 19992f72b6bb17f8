"""The probabilities of stationary first gaps and rounded times, in Python and in Stan."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from conftest import on_both_engines_by_tier
from oracles import NU, X0, assert_logs_match, distribution_cases, exact_term
from stan_runs import load

import pystanfht as fht
from pystanfht.definition.observation import Form, Observation, log_term
from pystanfht.definition.problem import Problem
from pystanfht.distribution import areas
from pystanfht.integration.rule import Rule
from pystanfht.sampling.source import package_program
from pystanfht.sampling.stan_data import stan_data

CONVENTIONS = [Observation(a, b) for a in ("renewal", "stationary") for b in ("gaps", "times")]


@cache
def cases():
    """Terms over the whole distribution and far into both tails, with their true logs."""
    rows, rng = [], np.random.default_rng(1)
    for t, kappa, sigma in distribution_cases()[40:]:
        for units in (1, rng.integers(2, 31), rng.integers(31, 100), 10 ** rng.integers(3, 7)):
            form = Form.NARROW_TRIANGLE if units > areas.NARROW else Form.TRIANGLE
            rows.append((form, t - t / units, t + t / units, kappa, sigma))
        rows += [(Form.TRIANGLE, -t, t, kappa, sigma), (Form.AVERAGE, t, 1.01 * t, kappa, sigma)]
        rows += [
            (Form.AREA, *ends, kappa, sigma)
            for ends in [(0, t), (t, 2 * t), (t, np.inf), (0, np.inf)]
        ]
    table = pd.DataFrame(rows, columns=["form", "lower", "upper", "kappa", "sigma"])
    logs = [exact_term("area" if row[0] < Form.TRIANGLE else "triangle", *row[1:]) for row in rows]
    width = (table["upper"] - table["lower"]).where(table["form"] == Form.AVERAGE, 1)
    return table.assign(expected=logs - np.log(width))


def in_python(terms, kappa, sigma):
    speed, r = np.array([(sigma / (kappa - NU)) ** 2]), np.array([(X0 - NU) / (kappa - NU)])
    return log_term(terms.form, np.array([terms.lower]), np.array([terms.upper]), speed, r)[0]


def test_python_matches_arbitrary_precision():
    table = cases()
    assert table["expected"].min() < -1000
    assert_logs_match(
        [in_python(row, row.kappa, row.sigma) for row in table.itertuples()], table["expected"]
    )


@pytest.mark.unthreaded
@on_both_engines_by_tier
def test_stan_matches_arbitrary_precision(engine):
    """Each case is a subject with one term and one point, weighted so that log_lik is that term."""
    table, n = cases(), len(cases())
    rows = pd.DataFrame({"id": range(n), "time": 1, "event": 1})
    problem = Problem(
        fht.Model.paper(structure="CS-N", rounding="times"),
        fht.read_events(rows, end_on_last_event=True),
    )
    problem.gap_terms = table.assign(subject=range(n), count=1)
    s, h = np.log([table["sigma"], np.maximum(table["kappa"] - X0, 1e-30)])[:, None, :, None]
    weight = (s**2 + h**2) / 2 + np.log(2 * np.pi)
    data = stan_data(problem, Rule(table["expected"].to_numpy(), points=(s, h, weight)))
    point = problem.layout.to_stan(problem.layout.constrain(np.zeros((1, 4)))[0])
    log_lik = load(package_program(problem.model), data, engine).generate([point])["log_lik"][0]
    assert_logs_match(log_lik, table["expected"])


def chance(observation, lengths, ends_on_event, kappa, sigma, **reading):
    """Of one subject's recorded gaps, all but the last of which end in an event."""
    gaps = pd.DataFrame({"subject": 0, "length": np.array(lengths, float), "event": True})
    gaps.loc[len(gaps) - 1, "event"] = ends_on_event
    terms = observation.gap_terms(fht.Events(pd.DataFrame(index=[1]), gaps, **reading))
    return np.exp(sum(row[-1] * in_python(row, kappa, sigma) for row in terms.itertuples()))


@pytest.mark.parametrize("observation", CONVENTIONS, ids=str)
@pytest.mark.parametrize(("kappa", "sigma", "unit"), [(25, 4, 1), (11, 1, 7), (200, 15, 1)])
@pytest.mark.parametrize("once_a_day", [False, True])
def test_the_outcomes_of_a_gap_add_up_to_one(observation, kappa, sigma, unit, once_a_day):
    def of(lengths, ends_on_event):
        return chance(
            observation, lengths, ends_on_event, kappa, sigma, unit=unit, once_a_day=once_a_day
        )

    days = np.arange(6) * unit
    assert sum(of([day], True) for day in days) + of(days[-1:], False) == pytest.approx(
        1, abs=1e-12
    )
    second = sum(of([unit, day], True) for day in days[once_a_day:]) + of([unit, days[-1]], False)
    assert second == pytest.approx(of([unit], True), rel=1e-12)


def test_an_exact_stationary_first_gap_has_the_survival_function_over_the_mean():
    gap = fht.hitting_time(kappa=25, sigma=4)
    density = chance(Observation("stationary", "times"), [3.3], True, 25, 4, unit=0)
    assert density == pytest.approx(gap.sf(3.3) / gap.mean(), rel=1e-12)


def test_a_window_opens_after_the_events_of_its_first_day():
    rows = pd.DataFrame({"id": 1, "time": [10, 11, 12], "event": [1, 1, 0]})
    first = Observation("stationary").gap_terms(fht.read_events(rows, window=(10, 12))).iloc[-1]
    assert first.tolist() == [0, 0, 1, Form.AREA, 1]
