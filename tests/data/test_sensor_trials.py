"""Synthetic sensor trials: time from randomisation, the run-in, and what the file carries."""

import csv
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shell import cli
from traces import onsets, trace

import pystanfht as fht
from pystanfht.data.description import format_description

SAVED = Path(__file__).parents[1] / "saved"
ARMS = pd.DataFrame({"id": list("ABC"), "arm": list("xyy"), "randomised": "2024-03-13"})


def worn(id, lows, first=0, last=1800):
    """From 22:00 on the day before entry. An episode at minute 60 reaches level 2."""
    minutes = np.arange(first, last, 5)
    levels = np.full(len(minutes), 110)
    for onset in lows:
        levels[(minutes >= onset) & (minutes < onset + 20)] = 50 if onset in (60, 1700) else 60
    return trace(levels, minutes, id)


@pytest.fixture(scope="module")
def traces():
    return pd.concat([worn("A", [10, 60, 300, 1700]), worn("B", [400]), worn("C", [600], 480)])


@pytest.fixture(scope="module")
def folder(traces, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trial")
    traces.to_csv(folder / "trace.csv", index=False)
    ARMS.to_csv(folder / "arms.csv", index=False)
    cli("episodes", "trace.csv", "--out=plain.csv", cwd=folder)
    placing = ["--subjects=arms.csv", "--entry=randomised"]
    assert "Wrote 4 epi" in cli("episodes", "trace.csv", *placing, "--out=a.csv", cwd=folder).stdout
    return folder


@pytest.mark.parametrize("route", ["read_cgm", "plain", "placed", "placed twice"])
def test_time_runs_from_randomisation_and_the_run_in_is_the_baseline(traces, folder, route):
    dated = {"subjects": ARMS, "entry": "randomised"}
    events = {
        "read_cgm": lambda: fht.read_cgm(traces, **dated),
        "plain": lambda: fht.read_events(folder / "plain.csv", **dated),
        "placed": lambda: fht.read_events(folder / "a.csv"),
        "placed twice": lambda: fht.read_events(folder / "a.csv", **dated),
    }[route]()
    assert onsets(events) == [180, 1580, 280, 480]
    assert events.follow_up() * 1440 == pytest.approx([1680, 1680, 1320])
    assert sorted(events.subjects) == ["arm", "baseline_rate"]
    expected = np.log(365.25 * np.array([2.5, 0.5, np.nan]) / (1 + 1 / 12))
    assert events.subjects["baseline_rate"].tolist() == pytest.approx(expected, nan_ok=True)
    run_in = events.describe()["wear"]["Run-in"]
    assert run_in["levels"] == pytest.approx({"x": 1 / 12, "y": 1 / 12})
    assert run_in["without"] == ["C"]


def test_the_baseline_counts_the_chosen_episodes_and_can_be_filled_in(folder):
    events = fht.read_events(folder / "a.csv", events_where={"level": 2}, fill="baseline_rate")
    assert events.counts().tolist() == [1, 0, 0]
    counts = np.exp(events.subjects["baseline_rate"]) / 365.25 * (1 + 1 / 12)
    assert counts.tolist() == pytest.approx([1.5, 0.5, 0.75**0.5])


def test_an_exit_holds_its_last_day_and_an_entry_its_time_of_day(folder):
    subjects = ARMS.assign(randomised="2024-03-13 03:30", last="2024-03-13")
    options = {"subjects": subjects, "entry": "randomised", "exit": "last"}
    events = fht.read_events(folder / "plain.csv", **options)
    assert onsets(events) == [70, 270]
    assert events.follow_up() * 24 == pytest.approx([20.5, 20.5, 18])
    later = fht.read_events(folder / "plain.csv", **options, window=(0.1, 1), unit="exact")
    assert onsets(later) == [270]


def test_those_without_wear_stay_and_those_never_randomised_can_go(folder):
    dates = ["2024-03-13", None, "2024-04-01", "2024-03-13"]
    subjects = pd.DataFrame({"USUBJID": list("ABCD"), "on": dates, "ITT": list("YNYY")})
    options = {"subjects": subjects, "entry": "on", "id": "USUBJID"}
    with pytest.raises(fht.InputError, match=r"subject B.*--drop missing"):
        fht.read_events(folder / "plain.csv", **options)
    for choice in ({"drop": "missing"}, {"subjects_where": {"ITT": "Y"}}):
        with pytest.warns(fht.DataWarning, match="no wear from entry on for subjects C, D"):
            events = fht.read_events(folder / "plain.csv", **options, **choice)
        assert events.follow_up() * 1440 == pytest.approx([1680, 0, 0])
        assert events.dropped[0]["ids"] == ["B"]


def test_entry_is_placed_by_the_clock_after_summer_time_begins():
    table = pd.concat([worn("A", []), worn("A", [43500], 43200, 43800)])
    table["time"] = table["time"].dt.tz_localize("UTC").dt.tz_convert("Europe/Rome")
    events = fht.read_cgm(table, subjects=ARMS[:1].assign(on="2024-04-12 04:00"), entry="on")
    assert onsets(events) == [60]


def test_a_trace_in_study_days_takes_its_entry_in_them(traces):
    table = traces.assign(day=traces["time"].dt.day - 8, time=traces["time"].dt.strftime("%H:%M"))
    options = {"time": "day,time", "subjects": ARMS.assign(first=5)}
    assert onsets(fht.read_cgm(table, **options, entry="first")) == [180, 1580, 280, 480]
    with pytest.raises(fht.InputError, match="trace has no dates"):
        fht.read_cgm(table, **options, entry="randomised")


@pytest.mark.parametrize("role", ["entry", "exit"])
@pytest.mark.parametrize("release", ["d61d086", "f5bbffe"])
def test_an_earlier_file_opens_and_refuses_a_date(release, role):
    path = SAVED / f"episodes_{release}.csv"
    rows = pd.read_csv(path)
    subjects = pd.DataFrame({"id": rows["id"].unique(), "on": "2024-03-13"})
    assert fht.read_events(path, subjects=subjects).counts().sum() == rows["event"].sum()
    with pytest.raises(fht.InputError, match=r"cannot place.*run episodes again"):
        fht.read_events(path, subjects=subjects, **{role: "on"})


@pytest.mark.parametrize(
    "options",
    [
        {"entry": "on"},
        {"entry": "on", "start": "from", "stop": "time"},
        {"entry": "from", "gap": "time"},
        {"allow_breaks": True},
        {"subjects_sheet": "adsl"},
        {"unit": "exact", "round_times": True},
    ],
)
def test_an_option_without_effect_is_refused(options):
    rows = pd.DataFrame({"id": [1, 2], "from": 0, "time": 5, "event": [1, 0], "on": "2024-03-13"})
    with pytest.raises(fht.InputError, match=r"--(entry.*no effect|allow-b|subjects-sh|round-t)"):
        fht.read_events(rows, **options)


def test_the_arm_the_period_and_the_warnings_come_through(tmp_path):
    parts = []
    for number, id in enumerate("ABCDEFGH"):
        order = ["open", "closed"][:: 1 - 2 * (number % 2)]
        for period, arm in enumerate(order):
            first = 900 * period
            lows = [100, 300, 500][
                : {"open": [3, 2, 1, 2], "closed": [1, 2, 1, 0]}[arm][number % 4]
            ]
            part = worn(id, first + np.array(lows), first, first + 900)
            parts.append(part.assign(period=period + 1, arm=arm, age=30.5 + number))
    table = pd.concat(parts, ignore_index=True).assign(patient_name="Doe")
    table = table.assign(trend=table.index % 3, glucose=table["glucose"].mask(table.index == 3, 5))
    table.to_csv(tmp_path / "trace.csv", index=False)
    cli("episodes", "trace.csv", "--out=low.csv", cwd=tmp_path)
    with pytest.warns(fht.DataWarning, match="error codes"):
        events = fht.read_events(tmp_path / "low.csv")
    assert events.subjects.columns.tolist() == ["period", "arm", "age"]
    assert len(events.warnings) == 1
    rates = fht.rates(events, "arm", method="paired", reference="open")
    assert rates["events"].tolist() == [16, 8]
    assert rates["years"].tolist() == pytest.approx([5 / 365.25] * 2)
    # With the periods' effects, it is the geometric mean of the two sequences' ratios.
    assert rates["rate_ratio"][1] == pytest.approx((2 / 4 * 2 / 4) ** 0.5)


def test_the_subject_tables_text_stays_text_or_is_left_out(folder):
    subjects = ARMS.assign(arm=["-drug", "+drug", "+drug"], site=["701", "702", "701"])
    subjects.to_stata(folder / "arms.dta", write_index=False)
    done = cli("episodes", "trace.csv", "--subjects=arms.dta", "--out=b.csv", cwd=folder)
    assert "text in site into numbers" in done.stdout
    read = fht.read_events(folder / "b.csv", entry="randomised").subjects
    assert read["arm"].tolist() == subjects["arm"].tolist() and "site" not in read


def counted_apart(path, randomised):
    """Episodes and days of wear, by whether they follow entry. Every low run is an episode here."""
    _, header, *rows = csv.reader(path.read_text().splitlines())
    form, limit = ("%m-%d-%Y %I:%M %p", 70) if "mg" in header[4] else ("%d-%m-%Y %H:%M", 3.9)
    readings = [(datetime.strptime(row[2], form), float(row[4]) < limit) for row in rows]
    totals = []
    for is_after in (False, True):
        part = [reading for reading in readings if (reading[0] >= randomised) == is_after]
        steps = [b[0] - a[0] for a, b in pairwise(part)]
        minutes = sum(15 if step == timedelta(minutes=15) else 5 for step in steps) + 5 * bool(part)
        totals += [sum(low for low, _ in groupby(low for _, low in part)), minutes / 1440]
    return totals


@pytest.mark.filterwarnings("ignore:There is no wear")
@pytest.mark.parametrize("n", [12, pytest.param(200, marks=pytest.mark.second_tier)])
def test_a_folder_of_exports_agrees_with_a_separate_count(tmp_path, n):
    cli("traces", "--out=trial", f"--n={n}", "--seed=1", cwd=tmp_path)
    columns = ["--time=Device Timestamp", "--glucose=Historic Glucose mg/dL"]
    placing = ["--subjects=trial/subjects.csv", "--entry=randomised"]
    cli("episodes", "trial/exports", *columns, *placing, "--out=low.csv", cwd=tmp_path)
    events = fht.read_events(tmp_path / "low.csv")
    subjects = pd.read_csv(tmp_path / "trial/subjects.csv", parse_dates=["randomised"])
    files = [tmp_path / f"trial/exports/{id}.csv" for id in subjects["id"]]
    early, run_in, count, days = np.transpose(
        [
            counted_apart(path, date) if path.exists() else [0] * 4
            for path, date in zip(files, subjects["randomised"], strict=True)
        ]
    )
    assert events.counts().tolist() == count.tolist()
    assert events.follow_up() == pytest.approx(days)
    assert events.run_in.tolist() == pytest.approx(run_in)
    rates = np.exp(events.subjects["baseline_rate"].to_numpy())
    assert rates[run_in > 0] == pytest.approx((365.25 * (early + 0.5) / (run_in + 1))[run_in > 0])
    wear = events.describe()["wear"]
    assert list(wear) == ["Run-in", "Block 1", "Block 2", "Block 3"]
    treated = sum(block["levels"]["treated"] for block in list(wear.values())[1:])
    assert treated == pytest.approx(days[subjects["arm"] == "treated"].sum())
    assert "Block 3" in format_description(events.describe())
