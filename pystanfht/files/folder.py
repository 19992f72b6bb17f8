"""Write several files into a folder, in place of those that we wrote there before."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, listed, option
from .record import (
    RECORDS,
    Checksums,
    checksum,
    is_inside,
    read_record,
    unrecorded_files,
    write_record,
)
from .scratch import (
    LAST_WRITTEN,
    check_writable,
    interrupts_deferred,
    is_input,
    refuse_input,
    scratch_in,
)
from .swap import is_in_swap, swap, undo

# Whoever gives a new folder such a name expects a file.
FILE_ENDINGS = ".csv .tsv .txt .json .html .htm .nc .stan .pdf .rtf .doc .docx .xls .xlsx .zip"


@dataclass(frozen=True)
class OutputFolder:
    path: Path
    # One of `RECORDS`.
    kind: str
    # The files that may be written. The last is the one that people open: it goes first, and
    # comes last.
    names: Sequence[str]
    overwrite: bool
    # Whether the earlier files that are not replaced still belong with the new ones.
    keeps_the_rest: bool = False

    def check(self) -> None:
        """Fail before the work, if its files could not or should not be written."""
        self.check_name()
        check_writable(self.path, self.path)
        self.restore()
        self._replaceable(self.names)

    def check_name(self) -> None:
        if self.path.suffix.lower() in FILE_ENDINGS.split() and not self.path.exists():
            raise InputError(
                f"{self.path} would be a folder, which is not what the ending {self.path.suffix} "
                "says. Give a name without it."
            )

    def restore(self) -> None:
        """Put the earlier files back, if a run was killed while it replaced them."""
        with interrupts_deferred():
            undo(self.path)

    def is_taken(self) -> bool:
        names = [*self.names, *read_record(self.path, RECORDS[self.kind])]
        return any(os.path.lexists(self.path / name) for name in names)

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """Yield a scratch folder. Its files then replace the earlier ones, all or none."""
        record = RECORDS[self.kind]
        with scratch_in(self.path) as scratch:
            yield scratch
            files = (path for path in sorted(scratch.rglob("*")) if path.is_file())
            names = [path.relative_to(scratch).as_posix() for path in files]
            names.sort(key=lambda name: name == self.names[-1])
            new = _checksums(scratch, names)
            earlier, changed = self._replaceable(names)  # files may have appeared meanwhile
            kept = {
                name: digest
                for name, digest in earlier.items()
                if name not in new and (self.keeps_the_rest or is_input(self.path / name))
            }
            if self.keeps_the_rest:
                kept |= changed
            write_record(scratch / record, kept | new)
            going = [name for name in reversed(earlier) if name not in kept]
            if os.path.lexists(self.path / record):
                going.append(record)
            coming = _checksums(scratch, [record]) | new
            with interrupts_deferred():
                swap(self.path, scratch, _checksums(self.path, going), coming)
                LAST_WRITTEN.set(self.path)
        if left := [name for name in changed if name not in kept]:
            warnings.warn(
                f"{self.path} still holds {listed(left)} from the earlier {self.kind}. A file that "
                "was changed after it was written is never removed.",
                stacklevel=3,
            )

    def _replaceable(self, names: Sequence[str]) -> tuple[Checksums, Checksums]:
        """Our earlier files: those that are as we wrote them, and those that have changed since.

        It refuses if any other file, or a changed one, has one of these names.
        """
        folder, record = self.path, RECORDS[self.kind]
        if os.path.lexists(folder / record):
            written = read_record(folder, record)
        else:
            written = _checksums(folder, unrecorded_files(folder, self.kind, names))
        written = {name: digest for name, digest in written.items() if (folder / name).is_file()}
        intact = {
            name: digest for name, digest in written.items() if checksum(folder / name) == digest
        }
        changed = {name: digest for name, digest in written.items() if name not in intact}
        for name in names:
            refuse_input(folder / name)
        taken = [
            name for name in names if os.path.lexists(folder / name) or not is_inside(folder, name)
        ]
        if others := [name for name in taken if name not in written]:
            raise InputError(
                f"{folder} holds {listed(others, 5)}, which no earlier {self.kind} there lists as "
                "its own. Such a file is never replaced. Move it, or give another folder."
            )
        if edited := [name for name in taken if name in changed]:
            raise InputError(
                f"{folder} holds {listed(edited, 5)}, perhaps with your edits. A file that was "
                "changed after it was written is never replaced. Move or delete it, or give "
                "another folder."
            )
        if intact and not self.overwrite:
            raise InputError(
                f"{folder} already holds a result: {listed(reversed(intact), 3)}. To replace it, "
                f"give {option('overwrite', True)}."
            )
        return intact, changed


def check_finished(path: Path) -> None:
    """Refuse to read a file of a result that is only partly in place."""
    if is_in_swap(Path(os.path.realpath(path))):
        raise InputError(
            f"{path.parent} holds no whole result, as a run was cut short while writing there. "
            "Run that command again with --overwrite. Without --overwrite, it only puts back any "
            "earlier result."
        )


def _checksums(folder: Path, names: Sequence[str]) -> Checksums:
    return {name: str(checksum(folder / name)) for name in names}
