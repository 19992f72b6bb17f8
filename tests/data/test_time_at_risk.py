"""Breaks, windows, days with an event, and what a file's numbers count."""

import numpy as np
import pandas as pd
import pytest
from shell import cli

import pystanfht as fht

INTERVALS = {"start": "start", "stop": "stop"}
# A is away from day 15 to 20, and in hospital from its event on day 24 to day 30. B joins late.
STAYS = pd.DataFrame(
    [("A", 0, 10, 1), ("A", 10, 15, 0), ("A", 20, 24, 1), ("A", 30, 40, 0), ("B", 5, 8, 0)],
    columns=["id", "start", "stop", "event"],
)
DIARY = pd.DataFrame(
    {"id": [1] * 6 + [2], "time": [7, 14, 14, 21, 28, 35, 7], "event": [1] * 5 + [0, 0]}
)


def test_breaks_are_left_out_of_the_time_at_risk():
    events = fht.read_events(STAYS.sample(frac=1, random_state=1), **INTERVALS, allow_breaks=True)
    assert events.follow_up().tolist() == [29, 3]
    assert events.event_times()["time"].tolist() == [10, 24]
    assert events.gaps["length"].tolist() == [10, 5, 4, 10, 3]
    assert events.starts_spell().tolist() == [True, False, True, True, True]
    assert events.spells()[["start", "length"]].values.tolist() == [
        [0, 15],
        [20, 4],
        [30, 10],
        [5, 3],
    ]
    assert events.describe()["breaks"] == 2


def test_a_break_is_refused_with_the_option_and_an_overlap_is_refused_regardless():
    with pytest.raises(fht.InputError, match=r"breaks between.*--allow-breaks"):
        fht.read_events(STAYS[:4], **INTERVALS)
    with pytest.raises(fht.InputError, match="overlapping"):
        fht.read_events(STAYS.replace({"start": {20: 12}}), **INTERVALS, allow_breaks=True)


def test_a_window_from_before_entry_cuts_only_the_end():
    whole, cut = fht.read_events(DIARY), fht.read_events(DIARY, window=(-5, 1000))
    pd.testing.assert_frame_equal(cut.spells(), whole.spells())
    pd.testing.assert_frame_equal(cut.gaps, whole.gaps)
    assert cut.origin == 0


def test_a_window_is_open_at_its_start_and_closed_at_its_end():
    events = fht.read_events(DIARY, window=(7, 21))
    assert events.event_times()["time"].tolist() == [14, 14, 21]
    assert events.follow_up().tolist() == [14]
    assert [(loss["subjects"], loss["rows"]) for loss in events.dropped] == [(1, 1), (0, 2)]


@pytest.mark.parametrize("seed", range(10))
def test_any_window_over_any_breaks_keeps_the_days_and_events_within_it(seed):
    rng = np.random.default_rng(seed)
    rows = []
    for id in range(12):
        edges = np.sort(rng.choice(60, 9, replace=False))
        rows += [(id, *edges[i : i + 2], rng.integers(2)) for i in range(8) if rng.random() < 0.7]
    table, a = pd.DataFrame(rows, columns=STAYS.columns), rng.integers(25)
    b = a + rng.integers(10, 40)
    events = fht.read_events(table, **INTERVALS, allow_breaks=True, window=(a, b))
    days = (table["stop"].clip(a, b) - table["start"].clip(a, b)).groupby(table["id"]).sum()
    assert dict(zip(events.subjects.index, events.follow_up(), strict=True)) == dict(days[days > 0])
    inside = table.query("event == 1 and @a < stop <= @b")
    assert events.event_times()["time"].tolist() == inside["stop"].tolist()


def test_once_a_day_keeps_one_event_of_each_day():
    events = fht.read_events(DIARY, once_a_day=True)
    assert events.event_times()["time"].tolist() == [7, 14, 21, 28]
    assert events.follow_up().tolist() == [35, 7]
    assert "Dropped 1 row(s), for a further event in one day" in repr(events)


def test_once_a_day_says_how_many_counted_events_it_merged():
    diary = pd.DataFrame({"id": 1, "time": [1, 2, 2, 3], "episodes": [3, 1, 2, 0]})
    events = fht.read_events(diary, count="episodes", once_a_day=True)
    assert "The 6 event(s) became 2." in repr(events)


def test_numbers_in_another_unit_give_the_same_days():
    in_days = fht.read_events(DIARY, unit="week", window=(7, 28))
    in_weeks = fht.read_events(
        DIARY.assign(time=DIARY["time"] / 7), time_unit="week", window=(1, 4)
    )
    pd.testing.assert_frame_equal(in_weeks.gaps, in_days.gaps)
    assert (in_weeks.unit, in_weeks.window) == (7, (7, 28))


def test_a_file_in_months_shows_its_yearly_rate(tmp_path):
    DIARY.to_csv(tmp_path / "a.csv", index=False)
    printed = cli("describe", "a.csv", "--time-unit", "month", cwd=tmp_path).stdout
    assert f"{12 * 5 / 42:.4g} a year" in printed


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": (21, 7)}, "two times since entry"),
        ({"window": "7"}, "two times since entry"),
        ({"window": (3, 21), "unit": "week"}, "steps of 7"),
        ({"window": (50, 60)}, "No subject is left"),
        ({"window": (28, 35)}, "no events left"),
        ({"once_a_day": True, "unit": "hour"}, "whole days"),
        ({"time_unit": "exact"}, "time_unit must be"),
    ],
)
def test_a_bad_option_is_explained(options, cause):
    with pytest.raises(fht.InputError, match=cause):
        fht.read_events(DIARY, **options)


def test_dates_take_no_time_unit():
    dated = DIARY.assign(day0=pd.Timestamp("2024-01-01"))
    dated["time"] = dated["day0"] + pd.to_timedelta(dated["time"], "D")
    with pytest.raises(fht.InputError, match="these times are dates"):
        fht.read_events(dated, entry="day0", time_unit="week")
