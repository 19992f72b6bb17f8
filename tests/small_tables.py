"""One small trial in each layout, and ways to alter and compare it."""

import io
from dataclasses import replace

import pandas as pd

ENTRY = {"entry": "first", "exit": "last"}
INTERVALS = {"start": "from", "stop": "to"}


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), dtype={"id": str})


PLAIN = table(
    "id,time,event,bmi A,0,1,30 A,3,1,30 A,3,1,30 A,12,0,30 B,20,0,25 C,5,1,28 C,5,0,28 D,0,0,22"
)
GAPS = table("id,gap,event,bmi A,0,1,30 A,3,1,30 A,0,1,30 A,9,0,30 B,20,0,25 C,5,1,28 D,0,0,22")
START_STOP = table(
    "id,from,to,event,bmi A,3,12,0,30 A,3,3,1,30 A,0,3,1,30 A,0,0,1,30 B,0,8,0,25 B,8,20,0,25 "
    "C,0,5,1,28 D,0,0,0,22"
)
EVENTS = table(
    "id,time,term A,2024-02-27,hypo A,2024-03-01,hypo A,2024-03-01,Hypo A,,rash B,2023-01-01,rash "
    "C,2024-01-03,hypo"
)
SUBJECTS = table(
    "id,first,last,bmi D,2024-05-01,2024-05-01,22 A,2024-02-27,2024-03-10,30 "
    "B,2024-01-01,2024-01-21,25 C,2023-12-29,2024-01-03,28"
)
TWO_TABLES = {"subjects": SUBJECTS, "events_where": {"term": "hypo"}, **ENTRY}


def assert_same(events, expected):
    pd.testing.assert_frame_equal(events.gaps, expected.gaps)
    pd.testing.assert_frame_equal(events.subjects, expected.subjects)


def assert_same_with_first_day(events, expected):
    """With dates, the day of entry is day 1, so each subject's first gap is a day longer."""
    longer = expected.gaps["length"] + expected.starts_spell()
    assert_same(events, replace(expected, gaps=expected.gaps.assign(length=longer)))


def lengths(events):
    return events.gaps.groupby("subject")["length"].agg(list).tolist()


def changed(frame, row, **values):
    frame = frame.astype(dict.fromkeys(values, object))
    frame.loc[row, list(values)] = list(values.values())
    return frame


def dated(frame, *names):
    start = pd.Timestamp("2024-02-20")
    return frame.assign(**{name: start + pd.to_timedelta(frame[name], "D") for name in names})
