"""The files that the command line writes."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..files import staged, staged_file, write_csv
from ..fitting.fit import Fit
from ..fitting.refits import Sensitivity
from ..report import write_comparison_report, write_report

FIT_TABLES = (
    *("summary", "diagnostics", "membership", "occupied", "cpo", "loo"),
    *("checks", "structure"),
)
RESULT_FILES = (
    *(f"{name}.csv" for name in FIT_TABLES),
    *("criteria.json", "fit.nc", "report.html", "comparison.csv", "sensitivity.csv"),
)


def holds_result(folder: Path) -> bool:
    return any((folder / name).exists() for name in RESULT_FILES)


def check_result_folder(folder: Path, overwrite: bool) -> None:
    """Fail now, not after sampling, if the results could not or should not be written."""
    _check_vacant(folder, overwrite)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with staged(nearest):
        pass


def check_not_a_fit(folder: Path) -> None:
    if (folder / "fit.nc").exists():
        raise InputError(f"{folder} holds a fit, with its own report. Give another --out.")


def write_results(
    fit: Fit, folder: Path, overwrite: bool, criteria: pd.Series | None = None
) -> None:
    tables, totals = _fit_tables(fit), dict(fit.criteria() if criteria is None else criteria)
    with staged(folder) as scratch:
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")
        (scratch / "criteria.json").write_text(json.dumps(totals, indent=2) + "\n")
        fit.save(scratch / "fit.nc")
        with _sparing_the_results(scratch / "report.html") as page:
            write_report(fit, page)
        _check_vacant(folder, overwrite)  # another fit may have finished meanwhile
    for name in set(FIT_TABLES) - set(tables):
        (folder / f"{name}.csv").unlink(missing_ok=True)  # an overwritten fit's


def _fit_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    names = (
        "summary",
        "diagnostics",
        "occupied" if fit.model.sparse else "membership",
        "cpo",
        "loo",
    )
    tables = {name: getattr(fit, name)() for name in names} | {"checks": fit._usual_checks}
    if choice := fit.info.get("structure_choice"):
        scores = pd.DataFrame(choice["candidates"])
        tables["structure"] = scores.assign(chosen=scores["structure"] == choice["chosen"])
    return tables


def write_comparison(
    fits: Mapping[str, Fit],
    table: pd.DataFrame,
    folder: Path,
    overwrite: bool,
    with_fits: bool = False,
) -> None:
    check_not_a_fit(folder)
    _check_vacant(folder, overwrite)
    with staged(folder) as scratch:
        write_csv(table.reset_index(), scratch / "comparison.csv")
        for name, fit in fits.items() if with_fits else ():
            fit.save(scratch / f"{name}.nc")
        with _sparing_the_results(scratch / "report.html") as page:
            write_comparison_report(fits, table, page)
    for earlier in folder.glob("K*.nc") if with_fits and overwrite else ():
        if earlier.stem[1:].isdigit() and earlier.stem not in fits:
            earlier.unlink()


def write_sensitivity(result: Sensitivity, folder: Path, overwrite: bool) -> None:
    with staged(folder) as scratch:
        write_csv(result.summary(), scratch / "sensitivity.csv")
        write_csv(result.estimates(), scratch / "estimates.csv")
        with _sparing_the_results(scratch / "report.html") as page:
            write_report(result, page)
        _check_vacant(folder, overwrite)


@contextmanager
def _sparing_the_results(page: Path) -> Iterator[Path]:
    """A figure that cannot be drawn must not cost the fits."""
    try:
        yield page
    except OSError:
        raise
    except Exception as error:
        warnings.warn(f"The report could not be made: {error!r}", stacklevel=2)
        page.write_text("<!DOCTYPE html>The report could not be made.\n")


def show_or_write(table: pd.DataFrame, path: Path | None, overwrite: bool) -> None:
    if path is None:
        print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format))
        return
    with staged_file(path, overwrite) as scratch:
        write_csv(table, scratch)
    print(f"Wrote {len(table)} rows to {path}")


def _check_vacant(folder: Path, overwrite: bool) -> None:
    if holds_result(folder) and not overwrite:
        raise InputError(f"{folder} already holds a result. Add --overwrite to replace it.")
