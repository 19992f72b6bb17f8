"""The files that the command line writes."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..files import staged, staged_file
from ..fit import Fit
from ..report import write_report

FIT_TABLES = ("summary", "diagnostics", "membership", "cpo", "loo")
RESULT_FILES = (
    *(f"{name}.csv" for name in FIT_TABLES),
    *("criteria.json", "fit.nc", "report.html", "comparison.csv"),
)


def holds_result(folder: Path) -> bool:
    return any((folder / name).exists() for name in RESULT_FILES)


def check_result_folder(folder: Path, overwrite: bool) -> None:
    """Fail now, not after sampling, if the results could not or should not be written."""
    _check_vacant(folder, overwrite)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with staged(nearest):
        pass


def write_results(fit: Fit, folder: Path, overwrite: bool) -> None:
    with staged(folder) as scratch:
        for name in FIT_TABLES:
            _write_csv(getattr(fit, name)(), scratch / f"{name}.csv")
        (scratch / "criteria.json").write_text(json.dumps(dict(fit.criteria()), indent=2) + "\n")
        fit.save(scratch / "fit.nc")
        try:
            write_report(fit, scratch / "report.html")
        except OSError:
            raise
        except Exception as error:  # a figure that cannot be drawn must not cost the fit
            warnings.warn(f"The report could not be made: {error!r}", stacklevel=2)
            (scratch / "report.html").write_text("<!DOCTYPE html>The report could not be made.\n")
        _check_vacant(folder, overwrite)  # another fit may have finished meanwhile


def write_comparison(
    fits: Mapping[str, Fit], table: pd.DataFrame, folder: Path, overwrite: bool
) -> None:
    if (folder / "fit.nc").exists():
        raise InputError(f"{folder} holds a fit, with its own report. Give another --out.")
    _check_vacant(folder, overwrite)
    with staged(folder) as scratch:
        _write_csv(table.reset_index(), scratch / "comparison.csv")
        write_report(fits, scratch / "report.html")


def show_or_write(table: pd.DataFrame, path: Path | None, overwrite: bool) -> None:
    if path is None:
        print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format))
        return
    with staged_file(path, overwrite) as scratch:
        _write_csv(table, scratch)
    print(f"Wrote {len(table)} rows to {path}")


def _check_vacant(folder: Path, overwrite: bool) -> None:
    if holds_result(folder) and not overwrite:
        raise InputError(f"{folder} already holds a result. Add --overwrite to replace it.")


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    labels = table.select_dtypes(exclude=["number", "bool"]).astype(object)
    table.assign(**labels.map(_inert)).rename(columns=_inert).to_csv(path, index=False)


def _inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value
