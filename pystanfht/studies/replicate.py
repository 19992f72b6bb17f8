"""Simulate one trial and fit every candidate to it."""

import os
import zlib
from typing import Any

import numpy as np

from ..data.events import Events
from ..data.reading import read_events
from ..errors import EngineError, InputError
from ..fitting.model import Model
from ..posterior.diagnostics import should_vary
from ..progress import ProgressBar
from ..sampling.run import Settings
from ..version import __version__
from .plan import Plan
from .scenarios import simulate_scenario

FORMAT_VERSION = 1
ESTIMATE_COLUMNS = ["parameter", "component", "term", "mean", "sd", "hdi_low", "hdi_high"]
Result = dict[str, Any]


def run_replicate(plan: Plan, n: int, number: int) -> Result:
    """Its seeds depend on nothing but the study's seed, n, its number and the candidate's name."""
    key = [plan.seed, n, number]
    try:
        events = read_events(simulate_scenario(plan.scenario, n, np.random.default_rng(key)))
    except InputError as error:
        return failed_replicate(plan, n, number, f"The simulation failed: {error}")
    # The candidates share their prior draws, so that the noise in them mostly cancels.
    fits, prior_seed = {}, _seed(key, "prior draws")
    for name, model in plan.models().items():
        try:
            fits[name] = _fit(plan, model, events, _seed(key, name), prior_seed)
        except (InputError, EngineError, ValueError, ArithmeticError) as error:
            fits[name] = {"error": f"{type(error).__name__}: {error}"}
    return _result(n, number, fits)


def failed_replicate(plan: Plan, n: int, number: int, error: str) -> Result:
    return _result(n, number, {name: {"error": error} for name in plan.candidates})


def _result(n: int, number: int, fits: dict[str, Any]) -> Result:
    versions = {"format": FORMAT_VERSION, "pystanfht": __version__}
    return versions | {"n": n, "replicate": number, "fits": fits}


def _seed(key: list[int], purpose: str) -> int:
    return int(np.random.default_rng([*key, zlib.crc32(purpose.encode())]).integers(2**31))


def _fit(plan: Plan, model: Model, events: Events, seed: int, prior_seed: int) -> dict[str, Any]:
    started = sum(os.times()[:4])
    settings = Settings(seed=seed, cores=1, **plan.sampler)
    fit = model._sample(events, settings, ProgressBar(False))
    seconds, summary = sum(os.times()[:4]) - started, fit.summary()
    criteria = fit._groups["criteria"]
    if plan.prior_draws:
        criteria = fit.criteria(prior_draws=plan.prior_draws, seed=prior_seed)
    checked, estimates = summary[should_vary(summary)], summary[ESTIMATE_COLUMNS].astype(object)
    names = ("dic", "p_d", "lpml", "dic_mcse", "lpml_mcse", "paper_dic", "paper_lpml")
    return {
        "seed": seed,
        "cpu_seconds": round(seconds, 2),
        # A chain that never moved has no R-hat.
        "r_hat": float(checked["r_hat"].fillna(np.inf).clip(upper=99).max()),
        "ess": float(checked["ess_bulk"].fillna(0).min()),
        "divergences": int(fit._groups["sample_stats"]["diverging"].sum()),
        "integration_passed": fit.info["integration"]["passed"],
        **{name: float(criteria[name]) for name in names if name in criteria},
        "warnings": fit.warnings,
        "estimates": estimates.where(estimates.notna(), None).to_numpy().tolist(),
    }
