"""Periods, and covariates that change within a subject."""

import clocks
import numpy as np
import pandas as pd
import pytest

import pystanfht as fht
from pystanfht.data.split import Split
from pystanfht.definition.cautions import cautioned
from pystanfht.definition.problem import Problem

COLUMNS = ["id", "start", "stop", "event", "arm"]
# Subject 1 has a washout, and subject 2 an event on the day of its switch.
ROWS = pd.DataFrame(
    [
        (1, 0, 4, 1, "A"),
        (1, 4, 10, 0, "A"),
        (1, 15, 15, 1, "B"),
        (1, 15, 25, 0, "B"),
        (2, 0, 10, 1, "B"),
        (2, 10, 11, 1, "A"),
        (2, 11, 18, 0, "A"),
        (2, 18, 20, 1, "B"),
    ],
    columns=COLUMNS,
)


def totals(events, names):
    rows = Split(events, names).events
    table = rows.subjects[names].assign(events=rows.counts(), days=rows.follow_up())
    return table.reset_index().to_numpy().tolist()


@pytest.mark.parametrize("seed", range(3))
def test_each_event_and_day_goes_to_the_row_that_held_it_in_any_order_of_rows(seed):
    events = clocks.read(ROWS.sample(frac=1, random_state=seed))
    assert sorted(totals(events, ["arm"])) == [
        [1, "A", 1, 10],
        [1, "B", 1, 10],
        [2, "A", 1, 8],
        [2, "B", 2, 12],
    ]
    assert "only the volatility's formula" in fht.data.description.covariate_text(
        events.describe()["covariates"]["arm"]
    )


def test_a_window_and_a_choice_of_subjects_keep_the_changes():
    assert sorted(totals(clocks.read(ROWS, window=(10, 19)), ["arm"])) == [
        [1, "B", 1, 4],
        [2, "A", 1, 8],
        [2, "B", 0, 1],
    ]
    assert sorted(totals(clocks.read(ROWS).select([2]), ["arm"])) == [
        [2, "A", 1, 8],
        [2, "B", 2, 12],
    ]


@pytest.mark.parametrize("unit", [1, 0])
def test_periods_hold_their_last_day_and_not_their_first(unit):
    rng = np.random.default_rng(1)
    times = np.concatenate([rng.choice(np.arange(1, 30), 6, replace=False) for _ in range(40)])
    seen = pd.DataFrame({"id": np.arange(40).repeat(6), "time": times, "event": 1})
    table = pd.concat([seen, pd.DataFrame({"id": range(40), "time": 30, "event": 0})])
    found = fht.rates(fht.read_events(table, periods="7,14", unit=unit), "period", method="paired")
    assert found["level"].tolist() == ["up to day 7", "day 7 to 14", "after day 14"]
    assert found["events"].tolist() == np.histogram(times, [0, 7.5, 14.5, 31])[0].tolist()
    np.testing.assert_allclose(found["years"] * 365.25, [280, 280, 640])


def test_periods_are_in_the_files_unit_and_within_the_window():
    events = clocks.read(ROWS, periods=[2, 12], window=(5, 20), time_unit="week", unit="week")
    assert events.period_spans == {"day 14 to 84": (35, 84), "after day 84": (84, 140)}
    assert events.reading_options()["periods"] == [2, 12]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": "0,10"}, "above 0 and rising"),
        ({"periods": [10, 5]}, "above 0 and rising"),
        ({"periods": "early"}, "above 0 and rising"),
        ({"periods": 7.5}, "recorded in steps of 1"),
        ({"periods": [10, 25]}, "Nobody was at risk in the period 'after day 25'"),
        ({"periods": 3, "window": (5, 20)}, "lies within"),
    ],
)
def test_periods_that_make_no_sense_are_refused(options, message):
    with pytest.raises(fht.InputError, match=message):
        clocks.read(ROWS, **options)


def test_periods_do_not_overwrite_a_column():
    with pytest.raises(fht.InputError, match="has a column 'Period'"):
        clocks.read(ROWS.assign(Period=1), periods=10)


@pytest.mark.parametrize(("name", "is_advised"), [("arm", False), ("TRTA", False), ("bmi", True)])
def test_nobody_is_told_to_freeze_the_arm(name, is_advised):
    table = ROWS.drop(columns="start").rename(columns={"stop": "time", "arm": name})
    table = table[(table["event"] == 1) | (table["time"] == 25)]
    with pytest.raises(fht.InputError, match="--start") as refusal:
        Problem(fht.Model.paper(name), fht.read_events(table))
    assert ("--baseline" in str(refusal.value)) == is_advised


def test_a_covariate_measured_after_entry_gets_a_warning_and_the_arm_does_not():
    events = clocks.read(ROWS.assign(hba1c=range(8)), periods=10)
    assert not cautioned(events, ["arm * period"]).warnings
    with pytest.warns(
        fht.DataWarning, match="'hba1c' changes after entry.*effect of the treatment"
    ):
        cautioned(events, ["arm + hba1c"])


def test_the_simulator_writes_the_changes_that_it_was_given():
    subjects = ROWS.drop_duplicates(["id", "arm"])[["id", "start", "arm"]]
    values = {"alpha": [2.0], "beta": [2.0, -9], "theta1": 0, "theta2": 0}
    model = fht.Model.paper("arm", structure="CS-N", rounding="times")
    table = model.simulate(subjects, follow_up=[30, 20], seed=1, **values)
    found = {tuple(row[:2]): row[2:] for row in totals(clocks.read(table), ["arm"])}
    assert [found[key][1] for key in sorted(found)] == [15, 15, 10, 10]
    assert [found[key][0] > 0 for key in sorted(found)] == [True, False, True, False]
    with pytest.raises(fht.InputError, match="first of them 0"):
        model.simulate(subjects.assign(start=[1, 2, 0, 3]), follow_up=9, **values)


def test_a_few_bands_of_a_score_are_categories():
    events = clocks.read(ROWS.assign(score=["0", "1-2", "3", "3", "0", "0", "3", "1-2"]))
    terms = Problem(fht.Model.paper("score"), events).designs.terms["beta"]
    assert terms == ["Intercept", "score[T.1-2]", "score[T.3]"]


def test_a_code_for_missing_is_found_in_a_later_row_too():
    rows = pd.DataFrame({"id": [1, 1, 2, 2], "start": [0, 5] * 2, "stop": [5, 9] * 2, "event": 1})
    events = fht.read_events(
        rows.assign(dose=[10, 20, 30, -999]), start="start", stop="stop", end_on_last_event=True
    )
    assert "holds -999, unlike its other values, for subject 2" in events.unusable["dose"]
