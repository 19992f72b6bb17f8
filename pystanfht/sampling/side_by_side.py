"""Share independent pieces of Python work among the cores, in forked processes.

These are the standard library's, and not loky's fresh processes. Each of those spends 1.5 CPU
seconds on imports, so two cost an eighth of the 25 that the paper's fit of the example trial
takes. Nor can a loaded Stan model be pickled for them.
"""

import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from .engines.scratch import scratch_folder
from .settings import available_cores
from .workers import WATCHER_NAME, WORKER_NAME, start_child

Key = TypeVar("Key")
MOST_PROCESSES = 4
_inherited_tasks: list[Callable[[], Any]] = []


def side_by_side(tasks: Mapping[Key, Callable[[], Any]], cores: int | None) -> dict[Key, Any]:
    """Each task's result, which must pickle. Put the longest first; none may rely on another.

    A fork shares this process's memory and imports, so it costs milliseconds. Where that is
    unsafe or fails, the tasks run in turn, with the same results.
    """
    processes = min(cores or available_cores(), len(tasks), MOST_PROCESSES)
    if processes > 1 and _may_fork():
        with suppress(OSError, BrokenProcessPool, NotImplementedError):
            return dict(zip(tasks, _run_forked(list(tasks.values()), processes), strict=True))
    return {key: task() for key, task in tasks.items()}


def _may_fork() -> bool:
    """Python cannot see stanli's threads. The embedded engine keeps a fork away from those."""
    threads = [thread for thread in threading.enumerate() if thread.name != WATCHER_NAME]
    is_child = multiprocessing.parent_process() is not None
    shares_cores = is_child and multiprocessing.current_process().name != WORKER_NAME
    return sys.platform == "linux" and len(threads) == 1 and not shares_cores


def _run_forked(tasks: list[Callable[[], Any]], processes: int) -> list[Any]:
    context = multiprocessing.get_context("fork")
    # A fork ends without clearing up, and its temporary files may hold patients' data.
    with scratch_folder() as scratch:
        pool = ProcessPoolExecutor(processes, context, _inherit, (tasks, os.getpid(), scratch))
        try:
            # Python counts BLAS's idle threads, which prepare for a fork themselves.
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                results = pool.map(_run_inherited, range(len(tasks)))
            return list(results)
        finally:
            pool.shutdown(cancel_futures=True)


def _inherit(tasks: list[Callable[[], Any]], parent_id: int, scratch: Path) -> None:
    start_child(parent_id, scratch)
    _inherited_tasks[:] = tasks


def _run_inherited(number: int) -> Any:
    return _inherited_tasks[number]()
