"""The command line. Each command imports what it needs, so that --help is instant."""

import atexit
import gc
import io
import signal
import sys
import warnings
from collections.abc import Container
from types import FrameType
from typing import Annotated

import typer
from typer import Option

import pystanfht as fht

from ..errors import IN_SHELL
from . import answering, fitting, planning, predicting, refitting, running, sensor
from .commands import expanded
from .help import sectioned
from .reader import reader_options

COMMANDS = (
    fitting.describe,
    sensor.episodes,
    answering.rates,
    fitting.fit,
    running.run_command,
    answering.effects,
    answering.report,
    fitting.compare,
    refitting.components,
    refitting.sensitivity,
    predicting.predict,
    predicting.patients,
    predicting.checks,
    predicting.contrast,
    planning.validate,
    planning.plan,
    fitting.simulate,
    sensor.traces,
    refitting.study,
    fitting.export,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pystanfht {fht.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)


def _app(words: Container[str] | None = None) -> typer.Typer:
    """A command that is not among `words` is only listed, which spares its imports."""
    app = typer.Typer(
        help="Bayesian mixture models of recurrent events as first hitting times.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        callback=_options,
    )
    for command in COMMANDS:
        name = command.__name__.removesuffix("_command")
        # To contrast, a level such as -1 is not an option.
        settings = {"ignore_unknown_options": command is predicting.contrast}
        groups = vars(command).get("groups", {})
        layout = sectioned(groups) if reader_options in groups.values() else None
        # Without short_help, the list of commands cuts each summary short.
        add = app.command(name, cls=layout, short_help=command.__doc__, context_settings=settings)
        add(expanded(command) if words is None or name in words else lambda: None)
    return app


def __getattr__(name: str) -> typer.Typer:
    if name != "app":
        raise AttributeError(name)
    return _app()


def _as_interrupt(_: int, frame: FrameType | None) -> None:
    """Treat SIGTERM as Ctrl-C, by way of whatever is now watching for that."""
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)


def _on_hang_up(number: int, frame: FrameType | None) -> None:
    """A terminal that closes may send it twice, and the second must not stop the clearing up."""
    signal.signal(number, signal.SIG_IGN)
    _as_interrupt(number, frame)


def main() -> None:
    IN_SHELL.set(True)
    # Imports make a million objects that never become garbage. Scanning them costs a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, _as_interrupt)
    # Windows has no such signal, and under nohup the run is meant to go on.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _on_hang_up)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _app(sys.argv)(prog_name="pystanfht")
    except (fht.InputError, fht.EngineError, OSError) as error:
        is_worded = isinstance(error, OSError) and error.strerror and not error.filename
        print(f"Error: {error.args[1] if is_worded else error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, fht.InputError) else 1)
