"""Small tables at the edges of the reader's rules, each against gaps worked out by hand."""

import pytest
from small_tables import lengths, table

import pystanfht as fht

pytestmark = pytest.mark.filterwarnings("ignore:.*So many faults")

PEOPLE = {"subjects": table("id,end A,10 B,20"), "exit": "end"}
SPELLS = {"start": "a", "stop": "b"}
STAMPS = {"entry": "first", "round_times": True}
# A table, its options, and each subject's gaps.
READ = {
    "rows chosen beside exits": (
        "id,time,k A,2,x B,3,y",
        PEOPLE | {"rows_where": {"k": "x"}},
        [[2, 8], [20]],
    ),
    "rows are chosen before subjects": (
        "id,time,event,k,g A,2,1,x,u A,9,0,x,u A,50,0,y,v B,7,0,x,v",
        {"subjects_where": {"g": "u"}, "rows_where": {"k": "x"}},
        [[2, 7]],
    ),
    "a subject's value on one row only": (
        "id,time,event,g A,2,1,u A,9,0, B,7,0,v",
        {"subjects_where": {"g": "u"}},
        [[2, 7]],
    ),
    "an exit on one row only": (
        "id,time,end A,2, A,5,9",
        {"exit": "end", "accept": "subjects"},
        [[2, 3, 4]],
    ),
    "the subject table's exit": ("id,time,end A,2,3", PEOPLE, [[2, 8], [20]]),
    "a fault in an unwanted event": (
        "id,time,k A,2,x A,soon,y A,99,y",
        PEOPLE | {"events_where": {"k": "x"}},
        [[2, 8], [20]],
    ),
    "a blank flag beside an exit": (
        "id,time,event A,2,1 A,5,",
        PEOPLE | {"drop": "missing"},
        [[2, 8], [20]],
    ),
    "a diary that ends on an event": ("id,time,n A,1,0 A,4,2", {"count": "n"}, [[4, 0, 0]]),
    "a blank count without an event": (
        "id,time,event,n A,2,1,2 A,9,0,",
        {"count": "n"},
        [[2, 0, 7]],
    ),
    "one day, two subjects and a censoring row": (
        "id,time,event A,3,0 A,3,1 B,3,1 B,3,1 B,5,0",
        {"once_a_day": True},
        [[3, 0], [3, 2]],
    ),
    "each time with its own flag": (
        "id,t1,t2,t10,s10,s2,s1 A,2,5,9,0,1,1 B,4,7,,,0,1",
        {"event_times": "t*", "event": "s*"},
        [[2, 3, 4], [4, 3]],
    ),
    "columns of times beside a subject table": (
        "id,t1,t2 A,2,5",
        PEOPLE | {"event_times": "t*"},
        [[2, 3, 5], [20]],
    ),
    "inclusive weeks": ("id,a,b,event A,1,2,1 A,3,5,0", SPELLS | {"time_unit": "week"}, [[14, 21]]),
    "inclusive dates": (
        "id,a,b,event A,2024-01-01,2024-01-10,1 A,2024-01-11,2024-01-25,0",
        SPELLS | {"inclusive": True},
        [[10, 15]],
    ),
    "breaks, an empty spell and a last event": (
        "id,a,b,event A,0,4,1 A,6,6,0 A,8,9,1",
        SPELLS | {"allow_breaks": True},
        [[4, 0, 1, 0]],
    ),
    "study days have no day 0": (
        "id,first,time,event A,-2,1,1 A,-2,4,0",
        {"entry": "first", "study_days": True},
        [[3, 3]],
    ),
    "a unit in the file's own numbers": (
        "id,time,event A,1.4,1 A,3.1,0",
        {"time_unit": "week", "unit": 1, "round_times": True},
        [[7, 14]],
    ),
    "years": ("id,time,event A,4,1 A,8,0", {"time_unit": "year"}, [[1461, 1461]]),
    "an evening's entry and the next morning": (
        "id,first,time,event A,2024-01-01T22:00,2024-01-02T06:00,1 "
        "A,2024-01-01T22:00,2024-01-05T23:00,0",
        STAMPS,
        [[2, 3]],
    ),
    "dates rounded to weeks": (
        "id,first,time,event A,2024-01-01,2024-01-11,1 A,2024-01-01,2024-01-19,0",
        STAMPS | {"unit": "week"},
        [[7, 14]],
    ),
    "episodes rounded to days": (
        "id,at_risk_from,at_risk_to,event A,0,1.2,1 A,1.2,4.1,0",
        {"round_times": True},
        [[1, 3]],
    ),
}
REFUSED = {
    "an event a day late": ("id,time A,11", PEOPLE, "after the end of follow-up"),
    "an event without a time": ("id,time,event A,2,1 A,,1", PEOPLE, "'time' has missing values"),
    "an unreadable exit": ("id,time,end A,2,9 A,5,9 A,6,soon", {"exit": "end"}, "soon"),
    "a blank count": ("id,time,n A,2,1 A,5, A,9,0", {"count": "n"}, "'n' has missing values"),
    "1 is not among the event codes": (
        "id,time,event A,2,2 A,5,1 A,9,0",
        {"event_codes": 2},
        r"neither event nor censoring \(1\)",
    ),
    "a negative gap, rounded": (
        "id,g,event A,2.2,1 A,-1,1 A,4,0",
        {"gap": "g", "round_times": True},
        "negative gaps",
    ),
    "a negative duration": ("id,time,event A,-2d,1 A,9d,0", {}, "negative times"),
    "entry on day 1": ("id,a,b,event A,1,4,1 A,4,9,0", SPELLS, "do not start at entry"),
    "one entry on day 1": ("id,a,b,event A,1,4,1 B,0,9,0", SPELLS, "do not start at entry"),
    "unwanted events cost nothing": (
        "id,time,event,k A,2,1,x A,3,1,y A,,0,",
        {"events_where": {"k": "x"}},
        r"costs 1 subject\(s\), 1 event\(s\) and an unknown number of days",
    ),
    "a join's blank row is no event": (
        "id,time,end A,2,9 B,,20",
        {"exit": "end"},
        r"costs 0 subject\(s\), 0 event\(s\)",
    ),
}


@pytest.mark.parametrize(("lines", "options", "expected"), READ.values(), ids=READ)
def test_the_gaps(lines, options, expected):
    assert lengths(fht.read_events(table(lines), **options)) == expected


@pytest.mark.parametrize(("lines", "options", "cause"), REFUSED.values(), ids=REFUSED)
def test_what_would_move_a_count_in_silence_is_refused(lines, options, cause):
    with pytest.raises(fht.InputError, match=cause):
        fht.read_events(table(lines), **options)


def test_covariates_come_from_both_tables_and_no_blank_is_filled_in():
    rows = table("id,time,event,age,bmi A,2,1,1,30 A,9,0,1, B,5,0,2,25")
    events = fht.read_events(rows, subjects=table("id,age A,60 B,70"))
    assert events.subjects.fillna(-1).to_dict("list") == {"age": [60, 70], "bmi": [-1, 25]}


def test_a_change_within_a_dropped_subject_does_not_bar_a_covariate():
    rows = table("id,time,event,dose,bmi A,2,1,1, A,9,0,2, B,3,1,1,25 B,5,0,1,25")
    assert fht.read_events(rows, complete="bmi").changing == {}


def test_a_death_that_ends_follow_up_and_a_chosen_subgroup_raise_no_doubt():
    rows = table("id,time,event,arm A,2,1,x A,9,2,x B,3,1,y B,5,0,y")
    assert fht.read_events(rows, censor_codes=2, subjects_where={"arm": "x"}).warnings == []


@pytest.mark.parametrize("chosen", [None, {"term": "hypo"}, {"term": "rash"}])
def test_a_baseline_is_the_earliest_value_whichever_events_are_counted(chosen):
    rows = table("id,time,end,term,weight A,20,30,hypo,80 A,2,30,rash,70")
    events = fht.read_events(
        rows, exit="end", baseline="weight", events_where=chosen, accept="subjects"
    )
    assert events.subjects["weight"].item() == 70


def test_gaps_that_are_left_out_of_a_series_are_refused_and_a_whole_series_is_not():
    options = {"gap": "g", "rows_where": {"k": "x"}}
    with pytest.raises(fht.InputError, match="later times move earlier for subject A\\."):
        fht.read_events(table("id,g,event,k A,3,1,x A,4,1,y A,5,0,x B,9,0,x"), **options)
    stacked = fht.read_events(table("id,g,event,k A,7,1,y A,5,0,y A,3,1,x A,9,0,x"), **options)
    assert (lengths(stacked), stacked.warnings) == ([[3, 9]], [])
