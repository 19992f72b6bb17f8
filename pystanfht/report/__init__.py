"""One self-contained HTML page about a fit, a comparison of fits or another analysis."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError, option
from ..files import HTML, check_destination, staged_file
from ..files.single import FileType
from ..fitting.fit import Fit
from ..fitting.identifiers import check_saved
from ..fitting.opening import Opening
from ..fitting.question import Question
from ..planning.result import Plan
from ..refitting.comparison import compare
from ..refitting.sensitivity import Sensitivity
from ..refitting.validation_result import Validation
from .comparison_page import comparison_content
from .fit_page import fit_content, fit_tables
from .planning_pages import plan_content, validation_content
from .rendering import quietly, render, shareable
from .sensitivity_page import sensitivity_content

WORD = FileType("a Word file", (".docx",))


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
    title: str | None = None,
    event_name: str | None = None,
) -> None:
    """Write one HTML file that needs no other: of a fit, several by name, or an analysis of one.

    The report of one fit opens with the comparison between arms, which the arguments from `arm` to
    `anchored` set as they do in `Fit.effects`. `title` heads it, and `event_name` is what it calls
    the events, such as "nocturnal hypoglycemia". If `path` ends in .docx, the fit's tables are
    written as a Word file instead.
    """
    path = Path(path).expanduser()
    question = Question.of(arm, reference, days, subgroups, margin, anchored)
    is_word = isinstance(fits, Fit) and path.suffix.lower() in WORD.endings
    check_destination(path, overwrite, WORD if is_word else HTML)
    for name, words in {"title": title, "event_name": event_name}.items():
        if not isinstance(words, str | None):
            raise InputError(f"{name} must be text; got {words!r}.")
        if words and not isinstance(fits, Fit):
            raise InputError(f"Only the report of one fit takes {option(name)}.")
    if question != Question() and not isinstance(fits, Fit):
        raise InputError("Only the report of one fit compares arms.")
    with quietly():
        if isinstance(fits, Fit):
            check_saved(fits.posterior, question.subgroups)
            fit = shareable(fits, question.subgroups)
            opening = Opening.of(fit.posterior, fit.warnings, question, title, event_name)
            if is_word:
                with staged_file(path, overwrite) as scratch:
                    scratch.write_bytes(fit_tables(opening))
            else:
                render("fit.html", fit_content(fit, opening), path, overwrite)
        elif isinstance(fits, Sensitivity):
            render("sensitivity.html", sensitivity_content(fits), path, overwrite)
        elif isinstance(fits, Plan):
            render("finding.html", plan_content(fits), path, overwrite)
        elif isinstance(fits, Validation):
            render("finding.html", validation_content(fits), path, overwrite)
        else:
            render("comparison.html", _comparison(fits, compare(fits)), path, overwrite)


def write_fit_report(fit: Fit, path: Path) -> None:
    """In a scratch folder: the report and, beside it, the Word file and the main figures."""
    with quietly():
        content = fit_content(fit, Opening.of(fit.posterior, fit.warnings), with_files=True)
        for name, data in content.pop("files").items():
            path.with_name(name).write_bytes(data)
        render("fit.html", content, path)


def write_comparison_report(fits: Mapping[str, Fit], table: pd.DataFrame, path: Path) -> None:
    """For a comparison that is already made."""
    with quietly():
        render("comparison.html", _comparison(fits, table), path)


def _comparison(fits: Mapping[str, Fit], table: pd.DataFrame) -> dict[str, Any]:
    return comparison_content({name: shareable(fit) for name, fit in fits.items()}, table)
