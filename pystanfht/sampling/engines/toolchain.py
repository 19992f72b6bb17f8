"""Find a usable CmdStan, and build programs with it in a per-user cache."""

import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

import cmdstanpy
from filelock import FileLock

from ...errors import EngineError
from .cache import cached_path
from .scratch import scratch_folder

INSTALL = "python -m cmdstanpy.install_cmdstan"
Version = tuple[int, ...]
OLDEST = (2, 37)
THREADED = {"cpp_options": {"STAN_THREADS": True}}
OPTIMISED = {"stanc_options": {"O1": True}}


def is_installed() -> bool:
    """Whether the user has set up a CmdStan at all, working or not."""
    try:
        return bool(os.environ.get("CMDSTAN") or cmdstanpy.cmdstan_path())
    except ValueError:
        return False


def find_cmdstan() -> Version:
    """The installed CmdStan's version, or an error that says why there is none to use."""
    try:
        home = cmdstanpy.cmdstan_path()
    except ValueError as error:
        reason = "none is installed"
        if os.environ.get("CMDSTAN"):
            reason = f"the CMDSTAN variable does not point to one ({error})"
        raise EngineError(f"Cannot use CmdStan: {reason}. Install it with: {INSTALL}") from error
    version = cmdstanpy.cmdstan_version()
    if version is None or version < OLDEST:
        advice = f"Install a current one with: {INSTALL}"
        if os.environ.get("CMDSTAN"):
            advice += ", and then unset the CMDSTAN variable"
        raise EngineError(
            f"Cannot use the CmdStan in {home}: it must be {dotted(OLDEST)} or later, and it is "
            f"{dotted(version) if version else 'of unknown version'}. {advice}"
        )
    return version


def dotted(version: Version) -> str:
    return ".".join(map(str, version))


def syntax_errors(program: str) -> str:
    """stanc's message, or nothing."""
    with scratch_folder() as scratch:
        stanc = Path(cmdstanpy.cmdstan_path(), "bin", "stanc")
        command = [stanc, _written(program, scratch)]
        try:
            done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
        except OSError:  # the build will say what is wrong with this CmdStan
            return ""
    return done.stderr.decode(errors="replace") if done.returncode else ""


def is_built(program: str, version: Version, options: dict[str, Any]) -> bool:
    path = _location(program, version, options)
    has_failed = path.with_suffix(".failed").exists()
    return (_location(program, version, {}) if has_failed else path).exists()


def build_fastest(program: str, version: Version, options: dict[str, Any]) -> tuple[Path, bool]:
    """The executable, threaded if asked and this CmdStan can manage it, and whether it is.

    A threaded build can fail by itself, because it needs CmdStan's folder writable.
    """
    if options != THREADED:
        return build(program, version, options), False
    failed = _location(program, version, options).with_suffix(".failed")
    if not failed.exists():
        try:
            return build(program, version, options), True
        except EngineError as error:
            build(program, version)
            failed.write_text(str(error), encoding="utf-8")
    return build(program, version), False


def _location(program: str, version: Version, options: dict[str, Any]) -> Path:
    home = cmdstanpy.cmdstan_path()
    local = Path(home, "make", "local")  # it can set the compiler and its flags
    settings = local.read_bytes() if local.is_file() else b""
    path = cached_path(program, home, version, options, settings)
    return path.with_suffix(".exe" if os.name == "nt" else "")


def build(program: str, version: Version, options: dict[str, Any] | None = None) -> Path:
    """The program's executable, compiled on first use."""
    options = options or {}
    executable = _location(program, version, options)
    cache = executable.parent
    try:
        if not executable.exists():
            cache.mkdir(parents=True, exist_ok=True)
            # Builds share files in CmdStan's own folder, where the threaded ones have their own.
            with FileLock(cache / ("threaded.lock" if options == THREADED else "build.lock")):
                if not executable.exists():
                    _compile(program, options, executable)
    except OSError as error:
        raise EngineError(
            f"Cannot build in {cache}: {error}. Set PYSTANFHT_CACHE to a writable folder."
        ) from error
    return executable


def _written(program: str, folder: Path) -> Path:
    source = folder / "fht_mixture.stan"
    # CmdStanPy reads it in the locale's encoding. Only comments and strings are not ASCII.
    source.write_text(program, encoding="ascii", errors="replace")
    return source


def _compile(program: str, options: dict[str, Any], executable: Path) -> None:
    with scratch_folder() as scratch:
        try:
            built = cmdstanpy.compile_stan_file(src=_written(program, scratch), **options)
        except (ValueError, RuntimeError) as error:
            raise EngineError(
                f"The CmdStan in {cmdstanpy.cmdstan_path()} could not build the model. It needs "
                f"make and a C++ compiler; reinstall it with: {INSTALL} --overwrite\n"
                f"{str(error)[-1500:]}"
            ) from error
        # The final name appears only once the file is whole.
        os.replace(shutil.copy(built, executable.with_suffix(".partial")), executable)
