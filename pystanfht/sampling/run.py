"""Run a fit: pilot, sample, measure the integration error, and refine until it is small."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import EngineError
from ..integration.audit import Audit, audit, with_tails_weighed
from ..integration.ladder import Points, Window
from ..integration.points import Guess
from ..integration.rule import Rule
from ..model.frailties import choose
from ..model.parameters import Parameters
from ..model.problem import Problem
from ..progress import ProgressBar
from .draws import Draws
from .editing import keeps_likelihood
from .engines import open_engine
from .engines.base import SAMPLER_STATISTICS, Run
from .job import Job
from .settings import Settings
from .stan_data import stan_data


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

    def generate(rule: Rule, row_sets: list[np.ndarray]) -> dict[str, np.ndarray]:
        return engine.generate(stan_data(problem, rule), [*map(draws.mean_of, row_sets)])

    def evaluate(rule: Rule, row_sets: list[np.ndarray]) -> np.ndarray:
        return generate(rule, row_sets)["log_lik"]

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
        checked = audit(draws.parameters, pooled, references, evaluate)
        if isinstance(job.pilot.rung, Window):
            checked = with_tails_weighed(checked, draws.parameters, pooled, references[0], evaluate)
        if checked.passed or not job.refine(checked, guess):
            break
        rejected.append(str(rule))
        if job.is_latent:
            # These draws do not depend on the rule; only their log-likelihoods do.
            for name, values in generate(job.pilot.rule, list(rows[:, None])).items():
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
        "cores": settings.cores and int(settings.cores),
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
