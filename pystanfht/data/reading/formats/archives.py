"""Unpack a compressed file, or each file of an archive, so that every reader sees a plain one."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ....errors import InputError, find_name
from ....limits import MOST_BYTES, check_limit
from .request import Request, explained

# By the bytes that a file starts with, since a download often loses or keeps the wrong ending.
OPENERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
ENDINGS = (".gz", ".bz2", ".xz")


@contextmanager
def opened(path: Path, request: Request, most_bytes: int = MOST_BYTES) -> Iterator[Path]:
    """The file itself or, if it is compressed, a copy of its content that is then removed."""
    path = path.expanduser()
    try:
        check_limit(path, path.stat().st_size, most_bytes, "bytes")
        with ExitStack() as stack:
            with explained(path, "a compressed file"):
                if packed := _packed(path, request, stack):
                    stream, name = packed
                    folder = stack.enter_context(tempfile.TemporaryDirectory())
                    plain = _copy(stream, Path(folder, name), most_bytes)
            yield plain if packed else path
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def member_names(path: Path, part: str | None) -> list[str]:
    """The files of a folder, or of an archive with several of which `part` names none."""
    if path.is_dir():
        files = (file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file())
        if not (names := sorted(_visible(files))):
            raise InputError(f"There are no files in {path}.")
        return names
    if path.suffix.lower() != ".zip" or not path.is_file():
        return []
    with explained(path, "a compressed file"), zipfile.ZipFile(path) as archive:
        names = sorted(_visible(archive.namelist()))
    return names if len(names) > 1 and not (part and find_name(part, names)) else []


def opened_members(
    path: Path, names: list[str], most_bytes: int
) -> Generator[tuple[str, Path], None, None]:
    """Each of those files in turn. An archive's is removed before the next is unpacked."""
    if path.is_dir():
        yield from ((name, path / name) for name in names)
        return
    with zipfile.ZipFile(path) as archive:
        for name in names:
            with tempfile.TemporaryDirectory() as folder:
                with explained(path, "a compressed file"), archive.open(name) as stream:
                    file = _copy(stream, Path(folder, _base_name(name)), most_bytes)
                yield name, file


def _visible(names: Iterable[str]) -> list[str]:
    """Without folders, hidden files, and the lock file of an open workbook."""
    return [name for name in names if not re.search(r"/$|(^|/)(\.|__MAC|~\$)", name)]


def _base_name(name: str) -> str:
    return PurePosixPath(name.replace("\\", "/")).name


def _packed(path: Path, request: Request, stack: ExitStack) -> tuple[IO[bytes], str] | None:
    """The stream of a compressed file's content, and its name."""
    if not path.is_file():
        return None
    if path.suffix.lower() == ".zip":
        archive = stack.enter_context(zipfile.ZipFile(path))
        names = _visible(archive.namelist())
        # With one file in the archive, a sheet that is not its name is meant for that file.
        if len(names) == 1 and request.part not in names:
            name = names[0]
        else:
            name = request.choose(path, dict.fromkeys(names, ()), "file")
        return stack.enter_context(archive.open(name)), _base_name(name)
    with path.open("rb") as file:
        start = file.read(8)
    for mark, opener in OPENERS.items():
        if re.match(mark, start):
            name = path.stem if path.suffix.lower() in ENDINGS else path.name
            return stack.enter_context(opener(path)), name
    return None


def _copy(stream: IO[bytes], target: Path, most_bytes: int) -> Path:
    with target.open("wb") as file:
        while piece := stream.read(1 << 20):
            file.write(piece)
            check_limit(target.name, file.tell(), most_bytes, "bytes once unpacked")
    return target
