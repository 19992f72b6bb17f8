"""A study's endpoints: check them all, fit each into a folder of its own, and give one summary."""

import io
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

import pystanfht as fht

from ..definition.problem import Problem
from ..errors import EngineError, InputError, find_name, listed
from ..files import LAST_WRITTEN, write_csv
from ..files.record import RECORDS
from ..fitting.preparation import prepared
from ..report.study import Endpoint, write_study
from . import fitting
from .analysis_file import STUDY_KEYS, analysis_options
from .answering import rates_options
from .commands import arguments_for
from .folders import REPORT, check_result_folder, result_folder
from .keys import laid_over
from .record import Record, machine_choices, recording

LONGEST_FOLDER_NAME = 40
# Each warning's text and category, with the endpoints that gave it.
Doubts = dict[tuple[str, type[Warning]], list[str]]


@dataclass(frozen=True)
class CheckedEndpoint:
    name: str
    fit: fitting.CheckedFit
    # That of its fit alone, in its own folder.
    record: Record
    confirmatory: pd.DataFrame | None
    has_tipping: bool


def run_endpoints(record: Record, overwrite: bool) -> None:
    """An endpoint's folder is put in place as soon as it is whole, so no later failure costs it."""
    out = record.folder
    tables = record.settings["endpoint"]
    folders = [_folder_name(number, table["name"]) for number, table in enumerate(tables, 1)]
    fit_files = [*result_folder(out, "fit", overwrite).names, RECORDS["result"]]
    files = [f"{folder}/{name}" for folder in folders for name in fit_files]
    check_result_folder(out, "endpoints", overwrite, files)
    with _warnings_by_endpoint() as doubts:
        checked = []
        for table, folder in zip(tables, folders, strict=True):
            try:
                with _gathering(table["name"], doubts):
                    checked.append(_checked(record, table, out / folder))
            except InputError as error:
                raise InputError(f"In the endpoint {table['name']!r}: {error}") from error

    with _warnings_by_endpoint() as doubts:
        finished, failures = _fit_each(checked, record, overwrite, doubts)
        if finished:
            _summarise(finished, list(failures), record)
    if failures:
        causes = [f"The endpoint {name!r} failed: {cause}" for name, cause in failures.items()]
        if finished:
            names = listed(endpoint.name for endpoint in finished)
            causes.append(f"{out} holds the results of {names}.")
        raise EngineError("\n".join(causes))


def _folder_name(number: int, name: str) -> str:
    """The number keeps the order, and parts names that differ only in signs such as < and >."""
    words = "-".join(re.findall(r"[^\W_]+", name.lower()))
    return f"{number}-{words}"[:LONGEST_FOLDER_NAME].rstrip("-")


def _checked(study: Record, table: Mapping[str, Any], folder: Path) -> CheckedEndpoint:
    name = table["name"]
    settings = laid_over(analysis_options(fitting.fit), study.settings, table)
    values = {key: value for key, value in settings.items() if key not in ("name", *STUDY_KEYS)}
    if "title" not in table:
        values["title"] = f"{values['title']}: {name}" if values["title"] else name
    fit = fitting.CheckedFit.of(**arguments_for(fitting.fit, values))
    Problem(*prepared(fit.model, fit.data))  # its refusals too come before the first fit
    if fit.arms is None:
        raise InputError(
            'The summary compares arms. Put the arm in the formula, as volatility = "TRT01P", and '
            "name it with arm if it is not evident."
        )
    confirmatory = None
    if settings.get("rates", False) is not False:
        confirmatory = _confirmatory(fit, [study.settings.get("rates"), table.get("rates")])
    has_tipping = settings.get("tipping", False)
    if has_tipping:
        fit.arms.require_control("The tipping point")
    record = Record("fit", values, folder, study.facts)
    return CheckedEndpoint(name, fit, record, confirmatory, has_tipping)


def _confirmatory(fit: fitting.CheckedFit, tables: list[Any]) -> pd.DataFrame:
    """It asks the fit's question, unless the file says otherwise."""
    assert fit.arms
    given: dict[str, Any] = {}
    for table in tables:
        if isinstance(table, dict):
            given |= table
    arms, question = fit.arms, fit.question
    asked: dict[str, Any] = {"by": arms.name, "margin": question.margin}
    asked["subgroups"] = list(question.subgroups)
    if find_name(given.get("by", arms.name), [arms.name]) and not arms.is_assumed:
        asked["reference"] = arms.levels[0]
    return fht.rates(fit.data, **rates_options(**asked | given))


def _fit_each(
    checked: list[CheckedEndpoint], record: Record, overwrite: bool, doubts: Doubts
) -> tuple[list[Endpoint], dict[str, str]]:
    finished: list[Endpoint] = []
    failures = {}
    for number, endpoint in enumerate(checked):
        print(f"Endpoint {number + 1} of {len(checked)}: {endpoint.name}", file=sys.stderr)
        try:
            with _adding_to(record.folder, overwrite, is_first=not finished) as scratch:
                with _gathering(endpoint.name, doubts):
                    result = _fitted(endpoint, scratch / endpoint.record.folder.name)
                record.settings["endpoint"][number] |= machine_choices(result.fit)
                record.write(scratch)
                _write_tables([*finished, result], scratch)
            finished.append(result)
        except OSError:
            raise
        except Exception as error:  # whatever the cause, the other endpoints may still be fitted
            failures[endpoint.name] = _cause(error)
        finally:
            LAST_WRITTEN.set(None)  # the result is not whole yet
    return finished, failures


def _fitted(endpoint: CheckedEndpoint, folder: Path) -> Endpoint:
    with recording(endpoint.record), redirect_stdout(io.StringIO()):  # the summary is printed
        fit = endpoint.fit.run(folder, overwrite=False)
    for doubt in fit.warnings:
        warnings.warn(doubt, fht.FitWarning, stacklevel=1)
    tipping = None
    if endpoint.has_tipping:
        try:
            with warnings.catch_warnings(action="ignore", category=fht.FitWarning):
                tipping = fht.sensitivity(fit, "dropout").tipping()
        except Exception as error:  # as when nobody dropped out; it must not cost the fit
            doubt = f"There is no tipping point. {_cause(error)}"
            warnings.warn(doubt, fht.FitWarning, stacklevel=1)
    return Endpoint(endpoint.name, fit, tipping, endpoint.confirmatory)


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, InputError | EngineError) else repr(error)


def _write_tables(endpoints: list[Endpoint], folder: Path) -> None:
    for name, attribute in {"rates": "confirmatory", "tipping": "tipping"}.items():
        tables = {endpoint.name: getattr(endpoint, attribute) for endpoint in endpoints}
        if given := {key: table for key, table in tables.items() if table is not None}:
            table = pd.concat(given, names=["endpoint"]).reset_index("endpoint")
            write_csv(table, folder / f"{name}.csv")


def _summarise(finished: list[Endpoint], failed: list[str], record: Record) -> None:
    out, title = record.folder, record.settings["title"]
    if failed:  # the tables must not pass for the whole analysis
        title = f"{title or 'Analysis'} (incomplete: no result for {listed(failed)})"
    with _adding_to(out, overwrite=True, is_first=False) as scratch:
        text = write_study(scratch, finished, title, record.facts)
    if failed:
        LAST_WRITTEN.set(None)
    print(f"{text}\n\nResults are in {out}; open {out / REPORT}", flush=True)


@contextmanager
def _adding_to(out: Path, overwrite: bool, is_first: bool) -> Iterator[Path]:
    """The first files replace all of an earlier result, and the later ones join them."""
    folder = result_folder(out, "endpoints", overwrite)
    if not is_first:
        folder = replace(folder, overwrite=True, keeps_the_rest=True)
    with folder.replacing() as scratch:
        yield scratch


@contextmanager
def _gathering(name: str, doubts: Doubts) -> Iterator[None]:
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        yield
    for warning in caught:
        doubts.setdefault((str(warning.message), warning.category), []).append(name)


@contextmanager
def _warnings_by_endpoint() -> Iterator[Doubts]:
    """Give each warning once, at the end, after the names of the endpoints that it concerns."""
    doubts: Doubts = {}
    try:
        yield doubts
    finally:
        for (text, category), names in doubts.items():
            warnings.warn(f"{'; '.join(dict.fromkeys(names))}: {text}", category, stacklevel=1)
