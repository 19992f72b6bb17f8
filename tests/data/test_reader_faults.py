"""Faulty or unwanted rows are refused, doubted or left out, and the cost is counted."""

import warnings

import pandas as pd
import pytest
from small_tables import (
    ENTRY,
    EVENTS,
    GAPS,
    INTERVALS,
    PLAIN,
    START_STOP,
    SUBJECTS,
    TWO_TABLES,
    changed,
    dated,
    lengths,
    table,
)

import pystanfht as fht

STRANGER = pd.concat([EVENTS, table("id,time,term Z,2024-01-01,hypo")], ignore_index=True)
# The source, its options, the refusal, what to drop, the (subjects, rows) lost and the gaps left.
DROPPABLE = [
    (
        changed(PLAIN, 0, time=-1),
        {},
        "'time' has negative times.*subject A",
        "early",
        (0, 1),
        [3, 0, 9],
    ),
    (changed(PLAIN, 2, time=13), {}, "'time'.*after the end.*subject A", "late", (0, 1), [0, 3, 9]),
    (
        changed(PLAIN, 2, time=None),
        {},
        "'time' has missing.*subject A",
        "missing",
        (0, 1),
        [0, 3, 9],
    ),
    (changed(PLAIN, 3, time="soon"), {}, "'time'.*soon.*subject A", "missing", (1, 4), [20]),
    (changed(PLAIN, 3, event=None), {}, "'event' has missing.*subject A", "missing", (1, 4), [20]),
    (
        changed(PLAIN, 2, id=None),
        {},
        r"'id' has no value in row\(s\) 2",
        "missing",
        (0, 1),
        [0, 3, 9],
    ),
    (changed(GAPS, 1, gap=-3), {"gap": "gap"}, "negative gaps.*subject A", "broken", (1, 4), [20]),
    (changed(GAPS, 1, gap=None), {"gap": "gap"}, "missing.*subject A", "missing", (1, 4), [20]),
    (
        changed(START_STOP, 0, **{"from": 4}),
        INTERVALS,
        "breaks.*subject A",
        "broken",
        (0, 1),
        [0, 3, 0, 0],
    ),
    (
        changed(START_STOP, 0, **{"from": 2}),
        INTERVALS,
        "overlapping.*subject A",
        "broken",
        (0, 2),
        [0, 3, 0],
    ),
    (
        changed(START_STOP, 6, **{"from": 1}),
        INTERVALS,
        "start at entry.*subject C",
        "broken",
        (1, 1),
        [0, 3, 0, 9],
    ),
    (
        changed(START_STOP, 5, to=7),
        INTERVALS,
        "stop before.*subject B",
        "broken",
        (0, 1),
        [0, 3, 0, 9],
    ),
    (
        changed(EVENTS, 0, time="2024-02-26"),
        TWO_TABLES,
        "before entry.*subject A",
        "early",
        (0, 1),
        [4, 0, 9],
    ),
    (
        changed(EVENTS, 0, time="2204-02-27"),
        TWO_TABLES,
        "after the end.*subject A",
        "late",
        (0, 1),
        [4, 0, 9],
    ),
    (
        changed(EVENTS, 0, time="2024-03"),
        TWO_TABLES,
        r"whole date \(2024-03\)",
        "missing",
        (0, 1),
        [4, 0, 9],
    ),
    (STRANGER, TWO_TABLES, "not in the subject table.*subject Z", "unlisted", (0, 1), [1, 3, 0, 9]),
    (
        EVENTS,
        TWO_TABLES | {"subjects": changed(SUBJECTS, 1, last=None)},
        "'last' has missing.*subject A",
        "missing",
        (1, 4),
        [21],
    ),
    (
        EVENTS,
        TWO_TABLES | {"subjects": changed(SUBJECTS, 1, last="2024-01-01")},
        "'last'.*before entry.*subject A",
        "broken",
        (1, 4),
        [21],
    ),
    (
        PLAIN[:-1],
        {"subjects": SUBJECTS},
        "no end of follow-up for subject D",
        "missing",
        (1, 0),
        [0, 3, 0, 9],
    ),
]


@pytest.mark.filterwarnings("ignore:.*So many faults")
@pytest.mark.parametrize(("source", "options", "refusal", "kind", "lost", "first_gaps"), DROPPABLE)
def test_a_fault_is_refused_or_dropped_and_counted(
    source, options, refusal, kind, lost, first_gaps
):
    with pytest.raises(fht.InputError, match=refusal) as refused:
        fht.read_events(source, **options)
    # A break, or an event after a row of 0, may be no fault, so to drop it is never advised.
    may_be_real = "--allow-breaks" in str(refused.value) or "--count" in str(refused.value)
    assert (f"--drop {kind}" in str(refused.value)) != may_be_real
    events = fht.read_events(source, drop=kind, **options)
    losses = [loss for loss in events.dropped if "'term'" not in loss["reason"]]
    assert [(loss["subjects"], loss["rows"]) for loss in losses] == [lost]
    assert lengths(events)[0] == first_gaps
    assert losses[0]["reason"] in repr(events)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (PLAIN.assign(event=0), {}, "no events at all"),
        (PLAIN.query("event == 1"), {}, "no end of follow-up.*--exit.*--end-on-last-event"),
        (PLAIN.drop(columns="event"), {}, "no column 'event'.*--exit"),
        (changed(PLAIN, 3, event=2), {}, r"'event'.*\(2\) for subject A.*--censor-codes"),
        (PLAIN, {"event_codes": 1, "censor_codes": "1"}, "cannot be both"),
        (PLAIN, {"event": "time"}, "different columns"),
        (PLAIN, {"start": "time"}, "both start= and stop="),
        (PLAIN, {"drop": "all"}, "missing, early, late"),
        (PLAIN, {"unit": -1}, "unit must be"),
        (PLAIN, {"subjects_where": {"bmi": "22,25"}}, "repeat the option"),
        (PLAIN, {"subjects_where": {"bmi": 31}}, "never holds 31.*22, 25, 28, 30"),
        (PLAIN, {"baseline": "age"}, "'age'.*not a covariate"),
        (dated(PLAIN, "time"), {}, "holds dates.*--entry"),
        (changed(PLAIN, 4, time=20240101), {}, "limit of 36,525 days.*subject B"),
        (GAPS.rename(columns={"gap": "time"}), {"gap": "time", "time": "x"}, "once"),
        (changed(GAPS, 1, id=None), {"gap": "gap", "drop": "missing"}, "later events would move"),
        (EVENTS.assign(time=2024), TWO_TABLES, "look like years"),
        (PLAIN.assign(time=240301, first=240131), {"entry": "first"}, "two-digit years"),
        (GAPS[::-1], {"gap": "gap"}, "gaps after a censored one.*subject A"),
        (
            GAPS.assign(gap=20000),
            {"gap": "gap", "accept": "times"},
            "limit of 36,525 days for subject A",
        ),
        (table("id,start,stop,time,event A,0,2,2,1 A,2,9,7,0"), {}, "stop - start.*--start start"),
        (
            EVENTS,
            TWO_TABLES | {"subjects": SUBJECTS.iloc[[0, 1, 1, 2, 3]]},
            "one row for subject A",
        ),
        (EVENTS, TWO_TABLES | {"subjects": SUBJECTS.assign(last=23500)}, "lost their format"),
        (EVENTS, TWO_TABLES | {"subjects": changed(SUBJECTS, 1, last="2204-03-10")}, "mistyped"),
        (PLAIN.assign(first=[0, 1] * 4), {"entry": "first"}, "more than one value.*subjects A, C"),
    ],
)
def test_other_faults_are_named(source, options, message):
    with pytest.raises(fht.InputError, match=message):
        fht.read_events(source, **options)


def test_follow_up_may_end_on_the_last_event_for_all_if_asked():
    with pytest.warns(fht.DataWarning, match="cannot hold event-free"):
        events = fht.read_events(PLAIN.query("event == 1"), end_on_last_event=True)
    assert lengths(events) == [[0, 3, 0, 0], [5, 0]]
    assert "last event for subjects A, C" in events.notes[0]


def test_filtering_events_keeps_all_follow_up_and_filtering_subjects_counts_them():
    kinds = ["mild", "severe", "mild", None, None, "mild", None, None]
    events = fht.read_events(PLAIN.assign(kind=kinds).drop(6), events_where={"kind": "severe"})
    assert lengths(events) == [[3, 9], [20], [5], [0]]
    assert [(loss["subjects"], loss["rows"]) for loss in events.dropped] == [(0, 3)]
    heavier = fht.read_events(PLAIN, subjects_where={"BMI": [28, "30.0"]})
    assert heavier.subjects.index.tolist() == ["A", "C"]
    assert heavier.dropped[0]["ids"] == ["B", "D"]


def test_covariates_that_change_or_are_missing_have_their_options():
    rows = PLAIN.assign(bmi=[30, 31, 32, 33, None, None, 28, 22])[::-1]
    with pytest.raises(fht.InputError, match=r"changes within subject A.*--baseline bmi"):
        fht.Model.paper("bmi").fit(rows)
    with pytest.raises(fht.InputError, match=r"missing values for subject B\..*--complete bmi"):
        fht.Model.paper("bmi").fit(fht.read_events(rows, baseline="bmi"))
    events = fht.read_events(rows, baseline="bmi", complete="bmi")
    assert events.subjects["bmi"].to_dict() == {"A": 30, "C": 28, "D": 22}
    assert events.dropped[0]["ids"] == ["B"]
    assert "matters for 2 subject(s)" in events.notes[0]


@pytest.mark.parametrize(
    ("source", "kind", "finding"),
    [
        (changed(PLAIN, 1, id="a"), "ids", "ids A, a differ only"),
        (PLAIN.assign(time=PLAIN["time"] + 23400), "times", "lost their format"),
        (
            pd.DataFrame(
                {"id": [0, *range(12)], "time": [1, *[9] * 11, 990], "event": [1] + [0] * 12}
            ),
            "times",
            "990 days for subject 11",
        ),
    ],
)
def test_likely_slips_are_refused_until_accepted(source, kind, finding):
    with pytest.raises(fht.InputError, match=f"{finding}.*--accept {kind}"):
        fht.read_events(source)
    events = fht.read_events(source, accept=kind)
    assert finding in " ".join(events.notes) and not events.warnings


def test_follow_up_after_a_code_of_censoring_gives_a_warning():
    with pytest.warns(fht.DataWarning, match="goes on after.*2 for subject A"):
        fht.read_events(changed(PLAIN, 1, event=2), censor_codes=2)


@pytest.mark.parametrize("kind", [object, "category"])
def test_a_category_takes_its_commonest_spelling(kind):
    arms = ["Placebo", "placebo", "Placebo", "Placebo", "PLACEBO.", "Drug", "Drug", "Drug"]
    rows = PLAIN.assign(arm=pd.Series(arms, dtype=kind), gene=["Aa"] * 4 + ["aa"] * 4)
    events = fht.read_events(rows)
    assert events.subjects["arm"].tolist() == ["Placebo", "Placebo", "Drug", "Drug"]
    assert events.subjects["gene"].tolist() == ["Aa", "aa", "aa", "aa"]
    assert list(fht.read_events(rows, accept="spellings").changing) == ["arm"]


def test_a_gap_without_a_flag_takes_its_subject_along():
    options = {"gap": "gap", "subjects": SUBJECTS, "drop": "missing", **ENTRY}
    events = fht.read_events(changed(GAPS, 1, event=None), **options)
    assert events.dropped[0]["ids"] == ["A"]


def test_categories_are_cleaned_as_text_is():
    arm = pd.Categorical([*"bbb", "b ", ".", "a", "a", ""], ["b", "b ", "a", ".", ""])
    events = fht.read_events(PLAIN.assign(arm=arm), complete="arm")
    assert events.subjects["arm"].to_dict() == {"A": "b", "C": "a"}
    assert events.subjects["arm"].cat.categories.tolist() == ["b", "a"]


def test_new_patients_may_all_be_event_free():
    options = {"subjects": SUBJECTS, "allow_no_events": True, **ENTRY}
    events = fht.read_events(EVENTS[:0], **options)
    assert lengths(events) == [[13], [21], [6], [1]]
    with pytest.raises(fht.InputError, match="nothing to fit"):
        fht.Model.paper().fit(events)


def test_a_filter_keeps_event_free_subjects_or_drops_whole_ones():
    joined = table("id,time,end,term A,3,40,hypo A,5,40,hypo B,7,90,rash C,,50,")
    events = fht.read_events(joined, exit="end", events_where={"term": "hypo"})
    assert lengths(events) == [[3, 2, 35], [90], [50]]
    heavy = fht.read_events(PLAIN, subjects=SUBJECTS[["id", "first"]], subjects_where={"bmi": 30})
    assert lengths(heavy) == [[0, 3, 0, 9]]


@pytest.mark.parametrize("chosen", [None, {"term": "hypo"}])
@pytest.mark.parametrize(
    ("died", "is_doubted"), [("2024-01-20", True), ("2024-01-21", False)], ids=["before", "at exit"]
)
def test_follow_up_after_a_death_is_doubted_whichever_events_are_chosen(chosen, died, is_doubted):
    rows = table(f"id,time,event,term A,2024-03-01,1,hypo B,{died},2,death")
    options = {"subjects": SUBJECTS, "censor_codes": 2, "events_where": chosen, **ENTRY}
    with warnings.catch_warnings(action="ignore"):
        events = fht.read_events(rows, **options)
    assert any("goes on after" in doubt for doubt in events.warnings) == is_doubted
    assert "1 row(s) with event = 2 are censoring." in events.notes
    assert lengths(events) == [[4, 9], [21], [6], [1]]


def test_a_death_after_the_exit_is_no_fault_if_other_events_are_chosen():
    rows = table("id,time,event,term A,2024-03-01,1,hypo B,2024-06-01,2,death C,unknown,2,death")
    options = {"subjects": SUBJECTS, "censor_codes": 2, "events_where": {"term": "hypo"}, **ENTRY}
    assert not fht.read_events(rows, **options).warnings


def test_a_wide_tables_other_columns_are_named_if_a_subject_table_replaces_them():
    people = table("id,end,bmi A,10,30 B,20,25")
    wide = table("id,t1,t2,BMI,arm A,2,5,31,x")
    events = fht.read_events(wide, event_times="t*", subjects=people, exit="end")
    assert "The columns arm of the event table were not read" in repr(events)


def test_a_term_in_full_width_letters_is_taken_for_another_spelling():
    rows = changed(EVENTS, 0, term="\uff48\uff59\uff50\uff4f")
    with pytest.raises(fht.InputError, match="also holds"):
        fht.read_events(rows, **TWO_TABLES)
