"""What the reader assumed or left out, kept so that it can be shown."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ...errors import DataWarning, InputError, option


def accept_advice(kind: str) -> str:
    return f"If the data is right as it stands, give {option('accept', kind)}."


@dataclass
class Notes:
    remarks: list[str] = field(default_factory=list)
    dropped: list[dict[str, Any]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    # The kinds of sign that the user accepts. None where no option can say so, as for a trace.
    accepted: Sequence[str] | None = None

    def add(self, text: str) -> None:
        self.remarks.append(text)

    def doubt(self, text: str) -> None:
        """A remark about something that may well have been misread."""
        if text not in self.doubts:
            self.add(text)
            self.doubts.append(text)

    def refuse(self, kind: str, finding: str, advice: str) -> None:
        """Stop at a sign that the numbers would be wrong, unless the user accepts its kind."""
        if self.accepted is None:
            self.doubt(f"{finding} {advice}")
        elif kind in self.accepted:
            self.add(f"{finding} That was accepted as it stands.")
        else:
            raise InputError(f"{finding} {advice} {accept_advice(kind)}")

    @contextmanager
    def explaining_refusals(self) -> Iterator[None]:
        """A doubt may be the real cause of a refusal, whose own advice would then mislead."""
        try:
            yield
        except InputError as error:
            if not self.doubts:
                raise
            raise InputError(f"{error}\nCheck this first: {' '.join(self.doubts)}") from error
        except MemoryError as error:
            raise InputError(
                "There is not enough memory to read the data. Save a copy with only the rows "
                "and columns that you need, or use a machine with more memory."
            ) from error

    def warn(self) -> None:
        for text in self.doubts:
            warnings.warn(text, DataWarning, stacklevel=3)
