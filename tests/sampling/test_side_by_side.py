"""Work that is shared among forked processes. It needs a process with no threads of its own."""

import os
import subprocess
import sys

import pytest
from conftest import single_component

SCRIPT = """
import os, tempfile, threading
from pystanfht.sampling.side_by_side import side_by_side

parent = os.getpid()
tasks = {n: lambda n=n: (n * n, os.getpid() != parent) for n in (3, 2)}
print(side_by_side(tasks, 2))
print(side_by_side(tasks, 1))
dying = {n: lambda n=n: n if os.getpid() == parent else os._exit(1) for n in (3, 2)}
print(side_by_side(dying, 2))
side_by_side({n: tempfile.mkdtemp for n in (3, 2)}, 2)
try:
    side_by_side({1: lambda: 1 / 0, 2: int}, 2)
except ZeroDivisionError:
    print("raised")
threading.Thread(target=lambda: print(side_by_side(tasks, 2))).start()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")
def test_forks_give_the_same_results_and_leave_no_files_and_a_dead_one_costs_nothing(tmp_path):
    command, environment = [sys.executable, "-c", SCRIPT], os.environ | {"TMPDIR": str(tmp_path)}
    printed = subprocess.check_output(command, text=True, env=environment).splitlines()
    assert not list(tmp_path.iterdir())
    forked, in_turn = ({3: (9, is_forked), 2: (4, is_forked)} for is_forked in (True, False))
    assert printed == list(map(str, [forked, in_turn, {3: 3, 2: 2}, "raised", in_turn]))


THREADED = """
import os, signal
import numpy as np
import pystanfht as fht
from pystanfht.definition.problem import Problem
from pystanfht.integration.quadrature import Points
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.job import Job
from pystanfht.sampling.settings import Settings
from pystanfht.sampling.side_by_side import side_by_side

model = fht.Model.paper("x", structure="CS-N", priors=fht.Priors.weak(), frailty_df=5)
problem = Problem(model, fht.read_events("events.csv"))
job = Job(problem, Settings(seed=1, chains=1, cores=1), open_engine("embedded"))
job.use(Points(13))
loaded = [open_engine("embedded", threads=2).load(job.program, job.stan_data())]
parent, gradient = os.getpid(), loaded[0].log_density(job.peak.modes)[1]

def use():
    signal.alarm(60)  # a fork that hangs then dies, and the parent does its task
    is_same = np.array_equal(loaded[0].log_density(job.peak.modes)[1], gradient)
    return is_same and os.getpid() != parent

def free():
    loaded.clear()
    return os.getpid() != parent

print(loaded[0].threads, *side_by_side({1: use, 2: use}, 2).values())
print(*side_by_side({1: free, 2: free}, 2).values())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks.")
def test_a_fork_can_use_and_free_a_model_that_has_threads(tmp_path):
    single_component(300, seed=1).to_csv(tmp_path / "events.csv", index=False)
    printed = subprocess.check_output([sys.executable, "-c", THREADED], cwd=tmp_path, text=True)
    assert printed.splitlines() == ["2 True True", "True True"]
