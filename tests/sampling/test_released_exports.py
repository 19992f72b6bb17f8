"""Folders that the last release exported, and users then edited, still fit."""

import shutil

import leavers
import pytest
from conftest import quiet_fit, single_component
from made_up import SAVED
from test_editing import QUICK, edited

import pystanfht as fht

PRACTICAL = {"first_gap": "auto", "rounding": "times", "priors": fht.Priors.weak()}


@pytest.mark.parametrize(
    ("name", "options"),
    [("paper", {}), ("practical", PRACTICAL), ("family", {"frailty": "correlated"})],
)
def test_each_export_fits_with_its_edit(tmp_path, name, options):
    shutil.unpack_archive(SAVED / "stan_folders_f5bbffe.zip", tmp_path)
    old, new = "beta_slopes ~ normal(0, beta_sd)", "beta_slopes ~ normal(0, 0.001)"
    model = edited(tmp_path / name, "fht_mixture.stan", old, new, **options)
    fit = quiet_fit(model, single_component(20, seed=1), **QUICK)
    assert fit.info["stan"]["keeps_likelihood"]
    assert abs(fit.summary().query("parameter == 'beta' and term == 'x'")["mean"].item()) < 0.05


def test_an_export_with_a_clock_and_deaths_gets_all_the_data_that_it_declares(tmp_path):
    shutil.unpack_archive(SAVED / "stan_folders_f5bbffe.zip", tmp_path)
    events = fht.read_events(leavers.table(12, seed=2, death=[1.5, 0]), death="death")
    model = fht.Model(structure="CS-N", trend="1", stan_file=tmp_path / "clock")
    assert quiet_fit(model, events, chains=1, draws=20, warmup=20).info["stan"]["keeps_likelihood"]


def test_a_folder_without_a_format_is_refused(tmp_path):
    shutil.unpack_archive(SAVED / "stan_folder_1.zip", tmp_path)
    with pytest.raises(fht.InputError, match=r"no line that says.*CHANGELOG"):
        fht.Model.paper("x", stan_file=tmp_path).fit(single_component(20, seed=1))
