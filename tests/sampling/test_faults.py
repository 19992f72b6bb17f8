"""Interrupts, dead chains, full disks and races leave no damage and no stray process."""

import gzip
import os
import resource
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from conftest import single_component
from made_up import SAVED

import pystanfht as fht
from pystanfht import files
from pystanfht.cli.outputs import write_results
from pystanfht.sampling.engines import toolchain

ENDLESS = ["--paper", "--warmup", "100000000", "--cores", "2"]
QUICK = ["--engine", "embedded", "--chains", "1", "--draws", "20", "--warmup", "20"]
EARLIER = {"fit.nc": "earlier", "summary.csv": "earlier"}


@pytest.fixture
def folder(tmp_path):
    single_component(10, seed=1).to_csv(tmp_path / "events.csv", index=False)
    for name in ("out", "temporary"):
        (tmp_path / name).mkdir()
    with files.OutputFolder(
        tmp_path / "out", "result", list(EARLIER), False
    ).replacing() as scratch:
        for name, text in EARLIER.items():
            (scratch / name).write_text(text)
    return tmp_path


@pytest.fixture
def start_fit(folder):
    started = []

    def start(*options, **popen):
        command = ["fit", "events.csv", "--structure", "CS-N", "--out", "out", "--overwrite"]
        process = psutil.Popen(
            [sys.executable, "-m", "pystanfht", *command, *options],
            cwd=folder,
            env=os.environ | {"TMPDIR": str(folder / "temporary"), "OPENBLAS_NUM_THREADS": "1"},
            stderr=subprocess.PIPE,
            text=True,
            **popen,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        if process.poll() is None:
            for member in [*process.children(recursive=True), process]:
                member.kill()


def wait_for(process, condition):
    while not (found := condition()):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    return found


def chains_in(folder):
    running = psutil.process_iter(["cmdline"])
    commands = {process: " ".join(process.info["cmdline"] or []) for process in running}
    return [p for p, text in commands.items() if "method=sample" in text and str(folder) in text]


def assert_no_trace(folder, errors):
    assert "Traceback" not in errors
    left = (path for path in (folder / "out").iterdir() if path.name != ".pystanfht-result.json")
    assert {path.name: path.read_text() for path in left} == EARLIER
    assert not chains_in(folder)
    assert not list((folder / "temporary").iterdir())


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupt_stops_every_chain(engine, folder, start_fit, sign):
    def hear_interrupts():
        signal.signal(sign, signal.SIG_DFL)

    process = start_fit("--engine", engine, *ENDLESS, preexec_fn=hear_interrupts)
    if engine == "cmdstan":
        wait_for(process, lambda: len(chains_in(folder)) == 2)
    else:  # two threads besides the main one are at work
        wait_for(process, lambda: sum(t.user_time > 0.3 for t in process.threads()) >= 2)
    process.send_signal(sign)
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert_no_trace(folder, errors)


def test_a_dead_chain_is_an_error(cmdstan, folder, start_fit):
    process = start_fit("--engine", "cmdstan", "--chains", "1", *ENDLESS)
    wait_for(process, lambda: chains_in(folder))[0].kill()
    errors = process.communicate(timeout=120)[1]
    assert (process.returncode, "CmdStan failed" in errors) == (1, True)
    assert_no_trace(folder, errors)


def test_a_disk_that_fills_keeps_the_earlier_result(folder, start_fit):
    def allow_only_small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))

    process = start_fit(*QUICK, preexec_fn=allow_only_small_files)
    errors = process.communicate()[1]
    assert (process.returncode, "File too large" in errors) == (1, True)
    assert "Error: Cannot write out" in errors and ".writing" not in errors
    assert_no_trace(folder, errors)


HANGING_UP = """
import os, signal, sys
from pystanfht.cli import main
from pystanfht.data.reading.formats import archives

def hang_up(*arguments, copy=archives._copy):
    unpacked = copy(*arguments)
    os.kill(os.getpid(), signal.SIGHUP)
    return unpacked

archives._copy = hang_up
signal.signal(signal.SIGHUP, getattr(signal, sys.argv.pop(1)))
main()
"""


@pytest.mark.parametrize(("handler", "status"), [("SIG_DFL", 130), ("SIG_IGN", 0)])
def test_a_hang_up_leaves_no_unpacked_file_and_nohup_goes_on(folder, handler, status):
    (folder / "events.csv.gz").write_bytes(gzip.compress((folder / "events.csv").read_bytes()))
    done = subprocess.run(
        [sys.executable, "-c", HANGING_UP, handler, "describe", "events.csv.gz"],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "temporary")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == status
    assert_no_trace(folder, done.stderr)


def test_a_result_that_appeared_meanwhile_is_kept(folder):
    fit = fht.load(SAVED / "format_1.nc")
    with pytest.raises(fht.InputError, match="already holds a result"):
        write_results(fit, folder / "out", overwrite=False)
    assert_no_trace(folder, "")


def test_fits_that_start_together_on_a_cold_cache_compile_once(cmdstan, monkeypatch, tmp_path):
    compiled = []

    def compile_slowly(src):
        compiled.append(src)
        time.sleep(0.3)
        return src

    monkeypatch.setenv("PYSTANFHT_CACHE", str(tmp_path / "caché partagé"))
    monkeypatch.setattr(toolchain.cmdstanpy, "compile_stan_file", compile_slowly)
    with ThreadPoolExecutor() as pool:
        built = list(pool.map(lambda _: toolchain.build("program", (2, 27)).read_text(), range(3)))
    assert (built, len(compiled)) == (["program"] * 3, 1)
