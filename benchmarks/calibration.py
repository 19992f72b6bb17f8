"""Simulation-based calibration.

    python benchmarks/calibration.py FOLDER SCENARIO [REPLICATES]

Each replicate draws parameters from the priors, simulates a trial and fits it. If the posterior
is right, each true value's rank among the draws is uniform. Replicates are kept in FOLDER, so a
stopped run resumes. The ranks and their histograms go to benchmarks/ranks.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import pystanfht as fht
from pystanfht.definition.parts import volatility
from pystanfht.definition.problem import Problem
from pystanfht.files import staged_file
from pystanfht.model import run_fit
from pystanfht.plots.style import GREY, colour, new_panels
from pystanfht.sampling.settings import Settings

HERE = Path(__file__).parent
KEPT, THINNING, BINS = 99, 5, 10


class Scenario(NamedTuple):
    structure: str
    subjects: int
    follow_up: int
    days_per_event: float
    replicates: int
    method: str = "marginal"


SCENARIOS = {
    "practical": Scenario("CS-C-FV", 60, 84, 28, 500),
    "chosen": Scenario("CS-N", 500, 84, 28, 100),
    "latent": Scenario("CS-C-FV", 40, 84, 28, 60, "latent"),
}


def draw_truth(model: fht.Model, days_per_event: float, rng: np.random.Generator) -> dict:
    """Written out from the manual's table of weak priors, not taken from the package."""
    priors, components, height = model.priors, model.component_count, 2 * (model.x0 - model.nu)
    centre = np.log(height / np.sqrt(days_per_event))
    beta = rng.normal([centre, 0], [priors.intercept_sd, priors.beta_sd], (components, 2))
    variances = rng.lognormal(np.log(0.5), 0.6, components + 1) ** 2
    return {
        "alpha": rng.normal([np.log(height), 0], [priors.intercept_sd, priors.alpha_sd]),
        "beta": beta[beta[:, 0].argsort()],
        "theta1": variances[:-1],
        "theta2": variances[-1],
        "rho": rng.dirichlet([priors.rho_concentration] * components),
    }


def draw_trial(
    model: fht.Model, scenario: Scenario, rng: np.random.Generator
) -> tuple[dict, pd.DataFrame, int]:
    """A truth, its trial, and how many were drawn before it that could not be fitted.

    Those have no events, or too many to simulate. A choice made on the data alone leaves the
    ranks uniform.
    """
    # A 0/1 covariate is not standardised, so the priors apply to the coefficients as simulated.
    subjects = pd.DataFrame({"treated": np.arange(scenario.subjects) % 2})
    for redrawn in range(100):
        truth, seed = draw_truth(model, scenario.days_per_event, rng), int(rng.integers(2**31))
        try:
            table = model.simulate(subjects, follow_up=scenario.follow_up, seed=seed, **truth)
        except fht.InputError:
            continue
        if table["event"].any():
            return truth, table, redrawn
    raise RuntimeError("These priors give no trial that can be fitted.")


def fit_replicate(scenario: Scenario, rng: np.random.Generator) -> dict:
    model = fht.Model("treated", structure=scenario.structure, first_gap="stationary")
    truth, table, redrawn = draw_trial(model, scenario, rng)
    options = {"chains": 1, "cores": 1, "draws": KEPT * THINNING, "engine": "embedded"}
    # Weak priors are centred on the data, but calibration needs priors that are fixed beforehand.
    fixed = mock.patch.object(
        volatility, "_follow_up_per_event", return_value=scenario.days_per_event
    )
    settings = Settings(seed=int(rng.integers(2**31)), method=scenario.method, **options)
    with fixed:  # the sampling of `Model.fit`, without its predictive checks
        fit = run_fit(Problem(model, fht.read_events(table)), settings, progress=False)
    result = {"rule": fit.info["integration"]["rule"], "redrawn": redrawn}
    result["chosen"] = fit.info["subset"]["subjects"]
    result["r_hat"] = round(fit.summary()["r_hat"].max(), 3)
    for name, draws in fit.posterior.groups["posterior"].data_vars.items():
        below = (draws.values[0, ::THINNING] < truth[name]).sum(axis=0)
        for index, rank in np.ndenumerate(below):
            labels = [
                str(draws[dim].values[i]) for dim, i in zip(draws.dims[2:], index, strict=True)
            ]
            result[" ".join([name, *labels])] = int(rank)
    result.pop("rho 2", None)  # the mirror image of rho 1
    return result


def run_replicate(folder: Path, name: str, number: int) -> dict:
    path = folder / name / f"{number}.json"
    if not path.exists():
        result = fit_replicate(SCENARIOS[name], np.random.default_rng(number))
        with staged_file(path) as scratch:
            scratch.write_text(json.dumps(result))
    return json.loads(path.read_text())


def histograms(ranks: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Draw them, and return each parameter's coverage and chi-squared test of uniformity."""
    counts = [np.bincount(ranks[name] * BINS // (KEPT + 1), minlength=BINS) for name in ranks]
    table = pd.DataFrame({"90% coverage": ((ranks >= 5) & (ranks < 95)).mean()})
    table["p"] = stats.chisquare(counts, axis=1).pvalue
    figure = Figure()
    axes = new_panels(figure, len(counts), columns=5, height=1.7)
    for ax, bars, (name, p) in zip(axes, counts, table["p"].items(), strict=True):
        ax.axhspan(*stats.binom.interval(0.99, len(ranks), 1 / BINS), color=GREY, alpha=0.25, lw=0)
        ax.stairs(bars, np.linspace(0, KEPT + 1, BINS + 1), color=colour(0), lw=1.5)
        ax.set_title(f"{name}\np = {p:.2f}", fontsize="small")
    figure.supxlabel("Rank of the true value among the draws", fontsize="medium")
    figure.savefig(path, dpi=90)
    return table


def main(folder: Path, name: str, count: int) -> None:
    with ProcessPoolExecutor() as pool:
        results = pd.DataFrame(pool.map(partial(run_replicate, folder, name), range(count)))
    (HERE / "ranks").mkdir(exist_ok=True)
    results.to_csv(HERE / "ranks" / f"{name}.csv", index_label="replicate")
    ranks = results.drop(columns=["rule", "redrawn", "chosen", "r_hat"])
    print(histograms(ranks, HERE / "ranks" / f"{name}.png").round(3))
    print(f"On importance points: {results['rule'].str.contains('points').sum()} of {count}")
    print(f"On a few subjects: {sum(results['chosen'] < SCENARIOS[name].subjects)} of {count}")
    print(f"Redrawn: {results['redrawn'].sum()}; R-hat over 1.05: {sum(results['r_hat'] > 1.05)}")


if __name__ == "__main__":
    chosen = sys.argv[2]
    main(Path(sys.argv[1]), chosen, int((sys.argv[3:] or [SCENARIOS[chosen].replicates])[0]))
