import inspect
import json
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pandas as pd
import pytest
from interface import interface
from made_up import SAVED
from shell import QUICK, cli

import pystanfht as fht
from pystanfht.cli.modelling import sampler_options
from pystanfht.cli.reader import reader_options


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("essai clinique é")
    assert (
        cli("simulate", "--n", "30", "--seed", "1", "--out", "trial.csv", cwd=folder).returncode
        == 0
    )
    text = (folder / "trial.csv").read_text()
    (folder / "trial.csv").write_text(text.replace("SYN-0001", "=1+1"))
    return folder


def test_describe(folder):
    table = pd.read_csv(folder / "trial.csv")
    described = json.loads(cli("describe", "trial.csv", "--json", cwd=folder).stdout)
    assert (described["subjects"], described["events"]) == (30, table["event"].sum())
    assert "glargine, lispro_mix" in cli("describe", "trial.csv", cwd=folder).stdout


def test_the_readers_options_reach_it(tmp_path):
    (tmp_path / "ae.csv").write_text(
        "pt,day,term\n1,03/01/2024,a\n1,,a\n1,01/01/2024,b\n2,05/01/2024,c\n"
    )
    (tmp_path / "dm.csv").write_text(
        "pt,in,out\n1,02/01/2024,09/01/2024\n2,01/01/2024,06/01/2024\n"
    )
    options = "--id pt --time day --subjects dm.csv --entry in --exit out --date-order dmy"
    options += " --events-where term=a --events-where term=b --drop missing,early"
    printed = cli("describe", "ae.csv", *options.split(), cwd=tmp_path).stdout
    assert "2 (1 event-free)" in printed
    assert "14 days in all" in printed
    assert printed.count("Dropped 1 row(s)") == 3


def test_labels_print_in_any_locale(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (tmp_path / "a.csv").write_text(
        "id,time,event,site\n1,2,1,Łódź\n1,3,0,Łódź\n", encoding="utf-8"
    )
    command = [sys.executable, "-m", "pystanfht", "describe", "a.csv"]
    assert r"\u0141" in subprocess.check_output(command, cwd=tmp_path, text=True)


def test_every_argument_of_the_reader_is_a_flag():
    arguments = list(inspect.signature(fht.read_events).parameters)
    assert set(arguments[1:]) == set(inspect.signature(reader_options).parameters)


def test_fit_then_compare(folder):
    fit = ["fit", "trial.csv", "--volatility", "arm + bmi", "--barrier", "1", "--paper", *QUICK]
    done = cli(*fit, "--out", "full", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "arm[T.lispro_mix]" in done.stdout
    assert "Warning: The effective sample size" in done.stderr
    saved = fht.load(folder / "full")
    summary = pd.read_csv(folder / "full" / "summary.csv", dtype=str, keep_default_na=False)
    assert summary["component"].tolist() == ["", *"11122212", "", *"12"]
    assert json.loads((folder / "full" / "criteria.json").read_text()) == dict(saved.criteria())
    membership = pd.read_csv(folder / "full" / "membership.csv")
    assert list(membership) == ["id", "p1", "p2", "component"]
    assert (membership["id"][0], saved.membership()["id"][0]) == ("'=1+1", "=1+1")

    again = cli(*fit, "--out", "full", cwd=folder)
    assert (again.returncode, "--overwrite" in again.stderr) == (2, True)
    assert cli(*fit, "--structure", "CS-N", "--out", "single", cwd=folder).returncode == 0
    compared = cli("compare", "full", "single", cwd=folder).stdout
    assert f"{saved.criteria()['dic']:.1f}" in compared
    assert "LPML - best (SE)" in compared
    for result in ("full", "comparison"):
        assert "<img" in (folder / result / "report.html").read_text(encoding="utf-8")
    repeated = cli("compare", "full", "single", cwd=folder)
    assert (repeated.returncode, "was kept" in repeated.stderr) == (0, True)
    assert "holds a fit" in cli("compare", "full", "single", "--out", "full", cwd=folder).stderr


def test_predictions_from_a_fit_saved_by_an_earlier_release(tmp_path):
    path = SAVED / "format_1.nc"
    fit = fht.load(path)

    def assert_writes(expected, command, *arguments):
        done = cli(command, path, *arguments, "--out", "table.csv", "--overwrite", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert fit.warnings[0] in done.stderr
        table = pd.read_csv(tmp_path / "table.csv")
        pd.testing.assert_series_equal(table["median"], expected["median"])
        return table

    expected = fit.predict({"arm": "glargine", "insulin": [5, 20]}, [7, 30])
    at = ["--at", "arm=glargine", "--at", "insulin=5", "--at", "insulin=20"]
    assert_writes(expected, "predict", *at, "--days", "7,30")
    (tmp_path / "profiles.csv").write_text("=name;arm;insulin\n=A1;glargine;5,0\n@b;glargine;20\n")
    table = assert_writes(expected, "predict", "--profiles", "profiles.csv", "--days", "7,30")
    assert table["'=name"].unique().tolist() == ["'=A1", "'@b"]
    table = assert_writes(fit.contrast("insulin", [5, 20]), "contrast", "insulin", "5", "20")
    assert table["unit"].iloc[0] == "events a day"
    printed = cli("contrast", path, "insulin", "5", "20", "--draws", "20", cwd=tmp_path).stdout
    assert printed.startswith("Rates and their differences are in events a day.\n")
    assert_writes(fit.predict_patients(ids="SYN-0002"), "patients", "--ids", "SYN-0002")
    (tmp_path / "new.csv").write_text("id,time,event,arm,insulin\nN,30,0,glargine,8\n")
    assert_writes(
        fit.predict_patients(tmp_path / "new.csv", 7), "patients", "new.csv", "--days", "7"
    )
    (tmp_path / "odd.csv").write_text("id,time,event,arm,insulin\nTotal,30,0,glargine,8\n")
    odd = cli("patients", path, "odd.csv", cwd=tmp_path)
    assert (odd.stdout + odd.stderr).count("If it is a row of totals") == 1
    unseen = cli("predict", path, "--at", "arm=placebo", cwd=tmp_path)
    assert (unseen.returncode, "never saw" in unseen.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fit", "trial.csv", "--volatility", "weight", "--out", "bad"], "'weight'"),
        (["fit", "trial.csv", "--x0", "3", "--out", "bad"], "x0 must be above"),
        (["fit", "trial.csv", "--out", "trial.csv"], "a folder is needed"),
        (["describe", "absent.csv"], "absent.csv"),
        (["compare", "a", "b"], "no saved fit"),
        (["simulate", "--out", "trial.csv"], "--overwrite"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(folder, arguments, cause):
    done = cli(*arguments, cwd=folder)
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert not (folder / "bad").exists()


def test_starting_up_loads_nothing_heavy():
    code = "import sys, pystanfht.cli; print({'numpy', 'pandas', 'stanli'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_every_option_of_a_model_and_a_fit_is_a_flag():
    flags = {
        f"pystanfht fit --{field.name.replace('_', '-')}"
        for field in fields(fht.Model)
        if field.repr
    }
    assert len(flags) > 15 and flags <= interface()
    arguments = set(inspect.signature(fht.Model.fit).parameters) - {"self", "events", "progress"}
    assert arguments == set(inspect.signature(sampler_options).parameters)


@pytest.mark.second_tier
def test_the_familys_flags_reach_the_model(folder):
    (folder / "inits.toml").write_text("rho = [0.3, 0.7]\ngamma = 0.1\n")
    flags = ["--frailty", "shared", "--frailty-df", "7", "--weights", "arm", "--own-barrier"]
    flags += ["--paper"]
    flags += ["--prior", "theta1=half-normal(1)", "--prior", "gamma_sd=1", "--inits", "inits.toml"]
    done = cli(
        "fit", "trial.csv", *flags, "--prior-draws", "10", *QUICK, "--out", "wide", cwd=folder
    )
    assert done.returncode == 0, done.stderr
    priors = fht.Priors(theta1="half-normal(1)", gamma_sd=1)
    options = {"frailty": "shared", "frailty_df": 7, "weights": "arm", "own_barrier": True}
    assert fht.load(folder / "wide").model == fht.Model.paper(priors=priors, **options)
    assert "paper_dic" in json.loads((folder / "wide" / "criteria.json").read_text())
    assert "could not be made" not in done.stderr
    cli(
        "fit",
        "trial.csv",
        "--sparse",
        "--components",
        "3",
        *QUICK,
        "--out",
        "wide",
        "--overwrite",
        cwd=folder,
    )
    assert len(pd.read_csv(folder / "wide" / "occupied.csv")) == 3
    assert not (folder / "wide" / "membership.csv").exists()


def test_components(folder):
    done = cli("components", "trial.csv", "--up-to", "2", *QUICK, "--out", "counts", cwd=folder)
    assert done.returncode == 0
    table = pd.read_csv(folder / "counts" / "comparison.csv", index_col="model")
    assert len(table) == 2
    for count in (1, 2):
        fit = fht.load(folder / "counts" / f"K{count}.nc")
        assert fit.model.component_count == count
        for name in ("dic", "lpml"):
            assert table.at[f"K{count}", name] == pytest.approx(fit.criteria()[name])
            assert f"{fit.criteria()[name]:.1f}" in done.stdout


def test_fits_help_has_each_option_once_and_the_main_ones_first():
    sections = cli("fit", "--help").stdout.split("\n\n")
    listed = [re.findall(r"^  (--[\w-]+)", section, re.M) for section in sections]
    main = next(filter(None, listed))
    assert {"--volatility", "--out", "--id"} <= set(main) and max(map(len, listed)) < 25
    flags = [entry.split()[-1] for entry in interface() if entry.startswith("pystanfht fit --")]
    assert sorted(flag for section in listed for flag in section) == sorted([*flags, "--help"])


def test_dir_of_a_model_shows_only_what_is_documented():
    shown = dir(fht.Model())
    assert {"fit", "paper", "volatility", "structure", "hazards"} <= set(shown)
    manual = (Path(__file__).parents[2] / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in shown if not re.search(rf"[`.( ]{name}[`(=,]", manual)] == []
