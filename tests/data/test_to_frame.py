"""Events as start-stop rows, and back."""

import numpy as np
import pandas as pd
import pytest

import pystanfht as fht


def random_rows(seed, unit):
    rng, rows = np.random.default_rng(seed), []
    for id in range(12):
        day = 0
        for _ in range(rng.integers(1, 7)):
            day += rng.choice([0, 0, 0, 3]) * (unit or 1.1)
            length = rng.integers(1, 9) * unit if unit else rng.uniform(0.1, 8)
            event, dose = rng.integers(2), rng.choice(["low", "high"])
            rows.append([id, day, day + length, event, dose, id % 2, 0])
            day += length
            if event and unit and rng.random() < 0.3:
                rows.append([id, day, day, 1, dose, id % 2, 0])
        rows[-1][-1] = rng.integers(2)
    return pd.DataFrame(rows, columns=["id", "a", "b", "event", "dose", "stop", "died"])


@pytest.mark.filterwarnings("ignore::pystanfht.DataWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"unit": 0},
        {"unit": 7},
        {"inclusive": True},
        {"inclusive": True, "window": (4, 15)},
        {"window": (4, 15), "once_a_day": True},
        {"window": (0, 15), "periods": 6},
        {"unit": 0, "periods": [3, 9]},
    ],
)
def test_the_rows_read_back_to_the_same_events(options, seed):
    rows = random_rows(seed, options.get("unit", 1))
    rows["a"] += options.get("inclusive", 0)
    events = fht.read_events(
        rows, start="a", stop="b", allow_breaks=True, death="died", accept="times", **options
    )
    frame = events.to_frame()
    assert (frame["stop_"] - frame["start"]).sum() == pytest.approx(events.follow_up().sum())
    back = fht.read_events(frame)
    pd.testing.assert_frame_equal(back.gaps, events.gaps, atol=1e-8)
    assert back.head_start().tolist() == events.head_start().tolist()
    assert back.leaving["death"].tolist() == events.leaving["death"].tolist()
    for name in ("unit", "window", "whole_units", "periods", "once_a_day"):
        assert getattr(back, name) == getattr(events, name)
    pd.testing.assert_frame_equal(back.to_frame(), frame, atol=1e-8)
    if not ({"window", "inclusive"} & set(options)):
        doses = frame["dose"][frame["event"] == 1]
        assert doses.tolist() == rows["dose"][rows["event"] == 1].tolist()


def test_dates_and_details(tmp_path):
    hypos = pd.DataFrame({"id": "A", "time": ["2024-01-01", "2024-01-04"], "grade": [1, 3]})
    subjects = pd.DataFrame({"id": list("AB"), "on": "2024-01-01", "off": "2024-01-10", "x": 1})
    events = fht.read_events(hypos, subjects=subjects, entry="on", exit="off")
    frame = events.to_frame()
    assert frame.fillna(0).to_numpy().tolist() == [
        ["A", 0, 1, 1, 1, 1],
        ["A", 1, 4, 1, 1, 3],
        ["A", 4, 10, 0, 1, 0],
        ["B", 0, 10, 0, 1, 0],
    ]
    back = fht.read_events(frame, start="start", stop="stop", events_where={"grade": 3})
    assert back.whole_units and back.subjects.columns.tolist() == ["x"]
    assert back.event_times()["time"].tolist() == [4]
    frame.assign(start=frame["start"] + 1).to_csv(tmp_path / "a.csv", index=False)
    saved = fht.read_events(tmp_path / "a.csv", start="start", stop="stop", inclusive=True)
    assert saved.whole_units and saved.gaps.equals(events.gaps)
