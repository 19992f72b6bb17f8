"""Whether fresh trials of the planned size have the planned power, and the stated level.

    python benchmarks/planning.py FOLDER [TRIALS [ROW ...]]

Every trial is synthetic. None is drawn or analysed by the package: statsmodels fits each one. The
pilots are large, so that their own error is small. Their fits are kept in FOLDER. The rows
of PLANS count from 1, and by default all are run.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_model import NegativeBinomial
from threadpoolctl import threadpool_limits

import pystanfht as fht

PILOT_SUBJECTS, PILOT_DAYS = 3000, 120
# Paths start so many mean gaps before entry, which then falls at any moment between events.
RUN_IN = 6
# The chance that Brownian motion from 0 is still between -1 and 1 at these times.
TIMES, ODD = np.geomspace(0.02, 16, 2000), 2 * np.arange(60) + 1
INSIDE = np.exp(-np.outer(TIMES, ODD**2) * np.pi**2 / 8) @ (4 / np.pi * (-1) ** (ODD // 2) / ODD)
QUANTILES = np.interp(np.arange(0.5, 2**18) / 2**18, 1 - INSIDE, TIMES)


def gamma_poisson(ratio: np.ndarray, days: np.ndarray, rng: np.random.Generator) -> tuple:
    """Each event's subject and time. Controls have six a year, and the dispersion is 0.8."""
    counts = rng.poisson(6 / 365.25 * ratio * days * rng.gamma(1.25, 0.8, len(days)))
    subject = np.repeat(np.arange(len(days)), counts)
    return subject, days[subject] * rng.random(len(subject))


def hitting_times(ratio: np.ndarray, days: np.ndarray, rng: np.random.Generator) -> tuple:
    """A reflected path hits its boundary when a free one leaves a band of twice the width.

    From any point, the free path leaves the widest interval centred there by either end.
    """
    variance = ratio * np.exp(2 * rng.normal(0.6, 0.45, len(days)))
    width = 2 * (6.1 + np.exp(rng.normal(2.2, 0.4, len(days))))
    active, found = np.arange(len(days)), []
    level, clock = np.full(len(days), 6.1), -RUN_IN * 6.1 * (width - 6.1) / variance
    while len(active):
        clock = clock + level**2 * rng.choice(QUANTILES, len(active)) / variance[active]
        is_hit, goes_on = rng.random(len(active)) < 0.5, clock < days[active]
        level = np.where(is_hit, 6.1, np.minimum(2 * level, width[active] - 2 * level))
        seen = is_hit & goes_on & (clock > 0)
        found.append((active[seen], clock[seen]))
        active, level, clock = active[goes_on], level[goes_on], clock[goes_on]
    return tuple(np.concatenate(parts) for parts in zip(*found, strict=True))


SHARED = {"rate_ratio": 0.7, "power": 0.8, "follow_up": PILOT_DAYS}
LONGER = {"follow_up": 240, "dropout": 0.3, "allocation": 2, "power": 0.9}
PLANS = [
    (gamma_poisson, {}),
    (gamma_poisson, LONGER),
    (gamma_poisson, {"rate_ratio": 1, "margin": 1.4}),
    (gamma_poisson, {"rate_ratio": 0.4, "alpha": 0.01}),
    (hitting_times, {}),
    (hitting_times, LONGER),
    (hitting_times, {"rate_ratio": 0.4}),
    (hitting_times, {"robust": False}),
]


def pilot(process, folder: Path) -> fht.Fit:
    if not (path := folder / f"{process.__name__}.nc").exists():
        days = np.full(PILOT_SUBJECTS, PILOT_DAYS)
        subject, time = process(np.ones(len(days)), days, np.random.default_rng(0))
        seen = pd.DataFrame({"id": subject, "time": np.ceil(time), "event": 1})
        ends = pd.DataFrame({"id": range(len(days)), "time": days, "event": 0})
        model = fht.Model(structure="CS-N")
        model.fit(pd.concat([seen, ends]), seed=1, chains=1, draws=100, progress=False).save(path)
    return fht.load(path)


def interval(process, plan: dict, ratio: float, rng: np.random.Generator) -> np.ndarray:
    """For the rate ratio, in one fresh trial."""
    arm = np.repeat([0, 1], [plan["control"], plan["treated"]])
    days = np.full(len(arm), plan["follow_up"])
    if plan["dropout"]:
        days = np.minimum(days, rng.exponential(days / -np.log(1 - plan["dropout"])))
    counts = np.bincount(process(ratio**arm, days, rng)[0], minlength=len(arm))
    model = NegativeBinomial(counts, np.column_stack([np.ones_like(arm), arm]), exposure=days)
    rates = np.log(np.bincount(arm, counts) / np.bincount(arm, days))
    start, errors = [rates[0], rates[1] - rates[0], 0.6], "HC0" if plan["robust"] else "nonrobust"
    for method, steps in (("newton", 8), ("bfgs", 200)):  # the first is quicker, but may run astray
        fit = model.fit(start, method, steps, disp=False, cov_type=errors, tol=1e-4)
        if fit.converged and np.isfinite(ends := fit.conf_int(plan["threshold"])[1]).all():
            return np.exp(ends)
    return np.full(2, np.nan)


def check(process, options: dict, fit: fht.Fit, trials: int, rng: np.random.Generator) -> dict:
    result = fht.plan(fit, **SHARED | options)
    plan = result.summary()
    hoped, null = (
        np.array([interval(process, plan, plan[ratio], rng) for _ in range(trials)])
        for ratio in ("rate_ratio", "margin")
    )
    rejects = (null[:, 1] < plan["margin"]) | ((null[:, 0] > 1) & (plan["margin"] == 1))
    planned = result.power().set_index("subjects").loc[result.subjects]
    return {
        **{
            name: plan[name] for name in ("robust", "threshold", "subjects", "closed_form", "power")
        },
        **planned[["pilot_low", "pilot_high"]],
        "fresh_power": (hoped[:, 1] < plan["margin"]).mean(),
        **{name: plan[name] for name in ("nominal_level", "level")},
        "fresh_level": rejects.mean(),
        "failed": np.isnan([hoped, null]).any(axis=2).sum(),
    }


def run(process, folder: Path, trials: int, rows: list[int]) -> None:
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for number, (planned_process, options) in enumerate(PLANS, start=1):
            if planned_process is process and (number in rows or not rows):
                fit, rng = pilot(process, folder), np.random.default_rng(number)
                row = pd.DataFrame([check(process, options, fit, trials, rng)]).round(3)
                print(f"{process.__name__} {options}\n{row.to_string(index=False)}", flush=True)


def main(folder: Path, trials: int, rows: list[int]) -> None:
    folder.mkdir(exist_ok=True)
    run_process = partial(run, folder=folder, trials=trials, rows=rows)
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(run_process, (gamma_poisson, hitting_times)))


if __name__ == "__main__":
    trials, *rows = map(int, sys.argv[2:] or [1000])
    main(Path(sys.argv[1]), trials, rows)
