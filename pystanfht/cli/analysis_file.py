"""Read an analysis file, and check its keys, its values' types and that its inputs are there."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, check_choice, listed
from ..version import __version__
from . import fitting, planning, refitting
from .answering import rates_options
from .commands import DESTINATION, options_of
from .inputs import input_checksum, located
from .keys import Options, defaults, name_of, nearest, value_for
from .options import Command
from .record import ANALYSIS, FORMAT, key_of

COMMANDS = {
    command.__name__: command
    for command in (
        fitting.fit,
        fitting.compare,
        refitting.components,
        refitting.sensitivity,
        planning.validate,
        planning.plan,
    )
}
# With any of these keys, a fit's file describes a study's endpoints.
STUDY_KEYS = ("endpoint", "rates", "tipping")
# The tables under [record], and how their values begin, with the quotes that make them text.
TABLES = ("inputs", "versions")
SHA256 = "'[0-9a-f]+'"
VERSION = r"'\d+\.\d"


@dataclass(frozen=True)
class Analysis:
    path: Path
    command: Command
    # The options' values by name, with their defaults, and whichever of `STUDY_KEYS` are given.
    settings: dict[str, Any]
    # What an earlier run recorded: checksums and versions, by name.
    inputs: dict[str, str]
    versions: dict[str, str]

    @property
    def has_endpoints(self) -> bool:
        return "endpoint" in self.settings


def analysis_options(command: Command) -> Options:
    return {name: option for name, option in options_of(command).items() if name not in DESTINATION}


def read_analysis(path: Path) -> Analysis:
    from ..data.reading.settings import read_settings

    if path.is_dir():
        path = path / ANALYSIS
    if path.suffix.lower() != ".toml":
        raise InputError(f"An analysis file is TOML, and its name ends in .toml; got {path}.")
    content = read_settings(path, "analysis")
    inputs, versions = _recorded(path, content.pop("record", {}))
    name = content.pop("command", "fit")
    check_choice(f"The command in {path}", name, COMMANDS)
    reader = _Reader(path.parent, name, inputs)
    settings = reader.settings(content)
    if reader.faults:
        if (writer := versions.get("pystanfht", __version__)) != __version__:
            reader.faults.append(
                f"It was written by pystanfht {writer}, and this is {__version__}."
            )
        raise InputError("\n  ".join([f"{path} cannot be run:", *dict.fromkeys(reader.faults)]))
    return Analysis(path, COMMANDS[name], settings, inputs, versions)


def _recorded(path: Path, record: Any) -> tuple[dict[str, str], dict[str, str]]:
    match record:
        case {"format": int(number)} if number > FORMAT:
            raise InputError(
                f"{path} has format {number}, and this pystanfht reads up to {FORMAT}. "
                "Upgrade pystanfht."
            )
    tables = [record.get(name, {}) for name in TABLES] if isinstance(record, dict) else [record]
    if not all(isinstance(table, dict) for table in tables):
        raise InputError(f"The [record] of {path} is damaged. Without it, the file still runs.")
    inputs, versions = tables
    # An option that is added at the end of a record falls into its last table.
    strays = [key for key in record if key not in ("format", "date", "command", *TABLES)]
    strays += [key for key, value in inputs.items() if not re.match(SHA256, repr(value))]
    strays += [key for key, value in versions.items() if not re.match(VERSION, repr(value))]
    if strays:
        raise InputError(
            f"{path} has {listed(strays)} under [record], which holds only checksums and versions. "
            "Options go above the first table."
        )
    return inputs, versions


@dataclass
class _Reader:
    """It gathers every fault, so that one message names them all."""

    folder: Path
    command: str
    recorded_inputs: Mapping[str, str]
    faults: list[str] = field(default_factory=list)

    @property
    def options(self) -> Options:
        return analysis_options(COMMANDS[self.command])

    def settings(self, content: dict[str, Any]) -> dict[str, Any]:
        others = STUDY_KEYS if self.command == "fit" else ()
        shared = self._table(content, self.options, "", others)
        unset = {
            name: usual for name, usual in defaults(self.options).items() if name not in shared
        }
        if not shared.keys() & set(others):
            self._require(shared, "")
            return shared | unset
        endpoints = shared.pop("endpoint", [{"name": shared.get("event_name") or "Events"}])
        if not (isinstance(endpoints, list) and {type(table) for table in endpoints} == {dict}):
            self.faults.append("Each endpoint is a table under the heading [[endpoint]].")
            return {}
        names: list[str] = []
        endpoints = [self._endpoint(table, shared, names) for table in endpoints]
        return shared | unset | {"endpoint": endpoints}

    def _endpoint(self, table: dict, shared: dict, names: list[str]) -> dict[str, Any]:
        name = table.get("name")
        is_named = isinstance(name, str) and bool(name.strip())
        place = f" in the endpoint {name!r}" if is_named else f" in endpoint {len(names) + 1}"
        if not is_named:
            self.faults.append(f'There is no name{place}. Give one, as name = "Level 2".')
        elif name in names:
            self.faults.append(f"Two endpoints are named {name!r}.")
        names.append(str(name))
        given = self._table(table, self.options, place, ("name", "rates", "tipping"))
        self._require(shared | given, place)
        return given

    def _table(
        self, table: dict[str, Any], options: Options, place: str, others: tuple[str, ...] = ()
    ) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key, value in table.items():
            name = name_of(key)
            if name not in options and name not in others:
                self.faults.append(self._unknown(key, [*options, *others], place))
                continue
            if name in values:
                self.faults.append(f"The key {key_of(name)}{place} is given twice.")
            try:
                if name in options:
                    values[name] = self._with_paths(value_for(options[name], value))
                else:
                    values[name] = self._study_value(name, value, place)
            except InputError as error:
                values[name] = None
                self.faults.append(f"The key {key}{place} {error}")
        return values

    def _study_value(self, name: str, value: Any, place: str) -> Any:
        if name == "rates" and isinstance(value, dict):
            return self._table(value, options_of(rates_options), f" under [rates]{place}")
        if name == "rates" and not isinstance(value, bool):
            raise InputError("takes true, false or a table of the options of rates.")
        if name == "tipping" and not isinstance(value, bool):
            raise InputError("takes true or false, without quotes.")
        return value

    def _unknown(self, key: str, names: list[str], place: str) -> str:
        name = name_of(key)
        finding = f"There is no key {key}{place}."
        if name in DESTINATION:
            return f"{finding} Give --{name} to run itself."
        if name in self.options or (place and name in ("tipping", "command")):
            return f"{finding} Put it above the first table."
        if self.command == "fit" and name in options_of(rates_options):
            return f"{finding} It belongs under [rates]."
        if close := nearest(key, names):
            return f"{finding} Did you mean {close}?"
        command = "rates" if "[rates]" in place else self.command
        return f"{finding} The keys are the options in pystanfht {command} --help."

    def _require(self, given: Mapping[str, Any], place: str) -> None:
        for name, option in self.options.items():
            if option.default is option.empty and name not in given:
                self.faults.append(f"The key {key_of(name)} is missing{place}.")

    def _with_paths(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._with_paths(item) for item in value]
        if not isinstance(value, Path):
            return value
        path = self.folder / os.path.expanduser(value)
        if os.path.exists(path):
            return path
        if moved := self._moved(path):
            return moved
        where = "" if value.is_absolute() else f" Paths start from {os.path.abspath(self.folder)}."
        raise InputError(f"names {str(value)!r}, which is not there.{where}")

    def _moved(self, path: Path) -> Path | None:
        """A recorded input that now lies beside the analysis file, or in the working folder."""
        for name, digest in self.recorded_inputs.items():
            if "\0" not in str(path) and located(path).as_posix().endswith(f"/{name}"):
                for place in (self.folder / name, Path(name)):
                    if input_checksum("", place) == digest:
                        return place
        return None
