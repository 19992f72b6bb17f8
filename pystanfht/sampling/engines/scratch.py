"""A scratch folder for other processes, none of which outlives it."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


@contextmanager
def scratch_folder() -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix="pystanfht-"))
    try:
        yield folder
    except BaseException:
        # After an interrupt, CmdStanPy leaves chains running and starts those that were waiting.
        # A waiting chain cannot start once its folder is gone.
        shutil.rmtree(folder, ignore_errors=True)
        _stop_processes_using(folder)
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _stop_processes_using(folder: Path) -> None:
    doomed = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(folder.name in argument for argument in child.cmdline()):
                doomed += [child, *child.children(recursive=True)]
    for process in doomed:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(doomed, timeout=1)
