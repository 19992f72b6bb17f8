"""The files that an analysis reads: their names, their checksums and the paths to them."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pystanfht as fht

from ..files.record import checksum


def paths_in(settings: Any, key: str = "") -> Iterator[tuple[str, Path]]:
    """Each path among these settings, however deep, with its option's name."""
    if isinstance(settings, Path):
        yield key, settings
    elif isinstance(settings, Mapping):
        for name, value in settings.items():
            yield from paths_in(value, name)
    elif isinstance(settings, list | tuple):
        for value in settings:
            yield from paths_in(value, key)


def located(path: Path) -> Path:
    """In full. A link to a file keeps its own name, whose ending says how to read it."""
    path = Path(os.path.expanduser(path))
    if path.name in ("", ".."):
        return Path(os.path.realpath(path))
    return Path(os.path.realpath(path.parent), path.name)


def short_names(paths: Iterable[Path]) -> dict[Path, str]:
    """Each file's name, after only as many folders as tell it from another."""
    parts = {path: located(path).parts for path in paths}
    names: dict[Path, str] = {}
    for depth in range(1, max(map(len, parts.values()), default=0) + 1):
        endings = Counter(whole[-depth:] for whole in set(parts.values()))
        for path, whole in parts.items():
            if endings[whole[-depth:]] == 1:
                names.setdefault(path, Path(*whole[-depth:]).as_posix())
    return {path: names[path] for path in parts}


def relative(path: Path, folder: Path) -> str:
    """The way from a folder to an input, which holds for as long as they move together."""
    with suppress(ValueError):  # on Windows, there is none to another drive
        return Path(os.path.relpath(located(path), os.path.realpath(folder))).as_posix()
    return located(path).as_posix()


def checksums(settings: Mapping[str, Any]) -> dict[str, str]:
    """By short name. An input that cannot be read has none, and its reader will say why."""
    keys = {path: key for key, path in paths_in(settings)}
    digests = {name: input_checksum(keys[path], path) for path, name in short_names(keys).items()}
    return {name: digest for name, digest in digests.items() if digest}


def input_checksum(key: str, path: Path) -> str | None:
    """A Stan program's covers its includes, and a result folder's is that of its fit."""
    path = located(path)
    with suppress(OSError):
        if key == "stan_file":
            return _stan_checksum(path)
        return checksum(path / "fit.nc" if path.is_dir() else path)
    return None


def _stan_checksum(path: Path) -> str | None:
    if path.is_dir():
        sources = b"".join(source.read_bytes() for source in sorted(path.rglob("*.stan")))
        return hashlib.sha256(sources).hexdigest()
    with suppress(fht.InputError):
        return hashlib.sha256(fht.Model(stan_file=path).stan_code().encode()).hexdigest()
    return checksum(path)
