"""Swap a folder's old files for new ones, in steps that can be undone from any point.

The folder itself is never renamed, as it may be the working folder or hold the user's files.
The scratch folder is renamed `UNFINISHED`, every old file moves into it, and only then do the new
ones move out. So old and new never lie side by side. The swap counts once `UNFINISHED` is gone.
"""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .record import Checksums, checksum, is_inside, read_record, write_record
from .scratch import SCRATCH, flush

UNFINISHED = f"{SCRATCH}unfinished"
# In that: the old files, and the records of those that go and of those that come.
OLD, GOING, COMING = (f"{UNFINISHED}/{SCRATCH}{part}" for part in ("old", "going", "coming"))


def swap(folder: Path, scratch: Path, going: Checksums, coming: Checksums) -> None:
    """Move the files out and in, in the order given. The old ones end in `scratch`."""
    for name in coming:
        flush(scratch / name)
    write_record(scratch / Path(GOING).name, going)
    write_record(scratch / Path(COMING).name, coming)
    flush(scratch)
    os.rename(scratch, folder / UNFINISHED)  # it fails if another run is swapping
    try:
        flush(folder)
        _move(going, folder, folder / OLD)
        _move(coming, folder / UNFINISHED, folder)
        os.rename(folder / UNFINISHED, scratch)
    except BaseException:
        try:
            undo(folder)
        except OSError as error:
            raise OSError(error.errno, f"{error.strerror}, and it holds no whole result") from error
        raise
    flush(folder)


def undo(folder: Path) -> None:
    """Put the old files back, if a swap was cut short. This too may be cut short, and repeated."""
    if not (folder / UNFINISHED).exists():
        return
    came = [
        name
        for name, digest in reversed(read_record(folder, COMING).items())
        if not (folder / UNFINISHED / name).exists() and checksum(folder / name) == digest
        if is_inside(folder, f"{UNFINISHED}/{name}")
    ]
    _move(came, folder, folder / UNFINISHED)
    gone = [
        name
        for name in reversed(read_record(folder, GOING))
        if (folder / OLD / name).is_file() and not os.path.lexists(folder / name)
        if is_inside(folder, f"{OLD}/{name}")
    ]
    _move(gone, folder / OLD, folder)
    # Without this record, nothing can take the old files for new ones that are the same.
    if is_inside(folder, COMING):
        (folder / COMING).unlink(missing_ok=True)
    shutil.rmtree(folder / UNFINISHED)


def is_in_swap(path: Path) -> bool:
    return any(path.name in read_record(path.parent, record) for record in (GOING, COMING))


def _move(names: Iterable[str], source: Path, target: Path) -> None:
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        os.rename(source / name, target / name)
        for subfolder in Path(name).parents[:-1]:
            with suppress(OSError):  # it still holds files
                (source / subfolder).rmdir()
    flush(target if target.exists() else source)
