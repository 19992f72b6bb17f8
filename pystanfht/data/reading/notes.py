"""What the reader assumed or left out, kept so that it can be shown."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ...errors import DataWarning, InputError


@dataclass
class Notes:
    remarks: list[str] = field(default_factory=list)
    dropped: list[dict[str, Any]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, text: str) -> None:
        self.remarks.append(text)

    def doubt(self, text: str) -> None:
        """A remark about something that may well have been misread."""
        if text not in self.doubts:
            self.add(text)
            self.doubts.append(text)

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
