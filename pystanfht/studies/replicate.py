"""Simulate one trial and fit every candidate to it."""

import os
import zlib
from typing import Any

import numpy as np

from ..data.events import Events
from ..definition.specification import Specification
from ..errors import EngineError, InputError
from ..model import run_fit
from ..sampling.settings import Settings
from ..version import __version__
from .plan import StudyPlan
from .trials import simulate_as_events, study_problem

FORMAT_VERSION = 2
ESTIMATE_COLUMNS = ["parameter", "component", "term", "mean", "sd", "hdi_low", "hdi_high"]
Result = dict[str, Any]


def run_replicate(plan: StudyPlan, n: int, number: int) -> Result:
    """Its seeds depend on nothing but the study's seed, n, its number and the candidate's name."""
    key = [plan.seed, n, number]
    try:
        events = simulate_as_events(plan.scenario, n, np.random.default_rng(key))
    except InputError as error:
        return failed_replicate(plan, n, number, f"The simulation failed: {error}")
    # The candidates share their prior draws, so that the noise in them mostly cancels.
    prior_seed = _seed(key, "prior draws")
    fits = {}
    for name, model in plan.models().items():
        try:
            fits[name] = _fit(plan, model, events, _seed(key, name), prior_seed)
        except (InputError, EngineError, ValueError, ArithmeticError) as error:
            fits[name] = {"error": f"{type(error).__name__}: {error}"}
    return _result(n, number, fits)


def failed_replicate(plan: StudyPlan, n: int, number: int, error: str) -> Result:
    return _result(n, number, {name: {"error": error} for name in plan.candidates})


def _result(n: int, number: int, fits: dict[str, Any]) -> Result:
    versions = {"format": FORMAT_VERSION, "pystanfht": __version__}
    return versions | {"n": n, "replicate": number, "fits": fits}


def _seed(key: list[int], purpose: str) -> int:
    return int(np.random.default_rng([*key, zlib.crc32(purpose.encode())]).integers(2**31))


def _cpu_seconds() -> float:
    """Of this process and of its children, which CmdStan's chains are."""
    return sum(os.times()[:4])


def _fit(
    plan: StudyPlan, model: Specification, events: Events, seed: int, prior_seed: int
) -> dict[str, Any]:
    started = _cpu_seconds()
    settings = Settings(seed=seed, cores=1, **plan.sampler)
    fit = run_fit(study_problem(plan.scenario, model, events), settings, progress=False)
    seconds = _cpu_seconds() - started
    posterior = fit.posterior
    criteria: Any = posterior.criteria
    if plan.prior_draws:
        criteria = fit.criteria(prior_draws=plan.prior_draws, seed=prior_seed)
    estimates = posterior.summary[ESTIMATE_COLUMNS].astype(object)
    names = ("dic", "p_d", "lpml", "dic_mcse", "lpml_mcse", "paper_dic", "paper_lpml")
    return {
        "seed": seed,
        "cpu_seconds": round(seconds, 2),
        "r_hat": float(posterior.varying["r_hat"].clip(upper=99).max()),
        "ess": float(posterior.varying["ess_bulk"].min()),
        "divergences": posterior.divergences,
        "integration_passed": fit.info["integration"]["passed"],
        **{name: float(criteria[name]) for name in names if name in criteria},
        "doubt": posterior.criteria_doubt,
        "warnings": fit.warnings,
        "estimates": estimates.where(estimates.notna(), None).to_numpy().tolist(),
    }
