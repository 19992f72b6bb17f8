"""No command replaces a file unasked, and none leaves another's result half there."""

import shutil
from unittest import mock

import made_up
import pytest
from conftest import single_component
from shell import QUICK, cli

import pystanfht as fht
from pystanfht.cli import outputs
from pystanfht.files import staged

SAVED = made_up.SAVED / "format_4.nc"
COMMANDS = {
    "fit": ["fit", "events.csv", *QUICK],
    "components": ["components", "events.csv", "--up-to", "2", *QUICK],
    "sensitivity": ["sensitivity", SAVED, "--x0", "12"],
    "compare": ["compare", "out/K1.nc", "out/K2.nc"],
}
OF_OTHERS = ["comparison.csv", "K1.nc", "K2.nc", "K7.nc", "sensitivity.csv", "estimates.csv"]


@pytest.fixture
def out(tmp_path, monkeypatch):
    """With a saved fit for every fit, and a blank page for every report."""
    fit = mock.create_autospec(fht.Model.fit, side_effect=lambda *_, **__: fht.load(SAVED))
    monkeypatch.setattr(fht.Model, "fit", fit)
    for name in ("write_report", "write_comparison_report"):
        monkeypatch.setattr(outputs, name, lambda *given: given[-1].touch())
    single_component(10, seed=1).to_csv(tmp_path / "events.csv", index=False)
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


def run(command, out, *more):
    return cli(*COMMANDS[command], "--out", "out", *more, cwd=out.parent)


@pytest.mark.parametrize(
    ("command", "name"),
    [("components", "K1.nc"), ("sensitivity", "estimates.csv"), ("fit", "checks.csv")],
)
def test_a_lone_file_is_not_replaced_unasked(out, command, name):
    (out / name).write_text("mine")
    done = run(command, out)
    assert (done.returncode, name in done.stderr) == (2, True)
    assert {path.name: path.read_text() for path in out.iterdir()} == {name: "mine"}
    fht.Model.fit.assert_not_called()  # the refusal comes before the wait


@pytest.mark.parametrize(
    ("command", "left"),
    [
        ("fit", []),
        ("components", ["comparison.csv", "K1.nc", "K2.nc"]),
        ("sensitivity", ["sensitivity.csv", "estimates.csv"]),
        ("compare", ["comparison.csv", "K1.nc", "K2.nc"]),  # those two are its inputs
    ],
)
def test_overwriting_clears_other_results_and_nothing_else(out, command, left):
    for name in (*OF_OTHERS, "notes.txt"):
        shutil.copy(SAVED, out / name)
    assert run(command, out, "--overwrite").returncode == 0
    assert [name for name in OF_OTHERS if (out / name).exists()] == left
    assert (out / "notes.txt").exists()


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


def test_a_users_file_that_only_has_a_results_name_is_kept(out):
    (out / "estimates.csv").write_text("mine")
    assert run("fit", out, "--overwrite").returncode == 0
    assert (out / "estimates.csv").read_text() == "mine"


def test_results_are_written_in_a_folder_with_the_usual_permissions(tmp_path):
    """On Windows a file keeps the permissions of the folder in which it was made."""
    with staged(tmp_path / "out") as scratch:
        assert scratch.stat().st_mode == (tmp_path / "out").stat().st_mode
