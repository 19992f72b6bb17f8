"""The files of each command's result. A folder holds one result."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..files import OutputFolder
from .record import ANALYSIS, RECORD

REPORT = "report.html"
FIT_TABLES = "summary diagnostics membership occupied cpo loo checks structure effects rivals"
FIGURES = ("forest.png", "forest.svg", "cumulative.png", "cumulative.svg")
# What each command may write beside its record and its report.
RESULT_FILES = {
    "fit": (
        *(f"{name}.csv" for name in FIT_TABLES.split()),
        *("standard.csv", "tables.docx", *FIGURES, "criteria.json", "fit.nc"),
    ),
    "compare": ("comparison.csv",),
    "components": ("comparison.csv",),
    "sensitivity": ("sensitivity.csv", "estimates.csv", "tipping.csv"),
    "plan": ("plan.json", "power.csv"),
    "validate": ("scores.csv", "calibration.csv", "forecasts.csv", "groups.csv"),
    # Beside a fit's folder for each.
    "endpoints": ("summary.csv", "rates.csv", "tipping.csv", "tables.docx", *FIGURES[:2]),
}


def result_folder(
    path: Path, command: str, overwrite: bool, more: Sequence[str] = ()
) -> OutputFolder:
    names = [*RESULT_FILES[command], *more, ANALYSIS, REPORT]
    return OutputFolder(path, "result", names, overwrite)


def check_result_folder(
    path: Path, command: str, overwrite: bool, more: Sequence[str] = ()
) -> None:
    """Fail now, not after sampling, if the results could not or should not be written."""
    folder = result_folder(path, command, overwrite, more)
    folder.restore()
    if command != "fit" and (path / "fit.nc").exists():
        raise InputError(f"{path} holds a fit, with its own report. Give another --out.")
    folder.check()


@contextmanager
def replacing_result(
    path: Path, command: str, overwrite: bool, write_page: Callable[[Path], None]
) -> Iterator[Path]:
    """Yield a scratch folder. Its files, the record and a report replace any earlier result."""
    with result_folder(path, command, overwrite).replacing() as scratch:
        yield scratch
        if record := RECORD.get(None):
            record.write(scratch)
        try:
            write_page(scratch / REPORT)
        except OSError:
            raise
        except Exception as error:  # a figure that cannot be drawn must not cost the fits
            warnings.warn(f"The report could not be made: {error!r}", stacklevel=2)
            (scratch / REPORT).write_text("<!DOCTYPE html>The report could not be made.\n")
