"""Run replicates in a process of their own, so that a crash or a kill costs only one.

Unlike multiprocessing, it never imports the user's script again, and ends with its parent.
"""

import json
import os
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from .plan import Plan
from .replicate import Result, failed_replicate, run_replicate

ATTEMPTS = 2
_own = threading.local()


class Worker:
    def __init__(self, scratch: Path | None = None) -> None:
        """It may be killed at any time, so its temporary files go in the caller's `scratch`."""
        self._environment = os.environ | ({"TMPDIR": str(scratch)} if scratch else {})
        self._process: subprocess.Popen[str] | None = None
        self._is_closed = False

    def run(self, plan: Plan, n: int, number: int) -> Result:
        request = json.dumps([asdict(plan), n, number])
        for _ in range(ATTEMPTS):
            process = self._process = self._process or _start(self._environment)
            assert process.stdin and process.stdout
            if self._is_closed:
                process.kill()
            with suppress(OSError, ValueError):
                print(request, file=process.stdin, flush=True)
                return json.loads(process.stdout.readline())
            process.kill()
            with suppress(OSError):
                process.communicate()
            self._process = None
        return failed_replicate(plan, n, number, f"Its process died {ATTEMPTS} times.")

    def close(self) -> None:
        self._is_closed = True
        if process := self._process:
            process.kill()
            process.wait()


def run_in_own_process(plan: Plan, n: int, number: int) -> Result:
    """For a Dask worker, whose threads could not share one stanli."""
    if not hasattr(_own, "worker"):
        _own.worker = Worker()
    return _own.worker.run(plan, n, number)


def _start(environment: dict[str, str]) -> "subprocess.Popen[str]":
    # Ctrl-C is the parent's to handle.
    code = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
        f"sys.path[:] = {list(map(str, sys.path))!r}; from {__name__} import serve; serve()"
    )
    return subprocess.Popen(
        [sys.executable, "-c", code],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=environment,
    )


def serve() -> None:
    """Answer each line of standard input with a line of standard output."""
    answers, requests = os.fdopen(os.dup(1), "w"), queue.SimpleQueue[str]()
    os.dup2(2, 1)  # whatever a library prints is not an answer

    # On Windows, a thread that waits on standard input blocks any library or child that opens it.
    questions = os.fdopen(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def listen() -> None:
        for line in questions:
            requests.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        plan, n, number = json.loads(requests.get())
        print(json.dumps(run_replicate(Plan(**plan), n, number)), file=answers, flush=True)
