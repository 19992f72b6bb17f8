"""What events say about themselves: in print, and to the code that reads new patients."""

import pytest
from shell import cli
from small_tables import lengths, table

import pystanfht as fht


def described(lines, *options, folder):
    (folder / "a.csv").write_text(lines.replace(" ", "\n"))
    printed = cli("describe", "a.csv", *options, cwd=folder).stdout
    return [" ".join(line.split()) for line in printed.splitlines()]


def test_each_printed_count_is_its_own(tmp_path):
    lines = (
        "id,a,b,event,age,dose A,0,0,1,61,1 A,0,4,1,61,2 A,4,4,1,61,2 A,4,4,1,61,2 A,4,9,0,61,2 "
        "B,0,3,0,48,1 B,5,6,0,48,3 B,8,12,1,48,3 C,0,30,0,,1 D,0,0,0,50,1 E,0,2,0,55,1 "
        "F,0,11,0,52,1"
    )
    assert described(lines, "--start", "a", "--stop", "b", "--allow-breaks", folder=tmp_path) == [
        "Subjects 6 (4 event-free)",
        "Events 5 (3 after a gap of 0)",
        "Follow-up 60 days in all; it ends on an event for 1 subject(s)",
        "Per subject 0 to 30 days, with median 8.5",
        "Breaks 2, which do not count as follow-up",
        "Event rate 0.08333 a day, or 30.44 a year",
        "Recorded to 1 day",
        "Covariates",
        "age numeric, 48 to 61; missing for 1 subject(s)",
        "dose changes within 2 subject(s), so only the volatility's formula can use it",
        "Note: The time in 2 break(s) between intervals is not at risk.",
    ]


def test_an_event_at_entry_is_a_history():
    events = fht.read_events(table("id,time,event A,0,1 B,0,0 C,4,0"))
    assert events.has_history().tolist() == [True, False, True]


def test_only_a_spell_that_the_window_opens_has_a_head_start():
    rows = table("id,a,b,event A,0,12,1 A,12,14,0 A,16,30,0 B,13,30,0")
    events = fht.read_events(rows, start="a", stop="b", allow_breaks=True, window=(10, 20))
    assert lengths(events) == [[2, 2, 4], [7]]
    assert events.head_start().tolist() == [0.5, 0, 0, 0]


def test_new_patients_are_read_as_the_trial_was():
    trial = fht.read_events(table("id,time,event A,1,1 A,4,0"), time_unit="week", once_a_day=True)
    new = fht.read_events(table("id,time,event N,2,1 N,2,1 N,3,0"), **trial.reading_options())
    assert (lengths(new), new.unit) == ([[14, 7]], pytest.approx(7))


def test_a_late_start_is_no_break(tmp_path):
    lines = "id,a,b,event A,0,4,1 A,6,9,0 B,2,9,0 C,3,9,1"
    printed = described(lines, "--start", "a", "--stop", "b", "--allow-breaks", folder=tmp_path)
    assert "Breaks 1, which do not count as follow-up" in printed
    assert "Note: The time in 1 break(s) between intervals is not at risk." in printed
    assert "Note: For 2 subject(s), the time at risk begins after entry." in printed
