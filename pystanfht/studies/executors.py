"""Share replicates among local processes, or among the workers of a Dask cluster."""

import queue
import threading
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress
from typing import Any

from ..errors import EngineError, InputError, option
from ..sampling.engines.scratch import scratch_folder
from ..sampling.workers import Worker
from ..version import __version__
from .plan import StudyPlan
from .replicate import Result, failed_replicate, run_replicate

Task = tuple[int, int]  # n, and the replicate's number
Results = Generator[Result, None, None]
ATTEMPTS = 2
_dask_thread = threading.local()


def run_locally(plan: StudyPlan, tasks: list[Task], worker_count: int) -> Results:
    with scratch_folder() as scratch:
        yield from _run_on([Worker(scratch) for _ in range(worker_count)], plan, tasks)


def _run_on(workers: list[Worker], plan: StudyPlan, tasks: list[Task]) -> Results:
    idle = queue.SimpleQueue[Worker]()
    for worker in workers:
        idle.put(worker)

    def run(task: Task) -> Result:
        worker = idle.get()
        try:
            return _run_in_worker(worker, plan, *task)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(workers))
    try:
        pending = {threads.submit(run, task) for task in tasks}
        while pending:
            # An endless wait can sleep through a Ctrl-C that comes as a worker starts.
            finished, pending = wait(pending, timeout=0.5, return_when=FIRST_COMPLETED)
            for future in finished:
                yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()


def run_on_dask(plan: StudyPlan, tasks: list[Task], scheduler: Any) -> Results:
    """Plans go out and results come back through Dask, so workers need none of our files."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            f"{option('scheduler')} needs Dask. Install it with: pip install 'pystanfht[dask]'"
        ) from error
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(client, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
            except (OSError, ValueError, TypeError) as error:
                raise EngineError(
                    f"Cannot reach the Dask scheduler {scheduler}: {error}"
                ) from error
        futures = [client.submit(_run_from_dask, plan, *task, pure=False) for task in tasks]
        stack.callback(lambda: client.status == "running" and client.cancel(futures))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:  # whatever a worker raised, or the cluster's own trouble
                raise EngineError(
                    f"The Dask cluster could not run a replicate: {error!r}. Every worker needs "
                    f"pystanfht {__version__}. Finished replicates are saved; run again to resume."
                ) from error
            if result["pystanfht"] != __version__:
                raise EngineError(
                    f"A worker has pystanfht {result['pystanfht']}, not {__version__}."
                )
            yield result


def _run_from_dask(plan: StudyPlan, n: int, number: int) -> Result:
    """Each thread of a Dask worker gets a process, as they could not share one stanli."""
    if not hasattr(_dask_thread, "worker"):
        _dask_thread.worker = Worker()
    return _run_in_worker(_dask_thread.worker, plan, n, number)


def _run_in_worker(worker: Worker, plan: StudyPlan, n: int, number: int) -> Result:
    """A crash or a kill costs at most this replicate."""
    for _ in range(ATTEMPTS):
        with suppress(BrokenProcessPool):
            return worker.call(_result_or_failure, plan, n, number)
    return failed_replicate(plan, n, number, f"Its process died {ATTEMPTS} times.")


def _result_or_failure(plan: StudyPlan, n: int, number: int) -> Result:
    try:
        return run_replicate(plan, n, number)
    except Exception as error:  # one odd trial must not end a long study
        return failed_replicate(plan, n, number, f"{type(error).__name__}: {error}")
