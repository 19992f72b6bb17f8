"""Run a fit: pilot, sample, measure the integration error, and refine until it is small."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .engines import open_engine
from .engines.base import SAMPLER_STATISTICS, Run
from .errors import EngineError, InputError, check_choice, check_count
from .integration.audit import Audit, audit
from .integration.ladder import FIRST_GRID, LADDER
from .integration.points import Guess
from .integration.surface import Surface
from .parameters import Parameters
from .pilot import run_pilot
from .problem import Problem, StanData
from .progress import ProgressBar
from .stan_source import stan_program
from .tuning import Tuning, tune_latent, tune_marginal

# With less work than this, a thread costs more than it saves.
SUBJECTS_PER_THREAD = 500


@dataclass(frozen=True, kw_only=True)
class Settings:
    seed: int
    method: str = "auto"
    engine: str = "auto"
    chains: int = 4
    draws: int = 1000
    warmup: int | None = None
    target_accept: float | None = None
    cores: int | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "marginal", "latent"))
        for name, least in {"seed": 0, "chains": 1, "draws": 20}.items():
            check_count(name, getattr(self, name), least)
        for name, least in {"warmup": 20, "cores": 1}.items():
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least)
        accept = self.target_accept
        if accept is not None and not (isinstance(accept, float) and 0 < accept < 1):
            raise InputError(f"target_accept must lie between 0 and 1; got {accept!r}.")

    @property
    def usable_cores(self) -> int:
        return int(self.cores or _available_cores())

    def threads(self, subjects: int) -> int:
        """Threads in each chain. Only the marginal method divides its work."""
        if self.method == "latent":
            return 1
        spare = self.usable_cores // int(self.chains)
        return max(1, min(spare, math.ceil(subjects / SUBJECTS_PER_THREAD)))


@dataclass(frozen=True)
class Sample:
    draws: Parameters  # (chain, draw, ...)
    statistics: dict[str, np.ndarray]
    log_lik: np.ndarray  # (chain, draw, subject)
    membership: np.ndarray  # (subject, component)
    audit: Audit
    info: dict[str, Any]


class Job:
    """One fit's random stream, and what is prepared before any sampling."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.rng = np.random.default_rng(settings.seed)
        self.surface = Surface(problem.events, problem.model)
        self.pilot = run_pilot(problem, self.surface, stan_program(), self.rng)
        self.is_latent = settings.method == "latent"
        self.tuning: Tuning = (
            tune_latent(problem, self.surface, self.pilot, settings.chains, self.rng)
            if self.is_latent
            else tune_marginal(problem, self.pilot, settings.chains, self.rng)
        )

    def stan_data(self) -> StanData:
        return self.problem.stan_data(self.pilot.rule, self.tuning.latent)

    def refine(self, failed: Audit, guess: Guess) -> None:
        """Move to a more thorough rule. More points mend a near miss; the rest need a grid."""
        rung = max(self.pilot.rung + 1, 0 if failed.nearly_passed else FIRST_GRID)
        rule = LADDER[rung].rule(self.surface, guess, self.rng)
        self.pilot = replace(self.pilot, rung=rung, rule=rule)
        if not self.is_latent:
            self.tuning = tune_marginal(self.problem, self.pilot, self.settings.chains, self.rng)

    def run_settings(self, verbose: bool) -> Run:
        return Run(
            inits=self.tuning.inits,
            inverse_metric=self.tuning.inverse_metric,
            step_size=self.tuning.step_size,
            warmup=int(self.settings.warmup or self.tuning.warmup),
            draws=int(self.settings.draws),
            target_accept=self.settings.target_accept or self.tuning.target_accept,
            seed=int(self.rng.integers(2**31)),
            cores=self.settings.usable_cores,
            verbose=verbose,
        )


def sample(problem: Problem, settings: Settings, bar: ProgressBar) -> Sample:
    bar.stage("Loading Stan (CmdStan compiles once)")
    engine = open_engine(settings.engine, stan_program(), settings.threads(problem.subject_count))
    bar.stage("Finding the mode")
    job = Job(problem, settings)

    def run_chains() -> tuple[Run, dict[str, np.ndarray]]:
        run = job.run_settings(bar.visible)
        with bar.sampling(settings.chains * (run.warmup + run.draws)):
            return run, engine.sample(job.stan_data(), run)

    run, output = run_chains()
    rejected = []
    while True:
        bar.stage("Checking the integration")
        draws = Parameters.from_stan(output).pooled()
        guess = Guess.from_draws(problem, draws[:: max(1, len(draws) // 400)])
        rung = LADDER[job.pilot.rung]
        references = [rung.reference(job.surface, guess, job.rng) for _ in range(2)]
        pooled_log_lik = output["log_lik"].reshape(len(draws), -1)
        checked = audit(problem, engine, draws, pooled_log_lik, references)
        if checked.passed or rung == LADDER[-1]:
            break
        rejected.append(str(job.pilot.rule))
        job.refine(checked, guess)
        if job.is_latent:
            # These draws do not depend on the rule; only their log-likelihoods do.
            points = [problem.layout.to_stan(draws[row]) for row in range(len(draws))]
            for name, values in engine.generate(problem.stan_data(job.pilot.rule), points).items():
                output[name] = values.reshape(output[name].shape)
        else:
            run, output = run_chains()

    log_lik = output["log_lik"]
    log_lik += checked.correction
    if not np.isfinite(log_lik).all():
        raise EngineError("Stan returned a log-likelihood that is not finite.")
    info = {
        "engine": engine.name,
        "method": "latent" if job.is_latent else "marginal",
        "seed": int(settings.seed),
        "chains": len(run.inits),
        "threads": engine.threads,
        "draws": run.draws,
        "warmup": run.warmup,
        "target_accept": float(run.target_accept),
        "integration": {
            "rule": str(job.pilot.rule),
            "reference": f"2 x {references[0]}",
            "rejected_rules": rejected,
            "error_sd": checked.error_sd,
            "worst_error": checked.worst_error,
            "passed": checked.passed,
        },
        "versions": engine.versions,
    }
    statistics = {name: output[name] for name in SAMPLER_STATISTICS}
    membership = output["membership"].mean(axis=(0, 1))
    return Sample(Parameters.from_stan(output), statistics, log_lik, membership, checked, info)


def _available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
