"""The analysis file that a result holds: each option, the inputs' checksums and the versions."""

import inspect
import platform
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self, get_args

from typer.models import ArgumentInfo

import pystanfht as fht

from ..version import __version__
from .inputs import checksums, paths_in, relative, short_names

ANALYSIS = "analysis.toml"
# It rises when a key changes its meaning, so that an older version refuses the file.
FORMAT = 1
# Those that can change a figure.
LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "formulaic", "arviz-stats", "stanli")
OPENING = f"""\
# The record of an analysis. To repeat it: pystanfht run {ANALYSIS} --out FOLDER
# The keys are the command's options, and paths start from this file's folder.
"""


@dataclass
class Record:
    command: str
    # The options' values by name. A study's also hold its tables.
    settings: dict[str, Any]
    # Where the result will lie.
    folder: Path
    # The date, the command line, the inputs' checksums and the versions. A fit keeps them too.
    facts: dict[str, Any]

    @classmethod
    def begin(cls, command: str, settings: dict[str, Any], folder: Path, typed: str) -> Self:
        """Before the work, so that the checksums are those of the files that it reads."""
        facts = {
            "date": datetime.now(UTC).isoformat(timespec="seconds"),
            "command": typed,
            "inputs": checksums(settings),
            "versions": installed_versions(),
        }
        return cls(command, settings, folder, facts)

    def note_fit(self, fit: "fht.Fit") -> None:
        self.settings |= machine_choices(fit)
        self.facts["versions"] |= fit.info["versions"]

    def write(self, scratch: Path) -> None:
        import tomli_w

        settings = self._as_toml(self.settings)
        content = {"command": self.command, **settings, "record": {"format": FORMAT, **self.facts}}
        # A file's name may hold bytes that are no text, and must not cost the result.
        (scratch / ANALYSIS).write_bytes(
            (OPENING + tomli_w.dumps(content)).encode(errors="replace")
        )

    def _as_toml(self, value: Any) -> Any:
        if isinstance(value, Path):
            return relative(value, self.folder)
        if isinstance(value, list | tuple):
            return [self._as_toml(item) for item in value]
        if isinstance(value, Mapping):
            given = {name: item for name, item in value.items() if item is not None}
            return {key_of(name): self._as_toml(item) for name, item in given.items()}
        return value


# That of the command which is running.
RECORD: ContextVar[Record] = ContextVar("record")


@contextmanager
def recording(record: Record) -> Iterator[None]:
    token = RECORD.set(record)
    try:
        yield
    finally:
        RECORD.reset(token)


def key_of(name: str) -> str:
    """An option as its flag and its key spell it."""
    return name.replace("_", "-")


def machine_choices(fit: "fht.Fit") -> dict[str, Any]:
    """What this machine settled for a fit, where another's choice would change the draws."""
    from ..sampling.settings import SUBJECTS_PER_THREAD, available_cores

    choices: dict[str, Any] = {"engine": fit.engine}
    if len(fit.events.subjects) > SUBJECTS_PER_THREAD and not fit.info["cores"]:
        choices["cores"] = min(available_cores(), fit.info["chains"] * fit.info["threads"])
    return choices


def installed_versions() -> dict[str, str]:
    from importlib import metadata

    versions = {"pystanfht": __version__, "python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def command_line(
    command: str, options: Mapping[str, inspect.Parameter], settings: Mapping[str, Any]
) -> str:
    """With the files' names for their paths, since a report is handed on."""
    names = short_names(path for _, path in paths_in(settings))
    words = ["pystanfht", command]
    for name, value in settings.items():
        if value == options[name].default:
            continue
        if isinstance(value, bool):
            words.append(f"--{key_of(name)}" if value else f"--no-{key_of(name)}")
            continue
        for item in value if isinstance(value, list | tuple) else [value]:
            if not isinstance(get_args(options[name].annotation)[1], ArgumentInfo):
                words.append(f"--{key_of(name)}")
            words.append(names[item] if isinstance(item, Path) else str(item))
    return shlex.join(words)
