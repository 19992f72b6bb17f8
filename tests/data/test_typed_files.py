"""What a format says of itself is believed: its columns' types, and its number of rows."""

import gzip
import json
import zlib

import numpy as np
import pandas as pd
import pytest
import rdata
from rdata.parser import RObjectType
from trial_files import FORMATS, dataset_json

import pystanfht as fht
from pystanfht.definition.cautions import cautioned

TRIAL = pd.DataFrame(
    {
        "id": np.repeat(range(6), 2),
        "time": ["4", "30"] * 6,
        "event": ["1", "0"] * 6,
        "SITEID": np.repeat(["9", "10", "011"], 4),
        "LAB": np.repeat(["5.5", "6", "7.25"], 4),
    }
)


def declared_json(frame, **types):
    columns = [{"name": name, "dataType": types.get(name, "string")} for name in frame]
    return dataset_json(frame) | {"columns": columns}


def totals(events):
    return len(events.subjects), events.counts().sum(), events.follow_up().sum()


@pytest.mark.filterwarnings("error::pystanfht.DataWarning")
@pytest.mark.parametrize("ending", ["xpt", "xport", "dta", "sav", "rds", "parquet", "json"])
def test_numerals_that_are_declared_as_text_are_categories(tmp_path, ending):
    path = tmp_path / f"events.{ending}"
    if ending == "json":
        path.write_text(json.dumps(declared_json(TRIAL)))
    else:
        FORMATS[ending](TRIAL, path)
    events = fht.read_events(path)
    assert totals(events) == (6, 6, 180)
    assert events.subjects["SITEID"].cat.categories.tolist() == ["9", "10", "011"]
    assert len(fht.Model.paper("SITEID").designs(events.subjects).terms["beta"]) == 3
    assert totals(fht.read_events(path, subjects_where={"SITEID": 11})) == (2, 2, 60)
    assert events.subjects["LAB"].tolist()[::2] == [5.5, 6, 7.25]
    with pytest.warns(fht.DataWarning, match=r"declares it as text.*C\(LAB\)"):
        cautioned(events, ["SITEID + LAB"])


def test_dataset_json_writes_decimals_as_text_and_a_workbook_declares_nothing(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(declared_json(TRIAL, SITEID="decimal")))
    FORMATS["xlsx"](TRIAL, tmp_path / "a.xlsx")
    for name in ("a.json", "a.xlsx"):
        assert fht.read_events(tmp_path / name).subjects["SITEID"].tolist()[::2] == [9, 10, 11]


def test_a_table_of_text_alone_gives_its_times_and_a_caution_on_its_ages(tmp_path):
    wide = pd.DataFrame({"id": range(30), "age": range(40, 70), "t1": 3, "t2": 8, "end": 10})
    FORMATS["xpt"](wide.astype(str), tmp_path / "a.xpt")
    events = fht.read_events(tmp_path / "a.xpt", event_times="t*", exit="end")
    assert totals(events) == (30, 60, 300)
    with pytest.warns(fht.DataWarning, match="each of its 30 numerals is a category"):
        cautioned(events, ["age"])


@pytest.mark.parametrize("ending", ["xport", "dta", "sav"])
def test_a_file_that_states_its_length_is_refused_wherever_it_is_cut(tmp_path, ending):
    rows = pd.DataFrame({"id": np.repeat(range(50), 2), "time": [4, 30] * 50, "event": [1, 0] * 50})
    FORMATS[ending](rows, path := tmp_path / f"events.{ending}")
    whole = path.read_bytes()
    assert totals(fht.read_events(path)) == (50, 50, 1500)
    for lost in range(240, 1000, 80):
        path.write_bytes(whole[:-lost])
        with pytest.raises(fht.InputError, match=r"cut short|Cannot read"):
            fht.read_events(path)


@pytest.mark.parametrize("compress", [zlib.compress, gzip.compress])
def test_compressed_dataset_json(tmp_path, compress):
    FORMATS["ndjson"](TRIAL, path := tmp_path / "events.dsjc")
    path.write_bytes(packed := compress(path.read_bytes()))
    assert totals(fht.read_events(path)) == (6, 6, 180)
    path.write_bytes(packed[:-3])
    with pytest.raises(fht.InputError, match=r"Cannot read events\.dsjc"):
        fht.read_events(path)


def test_columns_of_an_r_data_frame_that_are_no_vectors(tmp_path):
    by_subject = np.repeat(np.arange(6.0), 2)
    odd = {
        "scaled": by_subject[:, None],
        "basis": np.column_stack([by_subject, 2 * by_subject]),
        "visits": [np.arange(row + 1.0) for row in range(12)],
        "inner": pd.DataFrame({"age": 50 + by_subject}),
    }
    plain = TRIAL[["id", "time", "event"]].astype(float).assign(**dict.fromkeys(odd, 0.0))
    frame = rdata.conversion.convert_python_to_r_data(plain)
    assert frame.object.info.type is RObjectType.VEC
    frame.object.value[3:] = map(rdata.conversion.convert_python_to_r_object, odd.values())
    rdata.unparser.unparse_file(tmp_path / "events.rds", frame)
    events = fht.read_events(tmp_path / "events.rds")
    assert totals(events) == (6, 6, 180)
    assert events.subjects.loc[3].to_dict() == {
        "scaled": 3,
        "basis.1": 3,
        "basis.2": 6,
        "inner.age": 53,
    }
    assert "visits holds lists" in events.notes[0]


def test_numbers_in_a_csv_file_read_back_exactly(tmp_path):
    rng = np.random.default_rng(1)
    x = rng.normal(size=500) * 10.0 ** rng.integers(-8, 8, 500)
    pd.DataFrame({"id": range(500), "time": 5, "event": 0, "x": x}).to_csv(tmp_path / "a.csv")
    events = fht.read_events(tmp_path / "a.csv", allow_no_events=True)
    assert events.subjects["x"].tolist() == x.tolist()
