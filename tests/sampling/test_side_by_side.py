"""Work that is shared among forked processes. It needs a process with no threads of its own."""

import os
import subprocess
import sys

import pytest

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
