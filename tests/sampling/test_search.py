"""The search's short cuts change its cost, and not what it finds."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from conftest import single_component

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.integration.quadrature import Grid, Points
from pystanfht.integration.surface import Surface
from pystanfht.progress import ProgressBar
from pystanfht.sampling import modes
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.loader import Loader
from pystanfht.sampling.modes import first_guess, search
from pystanfht.sampling.screening import settle_choices
from pystanfht.sampling.settings import Settings

ONE_GROUP = fht.Model.practical("x", structure="CS-N")


def loader_for(problem, cores=1):
    return Loader(problem, Surface(problem.events, problem.model), open_engine("embedded"), cores)


def trial(n, **options):
    return fht.read_events(
        single_component(n, seed=3).drop_duplicates().query("time > 0"), **options
    )


@pytest.mark.parametrize("unit", [1, 0])
@pytest.mark.parametrize("quadrature", [Grid(is_whole=False), Points(13)], ids=["grid", "points"])
def test_pythons_table_gives_what_stans_series_do_on_any_number_of_cores(quadrature, unit):
    problem, rng = Problem(ONE_GROUP, trial(12, unit=unit)), np.random.default_rng(1)
    loader = loader_for(problem)
    guess, starts = first_guess(problem, loader.surface, rng)
    rule = quadrature.rule(loader.surface, guess, rng)
    point = problem.layout.to_stan(problem.layout.constrain(starts)[0])
    stans, alone, shared = (
        load(rule).generate([point])["log_lik"]
        for load in (loader.load, loader.load_tabled, loader._replace(cores=2).load_tabled)
    )
    np.testing.assert_allclose(alone, stans, atol=1e-4)
    np.testing.assert_array_equal(alone, shared)


def one_event_at_most(n):
    rng = np.random.default_rng(0)
    has_event = rng.random(n) < 0.3
    ends = pd.DataFrame(rng.normal(size=(n, 3)), columns=[*"xyz"])
    ends = ends.assign(id=range(n), time=168, event=0)
    seen = ends[has_event].assign(time=lambda rows: rows["id"] * 37 % 160 + 1, event=1)
    return fht.read_events(pd.concat([seen, ends]))


def test_a_large_trial_with_rare_events_searches_on_a_grid():
    """On points, its optimiser shrinks the variances, and the chains' grid is then far too fine."""
    loader = loader_for(Problem(fht.Model.practical(structure="CS-N"), one_event_at_most(1000)))
    with mock.patch.object(Points, "rule", side_effect=AssertionError):
        peak = search(loader, np.random.default_rng(1))
    lowest_tenth = peak.modes[0] - 1.28 * peak.covariance.diagonal() ** 0.5
    low = loader.problem.layout.constrain(lowest_tenth[None])
    assert min(low.theta1.min(), low.theta2.min()) > 0.005


@pytest.mark.parametrize("seed", range(2))
def test_a_trend_does_not_shrink_the_frailties_when_events_are_rare(seed):
    """On points, the search would follow their noise to variances tens of times too small."""
    guesses = []
    for trend in ("none", "1"):
        model = fht.Model.practical("x + y + z", structure="CS-N", trend=trend)
        loader = loader_for(Problem(model, one_event_at_most(240)))
        guesses.append(search(loader, np.random.default_rng(seed)).guess)
    steady, with_trend = ([*guess.least_variances, guess.h_variance.mean()] for guess in guesses)
    np.testing.assert_allclose(np.log(with_trend), np.log(steady), atol=np.log(2))


def test_the_screens_winner_starts_from_its_mode_and_ends_at_the_same_one():
    given = Problem(fht.Model.practical("x", spread="1", trend="none"), trial(80))
    led, _ = settle_choices(
        given, Settings(seed=1, cores=1), open_engine("embedded"), ProgressBar(False)
    )
    peaks, climbs = [], []
    for problem in (led, given.with_model(led.model)):
        with mock.patch.object(modes, "_find_modes", wraps=modes._find_modes) as climb:
            peaks.append(search(loader_for(problem), np.random.default_rng(2), problem.warm_start))
        climbs.append(climb.call_count)
    assert climbs[0] == 1 < climbs[1]
    sd = peaks[1].covariance.diagonal() ** 0.5
    assert (abs(peaks[0].modes[0] - peaks[1].modes[0]) < 0.2 * sd).all()


def test_the_optimiser_drops_a_start_that_has_no_density():
    problem, rng = Problem(ONE_GROUP, trial(30)), np.random.default_rng(1)
    peak = search(loader_for(problem), rng)
    starts = np.array([peak.modes[0] + 0.3, peak.modes[0] * np.nan])
    (found,) = peak.model.optimize(starts, problem.layout)
    assert (abs(found - peak.modes[0]) < 0.05 * peak.covariance.diagonal() ** 0.5).all()
