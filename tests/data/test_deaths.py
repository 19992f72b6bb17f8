"""Deaths and drop-outs are read alike from every layout, and contradictions are refused."""

import numpy as np
import pandas as pd
import pytest

import pystanfht as fht
from pystanfht.data.at_risk import planned_ends
from pystanfht.data.description import format_description
from pystanfht.definition.cautions import cautioned

PLAIN = pd.DataFrame(
    {
        "id": [1, 1, 1, 2, 3, 3, 4],
        "time": [5, 9, 20, 12, 7, 30, 30],
        "event": [1, 1, 0, 0, 1, 0, 0],
        "arm": list("aaabbba"),
    }
)
STATUS = PLAIN.assign(event=[1, 1, 2, 3, 1, 0, 0])
ROSTER = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "last": [20, 12, 30, 30],
        "arm": list("abba"),
        "DTHFL": ["Y", None, None, None],
        "why": ["Death", "Withdrew", "Completed", "Completed"],
    }
)
CODES = {"death": "event=2", "dropout": "event=3"}
OF_ROSTER = {"exit": "last", "death": "DTHFL", "dropout": "why=withdrew,Death"}
BEFORE = PLAIN.groupby("id")["time"].shift(fill_value=0)
FLAGS = {"death": "died", "dropout": "left"}
LAYOUTS = {
    "flags on the last row": (
        PLAIN.assign(died=[0, 0, 1, 0, 0, 0, 0], left=PLAIN["id"] == 2),
        FLAGS,
    ),
    "flags on every row": (
        PLAIN.assign(died=["yes"] * 3 + ["no"] * 4, left=PLAIN["id"] == 2),
        FLAGS,
    ),
    "codes": (STATUS, CODES),
    "gaps": (STATUS.assign(time=PLAIN["time"] - BEFORE), CODES | {"gap": "time"}),
    "start and stop": (STATUS.assign(t0=BEFORE), CODES | {"start": "t0", "stop": "time"}),
    "subject table": (PLAIN.query("event == 1")[["id", "time"]], OF_ROSTER | {"subjects": ROSTER}),
    "wide": (
        ROSTER.assign(t1=[5, None, 7, None], t2=[9, None, None, None]),
        OF_ROSTER | {"event_times": ["t1", "t2"]},
    ),
}


def who(events):
    return {
        cause: events.subjects.index[has_left].tolist()
        for cause, has_left in events.leaving.items()
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same(name):
    events = fht.read_events(LAYOUTS[name][0], **LAYOUTS[name][1])
    assert who(events) == {"death": [1], "dropout": [2]}
    pd.testing.assert_frame_equal(events.gaps, fht.read_events(PLAIN).gaps)
    assert list(events.subjects) == ["arm"]
    assert who(events.select([2, 3])) == {"death": [], "dropout": [2]}


def test_a_reason_may_hold_a_comma():
    table = PLAIN.assign(why=np.where(PLAIN["id"] == 2, "Adverse event, serious", "Completed"))
    assert who(fht.read_events(table, dropout="why=Adverse event, serious")) == {"dropout": [2]}


def test_they_are_counted_by_arm():
    text = format_description(fht.read_events(STATUS, **CODES).describe())
    assert "Deaths      1; by arm, 1 of 2 with a, 0 of 2 with b" in text
    assert "Drop-outs   1; by arm, 0 of 2 with a, 1 of 2 with b" in text
    other = fht.read_events(STATUS.rename(columns={"arm": "drug"}), **CODES)
    assert other.describe("drug")["leaving"]["death"]["levels"] == {"a": [1, 2], "b": [0, 2]}


def test_an_end_beyond_a_window_is_no_leaving_and_a_fatal_event_is_both():
    assert who(fht.read_events(STATUS, window=(0, 15), **CODES)) == {"death": [], "dropout": [2]}
    fatal = fht.read_events(STATUS, event_codes=[1, 2], **CODES)
    assert (who(fatal)["death"], fatal.counts()[0]) == ([1], 3)


def test_all_counts_every_end_but_a_death_and_refuses_a_planned_one():
    options = {"death": "event=2", "dropout": "all", "censor_codes": 3}
    with pytest.raises(fht.InputError, match="2 subjects end together on day 30"):
        fht.read_events(STATUS, **options)
    events = fht.read_events(STATUS, accept="dropouts", **options)
    assert who(events) == {"death": [1], "dropout": [2, 3, 4]}


@pytest.mark.parametrize(
    ("table", "death", "cause"),
    [
        (PLAIN.assign(event=[2, 1, 0, 0, 1, 0, 0]), "event=2", "an event after .* subject 1"),
        (PLAIN.assign(died=[0, 0, 0, 0, 1, 0, 0]), "died", "more follow-up after .* subject 3"),
        (STATUS, "event=2,3,4", "never holds 4"),
        (PLAIN, "event", "no flag of death"),
        (PLAIN, "arm", "no flag of death: it holds a, b"),
        (PLAIN, "died", "died"),
        (PLAIN, 2, "names a column"),
    ],
)
def test_a_contradiction_is_refused(table, death, cause):
    with pytest.raises(fht.InputError, match=cause):
        fht.read_events(table, death=death)


@pytest.mark.parametrize("formula", ["arm + died", "C(DTHFL)", "recurrences", "months"])
def test_a_covariate_that_looks_like_an_outcome_is_doubted(formula):
    table = fht.simulate_trial(30, seed=1)
    by_id = table.groupby("id")
    outcomes = {
        "recurrences": by_id["event"].transform("sum"),
        "months": by_id["time"].transform("max"),
    }
    events = fht.read_events(
        table.assign(
            died=by_id.ngroup() % 2,
            DTHFL=by_id.ngroup() % 3,
            smoking_status=by_id.ngroup() % 2,
            **outcomes,
        )
    )
    assert cautioned(events, ["arm + bmi + smoking_status"]) is events
    with pytest.warns(fht.DataWarning, match="looks like an outcome"):
        assert cautioned(events, [formula]).warnings


def test_those_who_left_get_the_planned_ends_of_those_who_stayed():
    rng = np.random.default_rng(1)
    planned, leaves = rng.uniform(50, 100, 20_000), rng.exponential(100, 20_000)
    ends, has_left = np.minimum(planned, leaves), leaves < planned
    drawn = planned_ends(ends, has_left, rng)
    assert (drawn >= ends).all() and (drawn == planned)[~has_left].all()
    shares = [0.1, 0.5, 0.9]
    assert np.quantile(drawn[has_left], shares) == pytest.approx(
        np.quantile(planned[has_left], shares), abs=1
    )


def test_a_death_that_counts_as_an_event_needs_no_later_row():
    rows = [(id, time, status) for id in range(12) for time, status in [(5, 1), (9, id % 2 * 2)]]
    table = pd.DataFrame(rows, columns=["id", "time", "status"])
    reading = {"event": "status", "event_codes": [1, 2]}
    assert not fht.read_events(table, death="status=2", **reading).warnings
    with pytest.raises(fht.InputError, match="rates are too high"):
        fht.read_events(table, **reading)
