"""The table of rates for each type of event."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from shell import cli

import pystanfht as fht

pytestmark = pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")
READING = {"start": "start", "stop": "stop", "allow_breaks": True}


@pytest.fixture(scope="module")
def rows():
    """Start-stop rows in no order, with breaks, some of which begin at an event."""
    rng, parts = np.random.default_rng(1), []
    for id in range(60):
        count = 1 + rng.poisson(rng.gamma(2, 3))
        stops = np.cumsum(rng.integers(3, 30, count))
        intervals = {
            "start": np.r_[0, stops[:-1] + rng.choice([0, 0, 2], count - 1)],
            "stop": stops,
        }
        kinds = {"level": rng.choice([1, 2], count), "night": rng.choice([0, 1], count)}
        parts.append(pd.DataFrame(intervals | kinds).assign(id=id, arm="abc"[id % 3]))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(event=1 * (rng.random(len(table)) < 0.8)).sample(frac=1, random_state=1)


@pytest.mark.parametrize("method", ["nb", "lwyy", "mean-count"])
def test_each_block_is_the_analysis_of_those_events_alone(rows, method):
    events = fht.read_events(rows, **READING, window=(5, 150))
    table = fht.rates(events, "arm", types="level,night", method=method)
    margins = ["level=1", "level=2", "night=0", "night=1"]
    crossed = [f"{level}, {night}" for level in margins[:2] for night in margins[2:]]
    assert table["type"].unique().tolist() == ["all", *margins, *crossed]
    for label, where in [
        ("all", {}),
        ("night=1", {"night": 1}),
        (crossed[2], {"level": 2, "night": 0}),
    ]:
        alone = fht.read_events(rows, **READING, window=(5, 150), events_where=where)
        expected = fht.rates(alone, "arm", method=method)
        block = table[table["type"] == label].reset_index(drop=True)
        pd.testing.assert_frame_equal(block[expected.columns], expected)


@pytest.mark.parametrize("reference", ["a", "b"])
def test_an_arm_without_events_has_exact_intervals(rows, reference):
    rows = rows.assign(severe=(rows["arm"] != "b") & (rows["stop"] % 9 == 0))
    with pytest.warns(fht.FitWarning, match="'severe=True': An arm has no events"):
        table = fht.rates(
            fht.read_events(rows, **READING), "arm", types="severe", reference=reference
        )
    block = table[table["type"] == "severe=True"].set_index("level")
    none = block.loc["b"]
    assert (none["events"], none["estimate"], none["interval"]) == (0, 0, "exact")
    assert none["estimate_high"] == pytest.approx(-np.log(0.025) / none["years"])
    assert block["interval"]["c"] == ("Wald" if reference == "a" else "exact")
    base, other = block.iloc[0], block.iloc[1]
    count, total = other["events"], other["events"] + base["events"]
    even = other["years"] / (other["years"] + base["years"])
    shares = np.array([count / total, *stats.binomtest(count, total).proportion_ci()])
    with np.errstate(divide="ignore"):
        expected = shares / (1 - shares) * base["years"] / other["years"]
    assert other[["rate_ratio", "ci_low", "ci_high"]].tolist() == pytest.approx(expected)
    assert other["p_value"] == pytest.approx(2 * stats.binom.pmf(count, total, even))


def test_the_details_follow_a_selection_and_a_missing_one_is_a_type(rows):
    rows = rows.assign(level=rows["level"].mask(rows["stop"] % 5 == 0))
    table = fht.rates(fht.read_events(rows, **READING).select(range(20, 50)), "arm", types="level")
    counted = rows.query("20 <= id < 50 and event == 1")["level"].fillna(3).value_counts()
    assert table.groupby("type")["events"].sum().to_dict() == {
        "all": counted.sum(),
        **dict(zip(["level=1", "level=2", "level=missing"], counted.sort_index(), strict=True)),
    }


def test_the_command_and_its_refusals(rows, tmp_path):
    rows.to_csv(tmp_path / "rows.csv", index=False)
    line = "rates rows.csv --start start --stop stop --allow-breaks --by arm --types"
    cli(*line.split(), "night", "--out", "rates.csv", cwd=tmp_path)
    table = pd.read_csv(tmp_path / "rates.csv").set_index(["type", "level"])
    assert table["events"]["night=1", "a"] == rows.query("night == 1 and arm == 'a'")["event"].sum()
    assert "level, night" in cli(*line.split(), "grade", cwd=tmp_path).stderr
    assert "--events-where" in cli(*line.split(), "night", "--once-a-day", cwd=tmp_path).stderr
