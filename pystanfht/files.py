"""Write files so that a failure leaves what was there before."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SCRATCH, CANNOT_WRITE = ".writing-", "Cannot write "


@contextmanager
def staged(folder: Path, goal: Path | None = None) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` once all are written.

    A failure names the `goal`, if that is not the folder.
    """
    if folder.is_file():
        raise InputError(f"{folder} is a file, where a folder is needed.")
    new_folders = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not by tempfile: on Windows, files would keep its folder's owner-only permissions.
        scratch = folder / f"{SCRATCH}{secrets.token_hex(6)}"
        scratch.mkdir()
        try:
            yield scratch
            with _interrupts_deferred():
                for file in [path for path in scratch.rglob("*") if path.is_file()]:
                    target = folder / file.relative_to(scratch)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    os.replace(file, target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except BaseException as error:
        for path in new_folders:
            with suppress(OSError):
                path.rmdir()
        if isinstance(error, OSError) and (
            reworded := _failed_write(error, folder, goal or folder)
        ):
            raise reworded from error
        raise


def _failed_write(error: OSError, folder: Path, goal: Path) -> OSError | None:
    """In the user's own paths. None if it is so already, or concerns some other file."""
    named = Path(error.filename) if isinstance(error.filename, str | Path) else folder
    is_ours = named.is_relative_to(folder) or folder.is_relative_to(named)
    if not (is_ours and error.strerror) or error.strerror.startswith(CANNOT_WRITE):
        return None
    is_file = named.is_relative_to(folder) and len(named.parts) > len(folder.parts) + 1
    parts = [own for own in (named if is_file else goal).parts if not own.startswith(SCRATCH)]
    return OSError(error.errno, f"{CANNOT_WRITE}{Path(*parts)}: {error.strerror}.")


@contextmanager
def staged_file(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch path, which becomes `path` once it is written."""
    check_destination(path, overwrite)
    with staged(path.parent, path) as scratch:
        yield scratch / path.name


def check_destination(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder, where a file name is needed.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. To replace it, give overwrite=True (--overwrite)."
        )


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    labels = table.select_dtypes(exclude=["number", "bool"]).astype(object)
    table.assign(**labels.map(_inert)).rename(columns=_inert).to_csv(path, index=False)


def _inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back, so that old and new files are never left mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught = []
    handler = signal.signal(signal.SIGINT, lambda *_: caught.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler or signal.SIG_DFL)
    if caught:
        signal.raise_signal(signal.SIGINT)
