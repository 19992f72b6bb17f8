"""One self-contained HTML page about a fit, a comparison of fits or another analysis."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ..definition.text import choice_text, model_facts, model_name
from ..errors import FitWarning, InputError
from ..files import HTML, check_destination, staged_file
from ..fitting.fit import Fit
from ..fitting.identifiers import check_saved, without_identifiers
from ..fitting.question import Question
from ..planning.result import Plan
from ..refitting.comparison import compare
from ..refitting.sensitivity import Sensitivity
from ..refitting.validation_result import Validation
from ..version import __version__
from .comparison_page import comparison_content
from .fit_page import fit_content
from .planning_pages import plan_content, validation_content
from .sensitivity_page import sensitivity_content


def write_report(
    fits: Fit | Mapping[str, Fit] | Sensitivity | Plan | Validation,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    arm: str | None = None,
    reference: object = None,
    days: ArrayLike | None = None,
    subgroups: str | Iterable[str] | None = None,
    margin: float | None = None,
    anchored: bool | None = None,
) -> None:
    """Write one HTML file that needs no other: of a fit, several by name, or an analysis of one.

    The report of one fit opens with the comparison between arms, which the last six arguments
    set as they do in `Fit.effects`.
    """
    path = Path(path).expanduser()
    question = Question.of(arm, reference, days, subgroups, margin, anchored)
    check_destination(path, overwrite, HTML)
    if question != Question() and not isinstance(fits, Fit):
        raise InputError("Only the report of one fit compares arms.")
    with _quietly():
        if isinstance(fits, Fit):
            check_saved(fits.posterior, question.subgroups)
            content = fit_content(_shareable(fits, question.subgroups), question)
            _render("fit.html", content, path, overwrite)
        elif isinstance(fits, Sensitivity):
            _render("sensitivity.html", sensitivity_content(fits), path, overwrite)
        elif isinstance(fits, Plan):
            _render("finding.html", plan_content(fits), path, overwrite)
        elif isinstance(fits, Validation):
            _render("finding.html", validation_content(fits), path, overwrite)
        else:
            _render("comparison.html", _comparison(fits, compare(fits)), path, overwrite)


def write_comparison_report(fits: Mapping[str, Fit], table: pd.DataFrame, path: Path) -> None:
    """For a comparison that is already made."""
    with _quietly():
        _render("comparison.html", _comparison(fits, table), path, overwrite=False)


def _comparison(fits: Mapping[str, Fit], table: pd.DataFrame) -> dict[str, Any]:
    return comparison_content({name: _shareable(fit) for name, fit in fits.items()}, table)


def _shareable(fit: Fit, keep: Iterable[str] = ()) -> Fit:
    """The reader's warnings, which a page repeats, may quote names."""
    return replace(fit, posterior=without_identifiers(fit.posterior, keep))


@contextmanager
def _quietly() -> Iterator[None]:
    """The pages give each fit's warnings in full."""
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=FitWarning):
        yield


def _render(template: str, content: dict[str, Any], path: Path, overwrite: bool) -> None:
    environment = Environment(
        loader=PackageLoader(__name__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    helpers = {own.__name__: own for own in (choice_text, model_facts, model_name)}
    page = environment.get_template(template).render(content | helpers, version=__version__)
    with staged_file(path, overwrite) as scratch:
        scratch.write_text(page, encoding="utf-8")
