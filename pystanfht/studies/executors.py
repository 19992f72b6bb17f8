"""Share replicates among local processes, or among the workers of a Dask cluster."""

import queue
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from typing import Any

from ..errors import EngineError, InputError, option
from ..sampling.engines.scratch import scratch_folder
from ..version import __version__
from .plan import Plan
from .replicate import Result
from .worker import Worker, run_in_own_process

Task = tuple[int, int]  # n, and the replicate's number
Results = Generator[Result, None, None]


def run_locally(plan: Plan, tasks: list[Task], count: int) -> Results:
    with scratch_folder() as scratch:
        yield from _run_on([Worker(scratch) for _ in range(count)], plan, tasks)


def _run_on(workers: list[Worker], plan: Plan, tasks: list[Task]) -> Results:
    idle = queue.SimpleQueue[Worker]()
    for worker in workers:
        idle.put(worker)

    def run(task: Task) -> Result:
        worker = idle.get()
        try:
            return worker.run(plan, *task)
        finally:
            idle.put(worker)

    threads = ThreadPoolExecutor(len(workers))
    try:
        for future in as_completed([threads.submit(run, task) for task in tasks]):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()


def run_on_dask(plan: Plan, tasks: list[Task], scheduler: Any) -> Results:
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
        futures = [client.submit(run_in_own_process, plan, *task, pure=False) for task in tasks]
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
