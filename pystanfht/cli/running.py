"""Run an analysis file."""

import os
import shlex
import warnings
from contextvars import copy_context
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import pystanfht as fht

from ..errors import InputError, listed, option
from ..files.record import checksum
from .analysis_file import Analysis, read_analysis
from .commands import arguments_for, with_seed
from .guards import guarded
from .inputs import paths_in
from .options import Overwrite, ResultFolder
from .record import Record, recording


def run_command(
    analysis: Annotated[
        Path, Argument(help="An analysis file, or a result's folder, which holds one.")
    ],
    out: ResultFolder,
    overwrite: Overwrite = False,
    allow_stan_file: Annotated[
        bool, Option("--allow-stan-file", help="Let it run an edited Stan program that it names.")
    ] = False,
) -> None:
    """Run an analysis file of one or several endpoints, or repeat a result from its record."""
    run(analysis, out, overwrite=overwrite, allow_stan_file=allow_stan_file)


def run(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    allow_stan_file: bool = False,
) -> Path:
    """Run an analysis file, print its summary, and return the folder of the results.

    The whole file is checked before anything is fitted or written. If it is the record of an
    earlier result, a warning names each input or version that has changed since.

    Args:
        path: A TOML file whose keys are the command line's options, or a result's folder.
        out: The folder for the results.
        overwrite: Whether to replace an earlier result there.
        allow_stan_file: Whether the file may name an edited Stan program, which is code.
    """
    analysis = read_analysis(Path(path).expanduser())
    folder = Path(out).expanduser()
    if not allow_stan_file:
        _refuse_stan_files(analysis)
    # The guards must not outlast this run in a user's program.
    copy_context().run(_run, analysis, folder, overwrite)
    return folder


def _run(analysis: Analysis, out: Path, overwrite: bool) -> None:
    settings = with_seed(analysis.settings)
    typed = shlex.join(["pystanfht", "run", analysis.path.name])
    record = Record.begin(analysis.command.__name__, settings, out, typed)
    changed = _changed_inputs(analysis, record)
    _warn_of_changes(analysis, record, changed)
    record.facts["inputs"].setdefault(analysis.path.name, checksum(analysis.path))
    inputs = [analysis.path, *(path for _, path in paths_in(settings))]
    with guarded({"inputs": inputs, "out": out}), recording(record):
        if analysis.has_endpoints:
            from .endpoints import run_endpoints

            run_endpoints(record, overwrite)
        else:
            values = settings | {"out": out, "overwrite": overwrite}
            analysis.command(**arguments_for(analysis.command, values))
        if changed:  # the warning is far up the screen by now
            print(f"This is no repeat of the recorded result, as {listed(changed)} changed.")


def _refuse_stan_files(analysis: Analysis) -> None:
    """A file that came from someone else must not run a program unasked."""
    for key, path in paths_in(analysis.settings):
        program: str | os.PathLike[str] | None = path if key == "stan_file" else None
        if key == "fit" and "chains" in analysis.settings:  # the command fits its model again
            program = fht.load(path).model.stan_file
        if program:
            raise InputError(
                f"{analysis.path} would run the edited Stan program {program}. An analysis file "
                f"runs no code unless you allow it, with {option('allow_stan_file', True)}."
            )


def _changed_inputs(analysis: Analysis, record: Record) -> list[str]:
    """A file that has only another name has not changed."""
    recorded = analysis.inputs
    return [
        name
        for name, digest in record.facts["inputs"].items()
        if recorded and digest not in ([recorded[name]] if name in recorded else recorded.values())
    ]


def _warn_of_changes(analysis: Analysis, record: Record, changed: list[str]) -> None:
    for name in changed:
        warnings.warn(
            f"The input {name} has changed: its checksum is not the one that {analysis.path} "
            "recorded. The results will be those of the file as it is now.",
            fht.DataWarning,
            stacklevel=1,
        )
    others = [
        f"{name} {analysis.versions[name]} (now {version})"
        for name, version in record.facts["versions"].items()
        if analysis.versions.get(name, version) != version
    ]
    if others:
        warnings.warn(
            f"{analysis.path} was recorded with other versions, so the figures may differ: "
            f"{listed(others)}.",
            stacklevel=1,
        )
