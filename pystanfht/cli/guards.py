"""What holds for every command: its inputs are safe, and its exit status tells of its output."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..files import INPUTS, LAST_WRITTEN

COMPARISON = Path("comparison")


@contextmanager
def guarded(arguments: dict[str, Any]) -> Iterator[None]:
    """Run a command with these arguments, as its options gave them."""
    if arguments.get("out"):
        arguments["out"] = Path(os.path.expanduser(arguments["out"]))
    INPUTS.set(tuple(path for path in _inputs(arguments) if path.is_file()))
    LAST_WRITTEN.set(None)
    try:
        yield
    except (KeyboardInterrupt, BrokenPipeError) as error:
        out = arguments.get("out") or COMPARISON
        if LAST_WRITTEN.get() != out:
            raise
        if isinstance(error, BrokenPipeError):  # Python would fail again as it flushed at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        print(f"The print-out was cut short, but {out} was written in full.", file=sys.stderr)


def _inputs(arguments: Mapping[str, Any]) -> Iterator[Path]:
    """Every path but --out. A folder stands for the files that are read from it."""
    for name, given in arguments.items():
        for value in given if isinstance(given, list | tuple) else [given]:
            if name == "out" or not isinstance(value, Path):
                continue
            path = Path(os.path.expanduser(value))
            yield from (path, path / "fit.nc")
            if name == "trace":
                yield from path.rglob("*")
