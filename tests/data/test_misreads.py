"""Files that could be read wrongly give the right count, or a refusal that says why."""

import shlex
import warnings
from contextlib import chdir

import pandas as pd
import pytest
from shell import cli

import pystanfht as fht
from pystanfht.data.reading import assembly
from pystanfht.data.reading.selection import _are_alike
from pystanfht.definition.cautions import cautioned

PEOPLE = "id,arm,end P,new,25 Q,old,35 R,new,45 S,old,55"
TWO_TABLES = "--subjects people.csv --exit end"
ADTTE = "id,{},time,event P,LOW,7,1 P,LOW,50,0 P,OS,300,0 Q,LOW,20,0 Q,OS,310,0 R,OS,99,1"
BY_ARM = "id,TRT01A,time P,new,2 P,new,6 Q,old,8"
KINDS = "id,time,event,kind P,2,1,low P,9,0,low Q,3,1,high Q,20,0,high R,40,0,low"
WIDE = "id,end,ep1,ep2,ep10 P,60,4,9,30 Q,50,11,, R,40,,,"
VISITS = "id,time,{},end P,2,{},10 P,5,{},10 Q,4,{},15"
SITES = "centre,id,time,event 01,7,2,1 01,7,10,0 02,7,4,1 02,7,15,0"
DATED = "id,first,time,event P,2025-03-01,{},1 P,2025-03-01,{},0"
DAYS = "--start a --stop b"
ADAM = "USUBJID,PARAMCD,AVAL,CNSR P,LOW,1,0 P,LOW,15,1 Q,LOW,30,3 Q,OS,90,0"
AS_ADAM = "--id USUBJID --rows-where PARAMCD=LOW --time AVAL --event CNSR"
WEEKS = "id,weeks,event P,2,1 P,8,0 Q,12,0"
CENSORED = "id,time,censored P,2,0 P,8,1 Q,9,1"
AT_ENTRY = "id,time,event P,0,1 P,0,1 P,9,1 P,50,0 Q,0,1 Q,0,0 R,20,0"
OPEN_ENDED = "id,time,event P,2,1 P,6,1 Q,3,1 R,5,1 R,20,0 S,20,0"
# A file's lines, its options, and its subjects, events and days.
READ = [
    (ADTTE.format("what"), "--rows-where what=low", (2, 1, 70)),
    (BY_ARM, f"{TWO_TABLES} --subjects-where arm=new", (2, 2, 70)),
    (KINDS, "--subjects-where kind=low", (2, 1, 49)),
    (KINDS, "--events-where kind=low", (3, 1, 69)),
    (WIDE, "--event-times ep* --exit end", (3, 4, 150)),
    (VISITS.format("AESER", *"YNN"), TWO_TABLES, (4, 3, 160)),
    (VISITS.format("LOWFL", *"YNN"), "--exit end --event LOWFL", (2, 1, 25)),
    (VISITS.format("F", "Y", "", ""), "--exit end --event F --censor-codes blank", (2, 1, 25)),
    (VISITS.format("episodes", *"304"), "--exit end --count episodes", (2, 7, 25)),
    (VISITS.format("n", *"304"), "--exit end --count n --once-a-day", (2, 2, 25)),
    ("id,AESTDY,event P,1,1 P,8,0", "--time AESTDY", (1, 1, 8)),
    ("id,ADY,event P,1,1 P,8,0", "--time ADY --study-days", (1, 1, 8)),
    ("id,ADY,event P,0,1 P,8,0", "--time ADY", (1, 1, 8)),
    (WEEKS, "--time weeks --time-unit week", (2, 1, 140)),
    (WEEKS, "--time weeks --time-unit day", (2, 1, 20)),
    (WEEKS.replace("weeks", "days_to_week_9"), "--time days_to_week_9", (2, 1, 20)),
    ("id,g,event P,.4,1 P,.4,1 P,.4,1 P,.4,1 P,.4,0", "--gap g --round-times", (1, 4, 2)),
    (SITES, "--id centre,id", (2, 2, 25)),
    ("id,time,event,site P,2,1,knee P,5,1,elbow P,9,0,", "", (1, 2, 9)),
    (f"{KINDS} P,2,1,low", "", (3, 3, 69)),
    ("id,time,event,w P,2,1,70 P,9,0,70 Q,5,0,.M R,6,0,._", "--complete w", (1, 1, 9)),
    ("id,a,b,event P,1,4,1 P,5,9,0 Q,1,6,0", DAYS, (2, 1, 15)),
    ("id,a,b,event P,1,4,1 P,8,9,0", f"{DAYS} --allow-breaks --inclusive", (1, 1, 6)),
    (DATED.format("2025-03-03T09", "2025-03-11"), "--entry first --round-times", (1, 1, 11)),
    (ADAM, AS_ADAM, (2, 1, 45)),
    (ADAM, f"{AS_ADAM} --event-codes 0 --study-days", (2, 1, 45)),
    (ADAM, f"{AS_ADAM} --censor-codes 1 --time-unit day", (2, 1, 45)),
    (
        CENSORED.replace("censored", "CNSR") + " Q,9,0 P,9,0",
        "--event CNSR --event-codes 1",
        (2, 2, 18),
    ),
    (CENSORED, "--event censored --event-codes 0 --censor-codes 1", (2, 1, 17)),
    (AT_ENTRY, "--window 0,14", (3, 4, 28)),
    (AT_ENTRY, "--window=-1,14", (3, 4, 28)),
    (OPEN_ENDED, "--end-on-last-event", (4, 4, 49)),
]
# The same as they stand, with the kind to accept and what their refusal says until then.
ACCEPTED = [
    (
        "id,time,t P,1,Diarrhoea P,2,Diarrhea Q,2,Rash",
        f"{TWO_TABLES} --events-where t=diarrhoea",
        (4, 1, 160),
        "spellings",
        "also holds 'Diarrhea', in 1 row",
    ),
    (WIDE, "--event-times ep1,ep2 --exit end", (3, 3, 150), "columns", "ep10 are not read"),
    (WIDE, "--time ep1 --exit end --drop missing", (3, 2, 150), "columns", "ep2, ep10 are not"),
    (WIDE.replace("11,,", "11,0,0"), "--event-times ep* --exit end", (3, 6, 150), "times", "fall"),
    (
        WIDE.replace("11,, R,40,,,", "11,50,50 R,40,40,40,40"),
        "--event-times ep* --exit end",
        (3, 9, 150),
        "times",
        "pad",
    ),
    (VISITS.format("LOWFL", *"YNN"), TWO_TABLES, (4, 3, 160), "columns", "LOWFL seems to say"),
    (VISITS.format("episodes", *"304"), TWO_TABLES, (4, 3, 160), "columns", "--count"),
    ("id,time,n P,9,4 Q,8,0", "--count n", (2, 4, 17), "totals", "seems to be its total"),
    ("id,time,end P,2,10 Q,4,15", "--exit end", (2, 2, 25), "subjects", "cannot hold event-free"),
    (SITES, "", (1, 2, 15), "ids", "--id centre,id"),
    ("id,time,event 123457000000,2,1 123457000000,9,0", "", (1, 1, 9), "ids", "ends in zeros"),
    (f"{KINDS} Total,74,0,", "", (4, 2, 143), "ids", "a row of totals"),
    (f"{KINDS} {KINDS}", "", (3, 4, 69), "copies", "Every row of events.csv stands twice"),
    (f"{KINDS} S,9,0,low {KINDS}", "", (4, 4, 78), "copies", "lines 9 to 13 repeat earlier"),
    (f"{KINDS} P,2,1,low P,9,0,low", "", (3, 3, 69), "copies", "twice or more for subject P"),
    (DATED.format("2025-03-03", "2099-01-01"), "--entry first", (1, 1, 26970), "times", "2099-01"),
    ("id,time,event P,2,1 P,30,0 Q,9999,0", "", (2, 1, 10029), "times", "holds 9999"),
    ("id,a,b,event P,1,4,1 P,5,9,0", f"{DAYS} --allow-breaks", (1, 1, 7), "times", "--inclusive"),
]
REFUSED = [
    (BY_ARM, f"{TWO_TABLES} --subjects-where TRT01A=new", "no row for subjects R, S"),
    (ADTTE.format("what"), "--subjects-where what=low", "changes within subjects P, Q"),
    (f"id,time,event P,{'9' * 400},1 P,9,0", "", "neither a number of days"),
    (WIDE, "--event-times ep*", "--exit"),
    (WIDE, "--event-times e* --exit end", "another role"),
    (VISITS.format("n", 1, 0.5, -1), "--exit end --count n", "no count of events (0.5, -1)"),
    (VISITS.format("event", *"304"), "--exit end", "--count"),
    ("id,time,event,n P,2,0,3 P,9,0,0", "--count n", "contradict 'event'"),
    ("id,time,event P,0,1 P,8,0", "--study-days", "has a day 0"),
    (WEEKS, "--time weeks", "--time-unit week"),
    ("id,AVAL,AVALU,event P,2,MONTHS,1 P,8,MONTHS,0", "--time AVAL", "--time-unit month"),
    (CENSORED, "--event censored", "--event-codes 0"),
    ("id,time,event P,2,0 P,5,0 P,8,1 Q,3,0 Q,4,0 Q,9,1", "", "must mean an event"),
    (BY_ARM, f"{TWO_TABLES} --event-codes 2", "need a column of flags"),
    (OPEN_ENDED, "", "2 of the 3 subjects with events have no last row"),
    (OPEN_ENDED, "--gap time", "2 of the 3 subjects with events have no last row"),
    ("id,a,b,event P,0,4,1 Q,0,3,0 Q,3,6,1 R,0,9,0", DAYS, "--end-on-last-event"),
    ("id,week,event P,0.3,1 P,9,0", "--time week", "--time-unit week"),
    ("id,time,event 2.30011E+12,2,1 2.30011E+12,9,0", "", "has rounded these ids"),
    ("id,time P,30 P,31 Q,2", TWO_TABLES, "costs 0 subject(s), 2 event(s) and 0 days"),
    ("id,g,event P,3,1 P,-1,1 P,4,0 Q,2,1", "--gap g", "costs 1 subject(s), 2 event(s) and 7 days"),
    ("id,a,b,event P,0,4,1 P,3,9,1 P,9,20,0", DAYS, "0 subject(s), 1 event(s) and 17 days"),
]


@pytest.fixture
def describe(tmp_path):
    def run(lines, options, people=PEOPLE):
        for name, text in {"events": lines, "people": people}.items():
            (tmp_path / f"{name}.csv").write_text(text.replace(" ", "\n"))
        return cli("describe", "events.csv", *shlex.split(options), cwd=tmp_path)

    return run


def totals(printed):
    facts = {line.split()[0]: line.split()[1] for line in printed.splitlines()[:3]}
    return tuple(int(facts[name]) for name in ("Subjects", "Events", "Follow-up"))


@pytest.mark.parametrize(("lines", "options", "expected"), READ)
def test_the_count_is_right_with_no_warning(describe, lines, options, expected):
    done = describe(lines, options)
    assert not done.returncode, done.stderr
    assert totals(done.stdout) == expected and "Warning" not in done.stdout


@pytest.mark.parametrize(("lines", "options", "expected", "kind", "finding"), ACCEPTED)
def test_a_sign_of_a_mistake_is_refused_until_accepted(
    describe, lines, options, expected, kind, finding
):
    refusal = describe(lines, options).stderr
    assert finding in refusal and f"--accept {kind}" in refusal
    assert totals(describe(lines, f"{options} --accept {kind}").stdout) == expected


def test_a_drop_of_many_events_gives_a_warning(describe):
    done = describe("id,a,b,event P,0,4,1 P,8,9,1 P,9,20,0 Q,0,1,0", f"{DAYS} --drop broken")
    assert totals(done.stdout) == (2, 1, 5) and "1 of 2 events" in done.stdout


@pytest.mark.parametrize(
    ("values", "finding"),
    [
        ([24.5, 31, -999, 28], "-999, unlike its other values, for subject R"),
        ([24.5, 31, 999.9, -99], "holds -99, 999.9"),
        ([18, 80, -9, 45], "holds -9"),
        ([0, 1, 9, 1], "holds 9"),
        ([60, 85, 99, 72], None),
        ([-1, 0.2, 0.4, 0.4], None),
        ([-1, 0, 1, 1], None),
        ([-9, -4, 6, 1], None),
    ],
)
def test_a_code_for_missing_is_refused_once_a_formula_takes_it_as_a_number(values, finding):
    people = pd.DataFrame({"id": list("PQRS"), "end": 9, "x": values})
    rows, options = pd.DataFrame({"id": ["P"], "time": 2}), {"subjects": people, "exit": "end"}
    events = fht.read_events(rows, **options)
    assert not cautioned(events, ["C(x)"]).warnings
    if finding:
        with pytest.raises(fht.InputError, match=f"{finding}.*--accept codes"):
            cautioned(events, ["x"])
        events = fht.read_events(rows, accept="codes", **options)
    assert not cautioned(events, ["x"]).warnings


@pytest.mark.parametrize(("lines", "options", "message"), REFUSED)
def test_a_refusal_names_the_cause_and_the_cost(describe, lines, options, message):
    done = describe(lines, options)
    assert done.returncode == 2 and message in done.stderr


def test_ids_saved_as_decimals_match_but_misspelt_ones_are_not_to_be_dropped(describe):
    people = "id,end 1,10 2,20 30,5"
    assert totals(describe("id,time 1.0,3 30.00,4", TWO_TABLES, people).stdout) == (3, 2, 35)
    refusal = describe("id,time 01,3 2,4", TWO_TABLES, people).stderr
    assert "spell ids differently" in refusal and "--drop" not in refusal


def test_a_drop_costs_what_the_totals_lose(describe):
    lines = "id,first,time,event P,3,5,1 P,3,13,0 Q,2,4,1 Q,2,6,? Q,2,30,0".replace("?", "")
    lost = describe(lines, "--entry first --drop missing").stdout
    whole = totals(describe(lines, "--entry first --censor-codes blank").stdout)
    assert (whole, totals(lost)) == ((2, 2, 38), (1, 1, 10))
    assert "1 subject(s) and their 3 row(s)" in lost and "1 event(s) and 28 days" in lost


@pytest.mark.parametrize(
    ("one", "other", "are_alike"),
    [
        ("Nocturnal hypoglycaemia", "nocturnal  hypoglycemia", True),
        ("Hypoglycemia", "Hypoglycmia", True),
        ("Hypo-glycemia", "hypoglycemia", True),
        ("Hypoglycaemia", "Hyperglycaemia", False),
        ("Hypoglycaemia", "Hypocalcaemia", False),
        ("Level 2", "Level 3", False),
        ("Male", "Female", False),
        ("Symptomatic", "Asymptomatic", False),
        ("HER2+", "HER2-", False),
    ],
)
def test_near_spellings(one, other, are_alike):
    assert _are_alike(one, other) == are_alike


def test_codes_and_dates_warn_only_in_a_formula(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("id,time,event,ward,seen\nP,2,1,01,3.2.2020\nP,9,0,01,3.2.2020\nQ,5,0,12,")
    with warnings.catch_warnings(action="error"):
        events = fht.read_events(path)
        assert cautioned(events, ["C(ward)"]) is events
    for name, mend in {"ward": r"C\(ward\)", "seen": "age at entry"}.items():
        with pytest.warns(fht.DataWarning, match=mend):
            assert f"Warning: Column '{name}'" in repr(cautioned(events, ["1", name]))


def test_a_lack_of_memory_is_a_clear_refusal(tmp_path, monkeypatch):
    monkeypatch.setattr(assembly, "to_gaps", lambda *_: bytearray(2**62))
    with chdir(tmp_path), pytest.raises(fht.InputError, match="not enough memory"):
        (tmp_path / "a.csv").write_text(KINDS.replace(" ", "\n"))
        fht.read_events("a.csv")
