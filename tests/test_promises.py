"""Programs written against a release keep working, and what it saved gives the same results."""

import json
from pathlib import Path

import pandas as pd
import pytest
from interface import interface, promised

import pystanfht as fht

SAVED = Path(__file__).parent / "saved"
RELEASED = pd.read_csv(SAVED / "results_65d6c91.csv", index_col="file")
# Defaults and names that changed on purpose. CHANGELOG.md has the upgrade step for each.
CHANGED = {
    *(f"Model({name}" for name in ("priors", "structure", "spread", "trend")),
    *(f"Model({name}" for name in ("first_gap", "rounding", "anchored")),
    "Fit.checks(draws",
    "plan(robust",
    "read_events(where",
    *(f"pystanfht {name} --where" for name in ("components", "describe", "episodes", "export")),
    *(f"pystanfht {name} --where" for name in ("fit", "patients", "rates")),
}


def test_every_name_argument_and_flag_that_a_release_showed_is_there():
    released = json.loads((SAVED / "interface_f5bbffe.json").read_text())
    now = interface()
    # An argument that was required may gain a default.
    now |= {entry.partition("=")[0] + ")" for entry in now if "=" in entry}
    assert {entry.partition("=")[0] for entry in set(released) - now} == CHANGED


def test_the_manual_still_shows_what_a_release_showed():
    released = json.loads((SAVED / "interface_f5bbffe.json").read_text())
    kept = set(released) & interface()
    assert kept - set(promised(kept, Path(__file__).parents[1])) == set()


def test_only_what_the_docs_show_is_promised():
    shown = promised(interface(), Path(__file__).parents[1])
    assert {"Model.paper", "Fit.effects", "pystanfht fit --paper"} <= set(shown)
    assert not {"Model.designs", "Fit.posterior", "Events.gap_ends"} & set(shown)


@pytest.mark.parametrize("name", RELEASED.index)
def test_a_saved_fit_gives_what_the_release_gave(name):
    fit = fht.load(SAVED / name)
    predicted = fit.predict(days=30).query("component == 'overall'").set_index("quantity")
    ours = dict(fit.criteria()) | dict(predicted["median"])
    ours["replicated_events"] = fit.posterior_predictive(draws=5)["events"].sum()
    assert [ours[key] for key in RELEASED] == pytest.approx(RELEASED.loc[name].tolist(), rel=1e-4)


def test_a_fit_of_a_formula_that_is_now_refused_opens_and_says_why(tmp_path):
    fit = fht.load(SAVED / "format_1.nc")
    object.__setattr__(fit.model, "volatility", "arm + log(insulin) + log(insulin)**2")
    fit.save(tmp_path / "fit.nc")
    loaded = fht.load(tmp_path)
    assert "write I(log(insulin)**2)" in loaded.warnings[-1]
    pd.testing.assert_frame_equal(loaded.predict(), fht.load(SAVED / "format_1.nc").predict())


@pytest.mark.parametrize("release", ["d61d086", "f5bbffe"])
def test_the_file_that_episodes_wrote_reads_with_no_options(release):
    events = fht.read_events(SAVED / f"episodes_{release}.csv")
    assert events.counts().tolist() == [2, 1]
    assert (events.follow_up() * 1440).round(3).tolist() == [1000, 1000]
