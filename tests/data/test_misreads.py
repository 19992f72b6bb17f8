"""Files that could be read wrongly give the right count, or a warning or refusal that says why."""

import shlex
import warnings
from contextlib import chdir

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
AS_ADAM = "--id USUBJID --rows-where PARAMCD=LOW --time AVAL --event CNSR --event-codes 0"
AT_ENTRY = "id,time,event P,0,1 P,0,1 P,9,1 P,50,0 Q,0,1 Q,0,0 R,20,0"
OPEN_ENDED = "id,time,event P,2,1 P,6,1 Q,3,1 R,5,1 R,20,0 S,20,0"
MEASURED = "id,time,event,x P,2,1,{0} P,9,0,{0} Q,9,0,{1} R,9,0,{2} S,9,0,{3}"
# A file's lines, its options, its subjects, events and days, and what its one warning says.
READ = [
    (ADTTE.format("PARAMCD"), "--where PARAMCD=low", (2, 1, 70), ""),
    (ADTTE.format("what"), "--where what=low", (2, 1, 70), "chose rows"),
    (ADTTE.format("what"), "--rows-where what=low", (2, 1, 70), ""),
    (BY_ARM, f"{TWO_TABLES} --where TRT01A=new", (4, 2, 160), "a subject's property"),
    (BY_ARM, f"{TWO_TABLES} --subjects-where arm=new", (2, 2, 70), ""),
    (KINDS, "--where kind=low", (2, 1, 49), "That is a guess"),
    (KINDS, "--subjects-where kind=low", (2, 1, 49), ""),
    (KINDS, "--events-where kind=low", (3, 1, 69), ""),
    (
        "id,time,t P,1,Diarrhoea P,2,Diarrhea Q,2,Rash",
        f"{TWO_TABLES} --events-where t=diarrhoea",
        (4, 1, 160),
        "also holds 'Diarrhea', in 1 row",
    ),
    (WIDE, "--event-times ep* --exit end", (3, 4, 150), ""),
    (WIDE, "--event-times ep1,ep2 --exit end", (3, 3, 150), "ep10 were not read"),
    (WIDE, "--time ep1 --exit end --drop missing", (3, 2, 150), "ep2, ep10 were not read"),
    (WIDE.replace("11,,", "11,0,0"), "--event-times ep* --exit end", (3, 6, 150), "times fall"),
    (WIDE.replace("11,,", "11,50,50"), "--event-times ep* --exit end", (3, 6, 150), "repeat"),
    (VISITS.format("LOWFL", *"YNN"), TWO_TABLES, (4, 3, 160), "If LOWFL marks"),
    (VISITS.format("AESER", *"YNN"), TWO_TABLES, (4, 3, 160), ""),
    (VISITS.format("LOWFL", *"YNN"), "--exit end --event LOWFL", (2, 1, 25), ""),
    (VISITS.format("F", "Y", "", ""), "--exit end --event F --censor-codes blank", (2, 1, 25), ""),
    (VISITS.format("episodes", *"304"), TWO_TABLES, (4, 3, 160), "If episodes says how many"),
    (VISITS.format("episodes", *"304"), "--exit end --count episodes", (2, 7, 25), ""),
    (VISITS.format("n", *"304"), "--exit end --count n --once-a-day", (2, 2, 25), ""),
    ("id,time,n P,9,4 Q,8,0", "--count n", (2, 4, 17), "may be its total"),
    ("id,time,end P,2,10 Q,4,15", "--exit end", (2, 2, 25), "cannot hold event-free"),
    ("id,AESTDY,event P,1,1 P,8,0", "--time AESTDY", (1, 1, 8), "like a study day"),
    ("id,ADY,event P,1,1 P,8,0", "--time ADY --study-days", (1, 1, 7), ""),
    ("id,fu_months,event P,1,1 P,8,0", "--time fu_months", (1, 1, 8), "--time-unit month"),
    ("id,fu_months,event P,1,1 P,8,0", "--time fu_months --time-unit day", (1, 1, 8), ""),
    ("id,g,event P,.4,1 P,.4,1 P,.4,1 P,.4,1 P,.4,0", "--gap g --round-times", (1, 4, 2), ""),
    (SITES, "", (1, 2, 15), "--id centre,id"),
    (SITES, "--id centre,id", (2, 2, 25), ""),
    ("id,time,event 123457000000,2,1 123457000000,9,0", "", (1, 1, 9), "ends in zeros"),
    (f"{KINDS} Total,74,0,", "", (4, 2, 143), "a row of totals"),
    (f"{KINDS} {KINDS}", "", (3, 4, 69), "Every row of events.csv stands twice"),
    (f"{KINDS} S,9,0,low {KINDS}", "", (4, 4, 78), "lines 9 to 13 repeat earlier"),
    (f"{KINDS} P,2,1,low P,9,0,low", "", (3, 3, 69), "twice or more for subject P"),
    (f"{KINDS} P,2,1,low", "", (3, 3, 69), ""),
    (DATED.format("2025-03-03", "2099-01-01"), "--entry first", (1, 1, 26969), "2099-01-01"),
    ("id,time,event P,2,1 P,30,0 Q,9999,0", "", (2, 1, 10029), "holds 9999"),
    ("id,time,event,w P,2,1,70 P,9,0,70 Q,5,0,.M R,6,0,._", "--complete w", (1, 1, 9), ""),
    ("id,a,b,event P,1,4,1 P,5,9,0 Q,1,6,0", DAYS, (2, 1, 15), ""),
    ("id,a,b,event P,1,4,1 P,5,9,0", f"{DAYS} --allow-breaks", (1, 1, 7), "--inclusive"),
    ("id,a,b,event P,1,4,1 P,8,9,0", f"{DAYS} --allow-breaks --inclusive", (1, 1, 6), ""),
    (
        "id,a,b,event P,0,4,1 P,8,9,1 P,9,20,0 Q,0,1,0",
        f"{DAYS} --drop broken",
        (2, 1, 5),
        "1 of 2 events",
    ),
    (DATED.format("2025-03-03T09", "2025-03-11"), "--entry first --round-times", (1, 1, 10), ""),
    (ADAM, f"{AS_ADAM} --study-days", (2, 1, 43), ""),
    (ADAM, f"{AS_ADAM} --censor-codes 1", (2, 1, 45), "ADaM counts entry as day 1"),
    (ADAM, f"{AS_ADAM} --time-unit day", (2, 1, 45), ""),
    (AT_ENTRY, "--window 0,14", (2, 1, 28), "3 event(s) on day 0"),
    (AT_ENTRY, "--window=-1,14", (3, 4, 28), ""),
    (OPEN_ENDED, "", (4, 4, 49), "2 of the 3 subjects with events have no last row"),
    (OPEN_ENDED, "--gap time", (4, 4, 56), "2 of the 3 subjects with events have no last row"),
    (OPEN_ENDED, "--end-on-last-event", (4, 4, 49), ""),
    ("id,a,b,event P,0,4,1 Q,0,3,0 Q,3,6,1 R,0,9,0", DAYS, (3, 2, 19), "have no last row"),
    (
        MEASURED.format(24.5, 31, -999, 28),
        "",
        (4, 1, 36),
        "-999, unlike its other values, for subject R",
    ),
    (MEASURED.format(24.5, 31, 999.9, -99), "", (4, 1, 36), "holds -99, 999.9"),
    (MEASURED.format(18, 80, -9, 45), "", (4, 1, 36), "holds -9"),
    (MEASURED.format(0, 1, 9, 1), "", (4, 1, 36), "holds 9"),
    (MEASURED.format(60, 85, 99, 72), "", (4, 1, 36), ""),
    (MEASURED.format(-1, 0.2, 0.4, 0.4), "", (4, 1, 36), ""),
    (MEASURED.format(-1, 0, 1, 1), "", (4, 1, 36), ""),
    (MEASURED.format(-9, -4, 6, 1), "", (4, 1, 36), ""),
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
    ("id,ASTDY P,26", f"{TWO_TABLES} --time ASTDY", "Check this first: Column 'ASTDY'"),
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


@pytest.mark.parametrize(("lines", "options", "expected", "doubt"), READ)
def test_the_count_is_right_or_comes_with_a_warning(describe, lines, options, expected, doubt):
    done = describe(lines, options)
    assert not done.returncode, done.stderr
    assert totals(done.stdout) == expected
    doubts = [line for line in done.stdout.splitlines() if line.startswith("Warning")]
    assert [doubt in line for line in doubts] == [True] * bool(doubt)
    assert ("The filter on" in done.stdout) == ("--where" in options)


@pytest.mark.parametrize(("lines", "options", "message"), REFUSED)
def test_a_refusal_names_the_cause_and_the_cost(describe, lines, options, message):
    done = describe(lines, options)
    assert done.returncode == 2 and message in done.stderr


def test_rates_warns_of_lost_last_rows(tmp_path):
    rows = [f"{row},{'ab'[row[0] in 'QS']}" for row in OPEN_ENDED.split()[1:]]
    (tmp_path / "events.csv").write_text("\n".join(["id,time,event,arm", *rows]))
    done = cli("rates", "events.csv", "--by", "arm", cwd=tmp_path)
    assert not done.returncode and "their time at risk is too short" in done.stderr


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
