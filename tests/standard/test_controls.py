"""The control is the reference of the standard analyses."""

import numpy as np
import pandas as pd
import pytest
from shell import cli

import pystanfht as fht
from pystanfht.definition.controls import likely_controls

pytestmark = pytest.mark.filterwarnings("ignore:The counts show no overdispersion")


def trial(labels, name="arm"):
    """Each subject of the nth arm has n events."""
    rows = [
        (f"{number}-{subject}", time, int(time < 100), label)
        for number, label in enumerate(labels, start=1)
        for subject in range(5)
        for time in [*range(10, 10 * number + 1, 10), 100]
    ]
    return pd.DataFrame(rows, columns=["id", "time", "event", name])


@pytest.mark.parametrize(
    "labels",
    [
        ("PLACEBO", "Active"),
        ("Placebo QD", "Drug 10 mg QD", "Drug 20 mg QD"),
        ("PBO", "ABC-123"),
        ("usual", "training"),
        ("usual_care", "exercise"),
        ("UsualCare", "Exercise"),
        ("Standard of care", "Drug + standard of care"),
        ("Placebo + SOC", "Drug + SOC"),
        ("Placebo", "Drug + placebo", "Active control"),
        ("Placebo", "Non-placebo"),
        ("NonTreated", "Chemo"),
        ("untreated", "treated"),
        ("Sham procedure", "Ablation"),
        ("Vehicle", "Cream"),
        ("Open-loop", "Closed-loop"),
        ("open", "closed"),
        ("Arm B: Control", "Arm A: Closed loop"),
        ("Control group", "Control-IQ"),
        ("Control (saline)", "Albumin"),
        ("conventional control", "intensive control"),
        ("0 mg", "0.5 mg", "10 mg"),
        ("no", "yes"),
        ("off", "on"),
        (False, True),
        (0, 10, 20),
    ],
)
def test_the_control_is_recognised_in_any_order(labels):
    assert likely_controls("arm", labels) == likely_controls("arm", labels[::-1]) == [labels[0]]


@pytest.mark.parametrize(
    "labels",
    [
        ("A", "B"),
        (1, 2),
        ("controlled", "uncontrolled"),
        ("poor control", "good"),
        ("Control-IQ", "Pump"),
        ("glargine", "lispro_mix"),
        ("Placebo then drug", "Drug then placebo"),
        ("Shampoo", "Cream"),
        ("0.5 mg", "10 mg"),
        ("Drug + usual care", "Other drug"),
    ],
)
def test_other_labels_show_no_one_control(labels):
    assert len(likely_controls("arm", labels)) != 1


def test_an_indicator_of_placebo_has_its_control_at_1():
    assert fht.rates(trial([0, 1], "placebo"), "placebo")["level"].tolist() == [1, 0]


def test_rates_are_against_the_control_unless_another_is_named():
    table = trial(["Active", "Placebo"])
    ordered = table.assign(arm=pd.Categorical(table["arm"], ["Active", "Placebo"]))
    for found in (fht.rates(table, "arm"), fht.rates(ordered, "arm")):
        assert found["level"].tolist() == ["Placebo", "Active"]
        np.testing.assert_allclose(found["rate_ratio"], [1, 0.5])
        assert not found.attrs["notes"]
    np.testing.assert_allclose(fht.rates(table, "arm", reference="active")["rate_ratio"], [1, 2])


def test_the_shell_says_which_arm_it_took(tmp_path):
    trial(["A", "B"]).to_csv(tmp_path / "trial.csv", index=False)
    command = ["rates", tmp_path / "trial.csv", "--by", "arm"]
    assert "so A was taken as the reference" in cli(*command).stdout
    assert "was taken" not in cli(*command, "--reference", "A").stdout
