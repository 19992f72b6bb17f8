"""Keep stanli on the main thread: on any but the one that loaded it, it crashes."""

import signal
import threading
import warnings
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

from ...errors import EngineError
from ..workers import Worker
from .scratch import scratch_folder

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def safe_in_threads(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Off the main thread, run it in a new process. Its arguments and result must pickle."""

    @wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if threading.current_thread() is threading.main_thread():
            return function(*arguments, **options)
        with scratch_folder() as scratch, closing(Worker(scratch)) as worker:
            try:
                result, error, messages = worker.call(
                    _outcome, partial(call, *arguments, **options)
                )
            except BrokenProcessPool as death:
                raise EngineError(f"The process that ran Stan died. {death}") from death
        for message in messages:
            warnings.warn(message, stacklevel=2)
        if error:
            raise error
        return result

    return call


def _outcome(task: Callable[[], Any]) -> tuple[Any, Exception | None, list[Warning | str]]:
    """Its result or its error, and its warnings."""
    # The thread that waits for this process cannot hear Ctrl-C, and so cannot pass it on.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    result, error = None, None
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = task()
        except Exception as failure:
            error = failure
    return result, error, [warning.message for warning in caught]
