"""What every write needs: a scratch folder, and guards for the inputs and against interrupts."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ..errors import InputError

SCRATCH = ".writing-"
CANNOT_WRITE = "Cannot write "
# The command line names the files that a command reads, and learns whether its output is in place.
INPUTS: ContextVar[tuple[Path, ...]] = ContextVar("inputs", default=())
LAST_WRITTEN: ContextVar[Path | None] = ContextVar("last_written", default=None)


@contextmanager
def scratch_in(folder: Path, goal: Path | None = None) -> Iterator[Path]:
    """Make `folder`, and yield a scratch folder in it. A failure names `goal`, or else `folder`."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, where a folder is needed.")
    new_folders = [path for path in (folder, *folder.parents) if not path.exists()]
    # Not by tempfile: on Windows, files would keep its folder's owner-only permissions.
    scratch = folder / f"{SCRATCH}{secrets.token_hex(6)}"
    try:
        try:
            scratch.mkdir(parents=True)
            yield scratch
        finally:
            with interrupts_deferred():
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
    is_file = named.is_relative_to(folder) and len(named.parts) > len(folder.parts)
    if not is_file or named.name.startswith(SCRATCH):
        named = goal
    parts = [part for part in named.parts if not part.startswith(SCRATCH)]
    return OSError(error.errno, f"{CANNOT_WRITE}{Path(*parts)}: {error.strerror}.")


def check_writable(folder: Path, goal: Path) -> None:
    """Try it, without making the folder."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with scratch_in(nearest, goal):
        pass


def is_input(path: Path) -> bool:
    """Under any name, and through any link."""
    return path.exists() and any(os.path.samefile(path, read) for read in INPUTS.get())


def refuse_input(path: Path) -> None:
    if is_input(path):
        raise InputError(
            f"This command reads {path}, and so will not replace it. Give another --out."
        )


def flush(path: Path) -> None:
    """Put a file's content, or a folder's names, on the disk, so that they outlast a power cut."""
    if path.is_dir():
        with suppress(OSError):  # Windows and some network drives cannot do this for a folder
            _sync(path, os.O_RDONLY)
    else:
        _sync(path, os.O_RDWR)


def _sync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block has ended."""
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
