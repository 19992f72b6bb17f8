"""Where the time of the README's fit goes, and how long each program takes to compile.

python benchmarks/stages.py embedded | cmdstan | compile
"""

import contextlib
import io
import os
import sys
import tempfile
import time
from collections import Counter
from functools import wraps
from pathlib import Path
from pkgutil import resolve_name

EXAMPLE = Path(__file__).parents[1] / "data" / "synthetic_trial.csv"
STAGES = {
    "screen": ("pystanfht.model", "settle_choices"),
    "mode and rehearsal": ("pystanfht.sampling.run", "Job"),
    "chains": ("pystanfht.sampling.run", "_run_chains"),
    "whole fit": ("pystanfht.model", "sample"),
    "predictive checks": ("pystanfht.model", "result_doubts"),
    "the answer": ("pystanfht.cli.outputs", "answer_and_rivals"),
    "report": ("pystanfht.cli.outputs", "write_fit_report"),
}


def timed(function, stage: str, seconds: Counter):
    @wraps(function, updated=())
    def call(*given, **options):
        started = time.perf_counter()
        result = function(*given, **options)
        seconds[stage] += time.perf_counter() - started
        return result

    return call


def stage_seconds(engine: str) -> Counter:
    seconds, started = Counter(), time.perf_counter()
    for stage, (owner, name) in STAGES.items():
        owner = resolve_name(owner)
        setattr(owner, name, timed(getattr(owner, name), stage, seconds))
    from pystanfht.cli import main

    seconds["imports"] = time.perf_counter() - started
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        options = ["--volatility", "arm+oral+bmi", "--seed", "1", "--engine", engine, "--out", out]
        sys.argv = ["pystanfht", "fit", str(EXAMPLE), *options]
        with contextlib.suppress(SystemExit):
            main()
    before = seconds["mode and rehearsal"] + seconds["chains"]
    seconds["choosing and weighing"] = seconds.pop("whole fit") - before
    seconds["the rest"] = time.perf_counter() - started - seconds.total()
    return seconds


def compile_seconds() -> dict[str, float]:
    from pystanfht import Model
    from pystanfht.sampling.engines import open_engine
    from pystanfht.sampling.source import package_program

    seconds = {}
    with tempfile.TemporaryDirectory() as cache:
        os.environ["PYSTANFHT_CACHE"] = cache
        programs = {
            "marginal": package_program(Model.paper()),
            "latent": package_program(Model.paper(), is_latent=True),
            "correlated": package_program(Model.paper(frailty="correlated")),
            "shared": package_program(Model.paper(frailty="shared")),
        }
        for name, program in programs.items():
            started = time.perf_counter()
            open_engine("cmdstan").compile(program)
            seconds[name] = time.perf_counter() - started
    return seconds


if __name__ == "__main__":
    (job,) = sys.argv[1:]
    for name, value in (compile_seconds() if job == "compile" else stage_seconds(job)).items():
        print(f"{name:24} {value:6.1f} s")
