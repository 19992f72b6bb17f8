"""Every way of saving a table gives the events of the clean file, or names what is wrong."""

import datetime
import io
import struct

import pandas as pd
import pyreadstat
import pytest

import pystanfht as fht
from pystanfht import limits
from pystanfht.data.reading import records
from pystanfht.data.reading.formats import text as text_files

CLEAN = (
    "id,time,event,bmi,site\n"
    "007,3,1,30.5,Zürich\n007,3,1,30.5,Zürich\n007,12,0,30.5,Zürich\n"
    "08,20,0,,Oslo\n09,0,1,28,Oslo\n09,0,0,28,Oslo\n"
)
FRAME = pd.read_csv(io.StringIO(CLEAN), dtype={"id": str})
EUROPEAN = CLEAN.replace(",", ";").replace("30.5", "30,5")


def read(tmp_path, text, saved_as="utf-8", **options):
    path = tmp_path / "données 1.csv"
    path.write_bytes(text.encode(saved_as))
    return fht.read_events(path, **options)


def assert_clean(events, first_day=0):
    assert events.subjects.index.tolist() == ["007", "08", "09"]
    assert events.gaps.to_numpy(dtype=float).T.tolist() == [
        [0, 0, 0, 1, 2, 2],
        [3 + first_day, 0, 9, 20 + first_day, first_day, 0],
        [1, 1, 0, 0, 1, 0],
    ]
    assert events.describe()["covariates"] == {
        "bmi": {"type": "numeric", "min": 28, "max": 30.5, "missing": 1},
        "site": {"type": "categorical", "levels": ["Oslo", "Zürich"], "missing": 0},
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "saved_as"),
    [
        *((CLEAN, name) for name in ("utf-8", "utf-8-sig", "utf-16-le", "utf-16-be", "utf-32")),
        (CLEAN.replace(",", "\t"), "utf-16"),
        *(
            (text, "utf-8")
            for text in (
                EUROPEAN,
                "sep=;\n" + EUROPEAN,
                "Trial 7, site report, final\nExported by id;;;;\n;;;;\n" + EUROPEAN + ";;;;\n",
                CLEAN.replace("30.5", '"30,5"'),
                CLEAN.replace(",", " |\u00a0").replace("\n", "\r\n\r\n"),
                CLEAN.replace("\n", ",\r") + "\x1a",
                CLEAN.replace("id,time,event", "ID, Time ,EVENT"),
                CLEAN.replace(",1,", ",TRUE,").replace("12,0", "12.0,false"),
                CLEAN.replace("ü", "u\u0308", 1),
                CLEAN.replace(",,", ",.,"),
                CLEAN.replace(",,", ",NA,"),
            )
        ),
    ],
)
def test_text_in_other_forms(tmp_path, text, saved_as):
    assert_clean(read(tmp_path, text, saved_as))


def test_a_code_page_is_guessed_aloud_or_given(tmp_path):
    with pytest.warns(fht.DataWarning, match="Windows-1252.*'Zürich'.*--encoding"):
        assert_clean(read(tmp_path, CLEAN, "cp1252"))
    polish = read(tmp_path, CLEAN.replace("Oslo", "Łódź"), "cp1250", encoding="cp1250")
    assert polish.subjects["site"].iloc[1] == "Łódź"
    with pytest.raises(fht.InputError, match="--encoding cp1250"):
        read(tmp_path, CLEAN.replace("Oslo", "šťáva"), "cp1250")


def test_a_mark_that_reads_two_ways_is_never_settled_in_silence(tmp_path):
    unclear = "id;time;event;dose\n1;3;1;1,250\n1;9;0;1,250\n2;9;0;500\n"
    with pytest.raises(fht.InputError, match=r"'dose' has numerals such as 1,250.*--decimal"):
        fht.Model.paper("dose").fit(read(tmp_path, unclear))
    assert read(tmp_path, unclear, decimal=",").subjects["dose"].tolist() == [1.25, 500]
    assert read(tmp_path, unclear, decimal=".").subjects["dose"].tolist() == [1250, 500]
    with pytest.raises(fht.InputError, match=r"'time'.*--decimal"):
        read(tmp_path, "id;time;event\n1;3;1\n1;1,200;0\n")
    with pytest.warns(fht.DataWarning, match="1.200 was read as 1200"):
        events = read(tmp_path, EUROPEAN.replace(";20;", ";1.200;"))
    assert events.gaps["length"].max() == 1200


def test_names_with_spaces_dots_and_other_case_serve_in_formulas(tmp_path):
    text = "Subject No.,t.stop,event,hos.cat,heart rate,BMI\n" + "".join(
        f"{i},9,{event},{'ab'[i % 2]},{60 + i * i},{20 + i}\n" for i in range(6) for event in (1, 0)
    )
    events = read(tmp_path, text, id="subject no.", time="t.stop")
    assert fht.Model.paper("hos.cat + `heart rate` + bmi").stan_data(events)["P"] == 4
    with pytest.raises(fht.InputError, match="backticks"):
        fht.Model.paper("heart rate")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("08,20", ",20", r"'id' has no value in line\(s\) 5"),
        ("time", "day", "no column 'time'.*day.*--time"),
        ("bmi", "time", "More than one column is named 'time'"),
        ("20,0,", "20,0,25,5", r"line\(s\) 5 have another number"),
        ("20,0,,Oslo", "20,0", r"line\(s\) 5 have another number"),
        (",,Oslo", ',,"Oslo', "after line 4.*quotation mark"),
        (CLEAN, "", "empty"),
        (CLEAN, "id,time,event\n", "no rows"),
        (CLEAN, "PK\x03\x04\0\0\0\0", "not text"),
    ],
)
def test_faults_in_text_are_named(tmp_path, old, new, message):
    with pytest.raises(fht.InputError, match=message):
        read(tmp_path, CLEAN.replace(old, new))


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda frame, path: frame.set_index("id").to_parquet(path),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
}


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize("with_dates", [False, True])
def test_binary_formats(tmp_path, ending, with_dates):
    frame, options = FRAME, {}
    if with_dates:
        # Entry comes from text, so that a wrong epoch cannot cancel out.
        first = datetime.date(2024, 2, 20)
        frame = FRAME.assign(time=[first + datetime.timedelta(days) for days in FRAME["time"]])
        subjects = pd.DataFrame({"id": ["007", "08", "09"], "first": "2024-02-20"})
        options = {"subjects": subjects, "entry": "first"}
    WRITERS[ending](frame, str(tmp_path / f"events.{ending}"))
    assert_clean(
        fht.read_events(tmp_path / f"events.{ending}", **options), first_day=int(with_dates)
    )


@pytest.mark.parametrize("ending", [*WRITERS, "sas7bdat"])
def test_a_damaged_file_is_named(tmp_path, ending):
    path = tmp_path / f"events.{ending}"
    path.write_text(CLEAN)
    with pytest.raises(fht.InputError, match=f"Cannot read.*events.{ending}"):
        fht.read_events(path)


def test_a_transport_file_as_pandas_reads_it(tmp_path):
    WRITERS["xpt"](FRAME, str(tmp_path / "events.xpt"))
    frame = pd.read_sas(tmp_path / "events.xpt")
    frame["event"] = frame["event"].replace(0, struct.unpack(">d", b"\x2f\xb0" + bytes(6))[0])
    assert 5.39e-79 < frame["event"].min() < 5.4e-79
    assert_clean(fht.read_events(frame))


@pytest.mark.parametrize("labels", [{0: "Alive", 1: "Episode"}, {1: "No", 2: "Yes"}])
def test_value_labels_name_categories_and_flags(tmp_path, labels):
    frame = FRAME.assign(site=[1, 1, 1, 2, 2, 2], event=FRAME["event"] + min(labels))
    named = {"site": {1: "Zürich", 2: "Oslo"}, "event": labels, "bmi": {28: "Unknown"}}
    pyreadstat.write_sav(frame, str(tmp_path / "events.sav"), variable_value_labels=named)
    events = fht.read_events(tmp_path / "events.sav")
    assert "holds 28 (Unknown)" in events.unusable["bmi"] and not events.warnings
    assert_clean(events)
    assert events.subjects["site"].cat.categories.tolist() == ["Zürich", "Oslo"]


def test_a_workbooks_sheet_is_found_or_asked_for(tmp_path):
    path = tmp_path / "trial.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["A trial"]}).to_excel(book, sheet_name="Notes")
        FRAME[["id", "time", "event"]].to_excel(book, sheet_name="AE", index=False)
        FRAME.groupby("id")[["bmi", "site"]].first().to_excel(book, sheet_name="DM")
    with pytest.raises(fht.InputError, match=r"--subjects-sheet\): Notes, AE, DM"):
        fht.read_events(path, subjects=path)
    assert_clean(fht.read_events(path, subjects=path, subjects_sheet="DM"))


def test_limits_are_enforced(tmp_path, monkeypatch):
    count = limits.MOST_TERMS + 1
    wide = pd.DataFrame({"id": range(count), "time": 1, "event": [1] + [0] * (count - 1)})
    wide["code"] = "c" + wide["id"].astype(str)
    with pytest.raises(fht.InputError, match=r"limit of 200 terms.*from code"):
        fht.Model.paper("code").fit(wide)
    monkeypatch.setattr(records, "MOST_SUBJECTS", 2)
    with pytest.raises(fht.InputError, match="limit of 2 subjects"):
        read(tmp_path, CLEAN)
    monkeypatch.setattr(text_files, "MOST_ROWS", 5)
    with pytest.raises(fht.InputError, match="limit of 5 rows"):
        read(tmp_path, CLEAN)


def test_codes_serve_where_labels_would_mislead(tmp_path):
    frame = pd.DataFrame(
        {"id": [1, 1, 2, 3], "time": [3, 9, 9, 9], "cnsr": [0, 1, 1, 1], "arm": [1, 1, 1, 2]}
    )
    labels = {
        "id": dict.fromkeys([1, 2, 3], "anon"),
        "cnsr": {0: "No", 1: "Yes"},
        "arm": {1: "a", 2: "b"},
    }
    pyreadstat.write_dta(frame, str(tmp_path / "a.dta"), variable_value_labels=labels)
    options = {
        "event": "cnsr",
        "event_codes": 0,
        "censor_codes": 1,
        "subjects_where": {"arm": "01"},
    }
    events = fht.read_events(tmp_path / "a.dta", **options)
    assert (events.subjects.index.tolist(), events.gaps["length"].tolist()) == ([1, 2], [3, 6, 9])


def test_a_workbooks_numbers_are_not_read_again_as_numerals(tmp_path):
    doses = FRAME.assign(dose=[1.125] * 3 + [".", 2.375, 2.375], mixed=[1.125] * 3 + ["2,5"] * 3)
    doses.to_excel(tmp_path / "a.xlsx", index=False)
    subjects = fht.read_events(tmp_path / "a.xlsx", decimal=",").subjects
    assert subjects["dose"].dropna().tolist() == [1.125, 2.375]
    assert subjects["mixed"].tolist() == ["1.125", "2,5", "2,5"]


def test_stray_quotes_that_swallow_rows_are_refused(tmp_path):
    with pytest.raises(fht.InputError, match=r"line\(s\) 3 holds what looks like whole rows"):
        read(tmp_path, 'id,time,event,note\nA,3,1,"\nA,5,1,"\nA,9,0,y\n')


def test_a_users_format_is_no_date_and_declared_text_stays_text(tmp_path):
    frame = pd.DataFrame({"id": [1, 1, 2], "time": [3, 9, 9], "event": [1, 0, 0], "DTH": [1, 1, 0]})
    frame = frame.assign(REGION=["NA", "NA", "EU"], LAB=["1.5", "1.5", "NA"])
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"), variable_format={"DTH": "DTHF."})
    events = fht.read_events(tmp_path / "a.xpt", death="DTH")
    assert events.leaving["death"].tolist() == [True, False]
    assert events.subjects["REGION"].tolist() == ["NA", "EU"]
    assert events.subjects["LAB"].dropna().tolist() == [1.5]
