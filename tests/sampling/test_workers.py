"""Fresh processes that survive a crash, and end with their parent."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing

import pytest

from pystanfht.sampling.workers import Worker


def test_a_worker_that_died_is_replaced_even_by_a_daemon(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with closing(Worker()) as worker:
        first = worker.call(os.getpid)
        assert worker.call(os.getpid) == first
        with pytest.raises(BrokenProcessPool):
            worker.call(os._exit, 1)
        assert worker.call(os.getpid) not in (first, os.getpid())
    assert multiprocessing.current_process().daemon
    with pytest.raises(BrokenProcessPool, match="closed"):
        worker.call(os.getpid)


ORPHANING = """
import os, pathlib, tempfile
from pystanfht.sampling.workers import Worker

print("once", flush=True)
worker = Worker(pathlib.Path("scratch").resolve())
worker.call(tempfile.mkdtemp)
os._exit(0)
"""


def test_a_worker_does_not_rerun_the_script_and_clears_up_after_a_dead_parent(tmp_path):
    (tmp_path / "scratch").mkdir()
    (tmp_path / "script.py").write_text(ORPHANING)
    # This returns only when the worker, which shares the pipe, has ended too.
    command = [sys.executable, "script.py"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=120)
    assert printed == "once\n"
    assert not (tmp_path / "scratch").exists()
