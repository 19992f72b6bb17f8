"""Write one file, whose name the user gives."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..errors import InputError, option
from .record import renew_record
from .scratch import (
    LAST_WRITTEN,
    check_writable,
    flush,
    interrupts_deferred,
    refuse_input,
    scratch_in,
)

if TYPE_CHECKING:
    import pandas as pd


class FileType(NamedTuple):
    name: str
    # The usual one comes first.
    endings: tuple[str, ...]


# pandas packs a table as its ending says.
CSV = FileType("CSV", (".csv", ".txt", ".csv.gz", ".csv.bz2", ".csv.xz", ".csv.zip"))
HTML = FileType("HTML", (".html", ".htm"))
NETCDF = FileType("NetCDF", (".nc", ".nc4", ".netcdf", ".h5", ".hdf5"))


def check_destination(path: Path, overwrite: bool, file_type: FileType = CSV) -> None:
    """Fail before the work, if its file could not or should not be written."""
    if path.suffix and not (path.name.lower().endswith(file_type.endings) or path.is_dir()):
        raise InputError(
            f"{path} would hold {file_type.name}, which is not what the ending {path.suffix} says. "
            f"Give a name that ends in {file_type.endings[0]}."
        )
    _check_replaceable(path, overwrite)
    check_writable(path.parent, path)


@contextmanager
def staged_file(path: Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch path, which becomes `path` once it is written."""
    with scratch_in(path.parent, path) as scratch:
        written = scratch / path.name
        yield written
        flush(written)
        _check_replaceable(path, overwrite)  # a file may have appeared meanwhile
        with interrupts_deferred():
            os.replace(written, path)
            LAST_WRITTEN.set(path)
            with suppress(OSError):  # it then counts as a file that the user has changed
                renew_record(path, scratch)


def _check_replaceable(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder, where a file name is needed.")
    # /dev/stdout passes for a plain file when the shell sends the output to one.
    is_device = Path(os.path.abspath(path)).parent in (Path("/dev"), Path("/dev/fd"))
    if is_device or (path.exists() and not path.is_file()):
        raise InputError(f"{path} is a device or a pipe, where a file name is needed.")
    refuse_input(path)
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} already exists. To replace it, give {option('overwrite', True)}.")


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    labels = table.select_dtypes(exclude=["number", "bool"]).astype(object)
    table.assign(**labels.map(_inert)).rename(columns=_inert).to_csv(path, index=False)


def _inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value
