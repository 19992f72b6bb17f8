"""What the reader assumed or left out, kept so that it can be shown."""

import warnings
from dataclasses import dataclass, field
from typing import Any

from ...errors import DataWarning


@dataclass
class Notes:
    remarks: list[str] = field(default_factory=list)
    dropped: list[dict[str, Any]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, text: str) -> None:
        self.remarks.append(text)

    def doubt(self, text: str) -> None:
        """A remark about something that may well have been misread."""
        self.add(text)
        self.doubts.append(text)

    def warn(self) -> None:
        for text in self.doubts:
            warnings.warn(text, DataWarning, stacklevel=3)
