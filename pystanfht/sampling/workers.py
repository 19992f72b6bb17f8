"""Child processes, none of which outlives its parent."""

import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

Result = TypeVar("Result")
WORKER_NAME, WATCHER_NAME = "pystanfht worker", "pystanfht parent watcher"
_starting = threading.Lock()


class Worker:
    """A fresh Python process that runs one call at a time.

    Unlike multiprocessing, loky never imports the user's script again. Each worker has a pool to
    itself, because one process that dies breaks its whole pool.
    """

    def __init__(self, scratch: Path | None = None) -> None:
        """It may be killed at any time, so its temporary files go in the caller's `scratch`."""
        self._scratch = scratch
        self._pool: Any = None
        self._is_closed = False

    def call(self, function: Callable[..., Result], *arguments: object) -> Result:
        """Raises BrokenProcessPool if the process dies. The next call then starts another."""
        try:
            return self._submit(function, *arguments).result()
        except BrokenProcessPool:
            self._pool = None
            raise

    def close(self) -> None:
        """Kill it, even in the middle of a call."""
        with _starting:
            self._is_closed = True
        if pool := self._pool:
            pool.shutdown(kill_workers=True)

    def _submit(self, function: Callable[..., Result], *arguments: object) -> Future[Result]:
        import loky  # most fits need no worker

        with _starting, _hang_ups_blocked():
            if self._is_closed:
                raise BrokenProcessPool("The worker is closed.")
            if self._pool is None:
                self._pool = loky.ProcessPoolExecutor(
                    1, initializer=_start_worker, initargs=(os.getpid(), self._scratch)
                )
            # A daemon, such as a Dask worker, may have no children, lest it orphan them. Ours
            # end with it.
            process = multiprocessing.current_process()
            was_daemon = process.daemon
            process.daemon = False
            try:
                return self._pool.submit(function, *arguments)
            finally:
                process.daemon = was_daemon


@contextmanager
def _hang_ups_blocked() -> Iterator[None]:
    """loky's tracker of semaphores inherits this, and so lives to clear up after a hang-up."""
    if not hasattr(signal, "SIGHUP"):
        yield
        return
    blocked_before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked_before)


def _start_worker(parent_id: int, scratch: Path | None) -> None:
    multiprocessing.current_process().name = WORKER_NAME
    start_child(parent_id, scratch)


def start_child(parent_id: int, scratch: Path | None) -> None:
    """Leave interrupts to the parent, keep temporary files in `scratch`, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    if scratch:
        tempfile.tempdir = os.environ["TMPDIR"] = str(scratch)
    threading.Thread(
        target=_end_with_parent, name=WATCHER_NAME, args=(parent_id, scratch), daemon=True
    ).start()


def _end_with_parent(parent_id: int, scratch: Path | None) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    if scratch:
        shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)
