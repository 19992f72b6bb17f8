"""Subjects who lack a baseline covariate."""

import pandas as pd
import pytest

import pystanfht as fht

ROWS = pd.DataFrame(
    {
        "id": list("AAABCDD"),
        "time": [1, 2, 9, 9, 9, 3, 9],
        "event": [1, 1, 0, 0, 0, 1, 0],
        "arm": list("xxxxyyy"),
        "bmi": [20, 20, 20, None, 31, None, 24],
        "smoker": ["yes", "yes", "yes", "no", None, "no", "no"],
    }
)


def test_a_number_takes_the_subjects_mean_and_a_category_a_last_level():
    events = fht.read_events(ROWS, fill=["BMI", "smoker"])
    assert events.subjects["bmi"].tolist() == [20, 25, 31, 24]
    assert events.subjects["smoker"].tolist() == ["yes", "no", "missing", "no"]
    assert events.subjects["smoker"].cat.categories.tolist() == ["no", "yes", "missing"]
    assert any("mean, 25," in note and "subject B" in note for note in events.notes)


def test_the_mean_is_of_those_who_are_analysed():
    assert fht.read_events(ROWS, fill="bmi", complete="smoker").subjects["bmi"]["B"] == 22


def test_the_refusal_names_fill_first():
    with pytest.raises(fht.InputError, match=r"--fill bmi.*--complete bmi"):
        fht.rates(fht.read_events(ROWS), "arm", "bmi")


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ({}, {"fill": "weight"}, "not a covariate"),
        ({}, {"fill": "bmi", "complete": "bmi"}, "not both"),
        ({"bmi": range(7)}, {"fill": "bmi"}, "--baseline bmi"),
        ({"bmi": None}, {"fill": "bmi"}, "no value for anyone"),
        ({"arm": ROWS["smoker"]}, {"fill": "arm"}, "seems to be the arm"),
    ],
)
def test_what_cannot_be_filled_in(change, options, cause):
    with pytest.raises(fht.InputError, match=cause):
        fht.read_events(ROWS.assign(**change), **options)
