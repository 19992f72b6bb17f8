"""Dates and durations as statistical packages store them, and files with several tables."""

import datetime
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from rdata.parser import RObjectType
from trial_files import FORMATS, dataset_json

import pystanfht as fht

# Entry comes from text, so that a wrong epoch cannot cancel out.
FIRST = {"subjects": pd.DataFrame({"id": ["P"], "first": ["2024-03-20"]}), "entry": "first"}
DATES = [datetime.date(2024, 4, 1), datetime.date(2024, 7, 1)]
ROWS = pd.DataFrame({"id": "P", "time": [12.0, 103], "event": [1.0, 0]})
SAS_DAYS = np.array([(day - datetime.date(1960, 1, 1)).days for day in DATES], float)
SPSS_SECONDS = np.array([(day - datetime.date(1582, 10, 14)).total_seconds() for day in DATES])
WRITERS = {"xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}
STORED = [
    ("xpt", SAS_DAYS, "DATE9. YYMMDD10. DDMMYYP10. E8601DA. IS8601DA. WORDDATX. MONYY7. EURDFDE9."),
    ("xpt", SAS_DAYS * 86400, "DATETIME20. DTDATE9. DTMONYY7. E8601DN. B8601DT. NLDATM. DATEAMPM."),
    ("xpt", ROWS["time"] * 86400, "TIME8. HHMM5. E8601TM."),
    ("xpt", ROWS["time"], "BEST12. COMMA8."),
    ("dta", SAS_DAYS, "%td %tdDD/NN/CCYY %-td %d %dD_m_Y"),
    ("dta", SAS_DAYS * 86400e3, "%tc %tcCCYY.NN.DD"),
    ("dta", SAS_DAYS * 86400e3 + 27e3, "%tC"),
    ("sav", SPSS_SECONDS, "DATE11 ADATE10 EDATE10 SDATE10 JDATE7 QYR8 MOYR8 DATETIME20 YMDHMS19"),
    ("sav", ROWS["time"] * 86400, "TIME8 DTIME11"),
]


def lengths(path, **options):
    return fht.read_events(path, **options).gaps["length"].tolist()


def assert_times_are_read(path, values):
    """Dates need an entry, and count its day. Lengths of time run from entry already."""
    if np.isin(values[0], [12, 12 * 24, 12 * 86400]):
        assert lengths(path) == [12, 91]
    else:
        assert lengths(path, **FIRST) == [13, 91]


def stored(folder, ending, values, form):
    path = folder / f"a.{ending}"
    WRITERS[ending](ROWS.assign(time=values), str(path), variable_format={"time": form})
    return path


@pytest.mark.filterwarnings("error::pystanfht.DataWarning")
@pytest.mark.parametrize(("ending", "values", "forms"), STORED)
def test_each_display_format(tmp_path, ending, values, forms):
    for form in forms.split():
        assert_times_are_read(stored(tmp_path, ending, values, form), values)


@pytest.mark.parametrize(
    ("form", "values", "expected"),
    [("%tm", [771, 774], [13, 91]), ("%tq", [257, 258], [13, 91]), ("%tw", [3341, 3342], [13, 7])],
)
def test_coarse_stata_dates_say_so(tmp_path, form, values, expected):
    with pytest.warns(fht.DataWarning, match="its first day was used"):
        assert lengths(stored(tmp_path, "dta", np.array(values, float), form), **FIRST) == expected


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize("form", ["mm-dd-yy", "d-mmm-yy", "m/d/yy h:mm", "[$-409]d mmmm", "[h]:mm"])
def test_excel_dates(tmp_path, epoch, form):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(list(ROWS))
    serials = ROWS["time"] if form == "[h]:mm" else [(day - epoch.date()).days for day in DATES]
    for row, (serial, event) in enumerate(zip(serials, ROWS["event"], strict=True), start=2):
        book.active.append(["P", serial, event])
        book.active.cell(row, 2).number_format = form
    book.save(tmp_path / "a.xlsx")
    assert_times_are_read(tmp_path / "a.xlsx", serials)


@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        (SAS_DAYS - 3653, {"class": "Date"}),
        ((SAS_DAYS - 3653) * 86400 - 9 * 3600, {"class": "POSIXct", "tzone": "Asia/Tokyo"}),
        (ROWS["time"] * 24, {"class": "difftime", "units": "hours"}),
    ],
)
def test_r_dates(tmp_path, values, attributes):
    content = rdata.conversion.convert_python_to_r_data(
        ROWS.assign(time=values).astype({"id": object})
    )
    column = content.object.value[1]
    assert column.info.type == RObjectType.REAL
    converter = rdata.conversion.ConverterFromPythonToR()
    column.attributes = converter.convert_to_r_attributes(attributes)
    column.info.attributes = column.info.object = True
    rdata.unparser.unparse_file(tmp_path / "a.rds", content)
    assert_times_are_read(tmp_path / "a.rds", values)


@pytest.mark.parametrize(
    "times",
    [
        ("12 days", "103d"),
        ("1 week 5 days", "2472 h"),
        ("P12D", "P14WT120H"),
        ("12 days 00:00:00", "103 days, 0:00:00"),
    ],
)
def test_durations_as_text(times):
    assert lengths(ROWS.assign(time=times)) == [12, 91]


def test_named_zones_count_for_fine_units_and_ambiguous_ones_are_refused():
    rows = ROWS.assign(first="2024-03-30 12:00 CET", time="2024-03-31 12:00 CEST")
    assert lengths(rows, entry="first", unit="hour") == [pytest.approx(23 / 24), 0]
    with pytest.raises(fht.InputError, match="12:00 IST"):
        lengths(rows.assign(time="2024-03-31 12:00 IST"), entry="first", unit="hour")


def test_a_labelled_special_missing_value_is_missing(tmp_path):
    path, labels = str(tmp_path / "a.dta"), {"smokes": {0: "no", 1: "yes", "b": "not asked"}}
    frame = ROWS.assign(id=["P", "Q"], smokes=pd.Series([1, "b"], dtype=object))
    pyreadstat.write_dta(
        frame, path, variable_value_labels=labels, missing_user_values={"smokes": ["b"]}
    )
    assert fht.read_events(path).subjects["smokes"].dropna().to_dict() == {"P": "yes"}


def transport(folder, name, frame):
    pyreadstat.write_xport(frame, str(folder / "one.xpt"), table_name=name, file_format_version=5)
    return (folder / "one.xpt").read_bytes()


def test_a_transport_files_member_is_found_or_asked_for(tmp_path):
    path, later = tmp_path / "a.xpt", ROWS.assign(time=[1.0, 5])
    first = transport(tmp_path, "DM", ROWS[["id"]]) + transport(tmp_path, "AE", ROWS)[240:]
    path.write_bytes(first)
    assert lengths(path) == [12, 91]
    path.write_bytes(first + transport(tmp_path, "CE", later)[240:])
    with pytest.raises(fht.InputError, match=r"Choose a member.*DM, AE, CE"):
        lengths(path)
    assert lengths(path, sheet="ce") == [1, 4]
    path.write_bytes(b"**COMPRESSED** " * 8)
    with pytest.raises(fht.InputError, match="PROC CPORT"):
        lengths(path)


@pytest.mark.parametrize("lost", [1, 17, 80, 160, 900])
def test_a_transport_file_that_was_cut_is_refused(tmp_path, lost):
    whole = transport(tmp_path, "AE", pd.concat([ROWS] * 20))
    (tmp_path / "a.xpt").write_bytes(whole[:-lost])
    with pytest.raises(fht.InputError, match="cut short"):
        lengths(tmp_path / "a.xpt")


@pytest.mark.parametrize("ending", ["csv.gz", "csv.xz", "zip", "json", "ndjson", "rda", "xlsx"])
def test_other_files_that_were_cut_are_refused(tmp_path, ending):
    FORMATS[ending](ROWS, path := tmp_path / f"a.{ending}")
    raw = path.read_bytes()
    path.write_bytes(raw[: raw.rindex(b"\n") if ending == "ndjson" else -30])
    with pytest.raises(fht.InputError, match=r"Cannot read a\."):
        lengths(path)


def test_an_archive_holds_both_tables_and_dataset_json_may_be_old(tmp_path):
    new = dataset_json(ROWS)
    group = {"records": 2, "items": new["columns"], "itemData": new["rows"]}
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("ae.json", json.dumps({"clinicalData": {"itemGroupData": {"AE": group}}}))
        archive.writestr("dm.csv", "id,age\nP,61\n")
    with pytest.raises(fht.InputError, match=r"--sheet\): ae.json, dm.csv"):
        lengths(path)
    events = fht.read_events(path, sheet="ae.json", subjects=path, subjects_sheet="dm.csv")
    assert (events.gaps["length"].tolist(), events.subjects["age"].item()) == ([12, 91], 61)
