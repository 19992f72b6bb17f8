"""Run a fit: pilot, sample, measure the integration error, and refine until it is small."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from ..definition.frailties import choose
from ..definition.parameters import Parameters
from ..definition.problem import Problem
from ..errors import EngineError
from ..integration.audit import Audit
from ..progress import ProgressBar
from .auditor import Auditor
from .draws import Draws
from .engines.base import GENERATED, SAMPLER_STATISTICS, Arrays, Engine, Run
from .job import Job
from .reweighting import LARGEST_ERROR_SD, reweighted
from .settings import Settings


class BySubject(NamedTuple):
    """What is kept of the generated quantities."""

    log_lik: np.ndarray  # (chain, draw, subject)
    membership: np.ndarray  # (subject, component)
    # For a sparse mixture, each component's number of subjects as (chain, draw, component).
    members: np.ndarray | None

    @classmethod
    def taken_from(cls, output: Arrays, job: Job) -> Self:
        """They fill most of the engine's table, which is freed once they are taken out of it."""
        chains, draws = job.settings.chains, job.settings.draws
        log_lik = output.pop("log_lik").reshape(chains, draws, -1).copy()
        membership = output.pop("membership").reshape(*log_lik.shape, -1)
        members = _draw_members(membership, job.rng) if job.problem.model.sparse else None
        return cls(log_lik, membership.mean(axis=(0, 1)), members)


class Sample(NamedTuple):
    draws: Parameters  # (chain, draw, ...)
    statistics: dict[str, np.ndarray]
    subjects: BySubject
    audit: Audit
    info: dict[str, Any]
    # What an edited program added, each as (chain, draw, ...).
    added: dict[str, np.ndarray]


def _run_chains(job: Job, bar: ProgressBar) -> tuple[Run, int, Arrays]:
    """The settings that served, the threads in each chain, and the draws after the warm-up."""
    model, settings = job.load(), job.settings
    job.say_forecast(model, bar)
    while True:
        run = job.run_settings(bar.enabled)
        with bar.sampling(settings.chains * (run.warmup + run.draws)):
            output = {name: own[:, -settings.draws :] for name, own in model.sample(run).items()}
        if not job.tuning.has_stumbled(output):
            return run, model.threads, output
        output.clear()
        bar.say("The sampler's steps were too long. Sampling again, with shorter ones.")
        job.leave_short_paths()


def sample(problem: Problem, settings: Settings, engine: Engine, bar: ProgressBar) -> Sample:
    bar.stage("Finding the mode")
    job = Job(problem, settings, engine)
    run, threads, output = _run_chains(job, bar)
    subjects, rejected = BySubject.taken_from(output, job), []
    # As the chains left them. A second correction starts from these too.
    sampled, totals, correction = dict(output), subjects.log_lik.sum(axis=2), None
    while True:
        bar.stage("Checking the integration")
        draws = Draws.from_output(output, problem.layout, job.program)
        auditor, log_lik = Auditor(job, draws), subjects.log_lik.reshape(len(draws.parameters), -1)
        with bar.held_still():
            checked = auditor.check(log_lik)
        if checked.passed or not job.refine(checked, auditor.guess):
            break
        rejected.append(str(auditor.rule))
        correction = None
        if job.is_latent or checked.error_sd <= LARGEST_ERROR_SD:
            bar.stage("Working out each draw's likelihood on a finer rule")
            output = sampled | auditor.at_each_draw(job.pilot.rule, sampled)
        # Latent draws do not depend on the rule; only their log-likelihoods do.
        if not job.is_latent:
            if "log_lik" in output:
                correction = reweighted(output["log_lik"].sum(axis=2) - totals, job.rng)
            if correction:
                output = _resampled(output, correction.rows)
            else:
                bar.say("The integration was too coarse. Sampling again, on a finer rule.")
                run, threads, output = _run_chains(job, bar)
                totals = output["log_lik"].sum(axis=2)
                sampled = {name: own for name, own in output.items() if name not in GENERATED}
        subjects = BySubject.taken_from(output, job)

    edit = {"stan": auditor.judge_edit(log_lik)} if problem.model.stan_file else {}
    subjects.log_lik[...] += checked.correction
    if not np.isfinite(subjects.log_lik).all():
        raise EngineError("Stan returned a log-likelihood that is not finite.")
    info = {
        "engine": engine.name,
        "method": "latent" if job.is_latent else "marginal",
        "seed": int(settings.seed),
        "chains": len(run.inits),
        "threads": threads,
        "cores": settings.cores and int(settings.cores),
        "draws": int(settings.draws),
        "warmup": job.warmup,
        "target_accept": float(run.target_accept),
        # Those of the two that were asked for, and not chosen to suit the posterior.
        "requested": [name for name in ("warmup", "target_accept") if getattr(settings, name)],
        "integration": {
            "rule": str(job.pilot.rule),
            "reference": auditor.reference_name,
            "rejected_rules": rejected,
            "error_sd": checked.error_sd,
            "worst_error": checked.worst_error,
            "passed": checked.passed,
            **({"tail_move": checked.tail_move} if math.isfinite(checked.tail_move) else {}),
            **(
                {"reweighted": {k: getattr(correction, k) for k in ("pareto_k", "efficiency")}}
                if correction
                else {}
            ),
        },
        "mode_reached": job.pilot.is_mode_reached,
        "versions": engine.versions,
        **edit,
    }
    return Sample(
        draws=problem.layout.from_stan(output),
        statistics={name: output[column] for name, column in SAMPLER_STATISTICS.items()},
        subjects=subjects,
        audit=checked,
        info=info,
        added={name: output[name] for name in draws.added},
    )


def _resampled(output: Arrays, rows: np.ndarray) -> Arrays:
    """The sampler's statistics stay whole, so that no divergence is lost."""
    chains = np.arange(len(rows))[:, None]
    return {k: own if k.endswith("__") else own[chains, rows] for k, own in output.items()}


def _draw_members(membership: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Assign each subject to a component in each draw, and count them."""
    component = choose(membership, rng.random(membership.shape[:-1]))
    return np.stack([(component == c).sum(axis=-1) for c in range(membership.shape[-1])], axis=-1)
