"""What all pages share: their templates, and leaving out what could identify someone."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from threadpoolctl import threadpool_limits

from ..definition.text import choice_text, model_facts, model_name
from ..errors import FitWarning
from ..files import staged_file
from ..fitting.fit import Fit
from ..fitting.identifiers import without_identifiers
from ..version import __version__


def shareable(fit: Fit, keep: Iterable[str] = ()) -> Fit:
    """The reader's warnings, which a page repeats, may quote names."""
    return replace(fit, posterior=without_identifiers(fit.posterior, keep))


@contextmanager
def quietly() -> Iterator[None]:
    """The pages give each fit's warnings in full."""
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=FitWarning):
        yield


def render(template: str, content: dict[str, Any], path: Path, overwrite: bool = False) -> None:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    helpers = {helper.__name__: helper for helper in (choice_text, model_facts, model_name)}
    page = environment.get_template(template).render(content | helpers, version=__version__)
    with staged_file(path, overwrite) as scratch:
        # A title or a file's name from the shell may hold bytes that are no text.
        scratch.write_text(page, encoding="utf-8", errors="replace")
