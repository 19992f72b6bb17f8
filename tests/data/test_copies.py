"""Copies of rows are dropped on request, and true same-day events stay."""

import numpy as np
import pandas as pd
import pytest
from trial_files import gaps, histories, plain, random_trial, start_stop

import pystanfht as fht

DOUBLINGS = {
    "pasted": lambda rows: pd.concat([rows, rows]),
    "pasted twice": lambda rows: pd.concat([rows, rows, rows]),
    "joined": lambda rows: rows.loc[rows.index.repeat(2)],
    "one subject joined": lambda rows: rows.loc[rows.index.repeat(1 + (rows["id"] == "T1"))],
    "two subjects pasted": lambda rows: pd.concat([rows, rows[rows["id"] >= "T"]]),
}


@pytest.mark.parametrize("layout", [plain, gaps, start_stop])
@pytest.mark.parametrize("double", DOUBLINGS.values(), ids=DOUBLINGS)
def test_dropping_the_copies_gives_the_trial_back(layout, double):
    rng = np.random.default_rng(1)
    for _ in range(3):
        trial = random_trial(rng)
        rows, _, options = layout(trial)
        with pytest.raises(fht.InputError, match=r"--drop copies.*--accept copies"):
            fht.read_events(double(rows), **options)
        assert histories(fht.read_events(double(rows), drop="copies", **options)) == trial


def test_many_same_day_events_are_no_copies():
    rng = np.random.default_rng(1)
    times = np.sort(rng.integers(0, 4, (40, 12)))
    trial = {f"S{i:02}": (days.tolist(), 3) for i, days in enumerate(times)}
    assert histories(fht.read_events(plain(trial)[0], drop="copies")) == trial
