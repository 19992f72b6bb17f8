"""Share independent pieces of Python work among the cores."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any, TypeVar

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
    pool = ProcessPoolExecutor(count, context, _inherit, (tasks,))
    try:
        # Python counts BLAS's idle threads, which prepare for a fork themselves.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            results = pool.map(_run, range(len(tasks)))
        return list(results)
    finally:
        pool.shutdown(cancel_futures=True)


def _inherit(tasks: list[Callable[[], Any]]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _inherited[:] = tasks


def _end_with_parent() -> None:
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _run(number: int) -> Any:
    return _inherited[number]()
