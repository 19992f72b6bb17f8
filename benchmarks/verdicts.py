"""Fit each real trial with ten seeds, and count how often its two verdicts are the same.

    python benchmarks/verdicts.py DATA_FOLDER RESULTS_FOLDER [SEEDS] [TRIAL ...]

The trials are those of real_trials.py. Each fit leaves a file, so a second run resumes the first.
"""

import json
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from real_trials import TRIALS, fit_by_command

import pystanfht as fht
from pystanfht.doubts import kind_of
from pystanfht.fitting.answer import answer_and_rivals
from pystanfht.fitting.question import Question
from pystanfht.fitting.verdict import judgement


def record(path: Path, fit: fht.Fit) -> None:
    answer, rivals = answer_and_rivals(fit.posterior, Question())
    verdicts = judgement(fit.posterior, fit.warnings, answer, rivals).verdicts
    found = {
        "grades": ", ".join(verdict.grade for verdict in verdicts),
        "reasons": [verdict.reason for verdict in verdicts],
        "doubts": list(map(kind_of, fit.warnings)),
        "r_hat": fit.summary()["r_hat"].max(),
        "ess": fit.summary()[["ess_bulk", "ess_tail"]].min(axis=None),
        "divergences": fit.posterior.divergences,
    }
    path.write_text(json.dumps(found))


def run(results: Path, name: str, seed: int) -> dict[str, Any]:
    path = results / f"{name}-{seed}.json"
    if not path.exists():
        record(path, fit_by_command(f"{TRIALS[name]} --seed {seed}"))
    return {"trial": name} | json.loads(path.read_text())


def main(data: str, folder: str, seeds: str = "10", *names: str) -> None:
    results = Path(folder).resolve()
    results.mkdir(exist_ok=True)
    os.chdir(data)
    trials = names or [name for name in TRIALS if "@" not in name]
    jobs = [(name, seed) for seed in range(1, int(seeds) + 1) for name in trials]
    with ProcessPoolExecutor() as pool:
        fits = pd.DataFrame(pool.map(partial(run, results), *zip(*jobs, strict=True)))
    table = fits.groupby("trial", sort=False).agg(
        usual=("grades", lambda grades: grades.mode()[0]),
        seeds_with_it=("grades", lambda grades: grades.value_counts().max()),
        worst_r_hat=("r_hat", "max"),
        least_ess=("ess", "min"),
        most_divergences=("divergences", "max"),
    )
    print(table.round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
