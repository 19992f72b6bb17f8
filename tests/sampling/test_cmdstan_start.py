"""A CmdStan program that cannot start says why. Stand-ins take the place of Windows and of Stan."""

import os
import platform
import subprocess

import numpy as np
import pytest
from conftest import single_component

import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.sampling.engines import cmdstan as module
from pystanfht.sampling.engines import toolchain
from pystanfht.sampling.source import package_program


def test_on_windows_the_folder_of_tbb_goes_on_the_path(monkeypatch, tmp_path):
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    monkeypatch.setattr(toolchain, "find_cmdstan", lambda: (2, 39))
    monkeypatch.setenv("STAN_TBB", "tbb's folder")
    monkeypatch.setenv("PATH", str(tmp_path))
    module.CmdStanEngine()
    assert os.environ["PATH"].split(";") == ["tbb's folder", str(tmp_path)]


@pytest.mark.parametrize(
    ("status", "said", "cause"),
    [
        (0xC0000135, b"", r"tbb\.dll.*STAN_TBB"),
        (127, b"libtbb.so.2 is missing", r"status 127\. libtbb"),
        (-4, b"", "status -4"),
    ],
)
def test_the_search_for_the_mode_passes_the_cause_on(monkeypatch, tmp_path, status, said, cause):
    problem = Problem(
        fht.Model.paper(structure="CS-N"), fht.read_events(single_component(10, seed=1))
    )
    model = module.CmdStanModel(package_program(problem.model), tmp_path / "model", {}, 1, 1)
    ended = subprocess.CompletedProcess([], status, b"", said)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: ended)
    with pytest.raises(fht.EngineError, match=cause):
        model.optimize(np.zeros((2, len(list(problem.layout.entries())))), problem.layout)
