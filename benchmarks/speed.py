"""Time whole runs of `pystanfht fit`, from process start to files written.

    python benchmarks/speed.py [JOB ...]

Run it on an idle Linux machine. With no job named it runs them all.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import pystanfht as fht
from pystanfht.fitting.synthetic_trial import FORMULA, true_parameters
from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.source import own_program

EXAMPLE = Path(__file__).parents[1] / "data" / "synthetic_trial.csv"
# Extrapolated from 200 timed iterations of the authors' sampler and the paper's worst ESS.
NIMBLE_ESS_PER_CPU_SECOND = 0.0045
SHORT, ONE_CHAIN = "--chains 2 --draws 250", "--chains 1 --draws 1000"
# The options, then multiples of the example's subjects and follow-up.
JOBS = {
    "embedded": ("--engine embedded", 1, 1),
    "cmdstan": ("--engine cmdstan", 1, 1),
    "subjects-x10": ("--engine embedded", 10, 1),
    "follow-up-x10": ("--engine embedded", 1, 10),
    "short": (f"--engine embedded {SHORT}", 1, 1),
    "latent": (f"--engine embedded {SHORT} --method latent", 1, 1),
    "latent-cmdstan": (f"--engine cmdstan {SHORT} --method latent", 1, 1),
    "one-thread": (f"--engine embedded {ONE_CHAIN} --cores 1", 1, 1),
    "two-threads": (f"--engine embedded {ONE_CHAIN} --cores 2", 1, 1),
    "one-thread-cmdstan": (f"--engine cmdstan {ONE_CHAIN} --cores 1", 1, 1),
    "two-threads-cmdstan": (f"--engine cmdstan {ONE_CHAIN} --cores 2", 1, 1),
}


def events_file(folder: Path, subjects: int, follow_up: int) -> Path:
    if subjects == follow_up == 1:
        return EXAMPLE
    patients = pd.concat([pd.read_csv(EXAMPLE).groupby("id").last()] * subjects, ignore_index=True)
    days = patients.pop("time") * follow_up
    table = fht.Model(FORMULA).simulate(
        patients.drop(columns="event"), follow_up=days, seed=1, **true_parameters("CS-C-FV")
    )
    table.to_csv(folder / "events.csv", index=False)
    return folder / "events.csv"


def measure(*arguments: str) -> dict[str, float]:
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"Failed: {' '.join(arguments)}")
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    return {"wall_s": wall, "cpu_s": cpu, "peak_mb": usage.ru_maxrss / 1024}


def run_job(name: str) -> dict[str, object]:
    options, subjects, follow_up = JOBS[name]
    if "cmdstan" in options:  # compile first, untimed
        open_engine("cmdstan", own_program(fht.Model()), 2 if "two-threads" in name else 1)
    with tempfile.TemporaryDirectory() as folder:
        events = events_file(Path(folder), subjects, follow_up)
        command = ["fit", str(events), "--volatility", FORMULA, "--seed", "1", "--out", folder]
        cost = measure("-m", "pystanfht", *command, *options.split())
        fit = fht.load(folder)
    summary = fit.summary()
    ess = summary["ess_bulk"].min()
    return cost | {
        "worst_ess": ess,
        "worst_r_hat": summary["r_hat"].max(),
        "divergences": int(fit.to_arviz().sample_stats["diverging"].sum()),
        "rule": fit.info["integration"]["rule"],
        "error_sd": fit.info["integration"]["error_sd"],
        "ess_per_cpu_s": ess / cost["cpu_s"],
        "x_nimble": ess / cost["cpu_s"] / NIMBLE_ESS_PER_CPU_SECOND,
    }


def main() -> None:
    print(f"--help: {measure('-m', 'pystanfht', '--help')['wall_s']:.2f} s")
    print(f"import: {measure('-c', 'import pystanfht')['wall_s']:.2f} s")
    results = {}
    for name in sys.argv[1:] or JOBS:
        # A child's peak memory starts from its parent's, so each job gets a fresh parent.
        with ProcessPoolExecutor(1) as pool:
            results[name] = pool.submit(run_job, name).result()
        print(name, results[name], file=sys.stderr, flush=True)
    table = pd.DataFrame.from_dict(results, orient="index")
    if "latent" in results:
        table["x_latent"] = table["ess_per_cpu_s"] / table.loc["latent", "ess_per_cpu_s"]
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
