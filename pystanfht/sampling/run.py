"""The fitting loop: choose subjects, sample, weigh them all, then correct or go round again."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..definition.frailties import choose
from ..definition.parameters import Parameters
from ..definition.problem import Problem
from ..errors import EngineError
from ..integration import thresholds
from ..integration.audit import Audit
from ..integration.rule import Rule
from ..progress import ProgressBar
from .draws import Draws
from .edit_checks import judge_edit
from .engines.base import SAMPLER_STATISTICS, Arrays, Engine
from .forecast import say_forecast
from .job import Job
from .settings import Settings
from .subset import Subset
from .weighing import Reweighting, reweighted


class BySubject(NamedTuple):
    """What is kept of the generated quantities."""

    log_lik: np.ndarray  # (chain, draw, subject)
    membership: np.ndarray  # (subject, component)
    # For a sparse mixture, each component's number of subjects as (chain, draw, component).
    members: np.ndarray | None


class Weighed(NamedTuple):
    # Each subject's, at every draw that was sampled.
    log_lik: np.ndarray
    membership: np.ndarray
    # The whole trial's log-likelihood less the one that the chains ran on, at each of those draws.
    errors: np.ndarray
    # The draws to keep, and the resampling that gave them, if any was needed.
    rows: np.ndarray
    correction: Reweighting | None
    audit: Audit
    reference: Rule


class Sample(NamedTuple):
    draws: Parameters  # (chain, draw, ...)
    statistics: dict[str, np.ndarray]
    subjects: BySubject
    audit: Audit
    info: dict[str, Any]
    # What an edited program added, each as (chain, draw, ...).
    added: dict[str, np.ndarray]


def sample(problem: Problem, settings: Settings, engine: Engine, bar: ProgressBar) -> Sample:
    bar.stage("Finding the mode")
    with bar.held_still():
        job = Job(problem, settings, engine)
        if problem.model.stan_file:  # if the engine cannot, it says so before the chains run
            job.everyone.prepare_to_generate()
    rounds = 0
    while True:
        rounds += 1
        subset = None
        if job.may_choose and rounds <= thresholds.MOST_CHOICES:
            bar.stage("Choosing subjects")
            with bar.held_still():
                subset = job.choose_subjects()
        output, about_chains = _run_chains(job, subset, bar)
        draws = Draws.from_output(output, problem.layout, job.program)
        if job.needs_longer_chains(draws.parameters):
            bar.say("The chains mixed slowly. Sampling again, with longer ones.")
            job.learn(draws.parameters)
            job.thinning = thresholds.THINNING
            job.tuning = job.tune()
            continue
        bar.stage("Weighing every subject" if subset else "Checking the integration")
        with bar.held_still():
            if weighed := _weighed(job, subset, draws, output):
                break
        bar.say("The draws were too far from the whole trial's posterior. Sampling again.")
        job.tuning = job.tune()

    log_lik, membership, errors, rows, correction, checked, reference = weighed
    edit = {"stan": judge_edit(job, draws, log_lik)} if problem.model.stan_file else {}
    subjects = _by_subject(job, log_lik, membership, rows, checked)
    integration: dict[str, Any] = {
        "rule": str(job.rule),
        "reference": str(reference),
        "rejected_rules": job.rejected,
        "error_sd": checked.error_sd,
        "worst_error": checked.worst_error,
        "passed": checked.passed,
    }
    if math.isfinite(checked.tail_move):
        integration["tail_move"] = checked.tail_move
    about_subset: dict[str, Any] = {
        "subjects": len(subset.rows) if subset else problem.subject_count,
        "rounds": rounds,
    }
    if correction:
        about_subset["error_sd"] = float(errors[rows].std())
        integration["reweighted"] = {
            "pareto_k": correction.pareto_k,
            "efficiency": correction.efficiency,
        }
    info = {
        "engine": engine.name,
        "method": "latent" if job.is_latent else "marginal",
        "seed": int(settings.seed),
        "cores": settings.cores and int(settings.cores),
        **about_chains,
        # Those of the two that were asked for, and not chosen to suit the posterior.
        "requested": [name for name in ("warmup", "target_accept") if getattr(settings, name)],
        "subset": about_subset,
        "integration": integration,
        "mode_reached": job.peak.is_reached,
        "versions": engine.versions,
        **edit,
    }
    kept = {name: _pooled(values)[rows].reshape(values.shape) for name, values in output.items()}
    return Sample(
        draws=problem.layout.from_stan(kept),
        # The sampler's statistics stay whole, so that no divergence is lost.
        statistics={name: output[column] for name, column in SAMPLER_STATISTICS.items()},
        subjects=subjects,
        audit=checked,
        info=info,
        added={name: kept[name] for name in draws.added},
    )


def _weighed(job: Job, subset: Subset | None, draws: Draws, output: Arrays) -> Weighed | None:
    """Make the draws those of every subject, on a rule that holds. None if they are too far off."""
    log_lik = _pooled(output.pop("log_lik"))
    membership = _pooled(output.pop("membership"))
    sampled_total = log_lik @ subset.weights if subset else log_lik.sum(axis=1)
    by_chain = np.arange(len(log_lik)).reshape(job.settings.chains, -1)
    rows = by_chain.ravel()
    correction = None
    needs_weighing = subset is not None
    job.learn(draws.parameters)
    while True:
        if needs_weighing:
            log_lik, membership = job.weigh(draws.each_to_stan())
        errors = log_lik.sum(axis=1) - sampled_total
        # Latent draws do not depend on the rule; only their log-likelihoods do.
        if needs_weighing and not job.is_latent:
            if not (correction := reweighted(errors[by_chain], job.rng)):
                return None
            rows = (by_chain[:, :1] + correction.rows).ravel()
        rule = job.rule
        checked, reference = job.audited(draws.at(rows), log_lik, rows)
        if job.rule is rule:
            return Weighed(log_lik, membership, errors, rows, correction, checked, reference)
        needs_weighing = True


def _run_chains(job: Job, subset: Subset | None, bar: ProgressBar) -> tuple[Arrays, dict[str, Any]]:
    """The draws after the warm-up, and a record of how they were run."""
    settings = job.settings
    model = job.load_to_sample(subset)
    if bar.enabled:
        say_forecast(job, model, bar)
    run = job.tuning.run(settings, int(job.rng.integers(2**31)), bar.enabled)
    iterations = settings.draws * job.thinning
    with bar.sampling(settings.chains * (run.warmup + run.draws)):
        unthinned = {name: values[:, -iterations:] for name, values in model.sample(run).items()}
    output = {name: values[:, :: job.thinning] for name, values in unthinned.items()}
    # A draw counts as divergent if any of its iterations was.
    column = SAMPLER_STATISTICS["diverging"]
    output[column] = unthinned[column].reshape(settings.chains, settings.draws, -1).max(axis=2)
    return output, {
        "chains": len(run.inits),
        "threads": model.threads,
        "draws": int(settings.draws),
        "warmup": int(run.warmup + run.draws - iterations),
        "thinning": job.thinning,
        "target_accept": float(run.target_accept),
    }


def _by_subject(
    job: Job, log_lik: np.ndarray, membership: np.ndarray, rows: np.ndarray, checked: Audit
) -> BySubject:
    """Of the draws that are kept. The engine's table is freed once these are taken out of it."""
    shape = (job.settings.chains, job.settings.draws, -1)
    log_lik = log_lik[rows]
    log_lik += checked.correction
    if not np.isfinite(log_lik).all():
        raise EngineError("Stan returned a log-likelihood that is not finite.")
    members = None
    if job.problem.model.sparse:  # assign each subject to a component in each draw, and count them
        component = choose(membership[rows], job.rng.random(log_lik.shape))
        counts = [(component == k).sum(axis=1) for k in range(membership.shape[2])]
        members = np.transpose(counts).reshape(shape)
    shares = np.bincount(rows, minlength=len(rows)) / len(rows)
    mean = np.einsum("d,dik->ik", shares, membership)
    return BySubject(log_lik.reshape(shape), mean / mean.sum(axis=1, keepdims=True), members)


def _pooled(values: np.ndarray) -> np.ndarray:
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
