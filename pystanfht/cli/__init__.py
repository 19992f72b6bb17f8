"""The command line. Each command imports what it needs, so that --help is instant."""

import atexit
import gc
import io
import signal
import sys
import warnings
from collections.abc import Callable
from types import FrameType
from typing import Annotated

import typer
from typer import Option

import pystanfht as fht

from ..errors import IN_SHELL
from . import answering, fitting, predicting, refitting, sensor

app = typer.Typer(
    help="Bayesian mixture models of recurrent events as first hitting times.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pystanfht {fht.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)


def _add(command: Callable[..., None], **settings: bool) -> None:
    # Without short_help, the list of commands cuts each summary short.
    app.command(short_help=command.__doc__, context_settings=settings)(command)


_add(fitting.describe)
_add(sensor.episodes)
_add(answering.rates)
_add(fitting.fit)
_add(answering.effects)
_add(answering.report)
_add(fitting.compare)
_add(refitting.components)
_add(refitting.sensitivity)
_add(predicting.predict)
_add(predicting.patients)
_add(predicting.checks)
_add(predicting.contrast, ignore_unknown_options=True)  # a level such as -1 is not an option
_add(fitting.simulate)
_add(refitting.study)
_add(fitting.export)


def _as_interrupt(_: int, frame: FrameType | None) -> None:
    """Treat SIGTERM as Ctrl-C, by way of whatever is now watching for that."""
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)


def main() -> None:
    IN_SHELL.set(True)
    # Imports make a million objects that never become garbage. Scanning them costs a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, _as_interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="pystanfht")
    except (fht.InputError, fht.EngineError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, fht.InputError) else 1)
