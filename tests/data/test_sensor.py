"""Episodes from synthetic sensor traces."""

import numpy as np
import pandas as pd
import pytest
from shell import cli

import pystanfht as fht
from pystanfht.data.sensor import pieces

START = pd.Timestamp("2024-03-12 22:00")


def trace(levels, minutes=None, id="A"):
    minutes = 5 * np.arange(len(levels)) if minutes is None else minutes
    return pd.DataFrame(
        {"id": id, "time": START + pd.to_timedelta(minutes, "min"), "glucose": levels}
    )


def onsets(events):
    """In minutes, less the half step by which an onset is placed."""
    return (events.event_times()["time"] * 1440 - 2.5).round(3).tolist()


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
    monkeypatch.setattr(pieces, "ROWS_AT_ONCE", 400)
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
        ({"glucose": lambda t: t["glucose"].mask(t.index == 3, 0)}, {}, "such as 0"),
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
