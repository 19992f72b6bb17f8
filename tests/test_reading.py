import numpy as np
import pandas as pd
import pytest

import pystanfht as fht

CLEAN = (
    "id,time,event,bmi\nA,3,1,30\nA,3,1,30\nA,10,1,30\nA,12,0,30\nB,20,0,25.5\nC,0,1,28\nC,0,0,28\n"
)


def read(tmp_path, text, encoding="utf-8", **columns):
    path = tmp_path / "events.csv"
    path.write_text(text, encoding=encoding)
    return fht.read_events(path, **columns)


def test_gaps_and_counts(tmp_path):
    events = read(tmp_path, CLEAN)
    assert events.gaps.to_numpy(dtype=int).T.tolist() == [
        [0, 0, 0, 0, 1, 2, 2],
        [3, 0, 7, 2, 20, 0, 0],
        [1, 1, 1, 0, 0, 1, 0],
    ]
    described = events.describe()
    assert [described[key] for key in ("subjects", "events", "follow_up", "zero_gaps")] == [
        3,
        4,
        32,
        2,
    ]
    assert described["ending_on_event"] == 1
    assert described["covariates"] == {
        "bmi": {"type": "numeric", "min": 25.5, "max": 30, "missing": 0}
    }


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", " ; ").replace("\n", "\r\n\r\n"), "utf-8"),
        (CLEAN.replace(",1,", ",Yes,").replace("A,12,0", "A,12,FALSE"), "utf-8"),
        (CLEAN.replace("C,0,0,28\n", ""), "utf-8"),
        (CLEAN + "B,5,0,25.5\n", "utf-8"),
    ],
)
def test_other_spellings_give_the_same_events(tmp_path, text, encoding):
    clean, other = read(tmp_path, CLEAN), read(tmp_path, text, encoding)
    pd.testing.assert_frame_equal(other.gaps, clean.gaps)
    pd.testing.assert_frame_equal(other.subjects, clean.subjects)


def test_row_order_does_not_matter(trial):
    ordered = fht.read_events(trial)
    shuffled = fht.read_events(trial.sample(frac=1, random_state=1))
    pd.testing.assert_frame_equal(shuffled.gaps, ordered.gaps)
    pd.testing.assert_frame_equal(shuffled.subjects, ordered.subjects)
    follow_up = ordered.gaps.groupby("subject")["length"].sum()
    np.testing.assert_array_equal(follow_up, trial.groupby("id")["time"].max())


def test_ids_keep_their_leading_zeros_and_columns_can_be_named(tmp_path):
    text = "who,day,hypo\n007,1,1\n007,2,0\n7,5,0\n"
    events = read(tmp_path, text, id="who", time="day", event="hypo")
    assert events.subjects.index.tolist() == ["007", "7"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("B,20", "B,-20", "'time' has negative times.*subject B"),
        ("B,20", "B,", "'time' has missing values for subject B"),
        ("B,20", "B,soon", "'time'.*soon.*subject B"),
        ("B,20", "B,20.5", "'time'.*whole days.*subject B"),
        ("B,20,0", "B,20,2", "'event'.*codes.*subject B"),
        ("B,20,0", "B,20,NA", "'event' has missing values for subject B"),
        ("B,20", ",20", r"'id' has no value in line\(s\) 6"),
        ("A,12", "A,9", "after the end of follow-up for subject A"),
        ("time", "day", "no column 'time'.*day.*--time"),
        ("bmi", "time", "More than one column is named 'time'"),
        ("25.5", "25,5", r"line\(s\) 6"),
        (",1,", ",0,", "no events"),
        (CLEAN, "id,time,event\nA,3,1\n", "no end of follow-up"),
        (CLEAN, "", "empty"),
        (CLEAN, "id,time,event\n", "no rows"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(fht.InputError, match=message):
        read(tmp_path, CLEAN.replace(old, new))


def test_dates_do_not_pass_as_numbers():
    table = pd.DataFrame({"id": 1, "time": pd.to_datetime(["2020-01-01"] * 2), "event": [1, 0]})
    with pytest.raises(fht.InputError, match="not a number of days"):
        fht.read_events(table)
