"""Simulation-based calibration of both methods.

    python benchmarks/calibration.py FOLDER [REPLICATES]

Each replicate draws CS-C-FV's parameters from moderate priors, simulates a trial and fits it.
If the posterior is right, each true value's rank among the draws is uniform. Results are
kept in FOLDER, so a stopped run resumes.
"""

import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import pystanfht as fht
from pystanfht.files import staged_file

PRIORS = fht.Priors(alpha_sd=1, beta_sd=0.5, theta_shape=6, theta_scale=1.5, rho_concentration=4)
MODEL = fht.Model("treated", nu=7, priors=PRIORS)
# A 0/1 covariate is not standardised, so the priors apply to the coefficients as simulated.
SUBJECTS = pd.DataFrame({"treated": [0, 1] * 20})
METHODS = ("marginal", "latent")
KEPT, THINNING, BINS = 99, 5, 5
NAMES = [
    *("alpha[Intercept]", "alpha[treated]", "beta[1, Intercept]", "beta[1, treated]"),
    *("beta[2, Intercept]", "beta[2, treated]", "theta1[1]", "theta1[2]", "theta2", "rho[1]"),
]


def draw_truth(rng: np.random.Generator) -> dict[str, np.ndarray]:
    beta = rng.normal(0, PRIORS.beta_sd, (2, 2))
    variances = PRIORS.theta_scale / rng.gamma(PRIORS.theta_shape, size=3)
    return {
        "alpha": rng.normal(0, PRIORS.alpha_sd, 2),
        "beta": beta[beta[:, 0].argsort()],
        "theta1": variances[:2],
        "theta2": variances[2],
        "rho": rng.dirichlet([PRIORS.rho_concentration] * 2),
    }


def run_replicate(folder: Path, number: int) -> dict:
    path = folder / f"{number}.json"
    if not path.exists():
        rng = np.random.default_rng(number)
        truth = draw_truth(rng)
        seed = int(rng.integers(2**31))
        try:
            table = MODEL.simulate(SUBJECTS, follow_up=40, seed=seed, **truth)
            result = {method: ranks(table, truth, method, seed + 1) for method in METHODS}
        except (fht.InputError, fht.EngineError) as error:
            result = {"failed": str(error)}
        with staged_file(path) as scratch:
            scratch.write_text(json.dumps(result))
    return json.loads(path.read_text())


def ranks(table: pd.DataFrame, truth: dict[str, np.ndarray], method: str, seed: int) -> list[int]:
    options = {"chains": 1, "cores": 1, "draws": KEPT * THINNING, "engine": "embedded"}
    with warnings.catch_warnings(action="ignore", category=fht.FitWarning):
        fit = MODEL.fit(table, method=method, seed=seed, progress=False, **options)
    posterior = fit.to_arviz().posterior
    below = [(posterior[name].values[0, ::THINNING] < truth[name]).sum(axis=0) for name in truth]
    return np.hstack([np.ravel(counts) for counts in below])[: len(NAMES)].tolist()


def main() -> None:
    folder, count = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 100
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(run_replicate, [folder] * count, range(count)))
    failures = [result["failed"] for result in results if "failed" in result]
    print(f"{count} replicates, {len(failures)} failed", *failures, sep="\n")
    table = pd.DataFrame(index=NAMES)
    for method in METHODS:
        rank = np.array([result[method] for result in results if method in result])
        bins = [np.bincount(column * BINS // (KEPT + 1), minlength=BINS) for column in rank.T]
        table[f"{method} p"] = stats.chisquare(bins, axis=1).pvalue
        table[f"{method} 90% coverage"] = ((rank >= 5) & (rank < 95)).mean(axis=0)
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
