"""A failure, a signal or a kill at any step of writing leaves the old result or the new one."""

import errno
import itertools
import os
import shutil
import signal
from contextlib import contextmanager
from datetime import datetime
from unittest import mock

import pandas as pd
import pytest
from made_up import SAVED, saved
from shell import cli

import pystanfht as fht
from pystanfht import files
from pystanfht.cli import outputs, record
from pystanfht.fitting import printing

# The calls by which a folder changes.
STEPS = ("rename", "replace", "mkdir", "rmdir", "unlink", "fsync")
OLD = {"same.csv": "same", "old/only.csv": "old", "fit.nc": "old", "report.html": "old"}
NEW = {"same.csv": "same", "new/only.csv": "new", "fit.nc": "new", "report.html": "new"}
MINE = {"notes.txt": "mine"}


@contextmanager
def fault_at(step, fault):
    """Yield a list, which is empty afterwards if there were not so many steps."""
    counter, happened = itertools.count(), []

    def faulty(call):
        def wrapped(*arguments, **options):
            if next(counter) == step:
                happened.append(call)
                fault()
            return call(*arguments, **options)

        return wrapped

    with mock.patch.multiple(os, **{name: faulty(getattr(os, name)) for name in STEPS}):
        yield happened


def fail():
    raise OSError(errno.ENOSPC, "No space left")


def output(folder):
    return files.OutputFolder(folder, "result", list(NEW), overwrite=True)


def write(folder, texts):
    with output(folder).replacing() as scratch:
        for name, text in texts.items():
            (scratch / name).parent.mkdir(exist_ok=True)
            (scratch / name).write_text(text)


def visible(folder):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {str(path): (folder / path).read_text() for path in paths if "/." not in f"/{path}"}


def is_killed(step, work):
    """Do the work in another process, which is killed at that step if there is one."""
    if not (child := os.fork()):
        try:
            with fault_at(step, lambda: os.kill(os.getpid(), signal.SIGKILL)):
                work()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return bool(status)


def old_folder(path):
    write(path, OLD)
    (path / "notes.txt").write_text("mine")
    return path


def test_a_kill_at_each_step_never_leaves_what_passes_for_a_mixed_result(tmp_path):
    partial = 0
    for step in itertools.count():
        folder = old_folder(tmp_path / str(step))
        if not is_killed(step, lambda folder=folder: write(folder, NEW)):
            break
        left = visible(folder)
        assert not {"old", "new"} <= set(left.values())
        if left not in (OLD | MINE, NEW | MINE):
            partial += 1
            assert "report.html" not in left
            with pytest.raises(fht.InputError, match="cut short"):
                fht.load(folder)
        output(folder).check()
        assert visible(folder) in (OLD | MINE, NEW | MINE)
        write(folder, NEW)
        assert visible(folder) == NEW | MINE
    assert partial > len(OLD) + len(NEW)


def test_a_kill_at_each_step_of_putting_the_old_result_back_loses_nothing(tmp_path):
    for step in itertools.count():
        killed = old_folder(tmp_path / f"swap{step}")
        assert is_killed(step, lambda killed=killed: write(killed, NEW))
        if visible(killed).get("fit.nc") == "new":
            break
    for step in itertools.count():
        folder = shutil.copytree(killed, tmp_path / str(step))
        was_killed = is_killed(step, output(folder).restore)
        output(folder).check()
        assert visible(folder) == OLD | MINE
        if not was_killed:
            break
    assert step > len(OLD)


@pytest.mark.parametrize("command", ["compare a b", "simulate --n 2"])
@pytest.mark.parametrize(
    ("fault", "status"),
    [
        (fail, 1),
        (lambda: signal.raise_signal(signal.SIGINT), 130),
        (lambda: signal.raise_signal(signal.SIGTERM), 130),
        (lambda: signal.raise_signal(signal.SIGHUP), 130),
    ],
    ids=["full disk", "SIGINT", "SIGTERM", "SIGHUP"],
)
def test_the_exit_status_says_which_result_is_there(tmp_path, monkeypatch, command, fault, status):
    table = pd.DataFrame({"id": [1], "event": [1]})
    monkeypatch.setattr(fht, "load", lambda _: None)
    for name in ("compare", "simulate_trial"):
        monkeypatch.setattr(fht, name, lambda *_, **__: table)
    monkeypatch.setattr(printing, "comparison_cells", lambda table: table)
    monkeypatch.setattr(
        outputs, "write_comparison_report", lambda *given: given[-1].write_text("new")
    )
    monkeypatch.setattr(record, "datetime", mock.Mock(now=lambda zone: datetime(2025, 1, 1)))
    words = [*command.split(), "--out", "out", "--overwrite"]
    cli(*words, cwd=tmp_path)
    new, seen = visible(tmp_path), set()
    handlers = {
        number: signal.signal(number, signal.default_int_handler)
        for number in (signal.SIGINT, signal.SIGHUP)
    }
    try:
        for step in itertools.count():
            (folder := tmp_path / str(step)).mkdir()
            if command.startswith("compare"):
                write(folder / "out", {"K1.nc": "old", "report.html": "old"})
            else:
                (folder / "out").write_text("old")
            old = visible(folder)
            with fault_at(step, fault) as happened:
                done = cli(*words, cwd=folder)
            if not happened:
                break
            seen.add(done.returncode)
            assert visible(folder) == {0: new, status: old}[done.returncode]
            assert ("Cannot write out" in done.stderr) == (done.returncode == 1)
            assert ("written in full" in done.stderr) == ((done.returncode, status) == (0, 130))
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert seen == {0, status}


def test_a_swap_that_cannot_be_undone_says_so_and_no_command_reads_it(tmp_path):
    folder = old_folder(tmp_path / "out")
    shutil.copy(SAVED / "format_4.nc", folder / "mine.nc")

    def rename(source, target, rename=os.rename):
        if (folder / "new/only.csv").exists():
            fail()
        rename(source, target)

    with mock.patch.object(os, "rename", rename), pytest.raises(OSError, match="no whole result"):
        write(folder, NEW)
    for command in ("effects out", "compare out/mine.nc out/fit.nc"):
        done = cli(*command.split(), cwd=tmp_path)
        assert (done.returncode, "cut short" in done.stderr) == (2, True)
    assert fht.load(folder / "mine.nc").model == saved("format_4").model


def test_a_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(OSError, match="full"), output(tmp_path / "a" / "b").replacing():
        raise OSError("full")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_names_the_users_path_and_the_cause(tmp_path):
    out = tmp_path / "out"
    with (
        pytest.raises(OSError) as failure,
        output(out).replacing() as scratch,
        files.staged_file(scratch / "fit.nc"),
    ):
        fail()
    assert failure.value.args == (errno.ENOSPC, f"Cannot write {out / 'fit.nc'}: No space left.")
    with (
        pytest.raises(FileNotFoundError, match=r"directory: '.*elsewhere"),
        output(out).replacing(),
    ):
        (tmp_path / "elsewhere").read_text()


def test_results_are_written_in_a_folder_with_the_usual_permissions(tmp_path):
    """On Windows a file keeps the permissions of the folder in which it was made."""
    with files.scratch_in(tmp_path / "out") as scratch:
        assert scratch.stat().st_mode == (tmp_path / "out").stat().st_mode
