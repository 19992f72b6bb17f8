"""Keep stanli on the main thread: on any but the one that loaded it, it crashes."""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from ...errors import EngineError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def safe_in_threads(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Off the main thread, run it in a new process. Its arguments and result must pickle."""

    @wraps(function)
    def call(*given: Arguments.args, **options: Arguments.kwargs) -> Result:
        if threading.current_thread() is threading.main_thread():
            return function(*given, **options)
        # Unlike multiprocessing, this never imports the user's script again.
        paths = list(map(str, sys.path))
        code = f"import sys; sys.path[:] = {paths!r}; from {__name__} import serve; serve()"
        request = pickle.dumps((call, given, options))
        done = subprocess.run([sys.executable, "-c", code], input=request, stdout=subprocess.PIPE)
        if done.returncode:
            raise EngineError(f"The process that ran Stan died, with status {done.returncode}.")
        result, error, messages = pickle.loads(done.stdout)
        for message in messages:
            warnings.warn(message, stacklevel=2)
        if error:
            raise error
        return result

    return call


def serve() -> None:
    answer, result, error = os.fdopen(os.dup(1), "wb"), None, None
    os.dup2(2, 1)  # whatever a library prints is not the answer
    function, given, options = pickle.load(sys.stdin.buffer)
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = function(*given, **options)
        except Exception as failure:
            error = failure
    with answer:
        pickle.dump((result, error, [own.message for own in caught]), answer)
