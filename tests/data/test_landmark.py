"""Events cut at a landmark are those that the reader's window would give."""

import numpy as np
import pandas as pd
import pytest

import pystanfht as fht
from pystanfht.data.landmark import events_until


def stays(rng, unit):
    """With late entry, breaks, breaks that begin at an event, and deaths."""
    rows = []
    for id in range(60):
        time = rng.choice([0, 0, 3, 14])
        for left in range(rng.integers(1, 7), 0, -1):
            stop = time + rng.integers(1, 6)
            rows.append((id, time, stop, rng.random() < 0.7, left == 1 and rng.random() < 0.4))
            time = stop + rng.choice([0, 0, 2])
    table = pd.DataFrame(rows, columns=["id", "start", "stop", "event", "died"])
    return table.assign(start=table["start"] * unit, stop=table["stop"] * unit, x=table["id"] % 3)


@pytest.mark.parametrize(("unit", "step"), [(1, 1), (7, 7), (0, 0.37)])
@pytest.mark.parametrize("opens", [0, 2])
def test_it_matches_a_window(unit, step, opens):
    table = stays(np.random.default_rng(1), step)
    options = {"start": "start", "stop": "stop", "allow_breaks": True, "death": "died"}
    whole = fht.read_events(table, unit=unit, window=(opens * step, 99 * step), **options)
    for day in np.array([3, 8, 14, 15, 60]) * step:
        ours = events_until(whole, day)
        theirs = fht.read_events(table, unit=unit, window=(opens * step, day), **options)
        pd.testing.assert_frame_equal(ours.gaps, theirs.gaps)
        pd.testing.assert_frame_equal(ours.subjects, theirs.subjects)
        assert ours.leaving["death"].tolist() == theirs.leaving["death"].tolist()
        assert ours.window == theirs.window


@pytest.mark.parametrize(("day", "periods"), [(3, []), (8, ["up to day 4", "after day 4"])])
def test_covariates_and_periods_are_those_that_were_known(day, periods):
    table = stays(np.random.default_rng(1), 1).assign(dose=lambda rows: rows["start"])
    options = {"start": "start", "stop": "stop", "allow_breaks": True, "periods": [4, 8]}
    known = events_until(fht.read_events(table, **options), day)
    last = known.changes.groupby("subject").last()
    assert last["dose"].tolist() == table.query("start < @day").groupby("id")["dose"].max().tolist()
    assert list(known.period_spans) == periods
    assert set(last.get("period", [])) == set(periods[-1:])


def test_events_of_the_day_of_entry_and_of_the_landmark_are_kept():
    table = pd.DataFrame({"id": 1, "time": [0, 5, 5, 6, 9], "event": [1, 1, 1, 1, 0]})
    known = events_until(fht.read_events(table), 5)
    assert known.gaps["length"].tolist() == [0, 5, 0, 0] and known.counts().tolist() == [3]
