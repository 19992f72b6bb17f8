"""With dates or study days, the first day and the last are both at risk, in every analysis."""

import numpy as np
import pandas as pd
import pytest
from small_tables import dated, table

import pystanfht as fht
from pystanfht.data.landmark import events_until
from pystanfht.definition.observation import Observation

pytestmark = pytest.mark.filterwarnings("error::pystanfht.DataWarning")
# Days since the first. C was treated for one day, and B died on its last.
PEOPLE = table("id,first,last,arm,died A,0,13,x,0 B,0,13,y,1 C,0,0,x,0 D,0,13,y,0")
SEEN = table("id,time A,0 A,6 A,7 B,13 C,0")
DATED = {"subjects": dated(PEOPLE, "first", "last"), "entry": "first", "exit": "last"}
SPELLS = {"start": "a", "stop": "b"}


def trial(**options):
    return fht.read_events(dated(SEEN, "time"), **DATED | options)


def test_exposure_is_the_last_date_less_the_first_plus_one():
    events = trial()
    assert events.follow_up().tolist() == [14, 14, 1, 14]
    assert events.event_times()["time"].tolist() == [1, 7, 8, 14, 1]
    rates = fht.rates(events, by="arm")
    assert (rates["years"] * 365.25).tolist() == pytest.approx([15, 28])
    assert rates["events"].tolist() == [4, 1]


def test_study_days_and_a_duration_give_what_dates_give():
    people = DATED["subjects"].assign(TRTDURD=PEOPLE["last"] + 1)
    seen = dated(SEEN.assign(ASTDY=SEEN["time"] + 1), "time")
    for time, exit in [("ASTDY", "last"), ("ASTDY", "TRTDURD"), ("time", "TRTDURD")]:
        entry = None if (time, exit) == ("ASTDY", "TRTDURD") else "first"
        events = fht.read_events(seen, time=time, subjects=people, entry=entry, exit=exit)
        assert events.whole_units and events.gaps.equals(trial().gaps)


def test_a_last_date_without_a_time_of_day_is_at_risk_until_midnight():
    seen = table("id,time A,2024-02-20T03:00 B,2024-03-04T23:00")
    assert fht.read_events(seen, unit="hour", **DATED).follow_up() == pytest.approx([14, 14, 1, 14])


def test_windows_periods_and_landmarks_count_study_days():
    first, second = trial(window=(0, 7), death="died"), trial(window=(7, 14), death="died")
    assert (first.follow_up().sum(), second.follow_up().sum()) == (22, 21)
    assert (first.counts().sum(), second.counts().sum()) == (3, 2)
    assert (first.has_left().sum(), second.has_left().sum()) == (0, 1)
    assert events_until(trial(), 7).gaps.equals(first.gaps)
    periods = fht.rates(trial(periods=7), by="period", method="paired")
    assert (periods["years"] * 365.25).tolist() == pytest.approx([22, 21])
    assert periods["events"].tolist() == [3, 2]


@pytest.mark.parametrize(
    ("lines", "days"),
    [("A,0,9,1 A,9,24,0", 25), ("A,0,9,1 A,10,24,0", 25), ("A,0,9,1 A,15,24,0", 20)],
    ids=["sharing a day", "from the next day", "with a break"],
)
def test_each_date_of_start_stop_rows_is_at_risk_once(lines, days):
    rows = dated(table(f"id,a,b,event {lines}"), "a", "b")
    events = fht.read_events(rows, allow_breaks=days < 25, **SPELLS)
    assert (events.follow_up().tolist(), events.event_times()["time"].tolist()) == ([days], [10])


def test_the_likelihood_gives_the_first_day_and_the_last_their_whole_length():
    terms = Observation().gap_terms(fht.read_events(dated(SEEN[3:], "time"), **DATED))
    by_subject = terms.groupby("subject")[["lower", "upper"]].apply(np.array)
    # A outlasted 14 whole days. B's event lies within its fourteenth, and C's within its first.
    assert by_subject[0].tolist() == [[14, np.inf]]
    assert by_subject[1].tolist() == [[0.5, np.inf], [13, 14]]
    assert by_subject[2].tolist() == [[0.5, np.inf], [0, 1]]


def test_nobody_is_at_risk_on_the_last_day_of_a_break():
    rows = dated(table("id,a,b,event,arm A,0,4,1,x A,4,9,0,x B,0,1,0,x B,5,9,0,x"), "a", "b")
    rows = pd.concat([rows, rows.assign(id=rows["id"] + "2", arm="y")])
    events = fht.read_events(rows, allow_breaks=True, **SPELLS)
    means = fht.rates(events, by="arm", method="mean-count", days=10)
    assert means["estimate"].tolist() == pytest.approx([1, 1])


def test_the_cost_of_a_drop_counts_both_days():
    assert trial(subjects_where={"arm": "x"}).dropped[0]["days"] == 28
