import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from conftest import single_component
from packaging.requirements import Requirement
from pages import ROOT

import pystanfht as fht


@pytest.mark.second_tier
def test_a_built_wheel_carries_the_stan_program_and_writes_nothing_beside_itself(tmp_path):
    home = tmp_path / "bibliothèque partagée"
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", home]
    subprocess.run([*install, Path(__file__).parents[1]], check=True)
    assert (home / "pystanfht" / "__init__.pyi").is_file()  # the exports are read from it
    installed = {path: path.stat().st_mtime_ns for path in home.rglob("*")}

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(home), "PYTHONUTF8": "1"}
        command = [sys.executable, "-B", *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment).decode()

    code = "import pystanfht as f; print(f.__file__); print(f.Model.paper().stan_code(), end='')"
    location, _, program = python("-c", code).partition("\n")
    assert Path(location).is_relative_to(home)
    assert program == fht.Model.paper().stan_code()
    single_component(10, seed=1).to_csv(tmp_path / "events.csv", index=False)
    quick = ["--engine", "embedded", "--chains", "1", "--draws", "20", "--warmup", "20"]
    python("-m", "pystanfht", "fit", "events.csv", "--structure", "CS-N", "--out", "out", *quick)
    assert "<img" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert {path: path.stat().st_mtime_ns for path in home.rglob("*")} == installed


def test_every_public_name_loads_and_is_documented():
    manual = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in fht.__all__:
        assert getattr(fht, name).__doc__
        assert f"`{name}" in manual


def test_links_lead_somewhere_and_every_figure_is_listed():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
    manual = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    listing = manual.partition("## Figures")[2].partition("\n## ")[0]
    assert sorted(re.findall(r"`(\w+)\(", listing)) == fht.plots.__all__


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [
        ("linux", "aarch64", True),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
        ("linux", "ppc64le", False),
        ("win32", "ARM64", False),
        ("freebsd14", "amd64", False),
    ],
)
def test_stanli_is_required_only_where_it_has_a_wheel(system, machine, has_wheel):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (stanli,) = (
        need for need in map(Requirement, project["dependencies"]) if need.name == "stanli"
    )
    platform = {"sys_platform": system, "platform_machine": machine}
    assert stanli.marker.evaluate(platform) == has_wheel
