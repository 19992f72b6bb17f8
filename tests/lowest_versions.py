"""Run the tests with each dependency at the lowest version that pyproject.toml allows.

    python3.11 tests/lowest_versions.py FOLDER [PYTEST_ARGUMENT ...]

FOLDER gets the environment. Use the oldest supported Python, for which old versions have wheels.
"""

import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest_pins():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["dask"], *extras["parquet"]]
    return [
        "{}=={}".format(*re.match(r"([\w-]+)>=([\d.]+)", requirement).groups())
        for requirement in declared
    ]


if __name__ == "__main__":
    folder, *arguments = sys.argv[1:]
    venv.create(folder, with_pip=True)
    python = Path(folder).resolve() / "bin" / "python"
    install = [python, "-m", "pip", "install", "-q", "-e", ".[test]", *lowest_pins()]
    subprocess.run(install, cwd=ROOT, check=True)
    sys.exit(subprocess.run([python, "-m", "pytest", *arguments], cwd=ROOT).returncode)
