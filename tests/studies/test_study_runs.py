"""Studies that are killed, resumed, and run on a real Dask cluster on this machine."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import psutil
import pytest
from distributed import Client
from test_study import SAMPLER, SCENARIO

import pystanfht as fht

REPLICATES = 5
TABLES = ("estimation.csv", "selection.csv", "power.csv", "estimates.csv")
pytestmark = [pytest.mark.filterwarnings("ignore::pystanfht.FitWarning"), pytest.mark.second_tier]


def command(folder, *more):
    (folder / "scenario.json").write_text(json.dumps(SCENARIO))
    options = SAMPLER | {
        "truth": folder / "scenario.json",
        "out": folder / "out",
        "replicates": REPLICATES,
    }
    flags = [f"--{name}={value}" for name, value in options.items()]
    return [sys.executable, "-m", "pystanfht", "study", *flags, *more]


def finished(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("out/replicates/*.json")}


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def tables(folder):
    return {name: (folder / "out" / name).read_text() for name in TABLES}


def workers_of(study):
    children = psutil.Process(study.pid).children()
    return [child for child in children if "resource_tracker" not in " ".join(child.cmdline())]


def kill_tree(process):
    with suppress(psutil.Error):
        for member in [*psutil.Process(process.pid).children(recursive=True), process]:
            member.kill()
    process.wait()


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    with pytest.warns(fht.FitWarning, match=f"0 failed, {REPLICATES} unconverged"):
        fht.run_study(SCENARIO, folder / "out", replicates=REPLICATES, workers=1, **SAMPLER)
    return folder


def test_replicates_differ_and_each_has_a_file(reference):
    assert len(finished(reference)) == REPLICATES
    assert fht.load_study(reference / "out").fits()["dic"].nunique() == REPLICATES
    assert (reference / "out" / "replicates-n12.png").stat().st_size > 1000


def test_a_killed_study_resumes_to_the_same_tables(reference, tmp_path):
    study = subprocess.Popen(command(tmp_path, "--workers=1"))
    wait_for(lambda: finished(tmp_path))
    psutil.Process(study.pid).suspend()  # so that it cannot finish meanwhile
    workers = psutil.Process(study.pid).children()
    with pytest.raises(fht.InputError, match="Another study is running"):
        fht.run_study(SCENARIO, tmp_path / "out", replicates=REPLICATES, **SAMPLER)
    study.kill()
    study.wait()
    early = finished(tmp_path)
    assert len(early) < REPLICATES
    wait_for(
        lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers)
    )
    printed = subprocess.check_output(command(tmp_path, "--workers=2"), text=True)
    assert early.items() <= finished(tmp_path).items()
    assert tables(tmp_path) == tables(reference)
    assert "5 of 5 replicates" in printed


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGHUP])
def test_an_interrupt_from_the_terminal_ends_a_study_quietly(tmp_path, sign):
    (scratch := tmp_path / "temporary").mkdir()
    study = subprocess.Popen(
        command(tmp_path, "--workers=1", "--warmup=100000000"),
        env=os.environ | {"TMPDIR": str(scratch)},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(sign, signal.SIG_DFL),
    )
    try:
        wait_for(lambda: any(worker.cpu_times().user > 1 for worker in workers_of(study)))
        os.killpg(study.pid, sign)
        errors = study.communicate(timeout=120)[1]
    finally:
        kill_tree(study)
    assert (study.returncode, "Traceback" in errors) == (130, False)
    assert not list(scratch.iterdir())


def test_a_killed_local_worker_costs_nothing(reference, tmp_path):
    study = subprocess.Popen(command(tmp_path, "--workers=1"))
    wait_for(lambda: finished(tmp_path))
    (worker,) = workers_of(study)
    worker.kill()
    assert study.wait() == 0
    assert tables(tmp_path) == tables(reference)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 2}, "seed was 1"),
        ({"n": 13}, r"n was \[12\]"),
        ({"draws": 21}, "draws was 20"),
        ({"priors": fht.Priors(beta_sd=1)}, "priors differs|beta_sd was"),
    ],
)
def test_other_settings_are_refused(reference, change, cause):
    before = tables(reference)
    with pytest.raises(fht.InputError, match=cause):
        fht.run_study(SCENARIO, reference / "out", **SAMPLER | {"replicates": REPLICATES} | change)
    assert tables(reference) == before


def test_a_dask_cluster_gives_the_same_tables_though_a_worker_is_killed(reference, tmp_path):
    dask, contact = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments, home):
            (tmp_path / home).mkdir()
            process = subprocess.Popen(arguments, cwd=tmp_path / home)
            stack.callback(kill_tree, process)
            return process

        start(*dask, "scheduler", *local, "--port", "0", "--scheduler-file", contact, home="s")
        wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = [*dask, "worker", address, *local]
        doomed = start(*worker, "--no-nanny", "--nthreads", "1", home="first")
        client = stack.enter_context(Client(address))
        study = start(*command(tmp_path, f"--scheduler={address}"), home="study")

        wait_for(lambda: finished(tmp_path))
        assert any(client.processing().values())
        kill_tree(doomed)
        assert len(finished(tmp_path)) < REPLICATES
        start(*worker, "--nthreads", "2", home="second")  # under a nanny, it is a daemon
        assert study.wait(300) == 0
        assert tables(tmp_path) == tables(reference)
        assert not [*(tmp_path / "first").iterdir(), *(tmp_path / "second").iterdir()]

        # A client of the user's own is used, and left open.
        more = fht.run_study(SCENARIO, tmp_path / "out", replicates=6, scheduler=client, **SAMPLER)
        assert (len(more.fits()), client.status) == (6, "running")
