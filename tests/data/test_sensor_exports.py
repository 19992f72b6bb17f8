"""A synthetic night with two episodes, written as devices and databases write it."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from shell import cli
from traces import onsets, trace

import pystanfht as fht
from pystanfht.data.sensor import sections

pytestmark = pytest.mark.filterwarnings("error::pystanfht.DataWarning")
ONSETS = [110, 300]


@pytest.fixture
def night():
    levels = 110 + np.arange(84) % 7
    levels[22:26], levels[60:63] = [62, 39, 39, 61], [64, 66, 65]
    return trace(levels)


def written(table, folder, **options):
    table.to_csv(folder / "trace.csv", index=False, **options)
    return folder / "trace.csv"


def check(events, first="2024-03-12 23:50"):
    assert onsets(events) == ONSETS
    assert events.follow_up() * 1440 == pytest.approx([420])
    assert events.details["clock_time"].iloc[0] == first


@pytest.mark.parametrize(
    "form",
    [
        "%d-%m-%Y %H:%M GMT+8",
        "%Y-%m-%d %H:%M:%S UTC-3:30",
        "%Y-%m-%dT%H:%M:%S.000+0530",
        "%a %b %d %H:%M:%S PDT %Y",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
        "%b %d, %Y, %I:%M %p",
        "%Y-%m-%d %H:%M CST",
        "%m-%d-%Y %I:%M\u202f%p.",
        "%H:%M %d/%m/%Y",
        "%d.%m.%Y %H.%M",
        "%Y-%m-%d-%H:%M:%S",
        "%d-%m-%Y_%H:%M",
        "%Y%m%dT%H%M%SZ",
    ],
)
def test_a_timestamp_keeps_the_clock_of_its_own_zone(night, tmp_path, form):
    night["time"] = (night["time"] + pd.Timedelta(days=1)).dt.strftime(form)
    check(fht.read_cgm(written(night, tmp_path)), "2024-03-13 23:50")


def test_midnight_may_be_a_bare_date(night, tmp_path):
    text = night["time"].dt.strftime("%m/%d/%Y %I:%M:%S %p").str.removesuffix(" 12:00:00 AM")
    assert text[24] == "03/13/2024"
    check(fht.read_cgm(written(night.assign(time=text), tmp_path, sep="|")))


@pytest.mark.parametrize(
    ("unit", "origin", "length"),
    [("millisecond", "1970", "1ms"), ("second", "1970", "1s"), ("day", "1899-12-30", "1D")],
)
def test_numbers_that_count_from_a_known_day(night, tmp_path, unit, origin, length):
    night["time"] = (night["time"] - pd.Timestamp(origin)) / pd.Timedelta(length)
    check(fht.read_cgm(written(night, tmp_path), time_unit=unit))


def test_seconds_taken_for_milliseconds_are_doubted():
    table = pd.DataFrame({"time": 1.7e9 + 300 * np.arange(4000), "glucose": 100})
    with pytest.warns(fht.DataWarning, match="Check time_unit"):
        fht.read_cgm(table, id=None, time_unit="millisecond")


@pytest.mark.parametrize("unit", ["minute", None])
def test_other_numbers_and_lengths_tell_no_time_of_day(night, unit):
    minutes = 5 * night.index
    times = minutes if unit else pd.to_timedelta(minutes, "min")
    events = fht.read_cgm(night.assign(time=times), time_unit=unit)
    assert onsets(events) == ONSETS
    assert events.details[["clock_time", "night"]].isna().all(axis=None)


def test_the_day_and_the_clock_in_columns_of_their_own(night, tmp_path):
    stamps = night.pop("time").dt
    text = night.assign(day=stamps.strftime("%d.%m.%Y"), clock=stamps.strftime("%H:%M"))
    check(fht.read_cgm(written(text, tmp_path, sep=";"), time="day,clock"))
    study = text.assign(day=stamps.day - 13, clock=stamps.strftime("%I:%M:%S %p"))
    check(fht.read_cgm(written(study, tmp_path), time="day,clock"), "day -1 23:50")
    typed = night.assign(day=stamps.normalize(), clock=stamps.time)
    typed.to_excel(tmp_path / "trace.xlsx", index=False)
    check(fht.read_cgm(tmp_path / "trace.xlsx", time=["day", "clock"]))
    check(
        fht.read_cgm(typed.assign(clock=pd.to_timedelta(text["clock"] + ":00")), time="day,clock")
    )
    with pytest.raises(fht.InputError, match="--time Date,Time"):
        fht.read_cgm(text, time="day")


@pytest.mark.parametrize("word", ["<40", "< 40 mg/dL", "LOW", "Below Range"])
def test_a_reading_under_the_range_is_low(night, word):
    events = fht.read_cgm(night.replace({39: word, 116: ">400", 113: "---"}))
    assert onsets(events) == ONSETS
    assert events.details["lowest"].tolist() == [39, 64]


def test_words_of_another_language_must_be_named(night, tmp_path):
    night["glucose"] = (night["glucose"] / 18).round(1).astype(str).str.replace(".", ",")
    path = written(night.replace({"2,2": "Nízká", "6,4": "Vysoká"}), tmp_path, sep=";")
    with pytest.raises(fht.InputError, match=r"'Nízká'.*--low.*--high"):
        fht.read_cgm(path)
    check(fht.read_cgm(path, low="nízká", high="Vysoká"))


@pytest.mark.parametrize("factor", [1, 18])
def test_error_codes_are_no_lows(night, factor):
    night.loc[40:44, "glucose"] = [10, 10, 12, 5, 0]
    with pytest.warns(fht.DataWarning, match="5 reading.*error codes"):
        check(fht.read_cgm(night.assign(glucose=night["glucose"] / factor)))


def test_a_code_can_be_named_as_low(night):
    check(fht.read_cgm(night.replace(39, 1), low=1))


@pytest.mark.parametrize("factor", [18, 18.0156, 18.0182, 1 / 0.0555])
@pytest.mark.parametrize("decimals", [2, 5])
def test_converted_readings_give_the_episodes_of_the_original(night, factor, decimals):
    night.loc[40:45, "glucose"], night.loc[60:62, "glucose"] = 70, 54
    events = fht.read_cgm(night.assign(glucose=(night["glucose"] / factor).round(decimals)))
    check(events)
    assert events.details["level"].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("kind", "meter"), [("Event Type", "Calibration"), ("Art", "Kalibrierung")]
)
def test_settings_and_finger_sticks_are_no_readings(night, tmp_path, kind, meter):
    lines = [f"Index,time,{kind},glucose,Transmitter ID", "1,,FirstName", "2,,Alert,55"]
    lines += [f"{i},{row.time},EGV,{row.glucose},8A" for i, row in night.iterrows()]
    lines += [f"90,{night['time'][61]},{meter},95,8A", "91,,Alert,70"]
    (tmp_path / "trace.csv").write_text("\n".join(lines), encoding="utf-8-sig")
    events = fht.read_cgm(tmp_path / "trace.csv", id=None)
    check(events)
    assert any(meter in note and kind in note for note in events.notes)


def test_other_tests_in_a_laboratory_table(night, tmp_path):
    table = pd.concat([night.assign(LBTESTCD="GLUC"), trace([140], [305]).assign(LBTESTCD="NA+")])
    others = trace([40] * 99, id="B").assign(LBTESTCD="ALT")
    for mixed in (table, pd.concat([others, table[:84]])):
        with pytest.raises(fht.InputError, match="--rows-where LBTESTCD=GLUC"):
            fht.read_cgm(mixed)
    path = written(table.replace(140, "NEGATIVE"), tmp_path)
    with pytest.raises(fht.InputError, match="--rows-where LBTESTCD=GLUC"):
        fht.read_cgm(path)
    check(fht.read_cgm(path, rows_where={"lbtestcd": "gluc"}))
    with pytest.raises(fht.InputError, match="never holds 'GLU'"):
        fht.read_cgm(path, rows_where={"LBTESTCD": "GLU"})


@pytest.mark.parametrize("size", [50, 10**6])
def test_each_section_goes_by_its_own_header(night, tmp_path, monkeypatch, size):
    monkeypatch.setattr(sections, "CHARACTERS_AT_ONCE", size)
    doses = [f"{i};2024/03/13;01:{i:02}:00;45" for i in range(60)]
    rows = [f"{row.time:%Y/%m/%d;%H:%M:%S}" for row in night.itertuples()]
    lines = ["Name;Doe", "", "-------;Model;Pump;1;------- ", "Index;Date;Time;Carbs", *doses]
    lines += ["", "-------;Model;Sensor;1;2;3;------- ", "Date;Time;Note;Sensor"]
    lines += [f'{rows[i]};"two\nlines";{night["glucose"][i]}' for i in range(83, 40, -1)]
    lines += ["Sensor;Date;Time", *(f"{night['glucose'][i]};{rows[i]}" for i in range(41))]
    lines += ["Index;Date;Time;Carbs", *doses]
    (tmp_path / "trace.csv").write_text("\n".join(lines), newline="\r\n")
    check(fht.read_cgm(tmp_path / "trace.csv", id=None, time="Date,Time", glucose="Sensor"))


@pytest.mark.parametrize(
    "text",
    [
        json.dumps,
        lambda records: json.dumps({"status": 200, "result": records}),
        lambda records: "\n".join(map(json.dumps, records)),
    ],
)
def test_json_with_an_object_for_each_reading(night, tmp_path, text):
    records = [
        {"type": "sgv", "date": {"ms": row.time.value // 10**6}, "sgv": row.glucose, "tags": [1]}
        for row in night[::-1].itertuples()
    ]
    records.insert(9, {"type": "mbg", "date": records[22]["date"], "mbg": 99})
    (tmp_path / "entries.json").write_text(text(records))
    options = {"id": None, "time": "date.ms", "glucose": "sgv", "time_unit": "millisecond"}
    check(fht.read_cgm(tmp_path / "entries.json", **options))


def test_the_sheet_of_a_workbook(night, tmp_path):
    with pd.ExcelWriter(tmp_path / "both.xlsx") as book:
        night[::30].to_excel(book, sheet_name="Meter", index=False)
        night.to_excel(book, sheet_name="Sensor", index=False)
    assert (
        "(--sheet): Meter, Sensor" in cli("episodes", "both.xlsx", "--out=a", cwd=tmp_path).stderr
    )
    done = cli("episodes", "both.xlsx", "--sheet=Sensor", "--out=a", cwd=tmp_path)
    assert "Wrote 2 episode(s)" in done.stdout


@pytest.mark.parametrize("id", ["id", None])
@pytest.mark.parametrize("names", [("007.csv", "P.2.csv.gz"), ("007/cgm.csv", "P.2/cgm.xlsx")])
def test_a_folder_or_archive_with_a_file_for_each_patient(night, tmp_path, id, names):
    folder, table = tmp_path / "site", night.drop(columns="id")
    for name, trace_rows in zip(names, (table, table[:40]), strict=True):
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (trace_rows.to_excel if name.endswith("xlsx") else trace_rows.to_csv)(
            folder / name, index=False
        )
    (folder / ".DS_Store").write_bytes(b"\0")
    (folder / "protocol.pdf").write_bytes(b"\0")
    with zipfile.ZipFile(tmp_path / "site.zip", "w") as archive:
        for file in folder.rglob("*"):
            archive.write(file, file.relative_to(tmp_path))
    for source in (folder, tmp_path / "site.zip"):
        events = fht.read_cgm(source, id=id)
        assert dict(zip(events.subjects.index, events.counts(), strict=True)) == {
            "007": 2,
            "P.2": 1,
        }


def test_files_keep_their_own_ids_and_those_without_readings_are_named(night, tmp_path):
    night[:40].to_csv(tmp_path / "first.csv", index=False)
    night[30:].to_csv(tmp_path / "second.csv", index=False)
    (tmp_path / "arms.csv").write_text("id,arm\nA,1\n")
    with pytest.warns(fht.DataWarning, match="No readings came from arms"):
        check(fht.read_cgm(tmp_path))
    with pytest.raises(fht.InputError, match="no column 'patient' in first"):
        fht.read_cgm(tmp_path, id="patient")


def test_an_id_of_several_columns(night):
    arms = pd.DataFrame({"site": [1, 2], "id": "A", "arm": ["x", "y"]})
    table = pd.concat([night.assign(site=1), night[:40].assign(site=2)])
    assert fht.read_cgm(table, id="site,id", subjects=arms).counts().tolist() == [2, 1]


@pytest.mark.parametrize("id", ["-A1", "=B", "-7"])
def test_an_id_that_looks_like_a_formula_joins_its_subject_table(night, tmp_path, id):
    cli("episodes", written(night.assign(id=id), tmp_path), "--out", tmp_path / "low.csv")
    assert f"\n'{id}," in (tmp_path / "low.csv").read_text()
    arms = pd.DataFrame({"id": [id], "arm": "x"})
    assert fht.read_events(tmp_path / "low.csv", subjects=arms).subjects["arm"][id] == "x"


@pytest.mark.parametrize("offset", [0, 2])
def test_of_two_devices_the_second_only_fills_holes(night, offset):
    second = trace(night["glucose"].to_numpy()[50:] + 15, 5 * np.arange(50, 84) + offset)
    table = pd.concat([second.assign(serial="Y"), night[:70].assign(serial="X")])
    with pytest.warns(fht.DataWarning, match="Devices overlap.*'serial'"):
        check(fht.read_cgm(table))
    with pytest.warns(fht.DataWarning, match="--rows-where arm_side=X"):
        fht.read_cgm(table.rename(columns={"serial": "arm_side"}))
    with pytest.warns(fht.DataWarning, match="Two devices may overlap"):
        fht.read_cgm(table.drop(columns="serial"))


def test_devices_that_follow_or_copy_each_other_are_one_trace(night):
    check(fht.read_cgm(pd.concat([night[:50].assign(device="X"), night[40:].assign(device="Y")])))


@pytest.mark.parametrize("order", ["as taken", "newest first", "by the clock", "exported twice"])
@pytest.mark.parametrize(("step", "hours"), [(5, 1), (15, 1), (5, 3)])
def test_the_hours_after_a_clock_goes_back_follow_those_before(order, step, hours):
    minutes = np.arange(0, 900, step)
    true = trace((95 + 45 * np.sin(minutes / 23)).round(), minutes)
    shown = true.assign(time=true["time"] - pd.to_timedelta(hours * (minutes >= 240), "h"))
    table = {
        "as taken": shown,
        "newest first": shown[::-1],
        "by the clock": shown.sort_values("time", kind="stable"),
        "exported twice": pd.concat([shown, shown]),
    }[order]
    with pytest.warns(fht.DataWarning, match="clock seems to have gone back"):
        events = fht.read_cgm(table)
    expected = fht.read_cgm(true)
    pd.testing.assert_frame_equal(events.gaps, expected.gaps)
    early = pd.to_datetime(expected.details["clock_time"]) - pd.to_datetime(
        events.details["clock_time"]
    )
    assert (early / pd.Timedelta(hours=1)).tolist() == [hours * (t >= 240) for t in onsets(events)]


def test_a_clock_that_is_set_back_by_an_odd_time_is_followed():
    minutes = 15 * np.arange(30)
    table = trace(100 + minutes // 3, minutes - 52 * (minutes > 200))
    with pytest.warns(fht.DataWarning, match="clock seems to have gone back"):
        assert fht.read_cgm(table).follow_up() * 1440 == pytest.approx([440])


def test_a_change_of_sensor_and_a_serial_that_numbers_rows_are_no_overlap():
    minutes = np.r_[0:600:15, 600:700:5]
    table = trace(100 + 9 * (np.arange(60) % 2), minutes).assign(serial=range(60))
    assert fht.read_cgm(table).follow_up() * 1440 == pytest.approx([700])


def test_twins_in_the_wrong_order_are_untangled():
    minutes = np.arange(0, 480, 5)
    true = trace(np.interp(minutes, [170, 200, 220, 250], [140, 50, 50, 200]).round(), minutes)
    shown = true.assign(time=true["time"] - pd.to_timedelta(1 * (minutes >= 240), "h"))
    with pytest.warns(fht.DataWarning, match="gone back"):
        events = fht.read_cgm(shown.sample(frac=1, random_state=1).sort_values("time"))
    pd.testing.assert_frame_equal(events.gaps, fht.read_cgm(true).gaps)
