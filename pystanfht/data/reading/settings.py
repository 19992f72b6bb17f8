"""Small files of values by name: a scenario, initial values or extra data."""

import json
import tomllib
from pathlib import Path
from typing import Any

from ...errors import InputError, listed


def read_settings(path: Path, kind: str) -> Any:
    """A TOML file if it is named so, and otherwise JSON."""
    is_toml = path.suffix.lower() == ".toml"
    try:
        raw = path.expanduser().read_bytes()
        # Windows editors add a byte-order mark, or save as UTF-16.
        text = raw.decode(json.detect_encoding(raw))
        return tomllib.loads(text) if is_toml else json.loads(text, object_pairs_hook=_once_each)
    except OSError as error:
        raise InputError(f"Cannot open the {kind} file {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"The {kind} file {path} is not UTF-8 text. Save it as such.") from error
    except (ValueError, RecursionError) as error:
        form = "TOML" if is_toml else "JSON (a TOML file must end in .toml)"
        raise InputError(f"The {kind} file {path} is not valid {form}: {error}") from error


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values = dict(pairs)
    if len(values) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"it repeats {listed(name for name in values if names.count(name) > 1)}")
    return values
