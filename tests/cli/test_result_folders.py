"""No command replaces or removes a file that is the user's, and an output is what its name says."""

import gzip
import hashlib
import json
import os
import shutil
from pathlib import Path
from unittest import mock

import made_up
import pandas as pd
import pytest
from conftest import single_component
from shell import QUICK, cli

import pystanfht as fht
from pystanfht import studies
from pystanfht.cli import outputs
from pystanfht.cli.folders import FIGURES, RESULT_FILES
from pystanfht.files import check_destination

SAVED = made_up.SAVED / "format_4.nc"
RECORD = ".pystanfht-result.json"
COMMANDS = {
    "fit": ["fit", "events.csv", *QUICK],
    "components": ["components", "events.csv", "--up-to", "2", *QUICK],
    "sensitivity": ["sensitivity", SAVED, "--x0", "12"],
    "compare": ["compare", SAVED, "other.nc"],
    "plan": ["plan", SAVED, "--rate-ratio", "0.5"],
    "validate": ["validate", SAVED, "--landmark", "20", "--days", "7"],
    "export": ["export", "events.csv", "--paper", "--structure", "CS-N"],
}
NAMES = {
    command: [*names, "analysis.toml", "report.html"] for command, names in RESULT_FILES.items()
}
NAMES["components"].append("K2.nc")
NAMES["export"] = ["data.json", "inits.json", "fht_mixture.stan", "functions/series.stan"]
# None of their inputs exists, so a refusal of the output shows that no work was begun.
ONE_FILE = ["rates a.csv --by arm", "effects a", "predict a", "patients a", "contrast a arm"]
ONE_FILE += ["checks a", "simulate --scenario a", "episodes a.csv"]


@pytest.fixture
def out(tmp_path, monkeypatch):
    """With a saved fit for every fit, and a blank page for every report."""
    fit = mock.create_autospec(
        fht.Model.fit, side_effect=lambda *_, **__: made_up.saved("format_4")
    )
    monkeypatch.setattr(fht.Model, "fit", fit)
    for name in ("write_report", "write_fit_report", "write_comparison_report"):
        monkeypatch.setattr(outputs, name, lambda *given: given[-1].touch())
    single_component(10, seed=1).to_csv(tmp_path / "events.csv", index=False)
    shutil.copy(SAVED, tmp_path / "other.nc")
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


def run(command, out, *more):
    return cli(*COMMANDS[command], "--out", "out", *more, cwd=out.parent)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_users_file_with_a_results_name_survives(out, command):
    for name in NAMES[command]:
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_text("mine")
        done = run(command, out, "--overwrite")
        assert (done.returncode, name in done.stderr) == (2, True)
        assert contents(out) == {name: b"mine"}
        (out / name).unlink()
    fht.Model.fit.assert_not_called()  # the refusal comes before the wait


def test_inputs_with_the_names_of_another_result_survive_in_the_working_folder(out):
    events = single_component(10, seed=1)
    events.drop(columns="x").to_csv(out / "scores.csv", index=False)
    events[["id", "x"]].drop_duplicates().to_csv(out / "groups.csv", index=False)
    (out / "K1.nc").write_text("mine")
    before = contents(out)
    for _ in range(2):
        command = "fit scores.csv --subjects groups.csv --out . --overwrite"
        assert cli(*command.split(), cwd=out).returncode == 0
        assert before.items() < contents(out).items()


def test_overwriting_removes_the_earlier_result_but_for_inputs_and_changed_files(out):
    assert run("components", out).returncode == 0
    refused = run("sensitivity", out)
    assert (refused.returncode, "--overwrite" in refused.stderr) == (2, True)
    done = cli("compare", "out/K1.nc", "other.nc", "--out", "out", "--overwrite", cwd=out.parent)
    assert done.returncode == 0
    assert set(contents(out)) == {RECORD, "K1.nc", "comparison.csv", "analysis.toml", "report.html"}

    (out / "comparison.csv").write_text("with my notes")
    refused = run("compare", out, "--overwrite")
    assert (refused.returncode, "perhaps with your edits" in refused.stderr) == (2, True)
    done = run("sensitivity", out, "--overwrite")
    assert (done.returncode, "still holds comparison.csv" in done.stderr) == (0, True)
    left = {RECORD, "comparison.csv", "sensitivity.csv", "estimates.csv"}
    left |= {"analysis.toml", "report.html"}
    assert (set(contents(out)), contents(out)["comparison.csv"]) == (left, b"with my notes")


def test_a_report_that_we_wrote_again_is_still_ours(out):
    run("fit", out)
    assert cli("report", ".", "--out", "report.html", "--overwrite", cwd=out).returncode == 0
    assert run("fit", out, "--overwrite").returncode == 0


def test_a_folder_without_a_record_loses_only_what_is_replaced(out):
    run("fit", out)
    for name in (RECORD, "analysis.toml", "standard.csv", "tables.docx", *FIGURES):
        (out / name).unlink(missing_ok=True)  # version 0.1 wrote none of these
    (out / "report.html").write_text("<!DOCTYPE html>\n<footer>Written by pystanfht 0.1.0.")
    (out / "occupied.csv").write_text("components,probability,mcse\n1,1,0\n")
    (out / "effects.csv").write_text("my,own\n1,2\n")
    refused = run("fit", out, "--overwrite")
    assert (refused.returncode, "holds effects.csv, which" in refused.stderr) == (2, True)
    (out / "effects.csv").rename(out / "scores.csv")
    before = contents(out)
    assert run("fit", out).returncode == 2
    assert run("fit", out, "--overwrite").returncode == 0
    after = contents(out)
    assert [after[name] == before[name] for name in ("occupied.csv", "scores.csv")] == [True] * 2
    assert after["report.html"] != before["report.html"]


def test_a_record_reaches_nothing_outside_its_folder(out):
    run("compare", out)
    outside = out.parent / "events.csv"
    (out / "up").symlink_to(out.parent)
    (out / "link.csv").symlink_to(outside)
    record = json.loads((out / RECORD).read_text())
    digest = hashlib.sha256(outside.read_bytes()).hexdigest()
    names = ["../events.csv", str(outside), "up/events.csv", "link.csv", "", ".", "\0"]
    record["files"] |= dict.fromkeys(names, digest)
    (out / RECORD).write_text(json.dumps(record))
    assert run("compare", out, "--overwrite").returncode == 0
    assert outside.exists() and (out / "link.csv").exists()


def test_an_export_keeps_edits_and_shares_its_folder_with_a_fit(out):
    run("export", out)
    main = out / "fht_mixture.stan"
    main.write_text(main.read_text() + "// mine\n")
    sources = {name: text for name, text in contents(out).items() if name.endswith(".stan")}
    assert run("export", out, "--stan-file", main, "--overwrite").returncode == 0
    assert run("fit", out, "--overwrite").returncode == 0
    assert "perhaps with your edits" in run("export", out, "--overwrite").stderr
    assert sources.items() < contents(out).items()
    main.unlink()
    assert run("export", out, "--overwrite").returncode == 0
    assert fht.load(out).model == fht.load(SAVED).model


def test_a_study_resumes_over_its_own_tables_alone(tmp_path, monkeypatch):
    folder = shutil.copytree(made_up.SAVED / "study_format_2", tmp_path / "study")
    monkeypatch.setattr(studies, "make_plan", lambda *_: studies.saved.read_plan(folder)[0])
    monkeypatch.setattr(studies, "save_figure", lambda *_, **__: None)
    command = ("study", "--truth", "CS-I", "--replicates", 2, "--out", folder)
    for name in ("fits.csv", "power.csv"):  # before there is a record, and after
        (folder / name).write_text("mine")
        done = cli(*command)
        assert (done.returncode, name in done.stderr) == (2, True)
        assert (folder / name).read_text() == "mine"
        (folder / name).unlink()
        assert cli(*command).returncode == 0


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
@pytest.mark.parametrize(
    "command",
    [
        "rates {} --by arm",
        "rates events.csv --subjects {} --by arm",
        "predict other.nc --profiles {}",
        "patients other.nc {}",
        "episodes {}",
        "episodes out",
    ],
)
def test_an_input_is_never_the_output(out, command, link):
    (out / "a.csv").write_text("mine")
    if link:
        link(out / "a.csv", out.parent / "b.csv")
    words = command.format("b.csv" if link else out / "a.csv").split()
    done = cli(*words, "--out", "out/a.csv", "--overwrite", cwd=out.parent)
    assert (done.returncode, "This command reads" in done.stderr) == (2, True)
    assert contents(out) == {"a.csv": b"mine"}


def test_a_results_own_file_is_kept_while_it_is_an_input(out):
    run("export", out)
    before = contents(out)
    done = run("export", out, "--stan-file", out, "--extra-data", out / "inits.json", "--overwrite")
    assert ("This command reads" in done.stderr, contents(out)) == (True, before)


@pytest.mark.parametrize("command", ONE_FILE)
def test_a_wrong_ending_or_a_taken_name_is_refused_before_the_work(tmp_path, command):
    (tmp_path / "t.csv").write_text("mine")
    causes = dict.fromkeys(["t.rtf", "t.XLSX", "t.tsv", "t.json", "t.html"], "ends in .csv")
    for name, cause in (causes | {"t.csv": "--overwrite"}).items():
        done = cli(*command.split(), "--out", name, cwd=tmp_path)
        assert (done.returncode, cause in done.stderr) == (2, True)
    assert contents(tmp_path) == {"t.csv": b"mine"}


def test_reports_fits_and_folders_refuse_a_wrong_ending(out):
    fit = fht.load(SAVED)
    assert "ends in .html" in cli("report", SAVED, "--out", out / "r.doc").stderr
    with pytest.raises(fht.InputError, match=r"ends in \.html"):
        fht.write_report(fit, out / "r.PDF")
    with pytest.raises(fht.InputError, match=r"ends in \.nc"):
        fit.save(out / "fit.pkl")
    done = cli(*COMMANDS["compare"], "--out", "out/c.HTML", cwd=out.parent)
    assert ("would be a folder" in done.stderr, contents(out)) == (True, {})


def test_other_true_endings_are_written(tmp_path):
    for name in ("T.CSV", "t", "t.csv.GZ"):
        assert cli("simulate", "--n", 30, "--seed", 1, "--out", tmp_path / name).returncode == 0
    files = contents(tmp_path)
    assert files["T.CSV"] == files["t"] == gzip.decompress(files["t.csv.GZ"])
    assert pd.read_csv(tmp_path / "t")["id"].nunique() == 30


def test_a_device_or_a_pipe_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    for path in (tmp_path / "pipe.csv", Path("/dev/stdout")):
        with pytest.raises(fht.InputError, match="a device or a pipe"):
            check_destination(path, overwrite=True)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [([], ("embedded", 3)), (["--engine", "auto", "--cores", "1"], ("auto", 1))],
)
def test_the_commands_refits_keep_the_fits_engine_and_cores(out, flags, expected):
    fit = fht.load(SAVED)
    fit.posterior.info.update(engine="embedded", cores=3)
    fit.save(out.parent / "primary.nc")
    done = cli("sensitivity", "primary.nc", "--x0", "12", *flags, "--out", "out", cwd=out.parent)
    assert done.returncode == 0, done.stderr
    asked = fht.Model.fit.call_args.kwargs
    assert (asked["engine"], asked["cores"]) == expected
