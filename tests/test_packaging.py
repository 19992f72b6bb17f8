import os
import subprocess
import sys
from pathlib import Path

import pystanfht as fht


def test_a_built_wheel_carries_the_stan_program(tmp_path):
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", tmp_path]
    subprocess.run([*install, Path(__file__).parents[1]], check=True)
    code = "import pystanfht as f; print(f.__file__); print(f.Model().stan_code(), end='')"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    location, _, program = output.decode().partition("\n")
    assert Path(location).is_relative_to(tmp_path)
    assert program == fht.Model().stan_code()


def test_every_public_name_loads_and_is_documented():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    for name in fht.__all__:
        assert getattr(fht, name).__doc__
        assert f"`{name}" in manual
