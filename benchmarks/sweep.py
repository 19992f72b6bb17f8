"""Time `fit` on synthetic trials of many sizes and shapes, none from our model.

    python benchmarks/sweep.py FOLDER [TRIAL ...]

Run it on an idle Linux machine. Each result is kept in FOLDER, so the same command resumes a run.
"""

import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from other_processes import Scenario, bursty, gamma_poisson, regular
from real_trials import findings
from speed import measure

import pystanfht as fht

PROCESSES = {"regular": regular, "poisson": gamma_poisson, "bursty": bursty}
SUBJECTS = np.geomspace(50, 2000, 8).round().astype(int)
EVENTS = (0.3, 1, 4, 14, 50)
# Every size meets every number of events, and the shapes take turns.
TRIALS = [
    (int(subjects), events, list(PROCESSES)[(row + column) % len(PROCESSES)])
    for row, subjects in enumerate(SUBJECTS)
    for column, events in enumerate(EVENTS)
]


def trial(number: int) -> pd.DataFrame:
    """A measured score changes the rate, and a measured age does not."""
    subjects, events, shape = TRIALS[number]
    rng = np.random.default_rng(number)
    rows = Scenario(PROCESSES[shape](events)).trial(subjects, rng)
    return rows.assign(age=rng.normal(60, 9, subjects).round(1)[rows["id"]])


def run(number: int) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as out:
        trial(number).to_csv(events := f"{out}/events.csv", index=False)
        options = ["--engine", "embedded", "--seed", "1", "--out", out]
        cost = measure("-m", "pystanfht", "fit", events, "--volatility", "arm+score+age", *options)
        fit = fht.load(out)
    design = dict(zip(("subjects", "events", "shape"), TRIALS[number], strict=True))
    audit = {name: fit.info["integration"][name] for name in ("rule", "rejected_rules", "passed")}
    return design | cost | findings(fit) | audit


def main(folder: Path, numbers: list[int]) -> None:
    folder.mkdir(exist_ok=True)
    results = {}
    for number in numbers:
        if not (path := folder / f"{number:02d}.json").exists():
            # A child's peak memory starts from its parent's, so each job gets a fresh parent.
            with ProcessPoolExecutor(1) as pool:
                path.write_text(json.dumps(pool.submit(run, number).result()))
        results[number] = json.loads(path.read_text())
    table = pd.DataFrame.from_dict(results, orient="index")
    print(table.round(3).to_string())
    print(table.groupby("subjects")["wall_s"].agg(["median", "max"]).round(1).to_string())
    print(f"All: median {table['wall_s'].median():.1f} s, slowest {table['wall_s'].max():.1f} s")


if __name__ == "__main__":
    main(Path(sys.argv[1]), [int(number) for number in sys.argv[2:]] or list(range(len(TRIALS))))
