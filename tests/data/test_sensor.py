"""Episodes from synthetic sensor traces."""

import numpy as np
import pandas as pd
import pytest
from shell import cli
from traces import onsets, trace

import pystanfht as fht
from pystanfht.data.sensor import pieces, sections


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("....LL....", []),
        ("....LLL...", [20]),
        ("LLL..LLL......", [0]),  # ten minutes of recovery do not end it
        ("LLL...LLL.....", [0, 30]),
        (".LL.LL.LL.....", []),
        ("....===.......", []),  # the threshold itself is not under it
        (".......LLL", [35]),
    ],
)
def test_an_episode_needs_fifteen_minutes_to_start_and_to_end(pattern, expected):
    levels = [{".": 120, "L": 60, "=": 70}[mark] for mark in pattern]
    assert onsets(fht.read_cgm(trace(levels))) == expected


@pytest.mark.parametrize(("hole", "expected", "at_risk"), [(45, [0], 120), (50, [0, 60], 80)])
def test_a_long_hole_ends_an_episode_and_is_not_at_risk(hole, expected, at_risk):
    minutes = [0, 5, 10, *(10 + hole + 5 * np.arange(13))]
    events = fht.read_cgm(trace([60] * 6 + [120] * 10, minutes))
    assert onsets(events) == expected
    assert events.follow_up() * 1440 == pytest.approx([at_risk])


def test_time_at_risk_runs_from_the_first_point_of_the_grid_to_the_last(monkeypatch):
    """The points are minutes 5 to 30, of which 15 to 25 are low. The lone reading adds nothing."""
    monkeypatch.setattr(pieces, "ROWS_AT_ONCE", 7)
    events = fht.read_cgm(trace([120, 120, 40, 40, 40, 80, 120, 120], [*range(2, 33, 5), 200]))
    assert onsets(events) == [10]
    assert events.follow_up() * 1440 == pytest.approx([30])


@pytest.mark.parametrize(
    ("usual", "dip", "below", "count"),
    [
        (120, 70, 3.9, 0),  # 3.9 is 70, not 70.3
        (6.5, 3.89, 70, 1),  # and 70 is 3.9, not 3.885
        (6.5, "Low", 70, 1),
        (120, "LO", 70, 1),
        (120, "High", 70, 0),
    ],
)
def test_thresholds_and_words_in_either_unit(usual, dip, below, count):
    events = fht.read_cgm(trace([usual] * 4 + [dip] * 3 + [usual] * 4), below=below)
    assert events.counts().tolist() == [count]


def test_readings_at_one_time_are_averaged():
    twice = pd.concat(
        [trace([60] * 3 + [80] * 3 + [50] * 3), trace([90] * 3 + [50] * 3 + [80] * 3)]
    )
    with pytest.warns(fht.DataWarning, match="9 pair.* disagree"):
        assert onsets(fht.read_cgm(twice)) == [15]


def test_what_was_skipped_or_left_out_is_recorded():
    table = pd.concat([trace([120, None, 120, 120]), trace([120, 120], [0, 60], "B")])
    with pytest.warns(fht.DataWarning, match="subject B, so they were left out") as caught:
        events = fht.read_cgm(table)
    assert events.subjects.index.tolist() == ["A"]
    assert events.warnings == [str(caught[0].message)]
    assert "1 row(s) without a reading were skipped." in events.notes


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (["2024-03-31 01:55+01:00", "2024-03-31 03:00+02:00"], {}),
        (["03/04/2024 23:55", "03/05/2024 00:00"], {"date_order": "mdy"}),
    ],
)
def test_neither_a_change_of_the_clocks_nor_midnight_makes_a_hole(times, options):
    events = fht.read_cgm(pd.DataFrame({"id": "A", "time": times, "glucose": 120}), **options)
    assert events.follow_up() * 1440 == pytest.approx([10])


@pytest.fixture(scope="module")
def wear():
    rng = np.random.default_rng(1)
    parts = []
    for id in ("007", "B", "C"):
        minutes = np.cumsum(rng.choice([5, 10, 90], 500, p=[0.95, 0.04, 0.01])) + rng.integers(5)
        levels = 5.5 + 3.8 * np.sin(minutes / 70 + rng.normal(0, 0.2, 500))
        parts.append(trace((18.016 * levels.round(1)).round(3), minutes, id))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    ("form", "written"),
    [
        ("%Y-%m-%dT%H:%M:%S", {}),
        ("%Y-%m-%d %H:%M:%S+01:00", {"sep": "\t", "encoding": "utf-16"}),
        ("%d.%m.%Y %H:%M", {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"}),
        ("%m/%d/%Y %I:%M %p", {"lineterminator": "\r\n"}),
        ("%d%b%Y:%H:%M:%S", {"sep": "|"}),
    ],
)
def test_order_repeats_units_words_and_formats_change_nothing(
    wear, tmp_path, monkeypatch, form, written
):
    expected = fht.read_cgm(wear.assign(glucose=wear["glucose"].clip(39)), below=3.9 * 18.016)
    assert expected.counts().min() > 5
    table = pd.concat([wear, wear[::7]]).sample(frac=1, random_state=1)
    levels = (table["glucose"] / 18.016).round(1)
    text = levels.astype(str).str.replace(".", written.get("decimal", "."))
    table = table.assign(
        glucose=text.mask(levels < 2.2, "Low"), time=table["time"].dt.strftime(form)
    )
    table.to_csv(tmp_path / "trace.csv", index=False, **written)
    monkeypatch.setattr(sections, "CHARACTERS_AT_ONCE", 9000)
    events = fht.read_cgm(tmp_path / "trace.csv")
    assert events.subjects.index.tolist() == ["007", "B", "C"]
    pd.testing.assert_frame_equal(events.gaps, expected.gaps)


def test_the_command_writes_a_file_that_needs_no_options(wear, tmp_path):
    wear.to_csv(tmp_path / "trace.csv", index=False)
    done = cli("episodes", "trace.csv", "--below", "54", "--out", "low.csv", cwd=tmp_path)
    arms = pd.DataFrame({"id": ["007", "B", "C"], "arm": list("aab")})
    expected = fht.read_cgm(wear, below=3.0, subjects=arms)
    assert f"Wrote {expected.counts().sum()} episode(s) of 3" in done.stdout
    pd.testing.assert_frame_equal(fht.read_events(tmp_path / "low.csv").gaps, expected.gaps)
    assert expected.subjects["arm"].tolist() == list("aab")


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (
            {"glucose": lambda t: t["glucose"] / np.where(t["id"] == "B", 18, 1)},
            {},
            "mmol/L for subject B",
        ),
        ({"glucose": 35}, {}, "usual neither in"),
        ({}, {"glucose_unit": "mmol/L"}, "cannot be glucose in mmol/L"),
        ({"glucose": lambda t: t["glucose"].mask(t.index < 99, t["glucose"] / 18)}, {}, "its unit"),
        ({}, {"grid": 2.5}, "whole minutes"),
        ({}, {"night": "0-6"}, "first and last minute"),
        ({}, {"time_zone": "Rome"}, "no time zone 'Rome'"),
        ({}, {"time_zone": "Europe/Rome"}, "name no zone"),
        ({}, {"low": "x", "high": "X"}, "both low and high"),
        ({"time": lambda t: t["time"].mask(t.index == 3)}, {}, "no date with .* number 4"),
        ({"glucose": "ERR"}, {}, "holds 'ERR'"),
        ({"glucose": np.nan}, {}, "no readings"),
        ({}, {"below": 20}, "below must be"),
        ({}, {"glucose": "value"}, "no column 'value'"),
        ({}, {"id": "who"}, "--one-subject"),
        ({"id": lambda t: t["id"].mask(t.index == 3)}, {}, "no value for 1 .* number 4"),
        ({"time": lambda t: t["time"].dt.date}, {}, "no date with a time of day"),
        ({"time": lambda t: t["time"].dt.floor("D")}, {}, "hold the time of day"),
        ({"time": lambda t: t.index * 5}, {}, "give time_unit"),
    ],
)
def test_a_doubtful_unit_or_column_is_refused(wear, change, options, cause):
    with pytest.raises(fht.InputError, match=cause):
        fht.read_cgm(wear.assign(**change), **options)


def test_numeric_times_and_a_lone_subject():
    table = pd.DataFrame({"time": np.arange(0, 90, 15), "glucose": [130, 100, 60, 60, "High", 120]})
    assert onsets(fht.read_cgm(table, id=None, time_unit="minute")) == [30]


def test_a_row_with_a_decimal_comma_among_commas_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text(
        "id,time,glucose\n1,2024-01-01 10:00,5\n1,2024-01-01 10:05,3,9\n"
    )
    with pytest.raises(fht.InputError, match="reading 2 has more fields"):
        fht.read_cgm(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ([65, 50, 50, 60], [20, 50, 1]),  # ten minutes under 54 are not enough
        ([53, 41, 53, 60], [20, 41, 2]),
        ([54, 54, 54], [15, 54, 1]),
        ([50, 50, 60, 50, 50], [25, 50, 1]),
        ([60, 60, 60, 90, 90, 45], [30, 45, 1]),  # a short recovery is part of it
        ([50, 50, 50, 60, 60, 60, 50, 50, 50], [45, 50, 2]),
    ],
)
@pytest.mark.parametrize("after", [0, 1, 5])
def test_an_episode_has_its_duration_lowest_reading_and_level(levels, expected, after):
    details = fht.read_cgm(trace([120] * 4 + levels + [120] * after)).details
    assert details.to_numpy().tolist() == [["2024-03-12 22:20", *expected, 0, 0]]


@pytest.mark.parametrize(
    ("options", "expected"), [({}, [0, 1, 0]), ({"night": "23:25-06:00"}, [1, 1, 1])]
)
def test_the_night_holds_its_first_and_its_last_minute(options, expected):
    levels = np.full(110, 120)
    for first in (17, 24, 96):
        levels[first : first + 3] = 60
    details = fht.read_cgm(trace(levels), **options).details
    assert details["clock_time"].str[-5:].tolist() == ["23:25", "00:00", "06:00"]
    assert details["night"].tolist() == expected


@pytest.mark.parametrize(
    ("levels", "expected"), [([60] * 24, 0), ([60] * 25, 1), ([60] * 20 + [75] + [60] * 20, 0)]
)
def test_an_extended_episode_has_over_two_hours_in_a_row(levels, expected):
    assert fht.read_cgm(trace([120, *levels, 120])).details["extended"].tolist() == [expected]


def test_an_extended_episode_goes_by_70_whatever_the_threshold():
    table = trace([120] + [65] * 25 + [50] * 3 + [120] * 4 + [50] * 3)
    assert fht.read_cgm(table, below=54).details["extended"].tolist() == [1, 0]


def test_a_time_zone_moves_the_night_and_follows_summer_time():
    days = [trace([120, 60, 60, 60], 1440 * day + 5 * np.arange(4) + 25) for day in (0, 30)]
    table = pd.concat(days).assign(time=lambda rows: rows["time"].dt.tz_localize("UTC"))
    assert fht.read_cgm(table).details["night"].isna().all()
    with pytest.raises(fht.InputError, match="--time-zone"):
        fht.read_cgm(table, events_where={"night": 1})
    details = fht.read_cgm(table, time_zone="Europe/Rome").details
    assert details["clock_time"].tolist() == ["2024-03-12 23:30", "2024-04-12 00:30"]
    assert details["night"].tolist() == [0, 1]


def test_a_single_low_reading_is_an_episode_only_on_a_slow_sensors_own_grid():
    table = trace([95, 66, 95, 95, 65, 95, 58, 59, 95], 15 * np.arange(9))
    usual = fht.read_cgm(table)
    assert usual.counts().tolist() == [1]
    assert any("--grid 15" in note for note in usual.notes)
    assert fht.read_cgm(table, grid=15).details["duration"].tolist() == [15, 15, 30]


def test_episodes_are_chosen_by_their_details_and_keep_their_time_at_risk(wear, tmp_path):
    wear.to_csv(tmp_path / "trace.csv", index=False)
    cli("episodes", "trace.csv", "--out", "low.csv", cwd=tmp_path)
    every = fht.read_events(tmp_path / "low.csv")
    assert every.subjects.columns.empty
    is_wanted = every.details.eval("level == 2 and night == 1")
    assert 0 < is_wanted.sum() < len(is_wanted)
    wanted = {"level": 2, "night": "yes"}
    for some in (
        fht.read_events(tmp_path / "low.csv", events_where=wanted),
        fht.read_cgm(wear, events_where=wanted),
    ):
        assert onsets(some) == np.array(onsets(every))[is_wanted].tolist()
        assert some.follow_up() == pytest.approx(every.follow_up())
    with pytest.raises(fht.InputError, match="--events-where"):
        fht.read_events(tmp_path / "low.csv", rows_where=wanted)
