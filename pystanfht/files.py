"""Write files so that a failure leaves what was there before."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` once all are written."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, where a folder is needed.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
        yield Path(scratch)
        for file in list(Path(scratch).iterdir()):
            os.replace(file, folder / file.name)


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` once it is written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, where a file name is needed.")
    with staged(path.parent) as scratch:
        yield scratch / path.name
