"""Set the paper's estimator of DIC and LPML beside ours, on the example trial.

    python benchmarks/estimators.py [SAVED_FIT]

Without a saved fit it makes the full example's. Each estimate uses its own seed.
"""

import sys
from pathlib import Path

import pandas as pd

import pystanfht as fht
from pystanfht.synthetic_trial import FORMULA

EXAMPLE = Path(__file__).parents[1] / "data" / "synthetic_trial.csv"
CRITERIA = ("deviance_at_mean", "p_d", "dic", "lpml")
PRIOR_DRAWS, SEEDS = 1000, 4


def main() -> None:
    fit = fht.load(sys.argv[1]) if sys.argv[1:] else fht.Model.paper(FORMULA).fit(EXAMPLE, seed=1)
    ours = fit.criteria()
    rows = {"ours": [ours[name] for name in CRITERIA]}
    rows["its Monte Carlo error"] = [ours[f"{name}_mcse"] for name in CRITERIA]
    for seed in range(1, SEEDS + 1):
        theirs = fit.criteria(prior_draws=PRIOR_DRAWS, seed=seed)
        errors = [float(theirs[f"paper_{name}"] - ours[name]) for name in CRITERIA]
        rows[f"the paper's less ours, seed {seed}"] = errors
        print(seed, errors, file=sys.stderr, flush=True)
    print(pd.DataFrame.from_dict(rows, orient="index", columns=CRITERIA).round(1).to_string())


if __name__ == "__main__":
    main()
