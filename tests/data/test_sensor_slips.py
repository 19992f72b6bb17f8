"""Synthetic traces with what goes wrong in real ones: clocks, sources, files and headers."""

import numpy as np
import pandas as pd
import pytest
from traces import onsets, trace

import pystanfht as fht

pytestmark = pytest.mark.filterwarnings("error::pystanfht.DataWarning")


def day(minutes=None):
    """From 22:00, with episodes at minutes 250 and 310."""
    minutes = np.arange(0, 600, 5) if minutes is None else minutes
    is_low = ((minutes >= 250) & (minutes < 280)) | ((minutes >= 310) & (minutes < 340))
    return trace(np.where(is_low, 55, 100) + minutes % 7, minutes)


def set_back(table):
    """At 03:00, to 02:00."""
    is_after = table["time"] >= "2024-03-13 03:00"
    return table.assign(time=table["time"] - pd.to_timedelta(1 * is_after, "h"))


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    "true",
    [
        day(np.r_[0:325:5, 360:600:5]),
        day(np.r_[0:345:15, 360:600:15]),
        day(np.r_[0:285:5, 305:600:5]),
        trace([100] * 45 + ["Low"] * 30 + [100] * 9),
    ],
)
def test_rows_in_order_show_a_clock_that_went_back(true, direction):
    with pytest.warns(fht.DataWarning, match="gone back"):
        events = fht.read_cgm(set_back(true)[::direction])
    expected = fht.read_cgm(true)
    pd.testing.assert_frame_equal(events.gaps, expected.gaps)
    assert events.details["duration"].tolist() == expected.details["duration"].tolist()


@pytest.mark.parametrize("rows", [np.r_[0:60, 48:120], np.r_[0:48, 55:60, 48:55, 60:120]])
def test_repeated_or_late_rows_are_no_change_of_the_clock(rows):
    pd.testing.assert_frame_equal(fht.read_cgm(day().iloc[rows]).gaps, fht.read_cgm(day()).gaps)


@pytest.mark.parametrize("start", ["1970-06-05", "2021-01-01", "2099-03-04"])
def test_readings_of_a_reset_clock_are_named_and_set_no_entry(start):
    strays = day()[:70].assign(time=pd.date_range(start, periods=70, freq="5min"))
    with pytest.warns(fht.DataWarning, match=f"70 reading.*subject A, from {start}"):
        assert onsets(fht.read_cgm(pd.concat([strays, day()]))) == [250, 310]


def test_a_wear_two_years_on_is_kept():
    later = day().assign(time=day()["time"] + pd.Timedelta(days=730))
    assert fht.read_cgm(pd.concat([day(), later])).counts().tolist() == [4]


@pytest.mark.parametrize("offset", [-2.5, 1])
def test_of_two_sources_that_alternate_the_lower_is_used(offset):
    higher = trace(day()["glucose"] + np.where(day().index == 5, 0, 30), 5 * day().index + offset)
    with pytest.warns(fht.DataWarning, match="Two sources alternate.*120 reading"):
        assert onsets(fht.read_cgm(pd.concat([day(), higher]).sort_values("time"))) == [250, 310]


def test_a_noisy_sensor_is_one_source():
    levels = np.random.default_rng(1).normal(150, 15, 20_000).round()
    assert fht.read_cgm(trace(levels)).follow_up() * 288 == pytest.approx([20_000])


def test_each_file_has_its_own_order_of_dates(tmp_path):
    table = day().drop(columns="id")
    for name, days, form in [("a", -9, "%d/%m/%Y %H:%M"), ("b", 7, "%m/%d/%Y %H:%M")]:
        times = (table["time"] + pd.Timedelta(days=days)).dt.strftime(form)
        table.assign(time=times).to_csv(tmp_path / f"{name}.csv", index=False)
    events = fht.read_cgm(tmp_path)
    assert events.follow_up() * 1440 == pytest.approx([600, 600])
    assert events.details["clock_time"].str[:10].unique().tolist() == ["2024-03-04", "2024-03-20"]
    (tmp_path / "c.csv").write_text("time,glucose\n05/03/2024 10:00,99\n05/03/2024 10:05,99\n")
    with pytest.raises(fht.InputError, match=r"In c\.csv.*--date-order"):
        fht.read_cgm(tmp_path)
    assert len(fht.read_cgm(tmp_path, date_order="dmy").subjects) == 3


@pytest.mark.parametrize(
    ("titles", "id", "skipped", "counts"),
    [
        (["", ""], None, 0, [2]),
        (["Name:Doe\n"] * 2, "id", 20, [1]),
        (["", ""], "id", 0, [1, 2]),
        (["", ""], None, 20, [1, 0]),
        (["Name:Doe\n", "Name:Roe\n"], None, 0, [1, 2]),
    ],
)
def test_the_parts_of_one_export_are_one_subject(tmp_path, titles, id, skipped, counts):
    table = day().drop(columns="id")
    for number, part in enumerate([table[:53], table[53 + skipped :]]):
        (tmp_path / f"cgm_{number}.csv").write_text(titles[number] + part.to_csv(index=False))
    assert fht.read_cgm(tmp_path, id=id).counts().tolist() == counts


@pytest.mark.parametrize("named", ["mg/dL", "mmol/L"])
def test_exports_in_either_unit(tmp_path, named):
    table = day().drop(columns="id")
    table.rename(columns={"glucose": "Value (mg/dL)"}).to_csv(tmp_path / "a.csv", index=False)
    table["Value (mmol/L)"] = (table.pop("glucose") / 18).round(1)
    table.to_csv(tmp_path / "b.csv", index=False)
    events = fht.read_cgm(tmp_path, glucose=f"Value ({named})")
    assert onsets(events) == [250, 310] * 2
    lowest = {"mg/dL": 55, "mmol/L": 3.05}[named]
    assert events.details["lowest"].tolist() == pytest.approx([lowest] * 4, rel=0.04)


def test_calibrations_that_only_a_subtype_marks():
    sticks = trace([140, 150], [260, 320]).assign(type="deviceEvent", subType="calibration")
    assert onsets(fht.read_cgm(pd.concat([day().assign(type="cbg"), sticks]))) == [250, 310]


def test_arms_named_for_a_sensor_and_a_meter_are_both_read():
    table = pd.concat([day().assign(care="CGM"), day().assign(id="B", care="BGM")])
    assert fht.read_cgm(table).subjects["care"].tolist() == ["CGM", "BGM"]


def test_a_missing_header_is_named(tmp_path):
    day().to_csv(tmp_path / "a.csv", index=False, header=False)
    with pytest.raises(fht.InputError, match=r"header of a\.csv is missing.*Add a line"):
        fht.read_cgm(tmp_path / "a.csv")
