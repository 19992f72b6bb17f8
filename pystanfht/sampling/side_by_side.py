"""Share independent pieces of Python work among the cores."""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from .engines.scratch import scratch_folder
from .settings import available_cores

Key = TypeVar("Key")
MOST_PROCESSES = 4
_inherited: list[Callable[[], Any]] = []


def side_by_side(tasks: Mapping[Key, Callable[[], Any]], cores: int | None) -> dict[Key, Any]:
    """Each task's result, which must pickle. Put the longest first; none may rely on another.

    A fork shares this process's memory and imports, so it costs milliseconds. Where that is
    unsafe or fails, the tasks run in turn, with the same results.
    """
    count = min(cores or available_cores(), len(tasks), MOST_PROCESSES)
    if count > 1 and _may_fork():
        with suppress(OSError, BrokenProcessPool, NotImplementedError):
            return dict(zip(tasks, _forked(list(tasks.values()), count), strict=True))
    return {key: task() for key, task in tasks.items()}


def _may_fork() -> bool:
    is_alone = threading.active_count() == 1 and multiprocessing.parent_process() is None
    return is_alone and sys.platform == "linux"


def _forked(tasks: list[Callable[[], Any]], count: int) -> list[Any]:
    context = multiprocessing.get_context("fork")
    # A fork ends without clearing up, and its temporary files may hold patients' data.
    with scratch_folder() as folder:
        pool = ProcessPoolExecutor(count, context, _inherit, (tasks, folder, os.getpid()))
        try:
            # Python counts BLAS's idle threads, which prepare for a fork themselves.
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                results = pool.map(_run, range(len(tasks)))
            return list(results)
        finally:
            pool.shutdown(cancel_futures=True)


def _inherit(tasks: list[Callable[[], Any]], folder: Path, parent: int) -> None:
    for number in (signal.SIGINT, signal.SIGHUP):  # they are the parent's to handle
        signal.signal(number, signal.SIG_IGN)
    tempfile.tempdir = str(folder)
    threading.Thread(target=_end_with_parent, args=(folder, parent), daemon=True).start()
    _inherited[:] = tasks


def _end_with_parent(folder: Path, parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _run(number: int) -> Any:
    return _inherited[number]()
