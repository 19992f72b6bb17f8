"""Set fits whose chains ran on a few weighted subjects against fits on every subject.

    python benchmarks/agreement.py DATA_FOLDER RESULTS_FOLDER [TRIAL ...]

The real trials are those of real_trials.py. Each leaves a file, so a second run resumes the first.
"""

import json
import os
import shlex
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from other_processes import Scenario, bursty, gamma_poisson
from real_trials import TRIALS, fit_by_command
from speed import EXAMPLE

import pystanfht as fht
from pystanfht.sampling.job import Job
from pystanfht.synthetic_trial import FORMULA

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
PAPER = shlex.join([str(EXAMPLE), "--volatility", FORMULA, "--paper", "--structure"])
COMMANDS = TRIALS | {name: f"{PAPER} {name}" for name in ("CS-C-FV", "CS-I-FV", "CS-I", "CS-N")}
COMMANDS |= {"example": shlex.join([str(EXAMPLE), "--volatility", "arm + oral + bmi"])}
# Synthetic trials of 700 subjects at 12 sites, and their options.
SYNTHETIC = {"sites": (gamma_poisson(6), "--site centre"), "rare_bursts": (bursty(0.4), "")}


def command_for(name: str, results: Path) -> str:
    if name in COMMANDS:
        return COMMANDS[name]
    process, options = SYNTHETIC[name]
    rows = Scenario(process).trial(700, np.random.default_rng(1))
    # Sites differ, since the subjects are dealt out roughly in order of their events.
    counts = rows.groupby("id")["event"].sum()
    noisy = counts + np.random.default_rng(2).normal(0, 3 * counts.std(), len(counts))
    rows["centre"] = rows["id"].map(pd.qcut(noisy, 12, labels=list("ABCDEFGHIJKL")))
    rows.to_csv(path := results / f"{name}.csv", index=False)
    return f"{shlex.quote(str(path))} --volatility arm+score {options}"


def columns(fit: fht.Fit) -> np.ndarray:
    """As (draw, parameter), without the constants."""
    variables = fit.posterior.groups["posterior"].data_vars.values()
    table = np.hstack(
        [draws.values.reshape(draws.shape[0] * draws.shape[1], -1) for draws in variables]
    )
    return table[:, table.std(axis=0) > 1e-9]


def differences(few: fht.Fit, everyone: fht.Fit) -> dict[str, float]:
    ours, theirs = few.posterior.varying, everyone.posterior.varying
    z = (ours["mean"] - theirs["mean"]) / np.hypot(ours["mcse"], theirs["mcse"])
    below = (columns(few)[:, None] < np.quantile(columns(everyone), LEVELS, axis=0)).mean(axis=0)
    found = {"parameters": len(z), "largest_z": abs(z).max()}
    found["quantile_gap"] = abs(below - LEVELS[:, None]).max()
    for name in ("dic", "lpml"):
        found[name] = few.criteria()[name] - everyone.criteria()[name]
        found[f"{name}_mcse"] = np.hypot(*(f.criteria()[f"{name}_mcse"] for f in (few, everyone)))
    for name, fit in {"": few, "_of_all": everyone}.items():
        found[f"ess{name}"] = fit.summary()[["ess_bulk", "ess_tail"]].min(axis=None)
        found[f"divergences{name}"] = fit.posterior.divergences
    return found


def run(results: Path, name: str) -> dict[str, Any]:
    if not (path := results / f"{name}.json").exists():
        few = fit_by_command(f"{command_for(name, results)} --seed 1")
        found = {"of": len(few.events.subjects), **few.info["subset"]}
        if found["subjects"] < found["of"]:
            with (
                mock.patch.object(Job, "may_choose", False),
                warnings.catch_warnings(action="ignore"),
            ):
                everyone = few.model.fit(few.events, seed=2, cores=1, progress=False)
            found |= differences(few, everyone)
        path.write_text(json.dumps(found, default=float))
    return json.loads(path.read_text())


def main(data: str, folder: str, *names: str) -> None:
    results, trials = Path(folder).resolve(), names or [*COMMANDS, *SYNTHETIC]
    results.mkdir(exist_ok=True)
    os.chdir(data)
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(partial(run, results), trials), index=list(trials))
    print(table.round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
