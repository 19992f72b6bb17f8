"""Simulation-based calibration of both methods.

    python benchmarks/calibration.py FOLDER [REPLICATES [SCENARIO ...]]

Each replicate draws parameters from moderate priors, simulates a trial and fits it. If the
posterior is right, each true value's rank among the draws is uniform. Results are kept in
FOLDER, so a stopped run resumes.
"""

import json
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import pystanfht as fht
from pystanfht.files import staged_file

PRIORS = fht.Priors(alpha_sd=1, beta_sd=0.5, theta_shape=6, theta_scale=1.5, rho_concentration=4)
# The structure, subjects and method. The smaller trial is integrated on a grid, the larger
# mostly at importance points.
SCENARIOS = {
    "grid": ("CS-C-FV", 40, "marginal"),
    "latent": ("CS-C-FV", 40, "latent"),
    "points": ("CS-N", 400, "marginal"),
}
KEPT, THINNING, BINS = 99, 5, 5


def draw_truth(components: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    beta = rng.normal(0, PRIORS.beta_sd, (components, 2))
    variances = PRIORS.theta_scale / rng.gamma(PRIORS.theta_shape, size=components + 1)
    return {
        "alpha": rng.normal(0, PRIORS.alpha_sd, 2),
        "beta": beta[beta[:, 0].argsort()],
        "theta1": variances[:-1],
        "theta2": variances[-1],
        "rho": rng.dirichlet([PRIORS.rho_concentration] * components),
    }


def run_replicate(folder: Path, scenario: str, number: int) -> dict:
    path = folder / scenario / f"{number}.json"
    if not path.exists():
        try:
            result = fit_replicate(*SCENARIOS[scenario], np.random.default_rng(number))
        except (fht.InputError, fht.EngineError) as error:
            result = {"outcome": f"failed: {error}"}
        with staged_file(path) as scratch:
            scratch.write_text(json.dumps(result))
    return json.loads(path.read_text())


def fit_replicate(structure: str, size: int, method: str, rng: np.random.Generator) -> dict:
    model = fht.Model("treated", structure=structure, nu=7, priors=PRIORS)
    truth, seed = draw_truth(model.component_count, rng), int(rng.integers(2**31))
    # A 0/1 covariate is not standardised, so the priors apply to the coefficients as simulated.
    subjects = pd.DataFrame({"treated": np.arange(size) % 2})
    table = model.simulate(subjects, follow_up=40, seed=seed, **truth)
    options = {"chains": 1, "cores": 1, "draws": KEPT * THINNING, "engine": "embedded"}
    with warnings.catch_warnings(action="ignore", category=fht.FitWarning):
        fit = model.fit(table, method=method, seed=seed + 1, progress=False, **options)
    ranks = {}
    for name, draws in fit.to_arviz().posterior.data_vars.items():
        below = (draws.values[0, ::THINNING] < truth[name]).sum(axis=0)
        for index, rank in np.ndenumerate(below):
            labels = [
                str(draws[dim].values[i]) for dim, i in zip(draws.dims[2:], index, strict=True)
            ]
            ranks[" ".join([name, *labels])] = int(rank)
    ranks.pop("rho 2", None)  # the mirror image of rho 1
    return {"outcome": fit.info["integration"]["rule"], "ranks": ranks}


def main() -> None:
    folder, count = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 200
    for scenario in sys.argv[3:] or SCENARIOS:
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(partial(run_replicate, folder, scenario), range(count)))
        ranks = pd.DataFrame([result["ranks"] for result in results if "ranks" in result])
        bins = [np.bincount(ranks[name] * BINS // (KEPT + 1), minlength=BINS) for name in ranks]
        table = pd.DataFrame({"90% coverage": ((ranks >= 5) & (ranks < 95)).mean()})
        table["p"] = stats.chisquare(bins, axis=1).pvalue
        print(f"\n{scenario}: {dict(Counter(result['outcome'] for result in results))}")
        print(table.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
