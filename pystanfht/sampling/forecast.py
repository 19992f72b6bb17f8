"""What a fit foresees of its sampling: a long wait, or a posterior that the data leave open."""

import math
import time
from collections.abc import Iterator

import numpy as np

from ..definition.blocks import LATENT
from ..definition.priors import is_weak
from ..definition.problem import Problem
from ..errors import IN_SHELL
from ..progress import ProgressBar, duration
from .engines.base import Loaded
from .job import Job
from .source import package_program
from .stan_data import stan_data

SLOW_SECONDS, FIRST_LOOK, SMALL_TRIAL = 120, 250, 1000


def say_forecast(job: Job, model: Loaded, bar: ProgressBar) -> None:
    """An edited program is not timed, as its parameters are unknown; the package's own is."""
    problem, settings = job.problem, job.settings
    if problem.model.stan_file:
        program = package_program(problem.model, job.is_latent)
        if not job.engine.is_compiled(program):  # a forecast is not worth a compile
            return
        model = job.engine.load(program, stan_data(problem, job.rule, job.tuning.latent))
    signs = list(_weak_signs(job))
    run = job.tuning.run(settings, seed=0, verbose=False)
    # Typical gradients an iteration, where no rehearsal has counted them.
    if job.is_latent:
        steps = 100
    elif signs:
        steps = 200
    else:
        steps = 30
    gradients = min(steps, 2**run.tree_depth) * (run.warmup + run.draws)
    point = np.concatenate([job.peak.modes[0], *(run.inits[0][name] for name in LATENT)])
    turns = math.ceil(settings.chains / settings.usable_cores)
    findings = [f"This model looks weakly identified: {'; '.join(signs)}."] if signs else []
    if not job.peak.is_reached:
        findings.append("The search for the mode stopped short of it.")
    seconds = gradient_seconds(model, point) * gradients * turns
    if seconds > SLOW_SECONDS:
        findings.append(f"Sampling will be slow: roughly {duration(seconds)}.")
    elif signs and not job.rehearsed_depth:
        findings.append("Sampling may be slow, and may not converge.")
    if findings:
        advice = _advice(problem, job.is_latent, bool(signs), settings.draws)
        bar.say(f"Note: {' '.join(findings)} {advice}".strip())


def gradient_seconds(model: Loaded, mode: np.ndarray) -> float:
    """A difference of two timings, as an engine spends a while on starting."""
    times = []
    for count in (1, 1, 11):
        started = time.perf_counter()
        model.log_density(np.tile(mode, (count, 1)))
        times.append(time.perf_counter() - started)
    return max(times[2] - times[1], 0) / 10


def _weak_signs(job: Job) -> Iterator[str]:
    problem, layout = job.problem, job.problem.layout
    pairs = zip(layout.entries(), job.covariance.diagonal() ** 0.5, strict=True)
    # The curvature at the mode understates a long tail, so this is under the finished fit's limit.
    wide = [block for block, sd in pairs if sd > 1.2]
    if any(block.parameter == "alpha" for block in wide):
        yield "the data say little about a coefficient of the barrier"
    if any(block.name == "beta_slopes" for block in wide) and not problem.model.sparse:
        yield "the data say little about a coefficient of the volatility"
    if problem.model.has_labels:
        weights = layout.constrain(job.peak.modes[:1]).mean_weights(problem.matrices.weights)
        if weights.min() * problem.subject_count < 5:
            yield "one component is nearly empty"
        if len(job.peak.modes) > 1:
            yield "the subjects can be split into components in several ways"
        # The mode does not show this drift, but most small mixtures have it.
        is_vague = not (job.is_bounded or is_weak(problem.model.priors))
        if is_vague and problem.subject_count < SMALL_TRIAL:
            yield "priors this wide let a component drift to having no events"


def _advice(problem: Problem, is_latent: bool, has_signs: bool, draws: int) -> str:
    """Never what has been asked for already."""
    model = problem.model
    is_small = has_signs or problem.subject_count < SMALL_TRIAL
    if is_latent and model.frailty != "shared" and not model.stan_file:
        python, shell, effect = "method='marginal'", "--method marginal", "is far faster"
    elif is_small and not is_weak(model.priors) and model.structure == "CS-C-FV":
        python, shell = "Model(...) with its defaults", "the default model, without --paper"
        effect = (
            "suits a small trial: weak priors, and a second component only if the data show one"
        )
    elif is_small and not is_weak(model.priors):
        python, shell, effect = "priors=Priors.weak()", "--priors weak", "suits a small trial"
    elif has_signs and (model.components or 0) > 1:
        return "Fewer components, or fewer terms, would help."
    elif has_signs and model.has_labels and problem.is_screened:
        python, shell = "structure='CS-N'", "--structure CS-N"
        effect = "is quicker, but leaves out the second component that the data favour"
    elif has_signs and model.has_labels:
        python, shell = "structure='auto'", "--structure auto"
        effect = "fits a second component only if the data show one"
    elif draws > FIRST_LOOK:
        python, shell = f"draws={FIRST_LOOK}", f"--draws {FIRST_LOOK}"
        effect = "gives a quicker first look"
    else:
        return ""
    return f"Try {shell if IN_SHELL.get() else python}, which {effect}."
