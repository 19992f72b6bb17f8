"""Blocks of wear are found where a trial has them, and nowhere else."""

import numpy as np
import pandas as pd
import pytest

import pystanfht as fht


def wear_of(spells):
    rows = pd.DataFrame(spells, columns=["id", "start", "stop"]).assign(event=0)
    options = {"allow_breaks": True, "allow_no_events": True, "accept": "times"}
    return fht.read_events(rows, start="start", stop="stop", **options).wear()


@pytest.mark.parametrize("seed", range(5))
def test_visits_within_windows_give_the_planned_blocks(seed):
    rng = np.random.default_rng(seed)
    late = rng.integers(-7, 8, (80, 3)) * [0, 1, 1]
    is_worn = rng.random((80, 3)) < [1, 0.8, 0.6]
    starts = np.array([0, 84, 168]) + late
    wear = wear_of([(i, starts[i, j], starts[i, j] + 14) for i, j in np.argwhere(is_worn)])
    assert wear.days == 42 and wear.starts == pytest.approx([0, 84, 168], abs=3)
    assert (wear.planned[0] == starts)[is_worn].all()
    assert (wear.delays[~is_worn] == 0).all()


def test_wear_may_begin_long_after_entry():
    wear = wear_of([(i, start, start + 14) for i in range(20) for start in (84, 168)])
    assert str(wear) == "days 84 to 98, and 168 to 182"
    assert wear.between(0, 90).days == 6 and wear.between(100, 160).days == 0


@pytest.mark.parametrize("seed", range(5))
def test_drop_out_and_breaks_at_any_time_make_no_blocks(seed):
    rng = np.random.default_rng(seed)
    days = np.cumsum(1 + rng.geometric(0.02, (60, 3)), axis=1)
    spells = [(i, *ends) for i, (a, b, c) in enumerate(days) for ends in [(0, a), (b, c)]]
    assert not wear_of(spells).is_in_blocks


def test_a_change_of_sensors_and_a_straggler_make_no_blocks():
    spells = [(i, *ends) for i in range(20) for ends in [(0, 50), (54, 100)]]
    assert not wear_of([*spells, (0, 300, 314)]).is_in_blocks


def test_a_period_within_a_pause_is_not_blamed_on_the_end_of_follow_up():
    rows = pd.DataFrame({"id": 1, "start": [0, 84], "stop": [14, 98], "event": [1, 0]})
    with pytest.raises(fht.InputError, match=r"'day 20 to 60'\. Join it to its neighbour"):
        fht.read_events(rows, start="start", stop="stop", allow_breaks=True, periods=[20, 60])
