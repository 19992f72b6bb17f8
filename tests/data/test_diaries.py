"""A diary's last row ends follow-up, and the user says what its absent days mean."""

import numpy as np
import pandas as pd
import pytest

import pystanfht as fht

pytestmark = pytest.mark.filterwarnings("error::pystanfht.DataWarning")


def diary(seed=1):
    rows = pd.DataFrame({"id": np.repeat(range(8), 20), "time": np.tile(range(1, 21), 8)})
    return rows.assign(n=np.random.default_rng(seed).poisson(0.6, len(rows)), arm=rows["id"] % 2)


@pytest.mark.parametrize(("first", "step"), [(1, 1), (0, 1), (7, 7)])
def test_a_yes_or_no_diary_keeps_the_events_of_its_last_days(first, step):
    rows = diary()
    rows = rows.assign(
        time=first + step * (rows["time"] - 1), hypo=np.where(rows["n"], "yes", "no")
    )
    events = fht.read_events(rows.drop(columns="n"), event="hypo")
    assert events.counts().sum() == (rows["n"] > 0).sum()
    assert events.follow_up().tolist() == [20 * step] * 8


@pytest.mark.parametrize("layout", ["days", "dates", "exit", "flags", "blanks"])
def test_absent_days_are_asked_about_and_then_left_out_or_counted(layout):
    whole = diary()
    is_logged = (np.random.default_rng(2).random(len(whole)) < 0.8) | (whole["time"] == 20)
    rows, options = whole[is_logged], {"count": "n"}
    if layout == "dates":
        dates = pd.Timestamp("2024-02-19") + pd.to_timedelta(rows["time"], "D")
        rows, options["entry"] = rows.assign(time=dates, first="2024-02-20"), "first"
    elif layout == "exit":
        rows, options["exit"] = rows.assign(end=20), "end"
    elif layout == "flags":
        rows, options = rows.assign(n=rows["n"].clip(upper=1)), {"event": "n"}
    elif layout == "blanks":
        rows = whole.assign(n=whole["n"].where(is_logged))
    with pytest.raises(fht.InputError, match="--absent-days unobserved"):
        fht.read_events(rows, **options)
    logged = fht.read_events(rows, absent_days="unobserved", **options)
    assert logged.follow_up().tolist() == is_logged.groupby(whole["id"]).sum().tolist()
    assert logged.counts().tolist() == rows.groupby("id")["n"].sum().tolist()
    if layout != "blanks":
        quiet = fht.read_events(rows, absent_days="event-free", **options)
        assert quiet.follow_up().tolist() == [20] * 8
        assert quiet.event_times()["time"].tolist() == logged.event_times()["time"].tolist()


def test_equal_rates_stay_equal_when_one_arm_starts_its_diary_late():
    rows = diary().eval("n = time % 2").query("arm == 0 or time > 10")
    events = fht.read_events(rows, count="n", absent_days="unobserved")
    for method in ("nb", "lwyy"):
        treated = fht.rates(events, by="arm", method=method).loc[1]
        assert treated["rate_ratio"] == pytest.approx(1) and not treated["p_value"] < 0.9


def test_days_whose_events_are_not_wanted_were_still_logged():
    rows = diary().assign(night=lambda rows: (rows["time"] % 3 == 0) & (rows["n"] > 0), end=20)
    events = fht.read_events(rows, count="n", exit="end", events_where={"night": True})
    assert events.follow_up().tolist() == [20] * 8
    assert events.counts().sum() == rows["n"][rows["night"]].sum()
