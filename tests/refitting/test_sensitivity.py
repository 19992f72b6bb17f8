from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import quiet_fit
from family import TWO, Member

import pystanfht as fht
from pystanfht.refitting import comparison
from pystanfht.refitting import sensitivity as refits

pytestmark = pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")


@pytest.fixture(scope="module")
def primary():
    table = Member({}, TWO).simulate(400, seed=1, follow_up=120)
    return quiet_fit(fht.Model.paper("x"), table, chains=2, draws=200)


@pytest.fixture(scope="module")
def result(primary):
    values = {"x0": [16.1], "tolerance": [1e-6], "rho": [[0.1, 0.9], [0.9, 0.1]]}
    return fht.sensitivity(primary, "random_x0", **values, engine="embedded")


@pytest.mark.second_tier
def test_twice_the_drop_moves_only_the_intercepts_and_by_log_two(result):
    rows = result.estimates().query("analysis == 'x0'")
    was, now = (block.reset_index() for _, block in rows.groupby("setting", sort=False))
    expected = was["mean"] + np.log(2) * (was["term"] == "Intercept")
    assert (abs(now["mean"] - expected) < 0.35 * was["sd"]).all()
    np.testing.assert_allclose(now["shift"], (now["mean"] - was["mean"]) / was["sd"])
    errors = [fit.summary()["mcse"] for fit in result.fits["x0"].values()]
    np.testing.assert_allclose(now["shift_mcse"], np.hypot(*errors) / was["sd"])


@pytest.mark.second_tier
def test_each_refit_has_its_setting_and_keeps_the_slopes(result, primary):
    refit = {name: list(fits.values())[-1] for name, fits in result.fits.items()}
    assert (refit["tolerance"].model.tolerance, refit["random_x0"].model.random_x0) == (1e-6, True)
    for name in ("chains", "draws", "seed"):
        assert {fit.info[name] for fit in refit.values()} == {primary.info[name]}
    assert "theta3" in set(result.estimates()["parameter"])
    assert result.summary()["largest_shift"].between(0, 0.5).all()
    was, now = (fit.summary().query("term == 'x'") for fit in (primary, refit["x0"]))
    largest = result.summary().set_index("setting")["largest_shift"]["x0 = 16.1"]
    assert largest == pytest.approx(max(abs(now["mean"] - was["mean"]) / was["sd"]))


@pytest.mark.second_tier
def test_the_cross_table_counts_the_class_assignments(result, primary):
    row = result.summary().set_index("setting").loc["initial rho = (0.9, 0.1)"]
    other = result.fits["rho"]["initial rho = (0.9, 0.1)"]
    counts = pd.crosstab(primary.membership()["component"], other.membership()["component"])
    assert row[["1->1", "1->2", "2->1", "2->2"]].tolist() == counts.to_numpy().ravel().tolist()
    assert row["agreement"] == pytest.approx(np.trace(counts) / 400)
    assert row["agreement"] > 0.98
    # The same seed gives the same draws, so these differ only if the chains started elsewhere.
    assert not other.summary().equals(primary.summary())


def test_the_cross_table_runs_from_the_primary_fit_to_the_refit(primary, monkeypatch):
    """Real refits move too few subjects to tell the two directions apart."""
    other, was = replace(primary), primary.membership()
    now = was.assign(component=2)
    monkeypatch.setattr(fht.Fit, "membership", lambda fit: now if fit is other else was)
    row = refits.Sensitivity({"rho": {"primary": primary, "other": other}}).summary().iloc[1]
    first = (was["component"] == 1).sum()
    assert row[["1->1", "1->2", "2->1", "2->2"]].tolist() == [0, first, 0, 400 - first]
    assert row["agreement"] == pytest.approx(1 - first / 400)


@pytest.mark.second_tier
def test_the_report_has_a_table_and_forest_plots_for_each_analysis(result, tmp_path):
    fht.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (page.count("<img"), page.count("Subjects from component 1 to 2")) == (8, 4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"analyses": "nu"}, "x0, random_x0, tolerance, rho"),
        ({"random_x0": True}, "cannot take random_x0"),
        ({"x0": [12, 3]}, "above the boundary"),
        ({"rho": [0.2, 0.8]}, "list of sets of weights"),
        ({"rho": [[0.2, 0.3, 0.5]]}, "one number for each component"),
    ],
)
def test_bad_settings_are_refused_before_any_fit(primary, monkeypatch, options, cause):
    monkeypatch.delattr("pystanfht.model.run_fit")
    with pytest.raises(fht.InputError, match=cause):
        fht.sensitivity(primary, **options)


def test_a_failed_refit_does_not_cost_the_others(primary, monkeypatch):
    def fit_or_fail(model, *_, **options):
        assert "warmup" not in options  # the primary fit chose its own
        if model.x0 == 8:
            raise fht.EngineError("no mode")
        return primary

    monkeypatch.setattr(fht.Model, "fit", fit_or_fail)
    with pytest.warns(fht.FitWarning, match="'x0 = 8' failed, and is left out: no mode"):
        result = fht.sensitivity(primary)
    assert list(result.fits["x0"]) == ["primary", "x0 = 12"]
    assert [len(fits) - 1 for fits in result.fits.values()] == [1, 1, 3, 4]


def test_refits_keep_the_fits_engine_and_cores_unless_told_otherwise(primary, monkeypatch):
    asked = []
    monkeypatch.setattr(comparison, "is_installed", lambda: True)
    monkeypatch.setattr(refits, "fit_each", lambda *given: asked.append(given[-1]) or {})
    fht.sensitivity(primary, x0=[12])
    fht.sensitivity(primary, x0=[12], engine="cmdstan", cores=1)
    assert [(options["engine"], options["cores"]) for options in asked] == [
        ("embedded", 2),
        ("cmdstan", 1),
    ]


def test_refits_keep_the_method_and_the_tuning_that_was_asked_for(primary, monkeypatch):
    asked = []
    monkeypatch.setattr(refits, "fit_each", lambda *given: asked.append(given[-1]) or {})
    settings = {"method": "latent", "warmup": 77, "target_accept": 0.93}
    info = primary.info | settings | {"requested": ["warmup", "target_accept"]}
    fht.sensitivity(replace(primary, posterior=replace(primary.posterior, info=info)), x0=[12])
    assert settings.items() <= asked[0].items()
