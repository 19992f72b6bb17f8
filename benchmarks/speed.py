"""Time whole runs of `pystanfht fit`, from process start to files written.

    python benchmarks/speed.py [--against CHECKOUT] [JOB ...]

Run it on an idle Linux machine. With no job named it runs them all. With another version's
checkout, each job runs there too, just before it runs here.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import pystanfht as fht
from pystanfht.synthetic_trial import FORMULA, true_parameters

HERE = Path(__file__).resolve().parents[1]
EXAMPLE = HERE / "data" / "synthetic_trial.csv"
# Extrapolated from 200 timed iterations of the authors' sampler and the paper's worst ESS.
NIMBLE_ESS_PER_CPU_SECOND = 0.0045
SHORT = "--chains 2 --draws 250"
# The options, then multiples of the example's subjects and follow-up.
JOBS = {
    "embedded": ("--engine embedded", 1, 1),
    "cmdstan": ("--engine cmdstan", 1, 1),
    "subjects-x10": ("--engine embedded", 10, 1),
    "subjects-x10-cmdstan": ("--engine cmdstan", 10, 1),
    "follow-up-x10": ("--engine embedded", 1, 10),
    "short": (f"--engine embedded {SHORT}", 1, 1),
    "latent": (f"--engine embedded {SHORT} --method latent", 1, 1),
    "latent-cmdstan": (f"--engine cmdstan {SHORT} --method latent", 1, 1),
}


def events_file(folder: Path, subjects: int, follow_up: int) -> Path:
    if subjects == follow_up == 1:
        return EXAMPLE
    patients = pd.concat([pd.read_csv(EXAMPLE).groupby("id").last()] * subjects, ignore_index=True)
    days = patients.pop("time") * follow_up
    table = fht.Model.paper(FORMULA).simulate(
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


def run_job(name: str, checkout: Path) -> dict[str, object]:
    options, subjects, follow_up = JOBS[name]
    os.chdir(checkout)  # `python -m` takes the package from here
    if "cmdstan" in options:  # a tiny fit compiles, untimed
        method = "latent" if "latent" in options else "auto"
        tiny = (
            f"simulate_trial(20, seed=1), engine='cmdstan', method='{method}', draws=20, warmup=20"
        )
        code = f"from pystanfht import *; Model.paper(structure='CS-N').fit({tiny})"
        subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        events = events_file(Path(folder), subjects, follow_up)
        command = ["fit", str(events), "--volatility", FORMULA, "--seed", "1", "--out", folder]
        cost = measure("-m", "pystanfht", *command, "--paper", *options.split())
        fit = fht.load(folder)
    summary = fit.summary()
    ess = summary["ess_bulk"].min()
    return cost | {
        "worst_ess": ess,
        "worst_tail_ess": summary["ess_tail"].min(),
        "deviance": fit.criteria()["deviance_at_mean"],
        "worst_r_hat": summary["r_hat"].max(),
        "divergences": int(fit.to_arviz().sample_stats["diverging"].sum()),
        "chosen": fit.info["subset"]["subjects"],
        "rule": fit.info["integration"]["rule"],
        "error_sd": fit.info["integration"]["error_sd"],
        "ess_per_cpu_s": ess / cost["cpu_s"],
        "x_nimble": ess / cost["cpu_s"] / NIMBLE_ESS_PER_CPU_SECOND,
    }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--against", type=Path)
    parser.add_argument("jobs", nargs="*")
    arguments = parser.parse_args()
    print(f"--help: {measure('-m', 'pystanfht', '--help')['wall_s']:.2f} s")
    print(f"import: {measure('-c', 'import pystanfht')['wall_s']:.2f} s")
    results = {}
    for name in arguments.jobs or JOBS:
        checkouts = {f"{name}, before": arguments.against, name: HERE}
        for label in filter(checkouts.get, checkouts):
            # A child's peak memory starts from its parent's, so each job gets a fresh parent.
            with ProcessPoolExecutor(1) as pool:
                results[label] = pool.submit(run_job, name, checkouts[label]).result()
            print(label, results[label], file=sys.stderr, flush=True)
        if arguments.against:
            results[name]["ratio"] = results[name]["wall_s"] / results[f"{name}, before"]["wall_s"]
    table = pd.DataFrame.from_dict(results, orient="index")
    if "latent" in results:
        table["x_latent"] = table["ess_per_cpu_s"] / table.loc["latent", "ess_per_cpu_s"]
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
