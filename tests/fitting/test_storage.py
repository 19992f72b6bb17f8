import pickle
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up import SAVED

import pystanfht as fht


def test_a_fit_survives_saving(mixture_fit, tmp_path):
    mixture_fit.save(tmp_path / "año 1" / "fit.nc")
    loaded = fht.load(tmp_path / "año 1")
    for table in ("summary", "membership", "cpo"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(mixture_fit, table)())
    pd.testing.assert_series_equal(loaded.criteria(), mixture_fit.criteria())
    pd.testing.assert_frame_equal(loaded.events.subjects, mixture_fit.events.subjects)
    pd.testing.assert_frame_equal(loaded.events.gaps, mixture_fit.events.gaps)
    for group in ("posterior", "sample_stats", "log_likelihood"):
        xr.testing.assert_identical(loaded.to_arviz()[group], mixture_fit.to_arviz()[group])
    assert (loaded.model, loaded.info) == (mixture_fit.model, mixture_fit.info)


def test_saving_keeps_every_doubt_and_how_the_events_were_read(tmp_path):
    """None has its default, which a loss would also give."""
    reading = {
        "unit": 7.0,
        "time_unit": 7.0,
        "window": (7.0, 70.0),
        "once_a_day": True,
        "changing": {"weight": ["SYN-0001"]},
        "dropped": [{"reason": "a slip", "subjects": 0, "rows": 1, "ids": ["SYN-0002"]}],
        "notes": ["A note.", "A doubt about the data."],
        "warnings": ["A doubt about the data."],
        "cautions": {"ward": "It may hold codes."},
    }
    fit = fht.load(SAVED / "format_1.nc")
    run_in = pd.Series(np.arange(len(fit.events.subjects)) / 2, fit.events.subjects.index)
    posterior = replace(fit.posterior, events=replace(fit.events, **reading, run_in=run_in))
    replace(fit, posterior=posterior, warnings=["A doubt."]).save(tmp_path / "fit.nc")
    loaded = fht.load(tmp_path)
    assert {name: getattr(loaded.events, name) for name in reading} == reading
    assert loaded.events.run_in.equals(run_in)
    assert loaded.warnings == ["A doubt."]


def test_a_fit_can_be_sent_to_another_process(mixture_fit):
    expected = mixture_fit.predict(draws=5)
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(mixture_fit)).predict(draws=5), expected
    )


def test_home_is_expanded_and_a_folder_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    fit = fht.load(SAVED / "format_1.nc")
    fit.save("~/copy.nc")
    assert fht.load(tmp_path / "copy.nc").model == fht.load("~/copy.nc").model == fit.model
    with pytest.raises(fht.InputError, match="is a folder"):
        fit.save(tmp_path)


def test_format_1_opens_whole():
    fit = fht.load(SAVED / "format_1.nc")
    expected = pd.read_csv(SAVED / "format_1_summary.csv")
    pd.testing.assert_series_equal(fit.summary()["mean"], expected["mean"])
    assert fit.summary()["term"].dropna().tolist() == expected["term"].dropna().tolist()
    assert fit.model == fht.Model.paper("arm + log(insulin)", "1", priors=fht.Priors(beta_sd=2))
    assert fit.membership()["id"][0] == "SYN-0001"
    assert fit.events.subjects["arm"].cat.categories.tolist() == ["lispro_mix", "glargine"]
    assert fit.events.describe()["subjects"] == 20
    assert fit.cpo()["log_cpo"].sum() == pytest.approx(fit.criteria()["lpml"])
    assert any("effective sample size" in doubt for doubt in fit.warnings)


def test_format_2_opens_whole():
    fit = fht.load(SAVED / "format_2.nc")
    expected = pd.read_csv(SAVED / "format_2_summary.csv")
    pd.testing.assert_series_equal(fit.summary()["mean"], expected["mean"])
    assert (fit.model.volatility, fit.events.unit) == ("arm", 7)
    assert fit.events.dropped[0]["ids"] == ["SYN-0001"]
    assert "rounded to whole multiples of 7 days" in fit.events.notes[0]


def test_format_3_opens_whole():
    fit = fht.load(SAVED / "format_3.nc")
    expected = pd.read_csv(SAVED / "format_3_summary.csv")
    pd.testing.assert_frame_equal(
        fit.summary()[["parameter", "mean"]], expected[["parameter", "mean"]]
    )
    priors = fht.Priors(alpha_sd=3, beta_sd=2, gamma_sd=1, theta1="half-normal(1)")
    options = {"frailty": "correlated", "frailty_df": 5, "weights": "arm", "own_barrier": True}
    assert fit.model == fht.Model.paper(priors=priors, **options)


def test_format_3_opens_a_sparse_mixture_whole():
    fit = fht.load(SAVED / "format_3_sparse.nc")
    assert fit.summary()["parameter"].tolist()[-3:] == ["theta3", "theta_between", "occupied"]
    assert fit.occupied().eval("components * probability").sum() == pytest.approx(
        fit.summary()["mean"].iloc[-1]
    )


def test_format_4_opens_whole():
    fit = fht.load(SAVED / "format_4.nc")
    expected = pd.read_csv(SAVED / "format_4_summary.csv")
    pd.testing.assert_series_equal(fit.summary()["mean"], expected["mean"])
    assert fit.model.priors == fht.Priors.weak()
    assert fit.info["structure_choice"]["chosen"] == fit.model.structure
    assert fit.checks()["p_value"][:2].between(0.025, 0.975).all()


def test_format_4_keeps_how_the_events_were_observed():
    fit = fht.load(SAVED / "format_4_observed.nc")
    assert fit.model == fht.Model("x", structure="CS-N", first_gap="stationary")
    assert (fit.events.window, fit.events.once_a_day) == ((5, 35), True)
    assert fit.events.spells()[["start", "length"]][:2].values.tolist() == [[5, 10], [20, 15]]
    assert fit.predict(days=5, quantities="risk")["median"].item() == pytest.approx(0.29209, 1e-4)


def test_a_practical_fit_of_format_4_opens_with_the_answer_that_it_had():
    fit = fht.load(SAVED / "format_4_arms.nc")
    pd.testing.assert_frame_equal(fit.effects(), pd.read_csv(SAVED / "format_4_arms_effects.csv"))
    assert "is 0.23 times that with control (95% interval 0.11 to 0.40)" in str(fit)
    assert [doubt.kind for doubt in fit.warnings] == ["convergence", "sampler", "criteria"]


def test_format_5_keeps_its_anchored_answer_and_the_kinds_of_its_doubts():
    fit = fht.load(SAVED / "format_5.nc")
    pd.testing.assert_frame_equal(fit.effects(), pd.read_csv(SAVED / "format_5_effects.csv"))
    kinds = [doubt.kind for doubt in pickle.loads(pickle.dumps(fit.warnings))]
    assert kinds == ["convergence", "sampler", "criteria"]


def test_no_table_or_array_that_a_fit_hands_out_can_change_it():
    fit = fht.load(SAVED / "format_1.nc")
    before = str(fit)
    summary, loo = fit.summary(), fit.loo()
    summary.loc[0, "mean"] = loo.loc[0, "elpd_loo"] = 99
    fit.to_arviz().posterior["beta"][0] = 99
    with pytest.raises(ValueError, match="read-only"):
        fit.posterior.groups["posterior"]["beta"].values[0] = 99
    assert str(fit) == before


def test_a_saved_fit_is_replaced_only_on_request(tmp_path):
    fit, path = fht.load(SAVED / "format_1.nc"), tmp_path / "fit.nc"
    path.write_text("earlier")
    with pytest.raises(fht.InputError, match="overwrite=True"):
        fit.save(path)
    assert path.read_text() == "earlier"
    fit.save(path, overwrite=True)
    assert fht.load(path).model == fit.model


def test_a_stored_formula_cannot_run_code(tmp_path):
    fit, witness = fht.load(SAVED / "format_1.nc"), tmp_path / "witness"
    object.__setattr__(fit.model, "volatility", f"I(open({str(witness)!r}, 'w'))")
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(fht.InputError, match="not allowed"):
        fht.load(tmp_path / "fit.nc")
    assert not witness.exists()


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("zeros", [4096, 8])
def test_a_damaged_fit_is_refused_or_is_the_same(tmp_path, zeros):
    fit, path = fht.load(SAVED / "format_5.nc"), tmp_path / "fit.nc"
    fit.save(path)
    whole, refused = path.read_bytes(), 0
    with h5py.File(path) as file:
        chunks = [file[name].id.get_chunk_info(0) for name in ("posterior/beta", "criteria/dic")]
    offsets = [*(chunk.byte_offset for chunk in chunks), whole.index(b"GCOL") + 16]
    offsets += np.random.default_rng(zeros).integers(len(whole) - zeros, size=12).tolist()
    for offset in offsets:
        path.write_bytes(whole[:offset] + bytes(zeros) + whole[offset + zeros :])
        try:
            loaded = fht.load(path)
        except fht.InputError as error:
            refused += "damaged" in str(error)
            continue
        assert (loaded.info, loaded.warnings) == (fit.info, fit.warnings)
        pd.testing.assert_frame_equal(loaded.events.gaps, fit.events.gaps)
        for name, group in fit.posterior.groups.items():
            xr.testing.assert_identical(loaded.posterior.groups[name], group)
    assert refused >= 3


def test_unreadable_files_are_explained(tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(fht.InputError, match="no saved fit"):
        fht.load(path)
    path.write_bytes((SAVED / "format_1.nc").read_bytes()[:5000])
    with pytest.raises(fht.InputError, match="damaged"):
        fht.load(path)
    path.write_bytes((SAVED / "format_1.nc").read_bytes())
    with h5py.File(path, "a") as file:
        file.attrs["pystanfht_format"] = 99
    with pytest.raises(fht.InputError, match="Upgrade"):
        fht.load(path)


@pytest.mark.parametrize("name", ["format_5_leaving", "format_5_changing"])
def test_format_5_keeps_its_answer_with_leaving_and_with_a_cross_over(name):
    effects, expected = fht.load(SAVED / f"{name}.nc").effects(), SAVED / f"{name}_effects.csv"
    pd.testing.assert_frame_equal(effects, pd.read_csv(expected).filter(regex="^(?!unlinked_)"))
