"""Find or install a CmdStan for the tests, and print its folder.

An installed CmdStan is used if there is one. Otherwise it comes from conda-forge, whose mirrors
closed networks can reach, or from Stan's own release if there is no conda tool.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import cmdstanpy
from filelock import FileLock
from platformdirs import user_cache_path

VERSION = "2.39.0"
# Set this variable to compile with conda-forge's Clang, which needs far less time than its GCC.
CLANG = "PYSTANFHT_TEST_CLANG"
CHANNEL = ["--override-channels", "--channel", "conda-forge"]


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"Could not install CmdStan:\n{(done.stdout + done.stderr)[-4000:]}")
    return done.stdout


def clang_in(folder):
    return folder / "bin" / "clang++"


def from_conda_forge(conda, folder):
    run(conda, "create", "--yes", "--prefix", folder, *CHANNEL, f"cmdstan={VERSION}")
    home = folder / "bin" / "cmdstan"
    # Its libraries link only with its own compiler, and the tests do not activate the environment.
    compiler = run(conda, "run", "--prefix", folder, "sh", "-c", 'command -v "$CXX"').strip()
    settings = home / "make" / "local"
    kept = settings.read_text()
    settings.unlink()  # It may be a hard link into conda's own cache.
    # Clang makes many builds, so it pays to compile Stan's headers once for them all.
    settings.write_text(
        f"{kept}\nCXX={compiler}\n"
        f"ifdef {CLANG}\n"
        f"CXX={clang_in(folder)}\n"
        "PRECOMPILED_HEADERS=true\n"
        "CXXFLAGS_OPTIM=-fpch-instantiate-templates\n"
        "endif\n"
    )
    return home


def from_release(folder):
    options = ["--version", VERSION, "--dir", folder, "--cores", str(min(os.cpu_count() or 1, 4))]
    run(sys.executable, "-m", "cmdstanpy.install_cmdstan", *options)
    return folder / f"cmdstan-{VERSION}"


def get_cmdstan():
    try:
        return Path(cmdstanpy.cmdstan_path())
    except ValueError:
        pass
    folder = user_cache_path("pystanfht-tests", ensure_exists=True) / VERSION
    installed_at = folder / "installed_at"
    conda = next(filter(None, map(shutil.which, ["micromamba", "mamba", "conda"])), None)
    with FileLock(f"{folder}.lock"):
        if not installed_at.exists():
            print(f"Installing CmdStan {VERSION}, once.", file=sys.stderr)
            shutil.rmtree(folder, ignore_errors=True)
            home = from_conda_forge(conda, folder) if conda else from_release(folder)
            installed_at.write_text(str(home))
        is_from_conda = conda and (folder / "conda-meta").exists()
        if os.environ.get(CLANG) and is_from_conda and not clang_in(folder).exists():
            run(conda, "install", "--yes", "--prefix", folder, *CHANNEL, "clangxx")
    return Path(installed_at.read_text())


if __name__ == "__main__":
    print(get_cmdstan())
