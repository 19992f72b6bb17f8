"""Run a command as the shell would, but in this process, which saves seconds of imports."""

import io
import signal
import sys
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from contextvars import copy_context
from subprocess import CompletedProcess
from unittest import mock

from pystanfht.cli import main

QUICK = ["--engine", "embedded", "--seed", "1", "--chains", "2", "--draws", "30", "--warmup", "30"]


def cli(*arguments, cwd="."):
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    code = 0
    with (
        chdir(cwd),
        mock.patch.object(sys, "argv", ["pystanfht", *map(str, arguments)]),
        redirect_stdout(io.StringIO()) as output,
        redirect_stderr(io.StringIO()) as errors,
        warnings.catch_warnings(action="default", category=UserWarning),
    ):
        try:
            copy_context().run(main)
        except SystemExit as ending:
            code = ending.code
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
    return CompletedProcess(arguments, code, output.getvalue(), errors.getvalue())
