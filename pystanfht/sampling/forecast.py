"""What the pilot foresees of the sampling: a long wait, or a posterior that the data leave open."""

import time
from collections.abc import Iterator

import numpy as np

from ..definition.priors import is_weak
from ..definition.problem import Problem
from ..errors import IN_SHELL
from ..progress import duration
from .engines.base import Loaded
from .pilot import Pilot
from .tuning import Tuning

SLOW_SECONDS, TIMED_GRADIENTS, FIRST_LOOK = 120, 10, 250
# The curvature at the mode understates a long tail, so this is under the finished fit's limit.
WIDE_SD = 1.2
FEWEST_MEMBERS, VAGUE_SD, SMALL_TRIAL = 5, 3.0, 1000
# Typical gradients an iteration, where no rehearsal has counted them.
STEPS = {"normal": 7, "skewed": 30, "open": 200, "latent": 100}


def gradient_seconds(model: Loaded, mode: np.ndarray) -> float:
    """A difference of two timings, as CmdStan spends a while on starting."""
    times = []
    for count in (1, 1 + TIMED_GRADIENTS):
        started = time.perf_counter()
        model.log_density(np.tile(mode, (count, 1)))
        times.append(time.perf_counter() - started)
    return max(times[1] - times[0], 0) / TIMED_GRADIENTS


def forecast(
    problem: Problem, pilot: Pilot, tuning: Tuning, seconds_a_step: float, draws: int
) -> str:
    """A notice, or nothing. `seconds_a_step` is the wait if each iteration took one gradient."""
    signs, is_latent = list(_weak_signs(problem, pilot)), tuning.latent is not None
    shape = "open" if signs else "normal" if pilot.is_nearly_normal else "skewed"
    steps = STEPS["latent"] if is_latent else pilot.rehearsed_steps or STEPS[shape]
    findings = [f"This model looks weakly identified: {'; '.join(signs)}."] if signs else []
    if not pilot.is_mode_reached:
        findings.append("The search for the mode stopped short of it.")
    if (seconds := min(steps, 2**tuning.tree_depth) * seconds_a_step) > SLOW_SECONDS:
        findings.append(f"Sampling will be slow: roughly {duration(seconds)}.")
    elif signs and not pilot.rehearsed_steps:
        findings.append("Sampling may be slow, and may not converge.")
    if not findings:
        return ""
    return f"Note: {' '.join(findings)} {_advice(problem, is_latent, bool(signs), draws)}".strip()


def _weak_signs(problem: Problem, pilot: Pilot) -> Iterator[str]:
    layout = problem.layout
    pairs = zip(layout.entries(), pilot.covariance.diagonal() ** 0.5, strict=True)
    wide = [block for block, sd in pairs if sd > WIDE_SD]
    if any(block.parameter == "alpha" for block in wide):
        yield "the data say little about a coefficient of the barrier"
    if any(block.name == "beta_slopes" for block in wide) and not problem.model.sparse:
        yield "the data say little about a coefficient of the volatility"
    if problem.model.has_labels:
        weights = layout.constrain(pilot.modes[:1]).mean_weights(problem.matrices.weights)
        if weights.min() * problem.subject_count < FEWEST_MEMBERS:
            yield "one component is nearly empty"
        if len(pilot.modes) > 1:
            yield "the subjects can be split into components in several ways"
        # The mode does not show this drift, but most small mixtures have it.
        is_vague = problem.priors.beta_intercept_prior.sd > VAGUE_SD
        if is_vague and not pilot.is_nearly_normal and problem.subject_count < SMALL_TRIAL:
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
