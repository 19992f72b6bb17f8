"""Columns that describe events raise no doubt. Those that say that a row is no event refuse."""

import numpy as np
import pandas as pd
import pytest

import pystanfht as fht

PEOPLE = pd.DataFrame({"id": range(12), "end": 60})
RNG = np.random.default_rng(1)
LOG = pd.DataFrame({"id": np.repeat(range(10), 4), "time": RNG.integers(1, 60, 40)})
DIARY = pd.DataFrame({"id": np.repeat(range(4), 10), "time": np.tile(range(1, 11), 4)})


def doubts(rows, name, values):
    rows = rows.assign(**{name: np.resize(np.array(values, object), len(rows))})
    accepted = fht.read_events(rows, subjects=PEOPLE, exit="end", accept="columns")
    assert accepted.counts().sum() == len(rows)
    try:
        return " ".join(fht.read_events(rows, subjects=PEOPLE, exit="end").warnings)
    except fht.InputError as refusal:
        return str(refusal)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("NOCTFL", ["Y", "N", "N"]),
        ("night", [0, 1, 0]),
        ("nocturnal_hypo", [True, False, False]),
        ("Severe event", ["yes", "no", "no"]),
        ("symptomatic_flag", ["Y", None, None]),
        ("occurred_at_night", ["Y", "N", "N"]),
        ("glucagon", ["Y", "N", "N"]),
        ("hypo_level", [1, 2, 3]),
        ("severity", [0, 1, 2]),
        ("status", ["resolved", "ongoing"]),
        ("smoking_status", [0, 1, 2]),
        ("n_symptoms", [0, 3, 1]),
        ("episode_number", [1, 2, 4, 5]),
        ("n_events", [4]),
    ],
)
def test_a_description_raises_no_doubt(name, values):
    assert not doubts(LOG, name, values)


@pytest.mark.parametrize(
    ("name", "values", "mend"),
    [
        ("CEOCCUR", ["Y", "N", "U"], "--event"),
        ("HYPOFL", ["Y", None, None], "--event"),
        ("Had hypo?", ["yes", "no", "no"], "--event"),
        ("status", [1, 0, 2], "--event"),
        ("CNSR", [0, 0, 1], "--event"),
        ("level", ["Level 1", "No event", "Level 2"], "--event"),
        ("n_hypos", [2, 0, 1], "--count"),
    ],
)
def test_a_name_or_value_that_speaks_of_occurrence_is_caught(name, values, mend):
    assert mend in doubts(LOG, name, values)


def test_a_flag_of_any_name_is_caught_in_a_diary_or_on_closing_rows():
    assert "Anfall" in doubts(DIARY, "Anfall", ["Y", "N", "N"])
    closed = LOG.assign(time=LOG["time"].mask(LOG.index % 4 == 3, 60))
    assert "delta" in doubts(closed, "delta", [1, 1, 1, 0])
    with_night = DIARY.assign(night=np.resize([0, 1], len(DIARY)))
    assert "night" not in doubts(with_night, "Anfall", ["Y", "N", "N"])
