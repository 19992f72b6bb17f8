"""What a format's reader is asked for, and how it chooses among the tables of one file."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ....errors import InputError, find_name, listed, option
from ..notes import Notes
from ..table import header_score


@dataclass
class Request:
    # The columns by which a header is known.
    wanted: Sequence[str]
    notes: Notes
    encoding: str | None = None
    # The sheet or member that the user named, until a reader has used it, and its option.
    part: str | None = None
    part_option: str = "sheet"

    def choose(self, path: Path, headers: Mapping[str, Iterable[object]], kind: str) -> str:
        """The named table, or else the only one with most of the wanted columns."""
        if not headers:
            raise InputError(f"{path.name} is empty: it holds no {kind}.")
        scores = {name: header_score(header, self.wanted) for name, header in headers.items()}
        best = [name for name, score in scores.items() if score == max(scores.values())]
        chosen = None
        if self.part:
            chosen = find_name(self.part, headers)
        elif len(best) == 1:
            chosen = best[0]
        self.part = None
        if chosen is None:
            raise InputError(
                f"Choose a {kind} of {path.name} with {option(self.part_option)}: "
                f"{listed(headers, 40)}."
            )
        if len(headers) > 1:
            self.notes.add(f"The {kind} {chosen!r} of {path.name} was read.")
        return chosen

    def check_part_was_used(self, path: Path) -> None:
        if self.part:
            raise InputError(f"{path} holds one table, so it has no sheet {self.part!r}.")


@contextmanager
def explained(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own classes for a damaged file
        reason = str(error) or "it is damaged"
        raise InputError(f"Cannot read {path.name} as {kind}: {reason}") from error
