"""The files that the command line writes."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from ..files import write_csv
from ..fitting.answer import Inquiry, answer_and_rivals
from ..fitting.answer_tables import standard_rows
from ..fitting.fit import Fit
from ..fitting.identifiers import LEFT_OUT, left_out_note, without_identifiers
from ..fitting.printing import fit_text
from ..fitting.question import Question
from ..refitting.sensitivity import Sensitivity
from ..report import write_comparison_report, write_fit_report, write_report
from .folders import replacing_result


def write_results(
    fit: Fit, folder: Path, overwrite: bool, criteria: pd.Series | None = None
) -> None:
    """The answer is printed on the way, so that nobody waits for the report."""
    fit = _as_saved(fit)

    def print_and_report(path: Path) -> None:
        with suppress(OSError):  # a closed pipe must not cost the fit
            print(fit_text(fit.posterior, fit.warnings, with_warnings=False), flush=True)
        write_fit_report(fit, path)

    tables = _fit_tables(fit)
    totals = dict(fit.criteria() if criteria is None else criteria)
    with replacing_result(folder, "fit", overwrite, print_and_report) as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")
        (scratch / "criteria.json").write_text(json.dumps(totals, indent=2) + "\n")
        fit.save(scratch / "fit.nc")


def _as_saved(fit: Fit) -> Fit:
    return replace(fit, posterior=without_identifiers(fit.posterior))


def _fit_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    names = ["summary", "diagnostics", "cpo", "loo"]
    if fit.model.sparse:
        names.append("occupied")
    elif fit.model.has_labels:
        names.append("membership")
    tables = {name: getattr(fit, name)() for name in names}
    if not fit.posterior.no_replicates:
        tables["checks"] = fit.posterior.checks
    answer, tables["rivals"] = answer_and_rivals(fit.posterior, Question())
    if answer:
        tables["effects"] = answer.effects
        tables["standard"] = standard_rows(
            answer, Inquiry(fit.posterior, Question()).question.margin
        )
    if (choice := fit.info.get("structure_choice")) and choice["candidates"]:
        scores = pd.DataFrame(choice["candidates"])
        tables["structure"] = scores.assign(chosen=scores["structure"] == choice["chosen"])
    return tables


def write_comparison(
    fits: Mapping[str, Fit], table: pd.DataFrame, folder: Path, overwrite: bool
) -> None:
    report = partial(write_comparison_report, fits, table)
    with replacing_result(folder, "compare", overwrite, report) as scratch:
        write_csv(table.reset_index(), scratch / "comparison.csv")


def write_components(
    fits: Mapping[str, Fit], table: pd.DataFrame, folder: Path, overwrite: bool
) -> None:
    fits = {name: _as_saved(fit) for name, fit in fits.items()}
    report = partial(write_comparison_report, fits, table)
    with replacing_result(folder, "components", overwrite, report) as scratch:
        write_csv(table.reset_index(), scratch / "comparison.csv")
        for name, fit in fits.items():
            fit.save(scratch / f"{name}.nc")
    if left_out := fit.info.get(LEFT_OUT):
        print(f"Note: {left_out_note(left_out)}")


def write_sensitivity(result: Sensitivity, folder: Path, overwrite: bool) -> None:
    report = partial(write_report, result)
    with replacing_result(folder, "sensitivity", overwrite, report) as scratch:
        write_csv(result.summary(), scratch / "sensitivity.csv")
        write_csv(result.estimates(), scratch / "estimates.csv")
        if "dropout" in result.fits:
            write_csv(result.tipping(), scratch / "tipping.csv")
