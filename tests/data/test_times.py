"""Recording units, rounding, and the spellings of dates."""

import numpy as np
import pandas as pd
import pytest

import pystanfht as fht


def read(times, entry=None, **options):
    """One subject's gaps, when the last time is censored."""
    rows = pd.DataFrame({"id": 1, "time": times, "event": [1] * (len(times) - 1) + [0]})
    if entry is not None:
        rows, options = rows.assign(first=entry), options | {"entry": "first"}
    return fht.read_events(rows, **options)


def lengths(*arguments, **options):
    return read(*arguments, **options).gaps["length"].tolist()


def test_fractions_are_refused_or_rounded_with_a_note():
    with pytest.raises(fht.InputError, match=r"not whole days.*2\.5.*subject 1.*--round-times"):
        read([1, 2.5, 7.2])
    events = read([1, 2.5, 7.2], round_times=True)
    assert events.gaps["length"].tolist() == [1, 2, 4]
    assert events.notes == ["2 time(s) in 'time' were rounded to whole days."]


@pytest.mark.parametrize("unit", [0.1, "0.1", "exact", 0])
def test_rounding_noise_makes_no_gap(unit):
    assert lengths([0.1 + 0.2, 0.3], unit=unit) == [pytest.approx(0.3), 0]
    rows = pd.DataFrame({"id": 1, "a": [0, 0.1 + 0.2], "b": [0.3, 0.6], "event": 1})
    events = fht.read_events(rows, start="a", stop="b", unit=unit, end_on_last_event=True)
    first, second, censored = events.gaps["length"]
    assert (first, censored) == (second, 0)


def test_ties_need_a_recording_unit():
    assert lengths([0.3, 0.1 + 0.2, 1], unit=0.1)[1] == 0
    with pytest.raises(fht.InputError, match=r"two at one time, for subject 1.*--unit"):
        read([0.3, 0.1 + 0.2, 1], unit="exact")


def test_single_precision_is_not_taken_for_a_fraction():
    times = np.array([100.1, 168.3], dtype=np.float32).astype(float)
    assert lengths(times, unit=0.1) == pytest.approx([100.1, 68.2], abs=1e-12)


def test_the_unit_sets_the_likelihoods_intervals():
    model = fht.Model.paper(structure="CS-N")
    weekly = model.stan_data(read([14, 35], unit="week"))
    assert (weekly["gap_lower"].tolist(), weekly["gap_upper"][1]) == ([24.5, 10.5], 17.5)
    exact = model.stan_data(read([1.25, 4], unit="exact"))
    assert (exact["gap_lower"].tolist(), exact["gap_upper"].tolist()) == (
        [2.75, 1.25],
        [1e100, 1.25],
    )


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d%b%Y", "%d-%b-%y", "%B %d, %Y", "%d %B %Y"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%Y-%m-%dT%H:%M:%SZ", "%d%b%Y:%H:%M:%S"),
    ],
)
def test_dates_in_any_spelling(form):
    entry, *times = pd.to_datetime(["2024-02-03", "2024-02-29", "2025-01-02"]).strftime(form)
    assert lengths(times, entry.upper()) == [27, 308]


def test_compact_dates_are_not_subtracted_as_numbers():
    assert lengths([20240201, 20240301], 20240131) == [2, 29]


def test_an_unclear_order_of_day_and_month_is_asked_for():
    times, entry = ["03/02/2024", "03/04/2024"], "01/02/2024"
    with pytest.raises(fht.InputError, match=r"03/02/2024 could be.*--date-order dmy"):
        read(times, entry)
    assert lengths(times, entry, date_order="dmy") == [3, 60]
    assert lengths(times, entry, date_order="mdy") == [61, 2]
    with pytest.raises(fht.InputError, match=r"whole date \(02/20/2024\)"):
        read(["13/02/2024", "14/02/2024", "02/20/2024"], entry)


def test_timestamps_take_a_finer_unit_or_go_by_the_calendar():
    times, entry = (
        ["2024-01-01 11:00 PM", "2024-01-02T01:00:00", "2024-01-03 12:00 AM"],
        "2024-01-01",
    )
    with pytest.raises(fht.InputError, match="not whole days"):
        read(times, entry)
    assert lengths(times, entry, unit="hour") == pytest.approx([23 / 24, 2 / 24, 23 / 24])
    assert lengths(times, entry, round_times=True) == [1, 1, 1]


@pytest.mark.parametrize("as_text", [False, True])
def test_a_change_of_the_clocks_shortens_hours_but_not_days(as_text):
    stamps = pd.to_datetime(["2024-03-30", "2024-04-01", "2024-04-02"]).tz_localize("Europe/Paris")
    entry, *times = stamps.astype(str) if as_text else stamps
    assert lengths(times, entry) == [3, 1]
    assert lengths(times, entry, unit="hour") == pytest.approx([47 / 24, 1])
    with pytest.raises(fht.InputError, match="time zone"):
        read(times, "2024-03-30", unit="hour")


@pytest.mark.parametrize(
    ("time", "seconds"),
    [
        ("08:00-04:00", 12 * 3600),
        ("17:30+05:30", 12 * 3600),
        ("08:00 EDT", 12 * 3600),
        ("00:01:30Z", 90),
    ],
)
def test_a_zone_and_the_seconds_place_a_time(time, seconds):
    first, _ = lengths(
        [f"2024-07-01 {time}", "2024-07-02 00:00Z"], "2024-07-01 00:00Z", unit="second"
    )
    assert first * 86400 == pytest.approx(seconds)


def test_a_zone_with_several_meanings_is_refused():
    with pytest.raises(fht.InputError, match="08:00 IST"):
        read(["2024-07-01 08:00 IST", "2024-07-02 00:00Z"], "2024-07-01 00:00Z", unit="hour")


def test_ornaments_and_a_leading_short_year():
    assert lengths(["Thu, 5th September 2024", "7 Sept 2024"], "1st Sep 2024") == [5, 2]
    assert lengths(["24-Jan-05", "24-Jan-20"], "24-Jan-02", date_order="ymd") == [4, 15]
