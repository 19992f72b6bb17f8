"""Run a fit: pilot, sample, measure the integration error, and refine until it is small."""

import math
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import EngineError, InputError, check_choice, check_count, option
from ..integration.audit import Audit, audit, with_tails_weighed
from ..integration.ladder import Points, Window, ladder_for
from ..integration.points import Guess
from ..integration.surface import Surface
from ..model.frailties import choose
from ..model.parameters import Parameters
from ..model.problem import Problem, StanData
from ..model.specification import Specification
from ..model.user_values import initial_values
from ..progress import ProgressBar
from .draws import Draws
from .editing import check_extra_shapes, checked_program, keeps_likelihood
from .engines import open_engine
from .engines.base import LONGEST_FIXED_WARMUP, SAMPLER_STATISTICS, Run
from .engines.embedded import load_model
from .forecast import forecast, gradient_seconds
from .pilot import run_pilot
from .source import own_program
from .tuning import Tuning, scatter_starts, tune_latent, tune_marginal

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
    inits: object = None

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
        return int(self.cores or available_cores())

    def is_latent(self, model: Specification) -> bool:
        only = {"shared": "latent", "none": "marginal"}.get(model.frailty, self.method)
        if self.method not in ("auto", only):
            raise InputError(
                f"{option('method', self.method)} cannot go with "
                f"{option('frailty', model.frailty)}, which only the {only} method fits."
            )
        return only == "latent"

    def threads(self, problem: Problem) -> int:
        """Threads in each chain. Only an integral over both frailties divides its work."""
        if self.is_latent(problem.model) or problem.model.frailty == "none":
            return 1
        spare = self.usable_cores // int(self.chains)
        return max(1, min(spare, math.ceil(problem.subject_count / SUBJECTS_PER_THREAD)))


@dataclass(frozen=True)
class Sample:
    draws: Parameters  # (chain, draw, ...)
    statistics: dict[str, np.ndarray]
    log_lik: np.ndarray  # (chain, draw, subject)
    membership: np.ndarray  # (subject, component)
    audit: Audit
    info: dict[str, Any]
    # What an edited program added, each as (chain, draw, ...).
    added: dict[str, np.ndarray]
    # For a sparse mixture, each component's number of subjects as (chain, draw, component).
    members: np.ndarray | None


class Job:
    """One fit's random stream, and what is prepared before any sampling."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.is_latent = settings.is_latent(problem.model)
        self.program = checked_program(problem.model)
        if problem.extra_data:
            check_extra_shapes(problem, self.program)
        self.given = initial_values(
            problem, settings.inits, settings.chains, self.program.parameters
        )
        self.rng = np.random.default_rng(settings.seed)
        self.surface = Surface(problem.events, problem.model)
        self.pilot = run_pilot(problem, self.surface, self.rng, settings.usable_cores)
        self.tuning = self._tune()

    def stan_data(self) -> StanData:
        return self.problem.stan_data(self.pilot.rule, self.tuning.latent)

    def refine(self, failed: Audit, guess: Guess) -> bool:
        """Move to a more thorough rule, if any. Points mend a near miss; the rest need a grid."""
        ladder = ladder_for(self.problem.model)
        higher = ladder[ladder.index(self.pilot.rung) + 1 :]
        fitting = [rung for rung in higher if failed.nearly_passed or not isinstance(rung, Points)]
        if not fitting:
            return False
        rung = fitting[0]
        self.pilot = replace(
            self.pilot,
            rung=rung,
            loaded=None,
            rule=rung.rule(self.surface, guess, self.rng),
            is_nearly_normal=self.pilot.is_nearly_normal and isinstance(rung, Points),
        )
        if not self.is_latent:
            self.tuning = self._tune()
        return True

    def _tune(self) -> Tuning:
        problem = self.problem
        starts = scatter_starts(problem, self.pilot, self.given, self.rng)
        if self.is_latent:
            tuning = tune_latent(problem, self.surface, self.pilot, starts, self.rng)
        else:
            tuning = tune_marginal(problem, self.pilot, starts)
        for values, given in zip(tuning.inits, self.given, strict=True):
            values |= given.added
        if problem.model.sparse:
            tuning = tuning.for_sparse_mixture(problem)
        return tuning.for_unknown_parameters() if problem.model.stan_file else tuning

    @property
    def warmup(self) -> int:
        return int(self.settings.warmup or self.tuning.warmup)

    def say_forecast(self, bar: ProgressBar) -> None:
        """The package's own program on stanli is timed, so other runs get only a rough guess."""
        if not bar.enabled:
            return
        settings, model = self.settings, self.pilot.loaded
        if self.is_latent or model is None:
            model = load_model(own_program(self.problem.model), self.stan_data())
        turns = math.ceil(settings.chains / settings.usable_cores)
        seconds_a_step = gradient_seconds(model) * turns * (self.warmup + settings.draws)
        if notice := forecast(self.problem, self.pilot, self.is_latent, seconds_a_step):
            bar.say(notice)

    def run_settings(self, verbose: bool) -> Run:
        # Warm-up that must not change the metric runs as draws, to be thrown away.
        tuned = min(self.warmup, LONGEST_FIXED_WARMUP) if self.tuning.is_fixed else self.warmup
        return Run(
            inits=self.tuning.inits,
            inverse_metric=self.tuning.inverse_metric,
            step_size=self.tuning.step_size,
            warmup=tuned,
            draws=int(self.settings.draws) + self.warmup - tuned,
            tree_depth=self.tuning.tree_depth,
            target_accept=self.settings.target_accept or self.tuning.target_accept,
            seed=int(self.rng.integers(2**31)),
            cores=self.settings.usable_cores,
            verbose=verbose,
        )


def sample(problem: Problem, settings: Settings, bar: ProgressBar) -> Sample:
    bar.stage("Finding the mode")
    job = Job(problem, settings)
    job.say_forecast(bar)
    bar.stage("Loading Stan (CmdStan compiles once)")
    engine = open_engine(settings.engine, job.program, settings.threads(problem))

    def run_chains() -> tuple[Run, dict[str, np.ndarray]]:
        run = job.run_settings(bar.enabled)
        with bar.sampling(settings.chains * (run.warmup + run.draws)):
            output = engine.sample(job.stan_data(), run)
        return run, {name: values[:, -settings.draws :] for name, values in output.items()}

    run, output = run_chains()
    rejected = []
    while True:
        bar.stage("Checking the integration")
        draws = Draws.from_output(output, problem.layout, job.program)
        rows, rule = np.arange(len(draws.parameters)), job.pilot.rule
        guess = Guess.from_draws(problem, draws.parameters[:: max(1, len(rows) // 400)])
        # A finer grid is all but exact. Points are noisy, so a second set measures their noise.
        copies = 2 if isinstance(job.pilot.rung, Points) else 1
        references = [job.pilot.rung.reference(job.surface, guess, job.rng) for _ in range(copies)]
        pooled = output["log_lik"].reshape(len(rows), -1)
        checked = audit(problem, engine, draws, pooled, references)
        if isinstance(job.pilot.rung, Window):
            checked = with_tails_weighed(checked, problem, engine, draws, pooled, references[0])
        if checked.passed or not job.refine(checked, guess):
            break
        rejected.append(str(rule))
        if job.is_latent:
            # These draws do not depend on the rule; only their log-likelihoods do.
            points = [draws.mean_of(row) for row in rows[:, None]]
            for name, values in engine.generate(problem.stan_data(job.pilot.rule), points).items():
                output[name] = values.reshape(output[name].shape)
        else:
            bar.say("The integration was too coarse. Sampling again, on a finer rule.")
            job.say_forecast(bar)
            run, output = run_chains()

    log_lik = output["log_lik"]
    edit = {}
    if problem.model.stan_file:
        is_same = keeps_likelihood(problem, job.pilot.rule, draws.parameters, log_lik)
        edit = {"stan": {"code": job.program.text, "keeps_likelihood": is_same}}
    log_lik += checked.correction
    if not np.isfinite(log_lik).all():
        raise EngineError("Stan returned a log-likelihood that is not finite.")
    info = {
        "engine": engine.name,
        "method": "latent" if job.is_latent else "marginal",
        "seed": int(settings.seed),
        "chains": len(run.inits),
        "threads": engine.threads,
        "draws": int(settings.draws),
        "warmup": job.warmup,
        "target_accept": float(run.target_accept),
        # Those of the two that were asked for, and not chosen to suit the posterior.
        "requested": [name for name in ("warmup", "target_accept") if getattr(settings, name)],
        "integration": {
            "rule": str(job.pilot.rule),
            "reference": f"2 x {references[0]}" if copies == 2 else str(references[0]),
            "rejected_rules": rejected,
            "error_sd": checked.error_sd,
            "worst_error": checked.worst_error,
            "passed": checked.passed,
            **({"tail_move": checked.tail_move} if math.isfinite(checked.tail_move) else {}),
        },
        "versions": engine.versions,
        **edit,
    }
    return Sample(
        draws=Parameters.from_stan(output),
        statistics={name: output[column] for name, column in SAMPLER_STATISTICS.items()},
        log_lik=log_lik,
        membership=output["membership"].mean(axis=(0, 1)),
        audit=checked,
        info=info,
        added={name: output[name] for name in draws.added},
        members=_draw_members(output["membership"], job.rng) if problem.model.sparse else None,
    )


def _draw_members(membership: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Assign each subject to a component in each draw, and count them."""
    component = choose(membership, rng.random(membership.shape[:-1]))
    return np.stack([(component == c).sum(axis=-1) for c in range(membership.shape[-1])], axis=-1)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
