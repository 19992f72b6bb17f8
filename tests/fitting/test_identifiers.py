"""A saved fit and a report hold no column that could only identify someone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up import SAVED
from shell import QUICK, cli

import pystanfht as fht
from pystanfht.fitting.identifiers import without_identifiers


def with_columns(fit, columns):
    events = replace(fit.events, subjects=fit.events.subjects.assign(**columns))
    return replace(fit, posterior=replace(fit.posterior, events=events))


@pytest.mark.parametrize("count", [20, 300])
@pytest.mark.parametrize("seed", range(3))
def test_measurements_and_categories_stay_and_identifiers_go(count, seed):
    rng, each = np.random.default_rng(seed), np.arange(count)
    staying = {
        "age": rng.integers(18, 90, count),
        "bmi": rng.normal(27, 4, count),
        "birth_weight": rng.normal(3300, 500, count).round(),
        "platelets": rng.integers(150, 400, count) * 1000,
        "uric_acid": rng.integers(200, 420, count),
        "number_of_tumours": rng.poisson(3, count),
        "sex": rng.choice(["F", "M"], count),
        "race": ["Native Hawaiian or other Pacific Islander", "Asian", *["White"] * (count - 2)],
        "SITEID": 701 + each % 5,
        "site_name": rng.choice(["North", "South"], count),
        "has_phone": rng.choice(["yes", "no"], count),
    }
    going = {
        "who": [f"Person {number}" for number in each],
        "LastName": rng.choice(["Aa", "Bb", "Cc"], count),
        "geboren": rng.choice(["1950-01-02", "1961-03-04"], count),
        "BRTHDT": rng.integers(-5000, 9000, count),
        "year_of_birth": rng.integers(1940, 1990, count),
        "d": 19500101 + 10000 * rng.integers(0, 40, count),
        "chart": rng.integers(10**6, 10**7, count),
        "SUBJID": 1000 + 37 * each,
        "row": each,
        "postcode": rng.choice(["A1 1AA", "B2 2BB"], count),
        "story": ["She moved in with her daughter in May", *["none"] * (count - 1)],
        "other": ["Moved away", *[None] * (count - 1)],
    }
    table = pd.DataFrame({"id": each, "time": 9, "event": 0, "x": each % 2} | staying | going)
    events = fht.read_events(table, allow_no_events=True)
    fit = replace(fht.load(SAVED / "format_4.nc").posterior, model=fht.Model("x"), events=events)
    assert list(without_identifiers(fit).events.subjects) == ["x", *staying]


def test_every_column_that_a_fit_used_stays():
    names = ["name_" + use for use in ("slope", "site", "hazard", "spread", "extra", "asked", "no")]
    each = np.arange(30)
    table = pd.DataFrame({"id": each, "time": 9 + each, "event": 0, "died": each % 2})
    table = table.assign(**{f"{name}_id": each // 2 if "site" in name else each for name in names})
    events = fht.read_events(table, death="died", periods=[12], allow_no_events=True)
    model = fht.Model(
        "NAME_SLOPE_ID",
        site="name_site_id",
        leaving="name_hazard_id",
        spread="name_spread_id",
        stan_file="edited.stan",
        extra_data={"new": "name_extra_id", "scale": 2},
        structure="CS-N",
    ).for_events(events)
    info = {"question": {"subgroups": ["name_asked_id"]}}
    fit = replace(fht.load(SAVED / "format_4.nc").posterior, model=model, events=events, info=info)
    assert without_identifiers(fit).info["columns_left_out"] == ["name_no_id"]


def test_saving_says_what_it_leaves_out_and_keeps_what_is_asked_for(tmp_path):
    fit = fht.load(SAVED / "format_5.nc")
    each = np.arange(len(fit.events.subjects))
    fit = with_columns(fit, {"name": [f"Person {n}" for n in each], "mrn": each})
    with pytest.warns(UserWarning, match=r"leaves out the column\(s\) name, which"):
        fit.save(tmp_path / "fit.nc", keep="MRN")
    assert "name" in fit.events.subjects
    loaded = fht.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.events.subjects, fit.events.subjects.drop(columns="name"))
    pd.testing.assert_frame_equal(loaded.effects(), pd.read_csv(SAVED / "format_5_effects.csv"))
    with pytest.raises(fht.InputError, match="no covariate column 'nmae'"):
        fit.save(tmp_path / "other.nc", keep="nmae")


def test_no_file_of_a_result_holds_a_name_a_birth_date_or_free_text(tmp_path):
    rows = [
        {
            "id": number,
            "start": start,
            "stop": start + 3 + (number + row) % 5,
            "event": int(row < 2),
            "arm": "AB"[number % 2],
            "age": 40 + number % 7,
            # Two differ only in case, so the reader's note quotes them.
            "patient": "SECRET 1" if number == 0 else f"Secret {number}",
            "born_on": f"1931-07-{number + 1:02d}",
            "diary": f"Secret words {number} {row}",
        }
        for number in range(16)
        for row, start in enumerate(np.cumsum([0, 3 + number % 5, 3 + (number + 1) % 5]))
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "a.csv", index=False)
    command = "fit a.csv --start start --stop stop --volatility arm --paper --structure CS-N"
    done = cli(*command.split(), *QUICK, "--cores", 1, "--out", "out", cwd=tmp_path)
    read = fht.read_events(tmp_path / "a.csv", start="start", stop="stop")
    assert "SECRET 1" in " ".join(read.notes)
    assert "leaves out the column(s) patient, born_on, diary" in done.stdout
    for path in (tmp_path / "out").iterdir():
        assert b"secret" not in path.read_bytes().lower() and b"1931-07" not in path.read_bytes()
    assert b"patient" in (tmp_path / "out" / "fit.nc").read_bytes()  # so text can be seen in it
    assert "may quote the values" in fht.load(tmp_path / "out").events.notes[0]
    assert cli("effects", "out", "--subgroups", "age", "--draws", 9, cwd=tmp_path).returncode == 0
    for command in ("effects out", "report out --out r.html"):
        asked = cli(*command.split(), "--subgroups", "Born_on", cwd=tmp_path)
        assert (asked.returncode, "left out when this fit was saved" in asked.stderr) == (2, True)
