"""What a fit settles from its trial: the control, an arm in numbers, and the spread's centre."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pystanfht as fht
from pystanfht.fitting.preparation import prepared
from pystanfht.studies.scenarios import read_scenario

pytestmark = pytest.mark.filterwarnings("ignore::pystanfht.FitWarning")
SAVED = Path(__file__).parents[1] / "saved"
QUICK = {"chains": 2, "draws": 60, "warmup": 60, "cores": 1, "seed": 1, "progress": False}
TRUTH = {"alpha": [2.2], "theta1": 0.1, "theta2": 0.1, "seed": 1}
PATIENTS = pd.DataFrame({"arm": ["Active", "Placebo"] * 30, "year": [2019, 2021, 2023] * 20})
TRIAL = fht.Model("arm", "1").simulate(
    PATIENTS, follow_up=[84] * 50 + [40] * 10, beta=[0.8, 0.4], **TRUTH
)


def fitted(table, volatility="arm", **options):
    model = fht.Model(volatility, "1", structure="CS-N", first_gap="stationary", **options)
    return model.fit(table, engine="embedded", **QUICK)


def terms(volatility, table, **options):
    model, events = prepared(fht.Model(volatility, **options), fht.read_events(table))
    return model.designs(events.course)["beta"].terms[1:]


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.nc"
    fitted(TRIAL, spread="arm + year").save(path)
    return fht.load(path)


def test_every_result_is_against_the_control(fit):
    assert set(fit.summary()["term"].dropna()) == {"Intercept", "arm[T.Active]", "year"}
    tipping = fht.sensitivity(fit, "dropout").tipping()
    for table in (fit.effects(), fit.contrast("arm"), tipping):
        assert set(table["reference"]) == {"Placebo"}
    assert fit.effects().query("quantity == 'rate_ratio'")["hdi_high"].item() < 1
    assert set(fit.effects(reference="Active")["reference"]) == {"Active"}


def test_a_spread_by_a_measurement_has_its_variance_at_the_mean(fit, tmp_path):
    centred = fitted(TRIAL, spread="arm + center(year)")
    np.testing.assert_allclose(fit.summary()["mean"], centred.summary()["mean"], atol=0.08)
    fht.write_report(fit, tmp_path / "report.html", reference="Active")
    assert "With Placebo, the event rate" in (tmp_path / "report.html").read_text()


def test_a_scenario_keeps_the_fits_terms_without_its_reference(fit):
    scenario = read_scenario(fit)
    assert not {"reference", "as_written", "period_term"} & set(scenario["model"])
    assert scenario["subjects"]["arm"]["categories"] == ["Placebo", "Active"]
    assert scenario["model"]["spread_centred"]
    assert scenario["coded_on"] == len(PATIENTS)


def test_the_simulator_follows_only_a_reference_that_is_named():
    def counts(**options):
        model = fht.Model("arm", "1", **options)
        table = model.simulate(PATIENTS, follow_up=84, beta=[0.8, 0.8], **TRUTH)
        return table.groupby("arm", observed=True)["event"].sum()

    assert counts().idxmax() == "Placebo"
    assert counts(reference="placebo").idxmax() == "Active"


def test_a_named_reference_wins():
    assert terms("arm", TRIAL, reference="active") == ["arm[T.Placebo]"]
    assert terms("C(arm, Treatment('Active'))", TRIAL)[0].endswith("[T.Placebo]")
    with pytest.raises(fht.InputError, match="not a level"):
        terms("arm", TRIAL, reference="Sham")
    with pytest.raises(fht.InputError, match="No arm is evident"):
        terms("year", TRIAL, reference="Placebo")


def test_an_arm_in_three_numbers_is_a_category():
    table = TRIAL.assign(arm=TRIAL["id"] % 3 + 1, dose=TRIAL["id"] % 3 * 10.0)
    assert terms("arm", table) == ["arm[T.2]", "arm[T.3]"]
    assert terms("arm", table, reference=3) == ["arm[T.1]", "arm[T.2]"]
    assert terms("C(arm, Treatment(2))", table)[0].endswith("[T.1]")
    assert terms("dose", table, arm="dose") == ["dose[T.10]", "dose[T.20]"]
    assert terms("dose", table) == ["dose"]
    assert terms("I(arm)", table) == ["I(arm)"]
    renamed = table.rename(columns={"arm": "treatment_years"})
    assert terms("treatment_years", renamed) == ["treatment_years"]


def test_without_an_evident_control_the_answer_says_so_and_other_analyses_ask():
    fit = fitted(TRIAL.assign(arm=TRIAL["id"] % 3 + 1))
    assert "so arm = 1 was taken as the reference" in str(fit)
    assert fit.effects().query("quantity == 'rate_ratio'")["level"].tolist() == [2, 3]
    with pytest.raises(fht.InputError, match="--reference"):
        fht.sensitivity(fit, "dropout")
    with pytest.raises(fht.InputError, match="--reference"):
        fht.plan(fit, 0.5)
    assert set(fht.sensitivity(fit, "dropout", reference=3).tipping()["reference"]) == {3}


def test_an_earlier_formats_fit_and_its_refits_keep_their_reference_and_terms():
    old = fht.load(SAVED / "format_5_leaving.nc")
    assert set(old.effects(draws=20)["reference"]) == {"Active"}
    model, events = prepared(old.model, old.events)
    assert model.designs(events.course).terms == old.posterior.designs.terms
    assert not model.spread_centred
