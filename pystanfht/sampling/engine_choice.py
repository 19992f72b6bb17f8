"""Open the engine for a fit, with its programs checked and compiled."""

import math
import warnings

from ..definition.problem import Problem
from ..errors import EngineError
from ..progress import ProgressBar, duration
from .editing import check_edits, chosen_program
from .engines import has_embedded, open_engine
from .engines.base import Engine
from .engines.toolchain import is_installed
from .settings import Settings
from .source import Program, package_program

# On the machine of docs/evidence.md. Only their ratios matter, and those vary little.
COMPILE_SECONDS = {"plain": 120, "family": 180}
# What CmdStan saves on each distinct gap in one gradient, where the series run at every step.
SAVED_A_GAP, STEPS = 2e-7, 40


def ready_engine(problem: Problem, settings: Settings, bar: ProgressBar) -> Engine:
    name = settings.engine
    if name == "auto" and not has_embedded():
        name = "cmdstan"
    if name == "auto" and is_installed():
        try:
            if _is_cmdstan_sooner(problem, settings):
                return _ready("cmdstan", problem, settings, bar)
        except EngineError as error:
            warnings.warn(f"Using the embedded engine. {error}", stacklevel=2)
    return _ready("embedded" if name == "auto" else name, problem, settings, bar)


def _ready(name: str, problem: Problem, settings: Settings, bar: ProgressBar) -> Engine:
    engine = open_engine(name, settings.usable_cores, settings.threads(problem))
    if problem.model.stan_file:
        check_edits(problem, settings, engine)
    compile_programs(problem, settings, engine, bar)
    return engine


def compile_programs(
    problem: Problem, settings: Settings, engine: Engine, bar: ProgressBar
) -> None:
    for program in _programs(problem, settings):
        if not engine.is_compiled(program):
            bar.stage(f"Compiling, once: about {duration(_compile_seconds(program))}")
            engine.compile(program)


def _programs(problem: Problem, settings: Settings) -> list[Program]:
    """The search's, and the one that is sampled."""
    model = problem.model
    programs = [package_program(model.marginal_relative), chosen_program(model, settings)[0]]
    return list({program.text: program for program in programs}.values())


def _is_cmdstan_sooner(problem: Problem, settings: Settings) -> bool:
    sampled_program, is_latent = chosen_program(problem.model, settings)
    if problem.model.stan_file and sampled_program.compound_types:
        return True  # the embedded engine cannot run it at all
    if not (is_latent or problem.model.frailty == "none"):
        return False
    if problem.model.observation.departures():  # only the paper's terms have a scalar series
        return False
    engine = open_engine("cmdstan", threads=settings.threads(problem))
    uncompiled = [
        program for program in _programs(problem, settings) if not engine.is_compiled(program)
    ]
    turns = math.ceil(settings.chains / settings.usable_cores)
    gradients = STEPS * turns * (settings.draws + (settings.warmup or 500))
    seconds_saved = SAVED_A_GAP * len(problem.gap_terms) * gradients
    return seconds_saved > sum(map(_compile_seconds, uncompiled))


def _compile_seconds(program: Program) -> int:
    return COMPILE_SECONDS["plain" if program.is_plain else "family"]
