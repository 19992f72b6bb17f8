"""A folder holds one command's result. Nothing in it is lost without --overwrite."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, listed
from ..files import staged

REPORT = "report.html"
FIT_TABLES = "summary|diagnostics|membership|occupied|cpo|loo|checks|structure|effects|rivals"
# What each command writes beside its report, as patterns. The first file marks its result.
RESULT_FILES = {
    "fit": (r"fit\.nc", r"criteria\.json", rf"({FIT_TABLES})\.csv"),
    "compare": (r"comparison\.csv",),
    "components": (r"comparison\.csv", r"K\d+\.nc"),
    "sensitivity": (r"sensitivity\.csv", r"estimates\.csv", r"tipping\.csv"),
    "plan": (r"plan\.json", r"power\.csv"),
    "validate": (r"scores\.csv", r"(calibration|forecasts|groups)\.csv"),
}


def holds_result(folder: Path, command: str) -> bool:
    return bool(_in_the_way(folder, command))


def check_result_folder(folder: Path, command: str, overwrite: bool) -> None:
    """Fail now, not after sampling, if the results could not or should not be written."""
    _check_vacant(folder, command, overwrite)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with staged(nearest, folder):
        pass


def check_not_a_fit(folder: Path) -> None:
    if (folder / "fit.nc").exists():
        raise InputError(f"{folder} holds a fit, with its own report. Give another --out.")


@contextmanager
def replacing_result(
    folder: Path,
    command: str,
    overwrite: bool,
    write_page: Callable[[Path], None],
    inputs: Sequence[Path] = (),
) -> Iterator[Path]:
    """Yield a scratch folder. Its files and a report then replace any result, but for `inputs`."""
    with staged(folder) as scratch:
        yield scratch
        try:
            write_page(scratch / REPORT)
        except OSError:
            raise
        except Exception as error:  # a figure that cannot be drawn must not cost the fits
            warnings.warn(f"The report could not be made: {error!r}", stacklevel=2)
            (scratch / REPORT).write_text("<!DOCTYPE html>The report could not be made.\n")
        _check_vacant(folder, command, overwrite)  # another run may have finished meanwhile
        stale = set(_in_the_way(folder, command)) - {path.name for path in scratch.iterdir()}
    for path in (folder / name for name in stale):
        if not any(path.samefile(kept) for kept in inputs if kept.exists()):
            path.unlink()


def _in_the_way(folder: Path, command: str) -> list[str]:
    """The files of any result there, and any others that this command could write."""
    names = sorted(path.name for path in folder.glob("*") if path.is_file())
    patterns = [re.escape(REPORT), *RESULT_FILES[command]]
    for own in RESULT_FILES.values():
        patterns += own if any(re.fullmatch(own[0], name) for name in names) else ()
    return [name for name in names if re.fullmatch("|".join(patterns), name)]


def _check_vacant(folder: Path, command: str, overwrite: bool) -> None:
    if not overwrite and (names := _in_the_way(folder, command)):
        raise InputError(
            f"{folder} already holds a result: {listed(names, 3)}. Add --overwrite to replace it."
        )
